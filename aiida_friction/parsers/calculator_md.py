"""Parses a segment of molecular dynamics with an ASE calculator."""

from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from aiida.engine import ExitCode
from aiida.parsers import Parser

from aiida_friction.calculations.friction import ERROR_FILE
from aiida_friction.calculations.model_dynamics import SEGMENT_FILE, segment_outputs
from aiida_friction.dynamics.andersen import Segment
from aiida_friction.parsers.logs import log_lines, message_after


class CalculatorMdParser(Parser):
    """Gives the trajectory, or tells a calculator that has failed from a job that was killed."""

    def parse(self, **kwargs: Any) -> ExitCode:
        lines = log_lines(self.retrieved, ERROR_FILE)
        if reason := message_after("Error: ", lines):
            return self.exit_codes.ERROR_CALCULATOR_FAILED.format(reason=reason)
        try:
            with np.load(Path(kwargs.get("retrieved_temporary_folder") or ".") / SEGMENT_FILE) as arrays:
                segment = Segment(**arrays)
        except (OSError, BadZipFile, EOFError, ValueError):
            return self.exit_codes.ERROR_INTERRUPTED.format(hint=self.node.exit_message or (lines or [""])[-1])
        inputs = self.node.inputs
        for name, node in segment_outputs(inputs.structure, segment, inputs.parameters["time_step_fs"]).items():
            self.out(name, node)
        return ExitCode(0)
