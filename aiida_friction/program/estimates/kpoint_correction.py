"""The factor that takes Γ from the k-points of a run to a finer mesh, and the error that remains.

    F = Σ_ω K(ω) ⟨|f|²⟩(ω) J_fine(ω) / Σ_ω K(ω) ⟨|f|²⟩(ω) J_coarse(ω)

K is the kernel of the estimator, and J the thermally weighted joint density of states of
`physics/band_interpolation.py`, on the interpolated and on the original eigenvalues. The diagonal terms n = m enter
both sums too, in proportion to the density of states. The method is our own.

The approximation is that the mean squared force matrix element ⟨|f|²⟩ stays that of the run's k-points, which are a
sample of the Brillouin zone. Its standard error is measured from the scatter of the single pairs of states. A jackknife
over groups of k-points would overstate that error, since a regular mesh is not a random sample. The jackknife is used
only to find how much of the error several snapshots have in common.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aiida_friction.physics import error_model
from aiida_friction.physics.band_gap import NARROWEST_GAP_IN_TE, band_gap
from aiida_friction.physics.band_interpolation import (
    Levels,
    fine_offsets,
    mean_elements,
    mesh_of,
    pair_spectrum,
    pair_terms,
)
from aiida_friction.physics.cells import cell_widths
from aiida_friction.physics.electron_gas import chemical_potential, fermi_window
from aiida_friction.physics.finite_size import interpolation_range, is_plasma, sees_kpoints
from aiida_friction.physics.plateau import SEARCH_TIMES
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.problem import Problem, Variant, free_electrons
from aiida_friction.program.sums.band_sums import interpolated_bands

# Where the k-points have few states at μ, this fraction of the missing density of states is added to the denominator.
# That bounds the factor.
_PRIOR_SHARE = 0.2
# The interpolation moves the chemical potential by less than this, in Ha.
_SHIFT_OF_POTENTIAL = 0.04
# With fewer groups of k-points, a jackknife is too noisy to be of use.
_FEWEST_GROUPS = 4
# A gap is likely, or certain, to be real if free electrons would have this many eigenvalues in it on the same k-points.
_STATES_MISSING_IN_A_LIKELY_GAP = 2
_STATES_MISSING_IN_A_SURE_GAP = 6


@dataclass(frozen=True)
class KpointFactors:
    """The k-point correction F of one species and its relative errors, at each of `SEARCH_TIMES`."""

    factors: np.ndarray
    systematic: np.ndarray
    statistical: np.ndarray
    #: The change (time, group) on leaving out each group of k-points. Too few k-points give no groups.
    deviations: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return np.hypot(self.systematic, self.statistical)


class KpointCorrection:
    """What all variants share of the mesh. `windows` are the Gaussian kernels (time, ω) at `SEARCH_TIMES`."""

    def __init__(self, problem: Problem, grid: FrequencyGrid, windows: np.ndarray) -> None:
        self.problem, self.grid, self.windows = problem, grid, windows
        self._mesh = mesh_of(problem.kpoint_stars, problem.run.cell)
        self._widths = cell_widths(problem.run.cell)
        self._supercell = float((self._mesh * self._widths).min())
        #: How far above μ the bands must reach for the interpolation, and the energy at which they end.
        self.needed_range = interpolation_range(self._supercell, problem.free_fermi_energy)
        self.top = float(problem.eigenvalues[:, interpolated_bands(problem).stop - 1].min())

    def offsets(self) -> np.ndarray:
        """Return the offsets δ at which the eigenvalues are to be interpolated, or none if no variant needs them."""
        wanted = any(map(self.can_interpolate, self.problem.variants))
        return fine_offsets(self.problem.run.cell, self._mesh) if wanted else np.zeros((0, 3))

    def sees_kpoints(self, variant: Variant) -> bool:
        return sees_kpoints(self._supercell, self.problem.free_fermi_energy, variant.temperature)

    def can_interpolate(self, variant: Variant) -> bool:
        needed = max(self.needed_range, 6 * variant.temperature)
        return self.sees_kpoints(variant) and self.top - variant.potential > needed

    def recurrence_errors(self) -> np.ndarray:
        """Return the relative error from a plasma's recurrences beyond the first few G, which are not corrected."""
        # On a mesh that is shifted by a quarter step, the energies of the transitions by the shortest G are 2π over
        # this recurrence time apart.
        recurrence = self._supercell * self._widths.min() / np.pi
        onset = np.exp(-np.pi / 4 * (recurrence / SEARCH_TIMES) ** 2)
        return error_model.RECURRENCE_SHARE * onset * np.maximum(SEARCH_TIMES / recurrence, 1)


class SampledLevels:
    """The eigenvalues of one variant on the run's k-points and between them, which all species share."""

    def __init__(self, mesh: KpointCorrection, variant: Variant, fine_energies: np.ndarray | None) -> None:
        self._mesh, self._problem, self._variant = mesh, mesh.problem, variant
        self._coarse = Levels(mesh.problem.eigenvalues, mesh.problem.run.weights, variant.potential)
        fine = None
        if fine_energies is not None and mesh.can_interpolate(variant):
            fine = self._fine_levels(fine_energies)
        #: The gap at μ on the k-points, or 0, and whether it is surely real; a metal can show one by chance.
        self.gap, self.is_insulator = self._gap(fine)
        # The interpolation narrows a gap by tenths of an eV, which would multiply the number of carriers.
        self.is_interpolated = fine is not None and not self.is_insulator
        #: The interpolated eigenvalues if they are used, and otherwise those of the run.
        self.best = fine if fine is not None and self.is_interpolated else self._coarse

    def _gap(self, fine: Levels | None) -> tuple[float, bool]:
        problem, run = self._problem, self._problem.run
        gap = band_gap(self._coarse, run.spins, run.electrons)
        if gap < NARROWEST_GAP_IN_TE * self._variant.temperature:
            return 0.0, False
        # A band cannot cross the gap between two k-points if the gap is wider than the band's dispersion between them.
        is_wider_than_spread = gap > self._mesh.needed_range / 2
        stays_open = is_wider_than_spread if fine is None else band_gap(fine, run.spins, run.electrons) > 0
        classes = problem.kpoint_classes.max() + 1
        # Free electrons have 3N/4E_F states of one spin in unit energy at each inequivalent k-point.
        missing_states = classes * gap * 0.75 * free_electrons(run) / problem.free_fermi_energy
        if stays_open or (classes >= _FEWEST_GROUPS and missing_states > _STATES_MISSING_IN_A_SURE_GAP):
            return gap, True
        is_likely = missing_states > _STATES_MISSING_IN_A_LIKELY_GAP
        return (gap if is_likely else 0.0), False

    def factors(self, spectrum: np.ndarray, scatter: np.ndarray, groups: np.ndarray) -> KpointFactors:
        """Return the factors of one species, from its spectra `atoms`, `scatter` and `groups` of `TransitionSums`."""
        mesh, ones = self._mesh, np.ones(len(SEARCH_TIMES))
        no_groups = np.zeros((len(ones), 0))
        if self.is_insulator or not mesh.sees_kpoints(self._variant):
            return KpointFactors(ones, self._shell_errors, 0 * ones, no_groups)

        pairs_of_groups, squared_pairs = self._pair_spectra
        pairs = pairs_of_groups.sum(axis=1)
        elements = mean_elements(spectrum[:-1], pairs, mesh.grid)
        variances = np.maximum(mean_elements(scatter[:-1], pairs, mesh.grid) - elements**2, 0)
        expected = mesh.windows @ (elements * pairs) + SEARCH_TIMES * spectrum[-1] + 1e-300
        standard_errors = np.sqrt(mesh.windows**2 @ (variances * squared_pairs))
        statistical = np.minimum(standard_errors / expected, 1)
        has_groups = groups.shape[1] >= _FEWEST_GROUPS
        deviations = self._jackknife(groups, elements, spectrum[-1]) if has_groups else no_groups
        if not self.is_interpolated:
            # The number of pairs is then as uncertain as their elements.
            return KpointFactors(ones, self._shell_errors, np.sqrt(2) * statistical, deviations)

        factors = np.maximum(1 + self._change(elements, spectrum[-1]) / expected, 1e-3)
        of_interpolation = error_model.INTERPOLATION_SHARE * (1 - 1 / factors)
        return KpointFactors(factors, np.hypot(of_interpolation, self._shell_errors), statistical, deviations)

    @cached_property
    def _shell_errors(self) -> np.ndarray:
        """The relative error that all k-points of the mesh share, and that their scatter therefore cannot reveal."""
        problem, variant = self._problem, self._variant
        cooler = replace(variant, temperature=variant.temperature / error_model.SLOWER_DAMPING)
        of_elements = error_model.SHELL_EFFECT_OF_ELEMENTS * problem.shell_error(cooler, SEARCH_TIMES)
        if self.is_interpolated:
            return of_elements
        # A d band scatters the electrons long before they could cross the cell.
        recurs = is_plasma(problem.free_fermi_energy, variant.temperature) and not problem.feels_d_band(variant)
        of_eigenvalues = problem.shell_error(variant, SEARCH_TIMES)
        return np.linalg.norm([of_elements, of_eigenvalues, recurs * self._mesh.recurrence_errors()], axis=0)

    @cached_property
    def _pair_spectra(self) -> tuple[np.ndarray, np.ndarray]:
        """J (ω, group of k-points), and the spectrum of its squared terms with equivalent k-points merged."""
        problem, grid, weights = self._problem, self._mesh.grid, self._coarse.weights
        repeats = np.bincount(problem.kpoint_classes, weights)[problem.kpoint_classes] / (weights + 1e-300)
        pairs, squares = np.zeros((grid.size, problem.kpoint_groups.max() + 1)), np.zeros(grid.size)
        for k, (gaps, terms) in enumerate(pair_terms(self._coarse, self._variant.temperature)):
            pairs[:, problem.kpoint_groups[k]] += grid.histogram(gaps, terms)
            squares += grid.histogram(gaps, repeats[k] * terms**2)
        return pairs, squares

    def _states(self, levels: Levels) -> np.ndarray:
        """Return the density of states at μ of each k-point, times its weight."""
        slopes = fermi_window(levels.energies, levels.potential, self._variant.temperature)
        return levels.weights * slopes.sum(axis=1)

    def _jackknife(self, groups: np.ndarray, elements: np.ndarray, diagonal: float) -> np.ndarray:
        """Return the relative change (time, group) of Γ on leaving out each group of k-points."""
        windows, labels, count = self._mesh.windows, self._problem.kpoint_groups, groups.shape[1]
        found = windows @ groups[:-1] + np.outer(SEARCH_TIMES, groups[-1])
        if not self.is_interpolated:
            expected = np.tile(np.bincount(labels, self._coarse.weights), (len(found), 1))
        else:
            # The number of pairs in the whole mesh is right, so only their elements are a sample.
            states = np.bincount(labels, self._states(self._coarse)) + 1e-300
            expected = windows @ (elements[:, None] * self._pair_spectra[0])
            expected += np.outer(SEARCH_TIMES, diagonal * states / states.sum())
        # The other groups are summed directly. Subtracting one group from the total would fail if it holds all weight.
        others = 1 - np.eye(count)
        without_each = found @ others / (expected @ others + 1e-300)
        whole = found.sum(axis=1, keepdims=True) / (expected.sum(axis=1, keepdims=True) + 1e-300)
        relative = np.clip(without_each / (whole + 1e-300), 0, 2)
        return relative - relative.mean(axis=1, keepdims=True)

    def _fine_levels(self, energies: np.ndarray) -> Levels:
        run, variant = self._problem.run, self._variant
        weights = np.repeat(run.weights, energies.shape[1]) / energies.shape[1]
        energies = energies.reshape(len(weights), -1)
        # Only the states near μ enter the search for the chemical potential, which saves time.
        reach = _SHIFT_OF_POTENTIAL + 12 * variant.temperature
        near = np.abs(energies - variant.potential) < reach
        if not near.any():
            return Levels(energies, weights, variant.potential)
        electrons = run.electrons - weights @ (energies <= variant.potential - reach).sum(axis=1)
        near_weights = np.broadcast_to(weights[:, None], near.shape)[near]
        potential = chemical_potential(energies[near], near_weights, electrons, variant.temperature)
        return Levels(energies, weights, potential)

    @cached_property
    def _added_pairs(self) -> np.ndarray:
        temperature, height = self._variant.temperature, self._mesh.top - self._variant.potential
        coarse, fine = (pair_spectrum(item, temperature, self._mesh.grid, height) for item in (self._coarse, self.best))
        return fine - coarse

    def _change(self, elements: np.ndarray, diagonal: float) -> np.ndarray:
        """Return what the interpolation adds to the integral, given the mean |f|² and the diagonal terms n = m."""
        coarse_states, fine_states = (self._states(levels).sum() for levels in (self._coarse, self.best))
        # The diagonal terms are proportional to the density of states.
        missing = fine_states - coarse_states
        growth = missing / (coarse_states + _PRIOR_SHARE * max(missing, 0) + 1e-300)
        return self._mesh.windows @ (elements * self._added_pairs) + SEARCH_TIMES * diagonal * growth
