"""Splits the error of the friction rate Γ into its statistical and its systematic part.

    σ² = Σ_i σ_i² = σ_statistical² + σ_systematic²

The contributions σ_i are assumed to be independent, and so are added in quadrature, as in textbook error propagation.
The statistical part is measured from the scatter of samples, and is one standard deviation. The systematic part is our
own estimate of the bias from the cell size, the k-points, the cutoff and the calibration. It has no strict probability.
"""

import math
from collections.abc import Mapping

#: The contributions in `errors_per_fs` that are purely statistical. `kpoints` is partly statistical.
STATISTICAL_PARTS = ("atoms", "sampled_pairs", "calibration", "snapshots", "arrangement")


def split_errors(parts: Mapping[str, float], kpoint_sampling: float) -> tuple[float, float]:
    """Return the statistical and the systematic error. `kpoint_sampling` is the statistical share of `kpoints`."""
    statistical = math.hypot(kpoint_sampling, *(parts.get(name, 0.0) for name in STATISTICAL_PARTS))
    return statistical, without(math.hypot(*parts.values()), statistical)


def without(total: float, part: float) -> float:
    """Return what is left of an error without a part that was added to it in quadrature."""
    return math.sqrt(max(total**2 - part**2, 0.0))


def error_values(parts: Mapping[str, float], kpoint_sampling: float, coupling_per_friction: float) -> dict[str, float]:
    """Return the total, statistical and systematic errors of Γ and G_ei under their names, from parts in 1/fs."""
    statistical, systematic = split_errors(parts, kpoint_sampling)
    errors = {"error": math.hypot(*parts.values()), "statistical_error": statistical, "systematic_error": systematic}
    of_friction = {f"friction_{name}_per_fs": error for name, error in errors.items()}
    return of_friction | {f"coupling_{name}_W_per_m3K": coupling_per_friction * error for name, error in errors.items()}
