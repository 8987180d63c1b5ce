"""Accumulates the Kubo sums over the transitions between the Kohn-Sham states of one run."""
