"""Chooses the numerical parameters of a state point for a target accuracy, and estimates the cost of its runs.

These parameters are called sizes here: the atoms, the snapshots, the k-point meshes and the cutoffs.
"""
