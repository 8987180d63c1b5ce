"""Separates the part of an error that all snapshots share from the part that averages out over them.

    x_si = u_i + v_si,    Σ_i u_i² ≈ mean over s ≠ s′ of Σ_i x_si x_s′i

Here x_si is the deviation of sample i, such as an atom or a group of k-points, from the mean of snapshot s. The part
u_i is the same in all snapshots, and the v_si are assumed to be independent. The same mean over s = s′ estimates the
whole variance. This is a textbook two-way analysis of variance.
"""

import numpy as np


def shared_variance_share(deviations: np.ndarray) -> float:
    """Return the share of the variance of deviations (snapshot, sample) that is the same in all snapshots.

    Where that cannot be measured, as with one snapshot, all of it counts as shared.
    """
    products, snapshots = deviations @ deviations.T, len(deviations)
    whole = float(np.trace(products))
    if snapshots < 2 or not whole > 0:
        return 1.0
    return float(np.clip((products.sum() - whole) / (snapshots - 1) / whole, 0, 1))


def standard_error(values: np.ndarray, expected_scatter: float, known_variance: float = 0.0) -> float:
    """Return the standard error of the mean of a few snapshots, which is also their jackknife error.

    A few snapshots can agree by chance, so `expected_scatter` is included as one more degree of freedom.
    `known_variance` is a part of each snapshot's variance that is reported elsewhere, and is therefore subtracted here.
    """
    count = len(values)
    observed_squares = float(((values - values.mean()) ** 2).sum())
    squares = max(observed_squares - (count - 1) * known_variance, 0.0)
    return float(np.sqrt(squares + expected_scatter**2) / count)


def arrangement_error(per_atom: np.ndarray) -> float:
    """Return the standard error of a species' Γ from the random arrangement of the atoms in a solid solution.

    `per_atom` is Γ_a (snapshot, atom). A deviation that an atom keeps through all snapshots is due to its neighbours.
    """
    atoms = per_atom.shape[1]
    if atoms < 2:
        return 0.0
    deviations = per_atom - per_atom.mean(axis=1, keepdims=True)
    variance = float((deviations**2).sum(axis=1).mean()) / (atoms - 1)
    return float(np.sqrt(shared_variance_share(deviations) * variance / atoms))
