"""A run and the settings, checked against each other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.save_folder import SaveFolder
from aiida_friction.physics.electron_gas import chemical_potential
from aiida_friction.settings import Settings

_KINDS_BY_GENERALITY = ("local", "norm-conserving", "ultrasoft", "paw")


@dataclass(frozen=True)
class Variant:
    """One screening at one electron temperature, with its chemical potential."""

    screening: str
    temperature: float
    potential: float


@dataclass(frozen=True, eq=False)
class Problem:
    """What to compute, in Hartree atomic units. `masses` has every atom of the cell, `atoms` the chosen indices."""

    run: SaveFolder
    settings: Settings
    atoms: np.ndarray
    masses: np.ndarray
    eigenvalues: np.ndarray
    variants: list[Variant]

    @property
    def kind(self) -> str:
        """The most general kind among the pseudopotentials."""
        return max((pseudo.kind for pseudo in self.run.pseudos.values()), key=_KINDS_BY_GENERALITY.index)

    @cached_property
    def atom_weights(self) -> np.ndarray:
        """The weight of each chosen atom in the mean: each species counts by its share of the cell."""
        chosen = [self.run.species[atom] for atom in self.atoms]
        weights = np.array([self.run.species.count(name) / chosen.count(name) for name in chosen])
        return weights / weights.sum()

    @cached_property
    def real_kpoints(self) -> np.ndarray:
        """Whether each k-point is its own time reverse, so that its states can be chosen real."""
        return _is_integer(2 * self.run.crystal_kpoints)


def pose_problem(run: SaveFolder, settings: Settings) -> Problem:
    """Check that the run can answer the settings, and fill in their defaults."""
    check_run(run)
    available = run.eigenvalues.shape[1]
    if (settings.bands or 0) > available:
        raise FrictionError(
            f"the run has {available} bands, not {settings.bands}: ask for fewer or rerun pw.x with more"
        )
    eigenvalues = run.eigenvalues[:, : settings.bands]
    if 2 * eigenvalues.shape[1] <= run.electrons + 1e-6:
        raise FrictionError(
            f"all {eigenvalues.shape[1]} bands are full, so there are no transitions: run an nscf with a larger nbnd"
        )
    atoms = np.array(settings.atoms or range(len(run.species)))
    if atoms.max() >= len(run.species):
        raise FrictionError(f"there is no atom {atoms.max()}: choose indices from 0 to {len(run.species) - 1}")
    masses = _masses(run, settings)
    potentials = {
        temperature: chemical_potential(eigenvalues, run.weights[:, None], run.electrons, temperature)
        for temperature in _temperatures(run, settings)
    }
    variants = [Variant(screening, *state) for screening in settings.screening for state in potentials.items()]
    return Problem(run, settings, atoms, masses, eigenvalues, variants)


def standard_mass_amu(element: str) -> float | None:
    """Return the standard atomic weight, or None for a name that is no element."""
    from ase.data import atomic_masses, atomic_numbers

    return float(atomic_masses[atomic_numbers[element]]) if element in atomic_numbers else None


def check_run(run: SaveFolder) -> None:
    """Refuse a run that no settings could use."""
    if run.calculation not in ("scf", "nscf"):
        raise FrictionError(
            f"{run.path} is from a '{run.calculation}' run, whose states do not sample the Brillouin zone at the "
            "stored positions: run an scf and an nscf on this structure"
        )
    if not run.converged:
        raise FrictionError(f"the pw.x run in {run.path} was stopped or did not converge: finish it first")
    if run.fixed_magnetisation:
        raise FrictionError("the run fixes the magnetisation, so it has no single μ: rerun without tot_magnetization")
    if not _covers_the_zone(run):
        raise FrictionError(
            f"the k-points are reduced by {len(run.rotations)} symmetry operations, which would give wrong values "
            "for single atoms: rerun the nscf with nosym = .true."
        )
    for k in range(len(run.kpoints)):
        run.wavefunctions(k)


def _is_integer(vectors: np.ndarray) -> np.ndarray:
    return (np.abs(vectors - np.round(vectors)) < 1e-6).all(axis=-1)


def _covers_the_zone(run: SaveFolder) -> bool:
    """Whether every image of a k-point under the symmetries that pw.x used is there too, up to time reversal."""
    if len(run.rotations) <= 1:
        return True
    kpoints = run.crystal_kpoints[: len(run.kpoints) // run.spins]
    return all(
        (_is_integer(kpoints - image) | _is_integer(kpoints + image)).any()
        for rotation in run.rotations
        for image in kpoints @ rotation.T
    )


def _temperatures(run: SaveFolder, settings: Settings) -> list[float]:
    if settings.te_eV:
        return [te / units.HARTREE_EV for te in settings.te_eV]
    if not run.temperature:
        raise FrictionError("the run has no Fermi-Dirac smearing, so T_e is unknown: give it, as in --te 0.1eV")
    return [run.temperature]


def _masses(run: SaveFolder, settings: Settings) -> np.ndarray:
    for name in settings.masses_amu or ():
        if name not in run.species:
            raise FrictionError(
                f"the run has no species {name!r}: give masses for {', '.join(sorted(set(run.species)))}"
            )
    masses = {**run.masses_amu, **(settings.masses_amu or {})}
    for name, pseudo in run.pseudos.items():
        if not masses[name] > 0:
            masses[name] = standard_mass_amu(pseudo.element) or 0.0
        if not masses[name]:
            raise FrictionError(f"the run gives species {name} no mass: give it in amu, as in --masses {name}=26.98")
    return np.array([masses[name] for name in run.species]) * units.AMU_ELECTRON_MASSES
