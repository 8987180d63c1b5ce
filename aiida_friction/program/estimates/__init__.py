"""Turns the Kubo sums into the friction rate Γ and the conductivities σ and κ_e, with their corrections and errors."""
