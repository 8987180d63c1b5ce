"""The static screening of a potential by the uniform electron gas (jellium) at the temperature T_e.

    rpa                1/ε = 1/(1 − v χ₀(q))
    tf                 1/ε = 1/(1 − v χ₀(0))
    lfc-test-charge    1/ε = 1 + v χ₀/(1 − v (1 − G) χ₀)
    lfc-electron       1/ε = 1/(1 − v (1 − G) χ₀)

Here v = 4π/q², χ₀ is the Lindhard function and G(q) the local-field correction. The first three lines are the
random-phase approximation, the Thomas-Fermi approximation and the test-charge dielectric function: Eqs. (44), (45) and
(20) of Simoni and Daligault, the last with the usual sign of G. The fourth is the screening that a Kohn-Sham electron
feels, their Eq. (11) for a uniform gas.

G is approximated by its limit at small q, −∂²(n f_xc)/∂n² / v, at the density n. The exchange-correlation free energy
f_xc is the fit to quantum Monte Carlo data by Groth et al., Phys. Rev. Lett. 119, 135001 (2017).
"""

import numpy as np

from aiida_friction.physics.electron_gas import lindhard

#: The range of Wigner-Seitz radii r_s in which the local-field correction is used. The fit starts at 0.1, and beyond 5
#: the compressibility turns negative.
LOCAL_FIELD_RADII = (0.1, 5.0)
_LAMBDA = (4 / (9 * np.pi)) ** (1 / 3)


def inverse_dielectric(screening: str, q: np.ndarray, density: float, temperature: float) -> np.ndarray:
    """Return 1/ε(q) of the named model, for q > 0."""
    if screening == "none":
        return np.ones_like(q)
    coulomb = 4 * np.pi / q**2
    response = lindhard(np.zeros(1) if screening == "tf" else q, density, temperature)
    kernel = coulomb + (exchange_correlation_kernel(density, temperature) if screening.startswith("lfc") else 0)
    # A Kohn-Sham electron feels the exchange and correlation of the induced charge too; a test charge does not.
    felt = coulomb if screening == "lfc-test-charge" else kernel
    return 1 + felt * response / (1 - kernel * response)


def wigner_seitz_radius(density: float) -> float:
    return (3 / (4 * np.pi * density)) ** (1 / 3)


def exchange_correlation_kernel(density: float, temperature: float) -> float:
    """Return ∂²(n f_xc)/∂n², which is −v(q) G(q) for the G that the compressibility sum rule gives."""
    low, middle, high = (n * free_energy(n, temperature) for n in density * np.array([0.999, 1, 1.001]))
    return (low - 2 * middle + high) / (0.001 * density) ** 2


def free_energy(density: float, temperature: float) -> float:
    """Return f_xc per electron of the unpolarised gas, from Groth et al., Phys. Rev. Lett. 119, 135001 (2017)."""
    radius = wigner_seitz_radius(density)
    theta = 2 * temperature * (_LAMBDA * radius) ** 2

    def pade(c1: float, c2: float, c3: float, c4: float, c5: float) -> float:
        return (c1 + c2 * theta**2 + c3 * theta**4) / (1 + c4 * theta**2 + c5 * theta**4)

    a = 0.610887 * np.tanh(1 / theta) * (0.75 + 3.04363 * theta**2 - 0.09227 * theta**3 + 1.7035 * theta**4)
    a /= 1 + 8.31051 * theta**2 + 5.1105 * theta**4
    b = np.tanh(theta**-0.5) * pade(
        0.3436902, 7.82159531356, 0.300483986662, 15.8443467125, 0.300483986662 * 1.5**0.5 / _LAMBDA
    )
    d = np.tanh(theta**-0.5) * pade(0.72700876, 2.38264734144, 0.30221237251, 4.39347718395, 0.729951339845)
    e = np.tanh(1 / theta) * pade(0.25388214, 0.815795138599, 0.0646844410481, 15.0984620477, 0.230761357474)
    c = (0.8759442 - 0.230130843551 * np.exp(-1 / theta)) * e
    return float(-(a + b * radius**0.5 + c * radius) / (radius * (1 + d * radius**0.5 + e * radius)))
