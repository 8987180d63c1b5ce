"""Computes the exactly screened force on single atoms, from pw.x runs in which one atom is displaced.

    f_nm^{ax} = −[ΔH_nm(+δ) − ΔH_nm(−δ)]/2δ

ΔH(±δ) is the change of the self-consistent Kohn-Sham Hamiltonian when atom a moves by ±δ along the axis x. It follows
from the overlaps of the states, by our own method in `forces/overlaps.py`. The result is the matrix element of Eq. (6)
of Simoni and Daligault, with an error of order δ² from the central difference.

This is the command `aiida-friction displace`. Each atom takes six self-consistent runs, so by default atoms are drawn
at random until the standard error of their mean Γ meets the tolerance.
"""

import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from aiida_friction.errors import FrictionError, RunInterrupted
from aiida_friction.forces.displaced_runs import ScfRunner
from aiida_friction.forces.overlaps import Metric, hamiltonian_change
from aiida_friction.io.displacements import DisplacementStore
from aiida_friction.io.espresso.pw_input import PwInput
from aiida_friction.io.espresso.save_folder import SaveFolder, read_save_folder
from aiida_friction.problem import check_run
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import SELF_CONSISTENT, DisplacementSettings, Settings

# At least this many atoms of each species are displaced, since fewer can agree by chance.
_FEWEST_ATOMS = 3
# The conv_thr of pw.x in Ry, for a step of 0.02 bohr. It scales as the square of the step, since the error of the
# density enters the force in first order.
_THRESHOLD = 2e-9


def displace(
    pw_input: Path,
    pw_command: str,
    settings: DisplacementSettings | None = None,
    displaced: Path | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> list[int]:
    """Displace atoms of the finished run of `pw_input` until Γ meets the tolerance, and return all finished atoms."""
    settings, template = settings or DisplacementSettings(), PwInput.read(pw_input)
    run = read_save_folder(template.save_folder)
    check_run(run)
    if max(settings.atoms or [0]) >= len(run.species):
        raise FrictionError(f"there is no atom {max(settings.atoms or [0])}: choose from 0 to {len(run.species) - 1}")
    if not (settings.atoms or run.temperature):
        raise FrictionError("the run has no Fermi-Dirac smearing, so the sampling error is unknown: choose --atoms")
    template.require_describes(run)
    store, runner = DisplacementStore(run, displaced, settings.step_bohr), ScfRunner(template, run, pw_command)
    if unrecorded := store.atoms_of_unknown_step():
        report(
            f"keeping atoms {', '.join(map(str, unrecorded))} of an earlier version, whose step is not recorded: "
            "pass another --displaced to do them again"
        )
    store.begin(settings.atoms)
    try:
        _displace_atoms(runner, store, settings, report)
    except RunInterrupted:
        raise
    except (FrictionError, OSError) as error:
        store.give_up(settings.atoms, str(error))
        raise
    store.finish(settings.atoms)
    return store.atoms()


def _displace_atoms(
    runner: ScfRunner, store: DisplacementStore, settings: DisplacementSettings, report: Callable[[str], None]
) -> None:
    run = runner.run
    for atom in settings.atoms or _sampling_order(run)[: settings.max_atoms]:
        if atom in store.atoms():
            continue
        if not settings.atoms and _sampling_error(run, store) <= settings.sampling_tolerance:
            break
        report(f"displacing atom {atom}")
        store.write(atom, _force_elements(runner, atom, settings.step_bohr, store.folder / f"work-{atom}"))


def _sampling_order(run: SaveFolder) -> list[int]:
    """Return the atoms in a fixed random order in which the species take turns."""
    shuffled = np.random.default_rng(0).permutation(len(run.species)).tolist()
    turns = {
        atom: [run.species[other] for other in shuffled[:place]].count(run.species[atom])
        for place, atom in enumerate(shuffled)
    }
    return sorted(shuffled, key=turns.__getitem__)


def _sampling_error(run: SaveFolder, store: DisplacementStore) -> float:
    done = [run.species[atom] for atom in store.atoms()]
    if any(done.count(name) < min(_FEWEST_ATOMS, run.species.count(name)) for name in run.pseudos):
        return np.inf
    so_far = Settings(screening=(SELF_CONSISTENT,), atoms=tuple(store.atoms()))
    values = compute_friction(run.path, so_far, displaced=store.root, threads=1).results[0].values
    return values["errors_per_fs"]["atoms"] / abs(values["friction_per_fs"])


def _force_elements(runner: ScfRunner, atom: int, step: float, work: Path) -> np.ndarray:
    run, threshold = runner.run, _THRESHOLD * (step / 0.02) ** 2
    bands = run.eigenvalues.shape[1]
    elements = np.zeros((len(run.kpoints), 3, bands, bands), np.complex64)
    metric = Metric(run)
    for axis in range(3):
        for sign in (1, -1):
            positions = run.positions.copy()
            positions[atom, axis] += sign * step
            moved = runner.displaced(positions, threshold, work)
            for k in range(len(run.kpoints)):
                shifts = moved.eigenvalues[k] - run.eigenvalues[k][:, None]
                elements[k, axis] -= sign * hamiltonian_change(metric.overlaps(k, moved), shifts) / (2 * step)
    shutil.rmtree(work)
    return elements
