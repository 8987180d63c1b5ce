"""Runs pw.x on displaced atoms and turns the overlaps of the states into force elements.

With H' and S' the operators of a displaced run, ⟨n|H' − H − ε'_j (S' − S)|j'⟩ = (ε'_j − ε_n)⟨n|S|j'⟩ exactly. So the
eigenvalues and the overlaps in the parent's own metric give ∂H − ε ∂S, for any kind of pseudopotential.
"""

import shlex
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.io.displacements import DisplacementStore
from aiida_friction.io.projectors import read_projectors
from aiida_friction.io.pw_input import PwInput
from aiida_friction.io.save_folder import SaveFolder, read_save_folder
from aiida_friction.physics.form_factor import simpson_weights
from aiida_friction.physics.projections import RadialProjectors, on_channels
from aiida_friction.program.driver import compute_friction
from aiida_friction.program.problem import check_run
from aiida_friction.settings import SELF_CONSISTENT, DisplacementSettings, Settings

# Fewer atoms can agree by chance.
_FEWEST_ATOMS = 3
# The error of the density enters f in first order, so this scales as the square of the step; in Ry, at 0.02 bohr.
_THRESHOLD = 2e-9
# An nscf input seldom states the mixing, and with pw.x's own a cell of liquid iron diverges.
_MIXING = {"mixing_mode": "TF", "mixing_beta": 0.6, "mixing_ndim": 20}


def displace(
    pw_input: Path,
    pw_command: str,
    settings: DisplacementSettings | None = None,
    displaced: Path | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> list[int]:
    """Displace atoms of the finished run of `pw_input` until Γ meets the tolerance; return all that are done."""
    settings, template = settings or DisplacementSettings(), PwInput.read(pw_input)
    run = read_save_folder(template.save_folder)
    check_run(run)
    if max(settings.atoms or [0]) >= len(run.species):
        raise FrictionError(f"there is no atom {max(settings.atoms or [0])}: choose from 0 to {len(run.species) - 1}")
    if not (settings.atoms or run.temperature):
        raise FrictionError("the run has no Fermi-Dirac smearing, so the sampling error is unknown: choose --atoms")
    store = DisplacementStore(run, displaced)
    store.folder.mkdir(parents=True, exist_ok=True)
    for atom in settings.atoms or _sampling_order(run)[: settings.max_atoms]:
        if atom in store.atoms():
            continue
        if not settings.atoms and _sampling_error(run, store) <= settings.sampling_tolerance:
            break
        report(f"displacing atom {atom}")
        store.write(
            atom, _force_elements(template, run, atom, settings.step_bohr, pw_command, store.folder / f"work-{atom}")
        )
    return store.atoms()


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
    values = (
        compute_friction(run.path, Settings(screening=(SELF_CONSISTENT,)), displaced=store.root, threads=1)
        .results[0]
        .values
    )
    return values["errors_per_fs"]["atoms"] / abs(values["friction_per_fs"])


def _force_elements(
    template: PwInput, run: SaveFolder, atom: int, step: float, pw_command: str, work: Path
) -> np.ndarray:
    bands = run.eigenvalues.shape[1]
    elements = np.zeros((len(run.kpoints), 3, bands, bands), np.complex64)
    metric = _Metric(run)
    for axis in range(3):
        for sign in (1, -1):
            positions = run.positions.copy()
            positions[atom, axis] += sign * step
            moved = _run_displaced(template, run, positions, _THRESHOLD * (step / 0.02) ** 2, pw_command, work)
            for k in range(len(run.kpoints)):
                overlaps = metric.overlaps(k, moved)
                change = (overlaps * (moved.eigenvalues[k] - run.eigenvalues[k][:, None])) @ overlaps.conj().T
                elements[k, axis] -= sign * (change + change.conj().T) / (4 * step)
    shutil.rmtree(work)
    return elements


def _run_displaced(
    template: PwInput, run: SaveFolder, positions: np.ndarray, threshold: float, pw_command: str, work: Path
) -> SaveFolder:
    """Run an scf on the parent's k-points, starting from its density and wavefunctions."""
    shutil.rmtree(work, ignore_errors=True)
    shutil.copytree(run.path, work / "displaced.save")
    control: dict[str, Any] = {
        "calculation": "scf",
        "restart_mode": "from_scratch",
        "prefix": "displaced",
        "outdir": ".",
        "wfcdir": None,
    }
    control |= {"pseudo_dir": "pseudo", "disk_io": None, "max_seconds": None, "tprnfor": False, "tstress": False}
    (work / "pseudo").mkdir()
    for name in run.pseudos:
        shutil.copy(run.pseudo_path(name), work / "pseudo")
    electrons = _MIXING | template.namelists.get("electrons", {})
    electrons |= {"startingpot": "file", "startingwfc": "file", "conv_thr": threshold, "diago_full_acc": True}
    electrons |= {"diago_thr_init": None, "scf_must_converge": None}
    changes = {"control": control, "system": {"nosym": True, "nbnd": run.eigenvalues.shape[1]}, "electrons": electrons}
    (work / "displaced.in").write_text(template.rewritten(changes, run, positions))
    try:
        with (work / "displaced.out").open("w") as output:
            # pw.x starts in another folder, where a relative path would be lost.
            words = [
                str(Path(word).absolute()) if "/" in word and Path(word).exists() else word
                for word in shlex.split(pw_command)
            ]
            command = [*words, "-in", "displaced.in"]
            subprocess.run(command, cwd=work, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT)
    except (OSError, ValueError) as error:
        raise FrictionError(f"cannot start {pw_command!r} ({error}): give the command with --pw") from error
    text = (work / "displaced.out").read_text(errors="replace")
    if "convergence NOT achieved" in text:
        raise FrictionError(
            f"a displaced cell did not converge in {work / 'displaced.out'}: "
            "give the input a smaller mixing_beta or a larger electron_maxstep, and rerun"
        )
    if "convergence has been achieved" not in text or "JOB DONE" not in text:
        raise FrictionError(f"pw.x failed on a displaced cell: see {work / 'displaced.out'}, mend the input and rerun")
    moved = read_save_folder(work / "displaced.save")
    same = moved.eigenvalues.shape == run.eigenvalues.shape and np.allclose(moved.kpoints, run.kpoints, atol=1e-7)
    if not (
        same
        and np.allclose(moved.cell, run.cell)
        and (moved.cutoff, moved.functional, moved.temperature) == (run.cutoff, run.functional, run.temperature)
    ):
        raise FrictionError(f"the input does not describe the run in {run.path}: give that of the last run there")
    return moved


class _Metric:
    """The overlap operator S of the parent run."""

    def __init__(self, run: SaveFolder) -> None:
        self._run, self._augmented = run, []
        for name, pseudo in run.pseudos.items():
            if pseudo.kind in ("ultrasoft", "paw"):
                projectors = read_projectors(pseudo)
                weighted = projectors.functions * simpson_weights(pseudo.spacing)
                functions = RadialProjectors(projectors.momenta, pseudo.radii, weighted, np.sqrt(2 * run.cutoff))
                positions = run.positions[np.array(run.species) == name]
                self._augmented.append((functions, positions, on_channels(projectors.momenta, projectors.charges)))

    def overlaps(self, k: int, moved: SaveFolder) -> np.ndarray:
        """Return ⟨n|S|j'⟩."""
        run = self._run
        files = run.wavefunctions(k), moved.wavefunctions(k)
        millers = [file.miller() for file in files]
        # The order of the plane waves may depend on how a run was parallelised.
        orders = [np.lexsort(miller.T) for miller in millers]
        bras, kets = (
            file.coefficients(np.arange(file.bands), order) for file, order in zip(files, orders, strict=True)
        )
        overlaps = bras.conj() @ kets.T
        vectors = millers[0][orders[0]] @ run.reciprocal + run.kpoints[k]
        for functions, positions, charges in self._augmented:
            for matrix in functions.at(vectors, positions, run.volume):
                overlaps += (bras @ matrix).conj() @ charges @ (kets @ matrix).T
        return overlaps
