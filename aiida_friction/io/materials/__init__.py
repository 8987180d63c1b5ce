"""Structures and trajectories of other programs, compositions, and measured data of the elements."""
