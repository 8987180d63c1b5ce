"""Fermi-Dirac statistics, and the ideal electron gas at finite temperature.

    p(ε) = 1/(1 + e^{(ε − μ)/T}),    Σ_i w_i p(ε_i) = N_e
    (p_m − p_n)/(ε_n − ε_m) = p_n (1 − p_m) (1 − e^{−ω/T})/ω,    ω = ε_m − ε_n ≥ 0
    C_e = Σ_i w_i (−∂p/∂ε) (ε_i − ε̄)²/T
    χ₀(q) = −∫ dε (−∂p/∂ε) (k/π²) [½ + (1 − x²)/(4x) ln|(1 + x)/(1 − x)|],    k = √(2ε),  x = q/2k

The first line fixes the chemical potential μ of N_e electrons in states with the weights w_i. The second is the thermal
factor of the Kubo formula, Eq. (39) of Simoni and Daligault, in a form that cannot overflow. In the heat capacity C_e,
ε̄ is the mean energy with the weight w (−∂p/∂ε). χ₀ is the static Lindhard function, written as a thermal average of
its form at T = 0.

These are textbook results for independent electrons, whose eigenvalues do not depend on the temperature T.
"""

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
    """Return the `transition_weights` of many pairs of a few bands, evaluating each band's occupation only once."""
    filled, empty = occupations(energies, potential, temperature), occupations(-energies, -potential, temperature)
    gaps = energies[columns] - energies[rows]
    lower, upper = rows, columns
    is_downward = gaps < 0
    if is_downward.any():
        lower, upper = np.where(is_downward, (columns, rows), (rows, columns))
    return _thermal_factor(filled[lower], empty[upper], np.abs(gaps), temperature)


def _thermal_factor(filled: np.ndarray, empty: np.ndarray, gaps: np.ndarray, temperature: float) -> np.ndarray:
    scaled = np.maximum(gaps / temperature, 1e-300)
    return filled * empty * -np.expm1(-scaled) / scaled / temperature


def chemical_potential(energies: np.ndarray, weights: np.ndarray, electrons: float, temperature: float) -> float:
    """Return the chemical potential μ at which the states hold the electrons; `weights` broadcast to `energies`."""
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
    # Deep in a gap, the few carriers vanish in the rounding error of the electron count. So μ is found by equating the
    # Boltzmann tails of the excited electrons and of the holes.
    holes = logsumexp(energies[is_filled] / temperature, b=weights[is_filled])
    carriers = logsumexp(-energies[~is_filled] / temperature, b=weights[~is_filled])
    return float(temperature * (holes - carriers) / 2)


def heat_capacity(energies: np.ndarray, weights: np.ndarray, potential: float, temperature: float) -> float:
    """Return dE/dT at fixed eigenvalues and a fixed number of electrons, in units of k_B."""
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

    # Many reciprocal lattice vectors have the same length, so each length is evaluated once. Doing that in pieces that
    # fit the processor's cache is several times as fast.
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
    """Return the root of an increasing function, by bisection down to `smooth_width` and then by secant steps."""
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
        last, last_value = best, value
        best = min(max(best - step, low), high)
    return float(best)
