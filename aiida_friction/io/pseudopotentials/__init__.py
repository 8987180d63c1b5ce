"""Pseudopotential files, and the model potentials that we write ourselves."""
