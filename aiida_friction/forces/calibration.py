"""Evaluates the calibration factor of a run's pseudo-atom force, from stored patterns or from finished displaced runs.

    factor = Σ w_nm |f_nm^exact|² / Σ w_nm |f_nm^pseudo-atom|²
    w_nm = W_k (p_m − p_n)/(ε_n − ε_m) e^{−(ε_n − ε_m)²/2σ²}

The sums run over the displacement patterns, the k-points and the pairs of states. Each is the Kubo sum of Simoni and
Daligault, Eq. (37), with a Gaussian of the width σ as its delta function. `physics/calibration.py` extends the ratio to
mixtures. The method is our own. It assumes that the factor from the k-points and bands of the self-consistent (scf) run
also holds for those of the Kubo sum, and `Calibration.transfer_error` estimates the error of that assumption.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.patterns import PatternForces
from aiida_friction.io.calibrations import CalibrationStore, Pattern
from aiida_friction.io.espresso.save_folder import SaveFolder, read_save_folder
from aiida_friction.physics import error_model
from aiida_friction.physics.calibration import Factors, PatternResponse, calibration_factors
from aiida_friction.physics.electron_gas import fermi_window
from aiida_friction.problem import free_share, shell_effect

# The bounds on σ, as fractions of the largest transition energy that a pattern stores. The lower bound is 0.5 eV or
# more, since a narrower window holds too few transitions on the k-points of an scf run.
_NARROWEST = 1 / 12
_WIDEST = 1 / 3
_USUAL_WIDTH = 0.8 / units.HARTREE_EV


@dataclass(frozen=True)
class Calibration:
    """The displacement patterns that calibrate the force of one run."""

    run: SaveFolder
    patterns: Sequence[Pattern]

    def factors(
        self, potential: float, temperature: float, width: float = _USUAL_WIDTH, keeps_diagonal: bool = True
    ) -> Factors:
        """Return the factor of each species, for the transitions within a Gaussian window of about this width."""
        responses = []
        for pattern in self.patterns:
            bounded = np.clip(width, _NARROWEST * pattern.reach, _WIDEST * pattern.reach)
            window = np.exp(-(((pattern.upper - pattern.lower) / bounded) ** 2) / 2)
            weights = pattern.pair_weights * window
            # The diagonal terms n = m keep the relative weight that they have at the requested width.
            weights[pattern.diagonal] *= keeps_diagonal * bounded / width
            responses.append(PatternResponse(pattern.lower, pattern.upper, weights, pattern.exact, pattern.model))
        counts = np.array([self.run.species.count(name) for name in self.run.pseudos])
        factors = calibration_factors(responses, counts, potential, temperature)
        if factors is None:
            raise FrictionError(
                "the scf run of the calibration has no transitions near the chemical potential: give it more bands, "
                "k-points or atoms"
            )
        return factors

    def transfer_error(self, potential: float, temperature: float, vacuum: float = 0.0) -> float:
        """Return the relative error from applying the factor of the scf's k-points and bands to those of the run."""
        run = self.run
        coarsest = min(self.patterns, key=lambda pattern: len(pattern.kpoints))
        from_kpoints = 0.0
        if coarsest.kpoints.shape != run.kpoints.shape or not np.allclose(coarsest.kpoints, run.crystal_kpoints):
            # The screening is that of the run's own temperature.
            shells = shell_effect(run, coarsest.kpoints, coarsest.weights, vacuum)
            shell_error = float(shells.relative_error(np.zeros(()), run.temperature or temperature))
            share = free_share(run, potential, temperature, vacuum)
            from_kpoints = error_model.SHELL_EFFECT_ON_SCREENING * share * shell_error
        thermal_weights = run.weights[:, None] * fermi_window(run.eigenvalues, potential, temperature)
        share_above_scf_bands = thermal_weights[run.eigenvalues > coarsest.top].sum() / max(
            thermal_weights.sum(), 1e-300
        )
        return float(np.hypot(from_kpoints, error_model.BAND_DEPENDENCE_OF_FACTOR * share_above_scf_bands))


def stored_calibration(run: SaveFolder, folder: Path | None) -> Calibration:
    """Return the calibration that `aiida-friction calibrate` has stored for this run."""
    store = CalibrationStore(run, folder)
    patterns = list(store.read().values())
    if not patterns:
        raise FrictionError(
            f"{store.root} has no calibration for this structure and T_e: run `aiida-friction calibrate PW_INPUT`"
        )
    return Calibration(run, patterns)


def patterns_of_runs(
    run: SaveFolder, folders: Sequence[Path], budget: MemoryBudget, share: slice = slice(None)
) -> list[Pattern]:
    """Return the patterns of the displaced runs that the slice `share` selects.

    The first of the save `folders` is the undisplaced scf run, and the others are its displaced runs.
    """
    if len(folders) < 2:
        raise FrictionError("a calibration needs the scf run and then at least one displaced run: name both")
    reference = read_save_folder(folders[0])
    if CalibrationStore(reference, Path()).folder != CalibrationStore(run, Path()).folder:
        raise FrictionError(f"{reference.path} is not the scf of {run.path}: name the undisplaced run first")
    if not folders[1:][share]:
        return []
    forces = PatternForces(reference, budget)
    return [forces.of(read_save_folder(folder)) for folder in folders[1:][share]]
