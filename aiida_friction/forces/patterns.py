"""The exact and the pseudo-atom force of a displacement pattern, in which all atoms are displaced at once.

    f_nm^exact(d) = −⟨n|H(R + d) − H(R)|m⟩,    f_nm^pseudo-atom(d) = Σ_ax d_ax f_nm^{ax}

The pattern d moves atom a by d_ax = ±δ along each axis x, with random signs. H is the self-consistent Kohn-Sham
Hamiltonian, whose change follows from `overlaps.py`, and f^{ax} is the force of `pseudo_atom.py`. The exact force is
approximated by this one-sided finite difference, so δ must be small enough for a linear response. The method is our
own, and `physics/calibration.py` turns the two forces into the calibration factor.
"""

from collections.abc import Sequence

import numpy as np

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.nonlocal_part import BANDS_AT_ONCE, apply_potential
from aiida_friction.forces.overlaps import Metric, hamiltonian_change
from aiida_friction.forces.pseudo_atom import PseudoAtoms
from aiida_friction.io.calibrations import Pattern, geometry_digest, hamiltonian_digest
from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.physics.electron_gas import fermi_energy
from aiida_friction.problem import check_run, free_electrons, pair_weights

# The conv_thr of pw.x for each atom. With fifty times this value, the factor of liquid Al is 3.5 % too low. The error
# is proportional to the square root of the threshold.
_THRESHOLD_RY_PER_ATOM = 2e-9
_TIGHTEST_RY = 1e-8
_USUAL_STEP = 0.01
# Beyond this displacement in bohr, the response is no longer linear.
_LONGEST_STEP = 0.031
# A pattern stores the transitions up to at least this energy.
_SHORTEST_REACH = 6 / units.HARTREE_EV
# In a pattern that singles out one species, the others are displaced by this fraction of their usual amplitude.
_AMPLITUDE_OF_OTHER_SPECIES = 0.2


def threshold_Ry(atoms: int, step_bohr: float) -> float:
    """Return the `conv_thr` of both runs. It scales as step², since the density's error enters the force linearly."""
    return max(_THRESHOLD_RY_PER_ATOM * atoms, _TIGHTEST_RY) * (step_bohr / _USUAL_STEP) ** 2


def random_pattern(
    positions: np.ndarray, masses: np.ndarray, index: int, step: float, leading: np.ndarray | None = None
) -> np.ndarray:
    """Return displacements with random signs, which are reproducible but differ for each configuration and index.

    The amplitudes are proportional to 1/√M, so that each species has the same weight in the pattern as in G_ei. If the
    mask `leading` is given, all atoms outside it move much less.
    """
    seed = int(geometry_digest(positions)[:16], 16)
    signs = np.random.default_rng([seed, index]).choice([-1.0, 1.0], positions.shape)
    amplitudes = masses**-0.5 if leading is None else np.where(leading, 1, _AMPLITUDE_OF_OTHER_SPECIES) * masses**-0.5
    return signs * (step * amplitudes / amplitudes.max())[:, None]


def unfit_as_reference(run: SaveFolder, step_bohr: float) -> str | None:
    """Return the reason why a one-sided finite difference from this run would be wrong, or None if there is none."""
    if run.calculation != "scf":
        return "it is not self-consistent on its own k-points"
    if run.reduced_by_symmetry:
        return "its k-points are reduced by a symmetry that the displacements break"
    if not run.empty_bands_converged:
        return "its empty bands are loosely converged, without diago_full_acc"
    wanted = threshold_Ry(len(run.species), step_bohr)
    if run.scf_error is None or 2 * run.scf_error > 1.01 * wanted:
        return f"it is not converged to a conv_thr of {wanted:.2g}"
    return None


class PatternForces:
    """Compares displaced scf runs with their common undisplaced reference run."""

    def __init__(self, reference: SaveFolder, budget: MemoryBudget) -> None:
        check_run(reference)
        self._run, self._bands = reference, reference.eigenvalues.shape[1]
        self._atoms, self._metric = PseudoAtoms(reference, self._bands, budget), Metric(reference)
        file = reference.wavefunctions(0)
        states = 10 * file.stored * (1 + file.gamma_only) * (self._bands + 16 * BANDS_AT_ONCE)
        matrices = (130 + 8 * len(reference.pseudos)) * self._bands**2
        temporary = max(states, self._atoms.nonlocal_part.memory_bytes(self._bands))
        budget.reserve(self._atoms.memory_bytes() + matrices + temporary)
        electrons = max(free_electrons(reference), 2)
        eigenvalue_spacing = 4 * fermi_energy(electrons / reference.volume) / (3 * electrons)
        self._reach = max(_SHORTEST_REACH, 3 * eigenvalue_spacing)

    def of(self, moved: SaveFolder) -> Pattern:
        """Return the displacements of this run, with their exact and their pseudo-atom matrix elements."""
        run, displacements = self._run, self._displacements(moved)
        local = [
            [self._atoms.local_force(spin, name, displacements) for name in run.pseudos] for spin in range(run.spins)
        ]
        parts = []
        for k, energies in enumerate(run.eigenvalues):
            is_within_reach = np.abs(energies - energies[:, None]) < self._reach
            rows, columns = np.nonzero(np.triu(is_within_reach))
            weights = pair_weights(run, k, rows, columns)
            exact = self._exact(k, moved)[rows, columns].astype(np.complex64)
            model = self._model(k, local[run.spin_of(k)], displacements)[:, rows, columns]
            parts.append((energies[rows], energies[columns], rows == columns, weights, exact, model))
        joined = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        lower, upper, diagonal, weights, exact, model = joined
        return Pattern(
            displacements=displacements,
            lower=lower,
            upper=upper,
            diagonal=diagonal,
            pair_weights=weights,
            exact=exact,
            model=model,
            kpoints=run.crystal_kpoints,
            weights=run.weights,
            reach=self._reach,
            top=float(run.eigenvalues[:, -1].min()),
        )

    def _displacements(self, moved: SaveFolder) -> np.ndarray:
        run = self._run
        check_run(moved)
        same_shape = moved.eigenvalues.shape == run.eigenvalues.shape
        same_kpoints = same_shape and np.allclose(moved.kpoints, run.kpoints, atol=1e-7)
        if not (same_kpoints and hamiltonian_digest(moved) == hamiltonian_digest(run)):
            raise FrictionError(
                f"{moved.path} differs from {run.path} in more than its positions: rerun it with the same k-points, "
                "bands and other settings"
            )
        fractions = (moved.positions - run.positions) @ np.linalg.inv(run.cell)
        displacements = (fractions - np.round(fractions)) @ run.cell
        step = float(np.abs(displacements).max())
        # All atoms of a species must move equally far along each axis. Only then do the cross terms vanish on average,
        # and all of these atoms have the same weight.
        sizes = [np.abs(displacements[run.atoms_of(name)]) for name in run.pseudos]
        if step > _LONGEST_STEP or not all(size.min() > 0.9 * size.max() > 0 for size in sizes):
            raise FrictionError(
                f"{moved.path} is no pattern of {run.path}: displace every atom by ±{_USUAL_STEP} bohr along each axis"
            )
        for item in (run, moved):
            if reason := unfit_as_reference(item, step):
                raise FrictionError(f"{item.path} is unsuitable for the calibration, since {reason}: rerun that scf")
        return displacements

    def _exact(self, k: int, moved: SaveFolder) -> np.ndarray:
        shifts = moved.eigenvalues[k] - self._run.eigenvalues[k][:, None]
        # States j′ far from ε_n are left out. They add only a term of second order, which the states above the last
        # band would cancel. For semicore states that term is several times the force itself.
        nearby = np.clip(2 - np.abs(shifts) / self._reach, 0, 1)
        return -hamiltonian_change(self._metric.overlaps(k, moved, np.complex64), shifts * nearby)

    def _model(self, k: int, local_forces: Sequence[np.ndarray], displacements: np.ndarray) -> np.ndarray:
        """Return the pseudo-atom elements (species, n, m)."""
        run, everything = self._run, slice(None)
        model = self._local_model(k, local_forces)
        if self._atoms.nonlocal_part.channel_count:
            elements = self._atoms.nonlocal_part.elements(k, self._bands)
            for target, name in zip(model, run.pseudos, strict=True):
                for atom in run.atoms_of(name):
                    target += np.tensordot(displacements[atom], elements.force(atom, everything, everything), 1)
        return model

    def _local_model(self, k: int, local_forces: Sequence[np.ndarray]) -> np.ndarray:
        file = self._run.wavefunctions(k)
        miller, states = file.miller(), file.coefficients(np.arange(self._bands), dtype=np.complex64)
        model = np.empty((len(local_forces), self._bands, self._bands), np.complex64)
        for target, force in zip(model, local_forces, strict=True):
            for start in range(0, self._bands, BANDS_AT_ONCE):
                part = slice(start, start + BANDS_AT_ONCE)
                target[part] = apply_potential(force, miller, states[part]).conj() @ states.T
        return model
