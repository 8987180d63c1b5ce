"""Parses a segment of molecular dynamics."""

from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import ExitCode
from aiida.parsers import Parser

from aiida_friction import units
from aiida_friction.calculations.structures import structure_at
from aiida_friction.io.md_output import read_md_steps


class MdParser(Parser):
    """Gives the complete, converged steps as a trajectory, and fails unless they are all that was asked for."""

    def parse(self, **kwargs: Any) -> ExitCode:
        structure, control = self.node.inputs.structure, self.node.inputs.parameters["CONTROL"]
        try:
            output = self.retrieved.base.repository.get_object_content(
                str(self.node.get_option("output_filename")), "rb"
            )
        except FileNotFoundError:
            output = b""
        steps = read_md_steps(output.decode(errors="replace"), len(structure.sites))
        done = len(steps.temperatures_K)
        if done:
            trajectory = orm.TrajectoryData()
            trajectory.set_trajectory(
                symbols=structure.get_site_kindnames(),
                positions=np.concatenate([[[site.position for site in structure.sites]], steps.moved_angstrom[:-1]]),
                cells=np.tile(structure.cell, (done, 1, 1)),
                times=np.arange(done) * control["dt"] * 2 * units.ATOMIC_TIME_FS / 1000,
                pbc=structure.pbc,
            )
            trajectory.set_array("temperatures_K", steps.temperatures_K)
            trajectory.set_array("total_energies_eV", steps.conserved_eV)
            self.out("output_trajectory", trajectory)
            self.out(
                "output_structure",
                structure_at(structure.kinds, trajectory.symbols, structure.cell, steps.moved_angstrom[-1]),
            )
        if steps.unconverged:
            return self.exit_codes.ERROR_MD_SCF_UNCONVERGED.format(step=done + 1)
        if done < control["nstep"]:
            return self.exit_codes.ERROR_MD_INTERRUPTED.format(done=done, wanted=control["nstep"])
        return ExitCode(0)
