"""How far classical ions overstate G_ei in a cold crystal, in the Debye model with one damping rate for all modes.

A mode with the half width γ takes the power 2γ ħω [n(ω, T_e) − n(ω, T_i)], with Bose factors n. For T_e near T_i, G_ei
is therefore the classical value times the heat capacity of the lattice over its classical limit,

    3 (T_i/θ)³ ∫₀^{θ/T_i} x⁴ eˣ/(eˣ − 1)² dx
"""

import numpy as np


def quantum_share(ion_temperature: float, debye_temperature: float) -> float:
    """Return the quantum G_ei over the classical one at T_e = T_i; both temperatures are in any one unit."""
    limit = debye_temperature / ion_temperature
    nodes, weights = np.polynomial.legendre.leggauss(64)
    # The integrand has vanished by x = 50.
    half_range = min(limit, 50) / 2
    x = half_range * (nodes + 1)
    return float(3 / limit**3 * half_range * weights @ (x**2 / (2 * np.sinh(x / 2))) ** 2)
