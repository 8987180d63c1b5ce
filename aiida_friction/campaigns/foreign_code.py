"""What in a settings file or an archive would run someone else's code. It is left out unless the user allows it."""

import re
from collections.abc import Mapping
from typing import Any

# They only compute forces. ASE's other calculators start programs, and MODULE:NAME calls any Python function.
_PLAIN_CALCULATORS = (None, "auto", "pw.x", "emt", "eam", "chgnet", "linear-response", "lj", "morse")
# Any other job option is shell code, or names a file or a program.
_PLAIN_OPTIONS = (
    *("resources", "max_wallclock_seconds", "max_memory_kb", "withmpi", "rerunnable", "priority"),
    *("queue_name", "account", "qos", "import_sys_environment", "environment_variables_double_quotes"),
)
# The scheduler's header takes these values as they are, so a line break would start a command.
_PLAIN_VALUE = re.compile(r"[\w.,:@/+=-]*")


def calculator_runs_code(calculator: Any) -> bool:
    return (calculator.lower() if isinstance(calculator, str) else calculator) not in _PLAIN_CALCULATORS


def options_with_code(options: Mapping[str, Any]) -> list[str]:
    """Return the names of the job options that could run a command."""
    return [name for name, value in options.items() if value and not _is_plain(name, value)]


def _is_plain(name: str, value: Any) -> bool:
    if name == "environment_variables" and isinstance(value, Mapping):
        # Variables such as LD_PRELOAD and BASH_ENV load code.
        return all(
            re.fullmatch(r"\w+_NUM_THREADS", str(key)) and str(count).isdecimal() for key, count in value.items()
        )
    values = value.values() if isinstance(value, Mapping) else [value]
    return name in _PLAIN_OPTIONS and all(_PLAIN_VALUE.fullmatch(str(item)) for item in values)
