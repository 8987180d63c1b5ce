"""Local and gradient-corrected exchange and correlation, at zero temperature."""

import re

import numpy as np

from aiida_friction.errors import FrictionError

# The names of pw.x, and for a GGA its (μ, β).
_PBE, _PBESOL = (0.2195149727645171, 0.06672455060314922), (10 / 81, 0.046)
_NAMES = {"PZ": "PZ", "LDA": "PZ", "SLA PZ": "PZ", "PW": "PW", "SLA PW": "PW", "PBE": "PBE", "SLA PW PBX PBC": "PBE"}
_NAMES |= {"SLA PW PBE PBE": "PBE", "PBESOL": "PBEsol", "SLA PW PSX PSC": "PBEsol"}
_GRADIENT_TERMS = {"PBE": _PBE, "PBEsol": _PBESOL}
_STEP = 1e-30


def functional_name(spelled: str) -> str:
    """Return PZ, PW, PBE or PBEsol for a functional as pw.x spells it."""
    words = " ".join(word for word in re.split(r"[\s-]+", spelled.upper()) if word and not word.startswith("NO"))
    if words not in _NAMES:
        raise FrictionError(f"the functional {spelled} is not PZ, PW, PBE or PBEsol: use self-consistent screening")
    return _NAMES[words]


def derivatives(functional: str, densities: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ∂e/∂n and ∂e/∂∇n of the energy density, so that v = ∂e/∂n − ∇·∂e/∂∇n.

    `densities` is (spin, ...) with one or two spins, and `gradients` is (spin, direction, ...).
    """
    spins = len(densities)
    both = np.repeat(np.maximum(densities, 1e-10) * spins / 2, 2 // spins, axis=0)
    slopes = np.repeat(gradients * spins / 2, 2 // spins, axis=0)
    arguments = [*both, *(slopes**2).sum(axis=1), (slopes.sum(axis=0) ** 2).sum(axis=0)]

    def partial(index: int) -> np.ndarray:
        # A step along the imaginary axis gives the derivative without cancellation.
        return (
            _energy(functional, *(value + 1j * _STEP * (place == index) for place, value in enumerate(arguments))).imag
            / _STEP
        )

    local = np.array([partial(spin) for spin in range(spins)])
    if functional not in _GRADIENT_TERMS:
        return local, np.zeros_like(gradients)
    shared = 2 * partial(4) * slopes.sum(axis=0)
    return local, np.array([2 * partial(2 + spin) * slopes[spin] + shared for spin in range(spins)])


def _energy(
    functional: str,
    up: np.ndarray,
    down: np.ndarray,
    up_square: np.ndarray,
    down_square: np.ndarray,
    square: np.ndarray,
) -> np.ndarray:
    mu, beta = _GRADIENT_TERMS.get(functional, (0.0, 0.0))
    density = up + down
    radius, polarisation = (3 / (4 * np.pi * density)) ** (1 / 3), (up - down) / density
    exchange = np.zeros_like(density)
    for part, slope in ((up, up_square), (down, down_square)):
        momentum = (6 * np.pi**2 * part) ** (1 / 3)
        enhancement = 1.804 - 0.804 / (1 + mu * slope / (2 * momentum * part) ** 2 / 0.804)
        exchange = exchange - 3 / (4 * np.pi) * momentum * part * enhancement
    spin_scaling = ((1 + polarisation) ** (4 / 3) + (1 - polarisation) ** (4 / 3) - 2) / (2 ** (4 / 3) - 2)
    if functional == "PZ":
        plain = _perdew_zunger(radius, -0.1423, 1.0529, 0.3334, 0.0311, -0.048, 0.0020, -0.0116)
        polarised = _perdew_zunger(radius, -0.0843, 1.3981, 0.2611, 0.01555, -0.0269, 0.0007, -0.0048)
        return exchange + density * (plain + spin_scaling * (polarised - plain))
    plain = _perdew_wang(radius, 0.031091, 0.21370, 7.5957, 3.5876, 1.6382, 0.49294)
    polarised = _perdew_wang(radius, 0.015545, 0.20548, 14.1189, 6.1977, 3.3662, 0.62517)
    stiffness = -_perdew_wang(radius, 0.016887, 0.11125, 10.357, 3.6231, 0.88026, 0.49671) / 1.709921
    correlation = plain + spin_scaling * (stiffness * (1 - polarisation**4) + (polarised - plain) * polarisation**4)
    if beta:
        gamma = (1 - np.log(2)) / np.pi**2
        phi = ((1 + polarisation) ** (2 / 3) + (1 - polarisation) ** (2 / 3)) / 2
        t2 = square * np.pi / (16 * (phi * density) ** 2 * (3 * np.pi**2 * density) ** (1 / 3))
        at2 = beta / gamma / (np.exp(-correlation / (gamma * phi**3)) - 1) * t2
        correlation = correlation + gamma * phi**3 * np.log(1 + beta / gamma * t2 * (1 + at2) / (1 + at2 + at2**2))
    return exchange + density * correlation


def _perdew_zunger(
    radius: np.ndarray, gamma: float, b1: float, b2: float, a: float, b: float, c: float, d: float
) -> np.ndarray:
    dense = (a + c * radius) * np.log(radius) + b + d * radius
    return np.where(radius.real < 1, dense, gamma / (1 + b1 * np.sqrt(radius) + b2 * radius))


def _perdew_wang(radius: np.ndarray, a: float, alpha: float, *betas: float) -> np.ndarray:
    series = sum(beta * radius ** (power / 2) for power, beta in enumerate(betas, 1))
    return -2 * a * (1 + alpha * radius) * np.log(1 + 1 / (2 * a * series))
