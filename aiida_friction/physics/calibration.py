"""The factor between the exact and the pseudo-atom friction, from patterns in which all atoms were displaced at once.

The force of a pattern d is f(d) = Σ d_ax f_ax. With random signs in d the cross terms of |f(d)|² average to zero, so
its Kubo sum estimates that over all atoms and axes. It scatters widely, but the pseudo-atom's scatters in step, and

    factor = Σ_d Γ_exact(d) / Σ_d Γ_pseudo-atom(d)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aiida_friction.physics import error_model
from aiida_friction.physics.electron_gas import transition_weights


@dataclass(frozen=True)
class PatternResponse:
    """The elements of one pattern between pairs of nearby levels n ≤ m.

    `weights` hold those of the k-points times the window in energy. `exact` is (pair,), and `model` (species, pair)
    has the pseudo-atom elements of each species' displacements alone.
    """

    lower: np.ndarray
    upper: np.ndarray
    weights: np.ndarray
    exact: np.ndarray
    model: np.ndarray


@dataclass(frozen=True)
class Factors:
    """The factor of each species and its relative errors.

    `sampling` falls with more patterns. `split` is the doubt about which species the unexplained force belongs to.
    """

    values: np.ndarray
    sampling: np.ndarray
    split: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return np.hypot(self.sampling, self.split)


@dataclass(frozen=True)
class _Ratio:
    """What one pattern says of each species."""

    values: np.ndarray
    weights: np.ndarray
    variances: np.ndarray
    split: np.ndarray


def calibration_factors(
    patterns: Sequence[PatternResponse], counts: np.ndarray, potential: float, temperature: float
) -> Factors | None:
    """Return the factors for species with these numbers of atoms, or None if no transition bears on some species."""
    ratios = [_ratio(pattern, counts, potential, temperature) for pattern in patterns]
    usable = [ratio for ratio in ratios if ratio is not None]
    if not usable:
        return None
    values, weights, predicted, split = (
        np.array([getattr(ratio, name) for ratio in usable]) for name in ("values", "weights", "variances", "split")
    )
    weights /= weights.sum(axis=0)
    factors = (weights * values).sum(axis=0)
    chi_square = ((values / factors - 1) ** 2 / predicted).sum(axis=0)
    pooled = (error_model.PRIOR_PATTERNS + chi_square) / (error_model.PRIOR_PATTERNS + len(usable) - 1)
    sampling = np.sqrt(pooled * (weights**2 * predicted).sum(axis=0))
    return Factors(factors, sampling, (weights * split).sum(axis=0))


def _ratio(pattern: PatternResponse, counts: np.ndarray, potential: float, temperature: float) -> _Ratio | None:
    weights = pattern.weights * transition_weights(pattern.lower, pattern.upper, potential, temperature)
    model, exact = pattern.model.astype(complex), pattern.exact.astype(complex)
    products = ((weights * model) @ model.conj().T).real
    strengths = np.diag(products)
    if not (strengths > 0).all():
        return None
    # exact = Σ_s slope_s model_s + rest. For one species, slope² + |rest|²/|model|² is |exact|²/|model|².
    slopes = np.linalg.lstsq(products, ((weights * model) @ exact.conj()).real, rcond=1e-10)[0]
    rest = float(weights @ np.abs(exact - slopes @ model) ** 2) / strengths.sum()
    values = slopes**2 + rest
    shares, unexplained = strengths / strengths.sum(), rest / values
    # Few transitions add the noise of single elements, and hide some of the rest.
    pair_shares = weights * np.abs(model) ** 2 / strengths[:, None]
    inverse_pairs = (pair_shares**2).sum(axis=1)
    from_rest = error_model.PATTERN_SCATTER_FROM_REST**2 * unexplained
    from_factor = (error_model.PATTERN_SCATTER_FROM_FACTOR * np.log(values)) ** 2
    from_signs = (from_rest + from_factor) / (3 * counts)
    from_pairs = inverse_pairs * (2 * unexplained / shares + inverse_pairs)
    return _Ratio(values, strengths * shares, from_signs + from_pairs + 1e-12, np.sqrt(2) * unexplained * (1 - shares))
