"""Sweeps, convergence studies and queries, as the scripts in workflows/ run them."""
