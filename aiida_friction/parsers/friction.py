"""Parses a job of the friction program."""

from pathlib import Path
from typing import Any

from aiida import orm
from aiida.engine import ExitCode
from aiida.parsers import Parser

from aiida_friction.calculations.friction import DISPLACE_ERROR_FILE, ERROR_FILE, RESULT_FILE
from aiida_friction.errors import FrictionError
from aiida_friction.io.results import read_report
from aiida_friction.parsers.logs import log_lines, message_after
from aiida_friction.results.nodes import report_of as report_of

NODE_FORMAT_VERSION = 1


class FrictionParser(Parser):
    """Stores the scalars of the result file in a `Dict` and its curves in an `ArrayData`."""

    def parse(self, **kwargs: Any) -> ExitCode:
        errors = log_lines(self.retrieved, DISPLACE_ERROR_FILE, ERROR_FILE)
        other_lines = log_lines(self.retrieved, "displace.out", self.node.get_option("scheduler_stderr"))
        if hint := message_after("Interrupted: ", errors + other_lines):
            return self.exit_codes.ERROR_INTERRUPTED.format(hint=hint)
        if reason := message_after("Error: ", errors):
            return self.exit_codes.ERROR_REFUSED.format(reason=reason)
        try:
            report = read_report(Path(kwargs.get("retrieved_temporary_folder") or ".") / RESULT_FILE)
        except FrictionError as error:
            if "upgrade" in str(error):
                return self.exit_codes.ERROR_REFUSED.format(reason=error)
            return self.exit_codes.ERROR_INTERRUPTED.format(hint=self.node.exit_message or (errors or [""])[-1])
        values = {
            "format_version": NODE_FORMAT_VERSION,
            "program_version": report.program_version,
            "settings": report.settings,
        }
        self.out("output_parameters", orm.Dict({**values, "system": report.system.values, **report.to_json()}))
        records = {"system": report.system, **{f"result{index}": result for index, result in enumerate(report.results)}}
        arrays = {
            f"{prefix}__{name}": array for prefix, record in records.items() for name, array in record.arrays.items()
        }
        self.out("output_arrays", orm.ArrayData(arrays))
        return ExitCode(0)
