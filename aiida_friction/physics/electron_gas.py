"""Fermi-Dirac statistics, and the uniform electron gas at finite temperature."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import expit, logsumexp


def occupations(energies: np.ndarray, potential: float, temperature: float) -> np.ndarray:
    """Return the Fermi function, accurate in both tails."""
    return expit((potential - energies) / temperature)


def transition_weights(lower: np.ndarray, upper: np.ndarray, potential: float, temperature: float) -> np.ndarray:
    """Return (p_m − p_n)/(ε_n − ε_m), which tends to p(1 − p)/T for equal energies, without overflow."""
    lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
    filled, empty = occupations(lower, potential, temperature), occupations(-upper, -potential, temperature)
    return _thermal_factor(filled, empty, upper - lower, temperature)


def fermi_window(energies: np.ndarray, potential: float, temperature: float) -> np.ndarray:
    """Return −∂p/∂ε = p(1 − p)/T, the weight of a state in the response of the electrons."""
    return transition_weights(energies, energies, potential, temperature)


def band_pair_weights(
    energies: np.ndarray, rows: np.ndarray, columns: np.ndarray, potential: float, temperature: float
) -> np.ndarray:
    """Return the `transition_weights` of many pairs of a few bands, each of which is filled only once."""
    filled, empty = occupations(energies, potential, temperature), occupations(-energies, -potential, temperature)
    gaps = energies[columns] - energies[rows]
    lower, upper = np.where(gaps < 0, (columns, rows), (rows, columns)) if (gaps < 0).any() else (rows, columns)
    return _thermal_factor(filled[lower], empty[upper], np.abs(gaps), temperature)


def _thermal_factor(filled: np.ndarray, empty: np.ndarray, gaps: np.ndarray, temperature: float) -> np.ndarray:
    scaled = np.maximum(gaps / temperature, 1e-300)
    return filled * empty * -np.expm1(-scaled) / scaled / temperature


def chemical_potential(energies: np.ndarray, weights: np.ndarray, electrons: float, temperature: float) -> float:
    """Return μ at which levels with these (broadcast) weights hold the electrons."""
    potential = _root(
        lambda potential: float(np.sum(weights * occupations(energies, potential, temperature))) - electrons,
        energies.min() - 60 * temperature,
        energies.max() + 60 * temperature,
        temperature,
    )
    is_filled, weights = energies < potential, np.broadcast_to(weights, energies.shape)
    is_in_gap = np.abs(energies - potential).min() > 15 * temperature and is_filled.any() and not is_filled.all()
    if not is_in_gap or abs(weights[is_filled].sum() - electrons) > 1e-9:
        return potential
    # Rounding hides the few carriers beside the other electrons, so their Boltzmann tails are balanced directly.
    holes = logsumexp(energies[is_filled] / temperature, b=weights[is_filled])
    carriers = logsumexp(-energies[~is_filled] / temperature, b=weights[~is_filled])
    return float(temperature * (holes - carriers) / 2)


def heat_capacity(energies: np.ndarray, weights: np.ndarray, potential: float, temperature: float) -> float:
    """Return dE/dT of the levels at a fixed number of electrons, in units of k_B."""
    slopes = weights * fermi_window(energies, potential, temperature)
    centre = (slopes * energies).sum() / max(slopes.sum(), 1e-300)
    return float((slopes * (energies - centre) ** 2).sum() / temperature)


def fermi_energy(density: float) -> float:
    return (3 * np.pi**2 * density) ** (2 / 3) / 2


@lru_cache(maxsize=4096)
def gas_chemical_potential(density: float, temperature: float) -> float:
    """Return μ of the ideal gas, measured from the bottom of its band."""

    def excess(potential: float) -> float:
        momenta, weights = _thermal_fermi_momenta(potential, temperature)
        return float(weights @ momenta**3) / (3 * np.pi**2) - density

    return _root(excess, -60 * temperature, fermi_energy(density) + temperature, temperature)


def lindhard(q: np.ndarray, density: float, temperature: float) -> np.ndarray:
    """Return the static density response χ₀(q) ≤ 0 of the ideal gas; q may be zero."""
    momenta, weights = _thermal_fermi_momenta(gas_chemical_potential(density, temperature), temperature)

    def response(wave_numbers: np.ndarray) -> np.ndarray:
        x = wave_numbers[:, None] / (2 * momenta)
        inner = np.clip(np.minimum(x, 1 / np.maximum(x, 1e-30)), 1e-30, 1 - 1e-15)
        shape = 0.5 + np.sign(1 - x) * (1 - inner**2) * np.arctanh(inner) / (2 * inner)
        return -(shape @ (weights * momenta)) / np.pi**2

    # A lattice's vectors have few lengths. Pieces that stay in the processor's cache are several times as fast.
    distinct, places = np.unique(np.ravel(q).astype(float), return_inverse=True)
    pieces = np.array_split(distinct, len(distinct) // 32 + 1)
    return np.concatenate([response(piece) for piece in pieces])[places].reshape(np.shape(q))


def _thermal_fermi_momenta(potential: float, temperature: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes k and weights that average a zero-temperature property of Fermi momentum k over −∂p/∂ε."""
    first = np.sqrt(2 * max(potential - 18 * temperature, 0.0))
    last = np.sqrt(2 * (max(potential, 0.0) + 18 * temperature))
    momenta, step = np.linspace(first, last, 240, endpoint=False, retstep=True)
    momenta += step / 2
    energies = momenta**2 / 2
    return momenta, fermi_window(energies, potential, temperature) * momenta * step


def _root(increasing: Callable[[float], float], low: float, high: float, smooth_width: float) -> float:
    """Bisect down to a width over which the function is smooth, and then take secant steps."""
    # scipy.optimize takes longer to import than a small cell takes to compute.
    while high - low > max(smooth_width / 8, 1e-13 * (abs(low) + abs(high))):
        middle = (low + high) / 2
        low, high = (low, middle) if increasing(middle) > 0 else (middle, high)
    last, last_value, best = low, increasing(low), high
    for _ in range(5):
        value = increasing(best)
        if value == last_value:
            break
        step = value * (best - last) / (value - last_value)
        last, last_value, best = best, value, min(max(best - step, low), high)
    return float(best)
