"""Parses a segment of molecular dynamics."""

import hashlib
import re
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import ExitCode
from aiida.parsers import Parser

from aiida_friction import units
from aiida_friction.calculations.structures import masses_amu, with_positions
from aiida_friction.io.espresso.md_output import MdSteps, read_first_forces, read_md_steps
from aiida_friction.io.espresso.pw_failure import stated_error, telling_line

#: Equal in the trajectories of two jobs that have moved the same system with the same random numbers.
SEQUENCE_ATTRIBUTE = "random_sequence"
# The directions of so many ions tell all seeds apart, and more would only risk a rounding that differs.
_COMPARED_IONS = 4


class MdParser(Parser):
    """Gives the complete, converged steps as a trajectory, and fails unless they are all that was asked for."""

    def parse(self, **kwargs: Any) -> ExitCode:
        structure, wanted = self.node.inputs.structure, self.node.inputs.parameters["CONTROL"]["nstep"]
        output = self._text(self.node.get_option("output_filename"))
        if re.search(r"Warning: card HUBBARD.* ignored", output):
            return self.exit_codes.ERROR_MD_HUBBARD_IGNORED
        steps = read_md_steps(output, len(structure.sites))
        done = len(steps.temperatures_K)
        if done:
            self.out("output_trajectory", self._trajectory(steps, read_first_forces(output, len(structure.sites))))
            self.out("output_structure", with_positions(structure, steps.moved_angstrom[-1]))
        if steps.unconverged:
            return self.exit_codes.ERROR_MD_SCF_UNCONVERGED.format(step=done + 1)
        if done < wanted:
            stopped = self.exit_codes.ERROR_MD_INTERRUPTED.format(done=done, wanted=wanted)
            return stopped._replace(message=" ".join([stopped.message, *self._causes(output)]))
        return ExitCode(0)

    def _text(self, name: Any) -> str:
        try:
            return self.retrieved.base.repository.get_object_content(str(name), "rb").decode(errors="replace")
        except FileNotFoundError:
            return ""

    def _causes(self, output: str) -> list[str]:
        """Return what pw.x and the scheduler have said of the stop."""
        stderr = self._text(self.node.get_option("scheduler_stderr"))
        error = stated_error(self._text("CRASH")) or stated_error(output) or stated_error(stderr)
        if not error and "Maximum CPU time exceeded" in output:
            error = "max_seconds is reached"
        causes = {
            "Its reason": error,
            # AiiDA has put the scheduler's verdict here before it calls a parser.
            "The scheduler": self.node.exit_message,
            "The job's stderr": None if error else telling_line(stderr),
        }
        return [f"{source}: {cause.rstrip('.')}." for source, cause in causes.items() if cause]

    def _trajectory(self, steps: MdSteps, first_forces: np.ndarray | None) -> orm.TrajectoryData:
        structure, done = self.node.inputs.structure, len(steps.temperatures_K)
        start = np.array([site.position for site in structure.sites])
        # pw.x counts time in Rydberg units.
        time_step = 2 * self.node.inputs.parameters["CONTROL"]["dt"]
        trajectory = orm.TrajectoryData()
        trajectory.set_trajectory(
            symbols=structure.get_site_kindnames(),
            positions=np.concatenate([[start], steps.moved_angstrom[:-1]]),
            cells=np.tile(structure.cell, (done, 1, 1)),
            times=np.arange(done) * time_step * units.ATOMIC_TIME_FS / 1000,
            pbc=structure.pbc,
        )
        trajectory.set_array("temperatures_K", steps.temperatures_K)
        trajectory.set_array("total_energies_eV", steps.conserved_eV)
        if first_forces is not None:
            first_move = (steps.moved_angstrom[0] - start) / units.BOHR_ANGSTROM
            trajectory.base.attributes.set(SEQUENCE_ATTRIBUTE, self._sequence(first_move, first_forces, time_step))
        return trajectory

    def _sequence(self, move: np.ndarray, forces: np.ndarray, time_step: float) -> str:
        """Return a digest of the system and the seed, which pw.x does not print but its starting velocities reveal."""
        structure = self.node.inputs.structure
        masses = masses_amu(structure)[:, None] * units.AMU_ELECTRON_MASSES
        flight = move - forces / masses * time_step**2 / 2
        is_free = np.abs(move) > 1e-8
        draws = (flight * np.sqrt(masses) * is_free)[:_COMPARED_IONS]
        direction = draws / (np.linalg.norm(draws) or 1)
        ions = self.node.inputs.parameters.get("IONS", {})
        system = [structure.get_site_kindnames(), structure.cell, ions.get("tempw"), ions.get("nraise")]
        rounded = np.rint(1000 * direction).astype(int).tolist()
        return hashlib.sha256(repr([system, rounded]).encode()).hexdigest()[:16]
