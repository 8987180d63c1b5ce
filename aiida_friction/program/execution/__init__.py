"""Splits the Kubo sums into blocks, runs them on threads and MPI ranks, and resumes them after an interruption."""
