"""The friction program, which computes the friction rate Γ and the coupling G_ei from a pw.x save folder.

`driver.py` is the entry point. `sums` accumulates the Kubo sums, `execution` distributes that work, and `estimates`
turns the sums into results with errors. Nothing here imports AiiDA. The symbols are those of `aiida_friction.physics`,
and equation numbers refer to J. Simoni and J. Daligault, arXiv:1911.04622.
"""
