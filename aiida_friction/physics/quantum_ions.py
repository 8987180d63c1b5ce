"""Estimates by how much classical ions overstate the electron-ion coupling G_ei in a cold crystal.

    G_quantum/G_classical = 3 (T_i/θ)³ ∫₀^{θ/T_i} x⁴ eˣ/(eˣ − 1)² dx

A phonon of frequency ω and half width γ takes up the power 2γ ω [n(ω, T_e) − n(ω, T_i)], where n is the Bose function;
see Allen, Phys. Rev. Lett. 59, 1460 (1987). For T_e near T_i, G_ei is therefore its classical value times the ratio of
the lattice heat capacity to its classical limit. We approximate that ratio by the Debye model with the Debye
temperature θ, and assume the same γ for all modes.
"""

import numpy as np


def quantum_share(ion_temperature: float, debye_temperature: float) -> float:
    """Return G_quantum/G_classical at T_e = T_i. The two temperatures may be in any common unit."""
    limit = debye_temperature / ion_temperature
    nodes, weights = np.polynomial.legendre.leggauss(64)
    # The integrand has vanished by x = 50.
    half_range = min(limit, 50) / 2
    x = half_range * (nodes + 1)
    integrand = (x**2 / (2 * np.sinh(x / 2))) ** 2
    return float(3 / limit**3 * half_range * weights @ integrand)
