"""The exchange-correlation potential in the local-density (LDA) and generalised-gradient (GGA) approximations.

    E_xc = ∫ e(n, ∇n) d³r,    v_xc = ∂e/∂n − ∇·(∂e/∂∇n)

Here n is the electron density of each spin, and e the energy density. Only e is coded, and its derivatives are taken by
complex-step differentiation. As in pw.x, the functionals are those of zero temperature. Their sources are:

    PZ       Perdew and Zunger, Phys. Rev. B 23, 5048 (1981)
    PW       Perdew and Wang, Phys. Rev. B 45, 13244 (1992)
    PW91     Perdew et al., Phys. Rev. B 46, 6671 (1992)
    PBE      Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996)
    revPBE   Zhang and Yang, Phys. Rev. Lett. 80, 890 (1998)
    PBEsol   Perdew et al., Phys. Rev. Lett. 100, 136406 (2008)
    BLYP     Becke, Phys. Rev. A 38, 3098 (1988); Lee, Yang and Parr, Phys. Rev. B 37, 785 (1988)
"""

import re

import numpy as np

from aiida_friction.errors import FrictionError

# The names that pw.x writes for each functional, without placeholders for absent terms such as NOGX.
_SPELLINGS = {
    "PZ": ("PZ", "LDA", "SLA PZ"),
    "PW": ("PW", "SLA PW"),
    "PBE": ("PBE", "SLA PW PBX PBC", "SLA PW PBE PBE"),
    "PBEsol": ("PBESOL", "SLA PW PSX PSC"),
    "revPBE": ("REVPBE", "SLA PW REVX PBC", "SLA PW RPB PBC", "SLA PW RPB PBE"),
    "PW91": ("PW91", "SLA PW GGX GGC"),
    "BLYP": ("BLYP", "SLA LYP B88 BLYP"),
}
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
_LOCAL = {"PZ", "PW"}
# The parameters (κ, μ, β) of the functionals of the PBE form.
_PBE_LIKE = {
    "PBE": (0.804, 0.2195149727645171, 0.06672455060314922),
    "PBEsol": (0.804, 10 / 81, 0.046),
    "revPBE": (1.245, 0.2195149727645171, 0.06672455060314922),
}
_STEP = 1e-30


def functional_name(spelled: str) -> str:
    """Return our name of a functional as pw.x spells it."""
    words = _words(spelled)
    if words not in _NAMES:
        raise FrictionError(
            f"the Kohn-Sham potential cannot be rebuilt, because the functional {spelled} is not one of "
            f"{', '.join(_SPELLINGS)}: use self-consistent screening"
        )
    return _NAMES[words]


def same_functional(one: str, other: str) -> bool:
    """Whether two spellings name one functional; the fits of the LDA count as one."""
    names = {_NAMES.get(_words(spelled), _words(spelled)) for spelled in (one, other)}
    return len(names) == 1 or names <= _LOCAL


def _words(spelled: str) -> str:
    return " ".join(word for word in re.split(r"[\s+-]+", spelled.upper()) if word and not word.startswith("NO"))


def derivatives(functional: str, densities: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ∂e/∂n and ∂e/∂∇n of the energy density, so that v = ∂e/∂n − ∇·∂e/∂∇n.

    `densities` is (spin, ...) with one or two spins, and `gradients` is (spin, direction, ...).
    """
    spins = len(densities)
    both = np.repeat(np.maximum(densities, 1e-10) * spins / 2, 2 // spins, axis=0)
    slopes = np.repeat(gradients * spins / 2, 2 // spins, axis=0)
    arguments = [*both, *(slopes**2).sum(axis=1), (slopes.sum(axis=0) ** 2).sum(axis=0)]

    def partial(*steps: float) -> np.ndarray:
        # A step along the imaginary axis gives the derivative without the cancellation of a finite difference.
        stepped = (value + 1j * _STEP * step if step else value for value, step in zip(arguments, steps, strict=True))
        return _energy(functional, *stepped).imag / _STEP

    axes = np.eye(len(arguments))
    local = np.array([partial(*axes[spin]) for spin in range(spins)])
    if functional in _LOCAL:
        return local, np.zeros_like(gradients)
    if spins == 1:
        # Without spin polarisation, one complex step gives the sum of the two gradient terms below.
        return local, partial(0, 0, 2, 0, 4) * slopes[:1]
    shared = 2 * partial(*axes[4]) * slopes.sum(axis=0)
    return local, np.array([2 * partial(*axes[2 + spin]) * slopes[spin] + shared for spin in range(spins)])


def _energy(
    functional: str,
    up: np.ndarray,
    down: np.ndarray,
    up_square: np.ndarray,
    down_square: np.ndarray,
    square: np.ndarray,
) -> np.ndarray:
    exchange = np.zeros_like(up)
    for part, slope in ((up, up_square), (down, down_square)):
        momentum = (6 * np.pi**2 * part) ** (1 / 3)
        # The small term keeps the root of s² analytic.
        reduced_square = slope / (2 * momentum * part) ** 2 + 1e-14
        exchange = exchange - 3 / (4 * np.pi) * momentum * part * _enhancement(functional, reduced_square)
    if functional == "BLYP":
        return exchange + _lee_yang_parr(up, down, up_square, down_square, square)
    density = up + down
    radius, polarisation = (3 / (4 * np.pi * density)) ** (1 / 3), (up - down) / density
    correlation = _uniform_correlation(functional, radius, polarisation)
    if functional not in _LOCAL:
        phi = ((1 + polarisation) ** (2 / 3) + (1 - polarisation) ** (2 / 3)) / 2
        momentum = (3 * np.pi**2 * density) ** (1 / 3)
        t2 = square * np.pi / (16 * (phi * density) ** 2 * momentum)
        correlation = correlation + _gradient_correlation(functional, correlation, phi, t2)
        if functional == "PW91":
            damping = np.exp(-400 / np.pi * phi**4 * t2 / momentum)
            correlation = correlation + _rasolt_geldart(radius) * phi**3 * t2 * damping
    return exchange + density * correlation


def _enhancement(functional: str, s2: np.ndarray) -> np.ndarray | float:
    """Return the exchange enhancement factor F_x as a function of the squared reduced gradient s²."""
    if functional in _LOCAL:
        return 1.0
    if functional in _PBE_LIKE:
        kappa, mu, _ = _PBE_LIKE[functional]
        return 1 + kappa - kappa / (1 + mu * s2 / kappa)
    # Becke's 1988 form, which Perdew and Wang's extends.
    denominator = 1 + 0.19645 * np.sqrt(s2) * np.arcsinh(7.7956 * np.sqrt(s2))
    if functional == "BLYP":
        return 1 + 0.27429 * s2 / denominator
    return (denominator + (0.2743 - 0.1508 * np.exp(-100 * s2)) * s2) / (denominator + 0.004 * s2**2)


def _uniform_correlation(functional: str, radius: np.ndarray, polarisation: np.ndarray) -> np.ndarray:
    spin_scaling = ((1 + polarisation) ** (4 / 3) + (1 - polarisation) ** (4 / 3) - 2) / (2 ** (4 / 3) - 2)
    if functional == "PZ":
        plain = _perdew_zunger(radius, -0.1423, 1.0529, 0.3334, 0.0311, -0.048, 0.0020, -0.0116)
        polarised = _perdew_zunger(radius, -0.0843, 1.3981, 0.2611, 0.01555, -0.0269, 0.0007, -0.0048)
        return plain + spin_scaling * (polarised - plain)
    plain = _perdew_wang(radius, 0.031091, 0.21370, 7.5957, 3.5876, 1.6382, 0.49294)
    polarised = _perdew_wang(radius, 0.015545, 0.20548, 14.1189, 6.1977, 3.3662, 0.62517)
    stiffness = -_perdew_wang(radius, 0.016887, 0.11125, 10.357, 3.6231, 0.88026, 0.49671) / 1.709921
    return plain + spin_scaling * (stiffness * (1 - polarisation**4) + (polarised - plain) * polarisation**4)


def _gradient_correlation(functional: str, uniform: np.ndarray, phi: np.ndarray, t2: np.ndarray) -> np.ndarray:
    """Return H of PBE, or H₀ of PW91, which differs in its constants."""
    beta = 0.0667263 if functional == "PW91" else _PBE_LIKE[functional][2]
    gamma = beta**2 / 0.18 if functional == "PW91" else (1 - np.log(2)) / np.pi**2
    at2 = beta / gamma / (np.exp(-uniform / (gamma * phi**3)) - 1) * t2
    return gamma * phi**3 * np.log(1 + beta / gamma * t2 * (1 + at2) / (1 + at2 + at2**2))


def _rasolt_geldart(radius: np.ndarray) -> np.ndarray:
    """Return the coefficient of PW91's H₁."""
    numerator = 2.568 + 23.266 * radius + 0.007389 * radius**2
    denominator = 1 + 8.723 * radius + 0.472 * radius**2 + 0.07389 * radius**3
    return 15.75592 * (1e-3 * numerator / denominator + 10 / 7 * 0.001667 - 0.004235)


def _lee_yang_parr(
    up: np.ndarray, down: np.ndarray, up_square: np.ndarray, down_square: np.ndarray, square: np.ndarray
) -> np.ndarray:
    """Return the correlation energy density in Miehlich's form, which needs no Laplacian."""
    a, b, c, d = 0.04918, 0.132, 0.2533, 0.349
    density = up + down
    length = density ** (-1 / 3)
    omega = np.exp(-c * length) / (1 + d * length) * length**11
    delta = c * length + d * length / (1 + d * length)
    paired = 2 ** (11 / 3) * 0.3 * (3 * np.pi**2) ** (2 / 3) * (up ** (8 / 3) + down ** (8 / 3))
    paired = paired + (47 - 7 * delta) / 18 * square - (45 - delta) / 18 * (up_square + down_square)
    paired = paired - (delta - 11) / 9 * (up * up_square + down * down_square) / density
    rest = 2 / 3 * density**2 * (up_square + down_square - square) - up**2 * down_square - down**2 * up_square
    return -4 * a * up * down / (density * (1 + d * length)) - a * b * omega * (up * down * paired + rest)


def _perdew_zunger(
    radius: np.ndarray, gamma: float, b1: float, b2: float, a: float, b: float, c: float, d: float
) -> np.ndarray:
    dense = (a + c * radius) * np.log(radius) + b + d * radius
    return np.where(radius.real < 1, dense, gamma / (1 + b1 * np.sqrt(radius) + b2 * radius))


def _perdew_wang(radius: np.ndarray, a: float, alpha: float, *betas: float) -> np.ndarray:
    series = sum(beta * radius ** (power / 2) for power, beta in enumerate(betas, 1))
    return -2 * a * (1 + alpha * radius) * np.log(1 + 1 / (2 * a * series))
