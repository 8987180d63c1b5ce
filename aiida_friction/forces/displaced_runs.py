"""Runs pw.x on the cell of a finished run with displaced atoms.

The calibration and the self-consistent force both need such self-consistent (scf) runs. Each starts from the density of
the finished run, to save iterations, and works on a copy in a separate folder, so that the user's files stay untouched.
If pw.x fails, the error says whether it stopped by itself, was killed or never started.
"""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aiida_friction.errors import FrictionError, RunInterrupted
from aiida_friction.io.espresso.command import command_words
from aiida_friction.io.espresso.pw_failure import stated_error, telling_line
from aiida_friction.io.espresso.pw_input import PwInput
from aiida_friction.io.espresso.save_folder import SaveFolder, read_save_folder

INPUT_NAME = "displaced.in"
_OUTPUT_NAME = "displaced.out"
_SAVE_NAME = "displaced.save"
# An nscf input seldom sets the density mixing, and with the defaults of pw.x a cell of liquid iron diverges.
_MIXING = {"mixing_mode": "TF", "mixing_beta": 0.6, "mixing_ndim": 20}
_CONTROL: dict[str, Any] = {
    "calculation": "scf",
    "restart_mode": "from_scratch",
    "prefix": "displaced",
    "outdir": ".",
    "wfcdir": None,
    "pseudo_dir": "pseudo",
    "disk_io": None,
    "max_seconds": None,
    "tprnfor": False,
    "tstress": False,
}


@dataclass(frozen=True)
class ScfRunner:
    """Starts scf runs from the density of `run`, whose input is `template`."""

    template: PwInput
    run: SaveFolder
    pw_command: str

    def displaced(self, positions: np.ndarray, threshold_Ry: float, work: Path) -> SaveFolder:
        """Run pw.x at these positions, with the k-points, bands and starting wavefunctions of the finished run."""
        run = self.run
        shutil.rmtree(work, ignore_errors=True)
        shutil.copytree(run.path, work / _SAVE_NAME)
        changes = self._changes(threshold_Ry, run.eigenvalues.shape[1], "file")
        moved = self._execute(self.template.rewritten(changes, run, positions), work)
        same_shape = moved.eigenvalues.shape == run.eigenvalues.shape
        if not (same_shape and np.allclose(moved.kpoints, run.kpoints, atol=1e-7)):
            raise FrictionError(f"pw.x took other k-points than those in {run.path}: rerun that with nosym = .true.")
        return moved

    def resampled(self, kpoints: np.ndarray, bands: int, threshold_Ry: float, work: Path) -> SaveFolder:
        """Run the undisplaced cell on other k-points (in crystal axes, of equal weight) and bands."""
        shutil.rmtree(work, ignore_errors=True)
        shutil.copytree(self.run.path, work / _SAVE_NAME, ignore=shutil.ignore_patterns("wfc*"))
        changes = self._changes(threshold_Ry, bands, None)
        return self._execute(self.template.rewritten(changes, self.run, self.run.positions, kpoints), work)

    def _changes(self, threshold_Ry: float, bands: int, starting_states: str | None) -> dict[str, dict[str, Any]]:
        electrons = _MIXING | self.template.namelists.get("electrons", {})
        electrons |= {"startingpot": "file", "startingwfc": starting_states, "conv_thr": threshold_Ry}
        electrons |= {"diago_full_acc": True, "diago_thr_init": None, "scf_must_converge": None}
        return {"control": _CONTROL, "system": {"nosym": True, "nbnd": bands}, "electrons": electrons}

    def _execute(self, text: str, work: Path) -> SaveFolder:
        (work / "pseudo").mkdir()
        for name in self.run.pseudos:
            shutil.copy(self.run.pseudo_path(name), work / "pseudo")
        (work / INPUT_NAME).write_text(text)
        log = work / _OUTPUT_NAME
        try:
            with log.open("w") as output:
                command = [*command_words(self.pw_command), "-in", INPUT_NAME]
                done = subprocess.run(
                    command, cwd=work, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT
                )
        except (OSError, ValueError) as error:
            raise FrictionError(f"cannot start {self.pw_command!r} ({error}): give the command with --pw") from error
        if "convergence NOT achieved" in log.read_text(errors="replace"):
            raise FrictionError(
                f"a displaced cell did not converge in {log}: "
                "give the input a smaller mixing_beta or a larger electron_maxstep, and rerun"
            )
        finished = finished_run(work)
        if finished is None:
            raise _failure(log, done.returncode)
        return finished


def _failure(log: Path, status: int) -> FrictionError:
    """Return the error for a pw.x that has stopped by itself, was killed, or has never started."""
    text, crash = log.read_text(errors="replace"), log.with_name("CRASH")
    # Only the first rank writes to the log.
    if error := stated_error(text + (crash.read_text(errors="replace") if crash.is_file() else "")):
        return FrictionError(f"pw.x failed on a displaced cell ({error}): see {log}, correct the input and rerun")
    # Shells and launchers report a signal as 128 plus its number, or with any status once pw.x has started.
    if status < 0 or status > 128 or "Program PWSCF" in text:
        return RunInterrupted(f"pw.x was stopped on a displaced cell (status {status}, see {log}): rerun to continue")
    reason = telling_line(text) or f"status {status}"
    return FrictionError(f"pw.x did not start on a displaced cell ({reason}): see {log}, and check --pw")


def finished_run(work: Path) -> SaveFolder | None:
    """Return the run in a folder of `ScfRunner`, if it has converged and ended."""
    log = work / _OUTPUT_NAME
    text = log.read_text(errors="replace") if log.is_file() else ""
    has_finished = "convergence has been achieved" in text and "JOB DONE" in text
    return read_save_folder(work / _SAVE_NAME) if has_finished else None
