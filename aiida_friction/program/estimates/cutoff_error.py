"""The error that the cutoff leaves in Γ, from the weight that the states near μ have in the last plane waves."""

from functools import cached_property

import numpy as np

from aiida_friction.physics import error_model
from aiida_friction.physics.electron_gas import fermi_window
from aiida_friction.physics.finite_size import COUNTING_TEMPERATURE
from aiida_friction.problem import Problem, Variant

# The last plane waves are those beyond this share of the longest wave number.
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
        # In a cold cell, the estimator's window takes in levels well beyond T_e.
        activity = fermi_window(energies, variant.potential, max(variant.temperature, COUNTING_TEMPERATURE))
        quantiles = (np.arange(_SAMPLED_BANDS) + 0.5) / _SAMPLED_BANDS * activity.sum()
        sample = np.unravel_index(
            np.searchsorted(np.cumsum(activity), quantiles).clip(max=activity.size - 1), activity.shape
        )
        weight = float(np.mean([self._outer_weight(self._kpoints[k], band) for k, band in zip(*sample, strict=True)]))
        if any(pseudo.potential is None for pseudo in run.pseudos.values()):
            return min(error_model.CUSP_FACTOR * weight**error_model.CUSP_POWER, 0.5)
        return min((weight / error_model.RUINOUS_WEIGHTS[self._problem.kind]) ** 2, 0.5)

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
