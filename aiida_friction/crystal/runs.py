"""The pw.x runs behind the results of one crystal, read and checked against each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from aiida_friction import units
from aiida_friction.crystal.hamiltonian import Hamiltonian, rebuild_hamiltonian
from aiida_friction.crystal.lattice import Crystal
from aiida_friction.crystal.phonons import LatticeDynamics
from aiida_friction.crystal.response import DisplacedRun
from aiida_friction.crystal.supercell import Supercell, supercell_of
from aiida_friction.errors import FrictionError
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.io.espresso.save_folder import XML_NAME, SaveFolder, read_save_folder
from aiida_friction.io.pseudopotentials.upf import fortran_numbers


@dataclass(frozen=True)
class CrystalFolders:
    """The save folders of pw.x. Of `scf`, `warmer_scf` and the phonon runs, only the XML file is read."""

    #: The primitive cell on the dense mesh, the scf that it started from, and that scf at a slightly higher T_e.
    nscf: Path
    scf: Path
    warmer_scf: Path
    #: The supercell with each displacement, and the same with the next smaller mesh of k-points.
    displaced: Sequence[Path]
    coarse_displaced: Sequence[Path] = ()
    #: The same two for cold electrons, which give the phonons. By default they are the runs above.
    phonons: Sequence[Path] = ()
    coarse_phonons: Sequence[Path] = ()


@dataclass(frozen=True, eq=False)
class CrystalRuns:
    crystal: Crystal
    supercell: Supercell
    masses: np.ndarray
    primitive: Hamiltonian
    scf: SaveFolder
    warmer_scf: SaveFolder
    displaced: list[DisplacedRun]
    coarse_displaced: list[DisplacedRun]
    #: The lattice dynamics with cold electrons, the same with fewer k-points, and that at the T_e of the runs.
    dynamics: LatticeDynamics
    coarse_dynamics: LatticeDynamics
    heated_dynamics: LatticeDynamics


def read_runs(folders: CrystalFolders, budget: MemoryBudget) -> CrystalRuns:
    run = read_save_folder(folders.nscf)
    crystal = Crystal.from_positions(run.cell, run.positions, run.species)
    masses = np.array([run.masses_amu[name] for name in run.species]) * units.AMU_ELECTRON_MASSES
    if not (masses > 0).all():
        raise FrictionError(f"{run.path} gives a species no mass: rerun pw.x with the masses in ATOMIC_SPECIES")
    scf, warmer_scf = read_save_folder(folders.scf), read_save_folder(folders.warmer_scf)
    displaced, coarse, phonons, coarse_phonons = (
        [read_save_folder(folder) for folder in group]
        for group in (folders.displaced, folders.coarse_displaced, folders.phonons, folders.coarse_phonons)
    )
    if not displaced:
        raise FrictionError("the force needs a supercell with a displaced atom: give its run with --displaced")
    for other in (scf, warmer_scf, *displaced, *coarse, *phonons, *coarse_phonons):
        _require_same_hamiltonian(run, other)
    for other in (scf, *displaced, *coarse):
        if not np.isclose(other.temperature or 0, run.temperature or 0, rtol=1e-6):
            raise FrictionError(f"{other.path} has another smearing than {run.path}: give runs at one T_e")
    if warmer_scf.eigenvalues.shape != scf.eigenvalues.shape or (warmer_scf.temperature or 0) <= (scf.temperature or 0):
        raise FrictionError(f"{warmer_scf.path} must have the k-points and bands of the scf, and a larger smearing")
    supercell = supercell_of(crystal, displaced[0].cell)

    def with_hamiltonian(other: SaveFolder) -> DisplacedRun:
        displacement = supercell.displacement_in(other.cell, other.positions, other.species)
        return DisplacedRun(displacement, rebuild_hamiltonian(other, budget, supercell.rotations))

    heated_dynamics = _lattice_dynamics(crystal, masses, displaced)
    dynamics = _lattice_dynamics(crystal, masses, phonons) if phonons else heated_dynamics
    coarse_phonons = coarse_phonons if phonons else coarse
    return CrystalRuns(
        crystal=crystal,
        supercell=supercell,
        masses=masses,
        primitive=rebuild_hamiltonian(run, budget),
        scf=scf,
        warmer_scf=warmer_scf,
        displaced=list(map(with_hamiltonian, displaced)),
        coarse_displaced=list(map(with_hamiltonian, coarse)),
        dynamics=dynamics,
        coarse_dynamics=_lattice_dynamics(crystal, masses, coarse_phonons) if coarse_phonons else dynamics,
        heated_dynamics=heated_dynamics,
    )


def _require_same_hamiltonian(run: SaveFolder, other: SaveFolder) -> None:
    if not other.converged:
        raise FrictionError(f"the pw.x run in {other.path} was stopped or did not converge: finish it first")
    for name, attribute in (("cutoff", "cutoff"), ("functional", "functional"), ("pseudopotentials", "pseudo_files")):
        if getattr(run, attribute) != getattr(other, attribute):
            raise FrictionError(f"{other.path} and {run.path} differ in their {name}: give runs of one crystal")


def _lattice_dynamics(crystal: Crystal, masses: np.ndarray, runs: Sequence[SaveFolder]) -> LatticeDynamics:
    supercell = supercell_of(crystal, runs[0].cell)
    moves = [supercell.displacement_in(run.cell, run.positions, run.species) for run in runs]
    return LatticeDynamics(supercell, masses, moves, [_forces(run) for run in runs])


def _forces(run: SaveFolder) -> np.ndarray:
    text = ElementTree.parse(run.path / XML_NAME).findtext("output/forces")
    if not text:
        raise FrictionError(f"{run.path} holds no forces: rerun pw.x with tprnfor = .true.")
    return fortran_numbers(text).reshape(-1, 3)
