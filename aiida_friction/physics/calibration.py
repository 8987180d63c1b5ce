"""The calibration factor: the ratio of the friction with the exact force to that with the pseudo-atom force.

    f(d) = Σ_ax d_ax f_ax,    factor = Σ_d Γ_exact(d) / Σ_d Γ_pseudo-atom(d)

A displacement pattern d moves all atoms at once, atom a by d_ax along the axis x. Γ(d) is the Kubo sum of its force
f(d). The d_ax have random signs, so the cross terms of |f(d)|² vanish on average, and Γ(d) estimates the sum over all
atoms and axes. It varies strongly between patterns, but the pseudo-atom value varies in the same way, so their ratio
converges quickly. In a mixture, a linear regression of the exact force on the pseudo-atom force of each species gives
one factor for each.

The approximation is that one factor holds for all atoms of a species. The method is our own; in statistical terms it is
a ratio estimator for a stochastic trace.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aiida_friction.physics import error_model
from aiida_friction.physics.electron_gas import transition_weights


@dataclass(frozen=True)
class PatternResponse:
    """The force matrix elements of one displacement pattern, between states n ≤ m of similar energy.

    `lower` and `upper` are the two eigenvalues of each pair, and `weights` is the weight of its k-point times the
    energy window. `exact` has the shape (pair,). `model` (species, pair) holds the pseudo-atom elements for the
    displacements of each species alone.
    """

    lower: np.ndarray
    upper: np.ndarray
    weights: np.ndarray
    exact: np.ndarray
    model: np.ndarray


@dataclass(frozen=True)
class Factors:
    """The calibration factor of each species, and its relative errors.

    `sampling` is the statistical error, which falls with the number of patterns. `split` is the uncertainty of how the
    residual of the regression is divided among the species.
    """

    values: np.ndarray
    sampling: np.ndarray
    split: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return np.hypot(self.sampling, self.split)


@dataclass(frozen=True)
class _Ratio:
    """The factor of each species from a single pattern, with its weight in the mean and its predicted errors."""

    values: np.ndarray
    weights: np.ndarray
    variances: np.ndarray
    split: np.ndarray


def calibration_factors(
    patterns: Sequence[PatternResponse], counts: np.ndarray, potential: float, temperature: float
) -> Factors | None:
    """Return the factors of species with `counts` atoms, or None if some species has no transition near μ."""
    ratios = [_ratio(pattern, counts, potential, temperature) for pattern in patterns]
    usable = [ratio for ratio in ratios if ratio is not None]
    if not usable:
        return None
    values, weights, predicted, split = (
        np.array([getattr(ratio, name) for ratio in usable]) for name in ("values", "weights", "variances", "split")
    )
    weights /= weights.sum(axis=0)
    factors = (weights * values).sum(axis=0)
    # The predicted variances are rescaled by the observed scatter, with the prediction as a prior.
    chi_square = ((values / factors - 1) ** 2 / predicted).sum(axis=0)
    variance_scale = (error_model.PRIOR_PATTERNS + chi_square) / (error_model.PRIOR_PATTERNS + len(usable) - 1)
    sampling = np.sqrt(variance_scale * (weights**2 * predicted).sum(axis=0))
    return Factors(factors, sampling, (weights * split).sum(axis=0))


def _ratio(pattern: PatternResponse, counts: np.ndarray, potential: float, temperature: float) -> _Ratio | None:
    weights = pattern.weights * transition_weights(pattern.lower, pattern.upper, potential, temperature)
    model, exact = pattern.model.astype(complex), pattern.exact.astype(complex)
    products = ((weights * model) @ model.conj().T).real
    strengths = np.diag(products)
    if not (strengths > 0).all():
        return None
    # The regression is exact = Σ_s slope_s model_s + residual, over the species s. For a single species,
    # slope² + |residual|²/|model|² equals |exact|²/|model|².
    overlaps_with_exact = ((weights * model) @ exact.conj()).real
    slopes = np.linalg.lstsq(products, overlaps_with_exact, rcond=1e-10)[0]
    residuals = exact - slopes @ model
    relative_residual = float(weights @ np.abs(residuals) ** 2) / strengths.sum()
    values = slopes**2 + relative_residual
    shares, unexplained = strengths / strengths.sum(), relative_residual / values

    # The random signs of the pattern cause a variance that falls with the number of displaced coordinates.
    from_residual = error_model.PATTERN_SCATTER_FROM_REST**2 * unexplained
    from_factor = (error_model.PATTERN_SCATTER_FROM_FACTOR * np.log(values)) ** 2
    from_signs = (from_residual + from_factor) / (3 * counts)
    # If only a few transitions contribute, their single elements add noise, and the regression hides some residual.
    pair_shares = weights * np.abs(model) ** 2 / strengths[:, None]
    inverse_pair_count = (pair_shares**2).sum(axis=1)
    from_pairs = inverse_pair_count * (2 * unexplained / shares + inverse_pair_count)
    return _Ratio(
        values=values,
        weights=strengths * shares,
        variances=from_signs + from_pairs + 1e-12,
        split=np.sqrt(2) * unexplained * (1 - shares),
    )
