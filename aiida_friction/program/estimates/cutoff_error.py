"""Estimates the relative error that the plane-wave cutoff leaves in Γ.

    w = ⟨Σ_{|k+G| > 0.9 G_max} |c(G)|²⟩,    error = (w/w₀)²,    or A w^b with a bare Coulomb potential

Here c(G) are the coefficients of a state, G_max is the largest wave number of the basis, and the mean is over a sample
of states near the chemical potential. The rule is our own and empirical, and is capped at 50 %.
`physics/error_model.py` has the constants w₀, A and b, and the data that they were fitted on.
"""

from functools import cached_property

import numpy as np

from aiida_friction.physics import error_model
from aiida_friction.physics.electron_gas import fermi_window
from aiida_friction.physics.finite_size import COUNTING_TEMPERATURE
from aiida_friction.problem import Problem, Variant

# The outer plane waves are those beyond this fraction of the largest wave number.
_OUTER_SHELL = 0.9
_SAMPLED_KPOINTS = 2
_SAMPLED_BANDS = 24


class CutoffError:
    """The relative standard error of each variant of a problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._outer_weights: dict[tuple[int, int], float] = {}

    @cached_property
    def _kpoints(self) -> list[int]:
        count = len(self._problem.run.kpoints)
        return np.unique(np.linspace(0, count - 1, _SAMPLED_KPOINTS).astype(int)).tolist()

    def of(self, variant: Variant) -> float:
        run, energies = self._problem.run, self._problem.eigenvalues[self._kpoints]
        # In a cold cell, the energy window of the estimator is much wider than T_e.
        temperature = max(variant.temperature, COUNTING_TEMPERATURE)
        thermal_weights = fermi_window(energies, variant.potential, temperature)
        # The sampled states lie at equal steps of the cumulative thermal weight.
        quantiles = (np.arange(_SAMPLED_BANDS) + 0.5) / _SAMPLED_BANDS * thermal_weights.sum()
        indices = np.searchsorted(np.cumsum(thermal_weights), quantiles).clip(max=thermal_weights.size - 1)
        sample = np.unravel_index(indices, thermal_weights.shape)
        weight = float(np.mean([self._outer_weight(self._kpoints[k], band) for k, band in zip(*sample, strict=True)]))
        if any(pseudo.potential is None for pseudo in run.pseudos.values()):
            return min(error_model.CUSP_FACTOR * weight**error_model.CUSP_POWER, 0.5)
        return min((weight / error_model.CUTOFF_WEIGHT_SCALES[self._problem.kind]) ** 2, 0.5)

    def _outer_weight(self, k: int, band: int) -> float:
        if (k, band) not in self._outer_weights:
            state = self._problem.run.wavefunctions(k).coefficients(np.array([band]))[0]
            self._outer_weights[k, band] = float((np.abs(state[self._outer_waves[k]]) ** 2).sum())
        return self._outer_weights[k, band]

    @cached_property
    def _outer_waves(self) -> dict[int, np.ndarray]:
        run = self._problem.run
        momenta = {k: run.wavefunctions(k).miller() @ run.reciprocal + run.kpoints[k] for k in self._kpoints}
        return {k: (values**2).sum(axis=1) > _OUTER_SHELL**2 * 2 * run.cutoff for k, values in momenta.items()}
