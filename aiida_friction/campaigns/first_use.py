"""Makes what a campaign on this machine needs: an AiiDA profile, and the codes in it."""

import subprocess
import sys
from pathlib import Path

from aiida import orm
from aiida.manage import get_manager
from aiida.manage.configuration import get_config, reset_config

from aiida_friction.campaigns.codes import PW_LABEL, local_computer, register_codes
from aiida_friction.errors import FrictionError
from aiida_friction.installation.pw_executable import find_pw

# With AiiDA's 2 s, `verdi daemon stop` reports a failure whenever the jobs keep the cores busy.
_DAEMON_TIMEOUT_SECONDS = 30


def has_profile() -> bool:
    return get_manager().get_profile() is not None or bool(get_config(create=True).profiles)


def make_profile() -> None:
    """Make the default profile, on SQLite and ZeroMQ, which need no service."""
    command = [sys.executable, "-m", "aiida", "presto", "--use-zeromq"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        reason = (done.stdout + done.stderr).strip().rpartition("\n")[2]
        raise FrictionError(f"`verdi presto` could not make a profile ({reason}): check AIIDA_PATH and its permissions")
    reset_config()
    config = get_config()
    config.set_option("daemon.timeout", _DAEMON_TIMEOUT_SECONDS, scope=config.default_profile_name)
    config.store()
    get_manager().load_profile(config.default_profile_name)
    # AiiDA starts a shell for each look at a job, and a login shell can take as much processor time as the job itself.
    orm.load_computer("localhost").configure(safe_interval=0, use_login_shell=False)
    print(f"Made the AiiDA profile `{config.default_profile_name}` in {config.dirpath}.", file=sys.stderr)


def has_local_pw() -> bool:
    query = orm.QueryBuilder().append(orm.Computer, filters={"label": "localhost"}, tag="computer")
    return bool(query.append(orm.AbstractCode, with_computer="computer", filters={"label": PW_LABEL}).count())


def register_local_codes(pw: Path | None = None, computer: str = "localhost", label: str = PW_LABEL) -> list[str]:
    """Register a pw.x, by default one that is found or installed, and the friction program. Return a line for each."""
    machine = local_computer(computer)
    return [
        f"{code.full_label} runs {code.filepath_executable}{' without MPI' if code.with_mpi is False else ''}"
        for code in register_codes(pw or find_pw(), machine, label)
    ]
