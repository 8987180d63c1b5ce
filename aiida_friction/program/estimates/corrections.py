"""Collects the corrections that take the friction rate of a periodic cell to that of the infinite system.

    Γ_a(t*) = F(t*) Γ_a^cell(t*) + Γ^distant(t*)

F corrects for the finite mesh of k-points (`kpoint_correction.py`), and Γ^distant adds the collisions with a smaller
momentum transfer than the cell can hold (`distant_friction.py`). Both are given for each species at every candidate t*
in `SEARCH_TIMES`, and are assumed to be independent of each other. The error of the plane-wave cutoff is estimated but
not corrected. The corrections are our own; Simoni and Daligault make none.
"""

from dataclasses import dataclass

import numpy as np

from aiida_friction.physics.estimators import smooth_kernel
from aiida_friction.physics.plateau import SEARCH_TIMES
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.problem import Problem
from aiida_friction.program.estimates.cutoff_error import CutoffError
from aiida_friction.program.estimates.distant_friction import distant_friction
from aiida_friction.program.estimates.kpoint_correction import KpointCorrection, KpointFactors, SampledLevels
from aiida_friction.program.execution.checkpoint import Sums


@dataclass(frozen=True)
class SpeciesCorrection:
    """Γ_a of the infinite system is `kpoints.factors` times that of the cell, plus `distant`."""

    kpoints: KpointFactors
    distant: np.ndarray
    distant_errors: np.ndarray


@dataclass(frozen=True)
class CellCorrection:
    """The corrections of one variant."""

    species: dict[str, SpeciesCorrection]
    levels: SampledLevels
    #: The relative error from the plane-wave cutoff, which is not corrected.
    cutoff_error: float


class CellErrors:
    """Finds the corrections of a problem's variants. `windows` are the Gaussian kernels (time, ω) at `SEARCH_TIMES`."""

    def __init__(self, problem: Problem, grid: FrequencyGrid) -> None:
        self._problem, self._grid = problem, grid
        self.windows = np.array([smooth_kernel(time)(grid.frequencies) for time in SEARCH_TIMES])
        self.kpoints = KpointCorrection(problem, grid, self.windows)
        self._cutoff = CutoffError(problem)

    def of(self, index: int, sums: Sums) -> CellCorrection:
        problem, variant = self._problem, self._problem.variants[index]
        levels = SampledLevels(self.kpoints, variant, sums.get("fine_levels"))
        spectra = sums["atoms"][:, index]
        rough_frictions = smooth_kernel(1 / variant.temperature)(self._grid.frequencies) @ spectra[:-1]
        distant, uncertain_share = distant_friction(problem, variant, levels, rough_frictions)
        species = {}
        for place, name in enumerate(problem.members):
            spectrum = spectra @ problem.species_means[:, place]
            factors = levels.factors(spectrum, sums["scatter"][:, index, place], sums["groups"][:, index, place])
            species[name] = SpeciesCorrection(factors, distant[name], uncertain_share * np.abs(distant[name]))
        return CellCorrection(species, levels, self._cutoff.of(variant))
