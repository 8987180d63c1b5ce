"""What a work chain does on a computer outside any job."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar

from aiida import orm
from aiida.common.escaping import escape_for_bash
from aiida.engine import Process
from aiida.manage import get_manager
from aiida.transports import Transport

from aiida_friction.calculations.command_lines import command_line
from aiida_friction.errors import FrictionError

_Result = TypeVar("_Result")
_VERSION_SECONDS = 300
_CLEANING_SECONDS = 1800


def _connected(
    authinfo: orm.AuthInfo, action: Callable[[Transport], Awaitable[_Result]], timeout_seconds: float
) -> _Result:
    """Act through the runner's queue, which shares connections and keeps the computer's safe interval."""
    process = Process.current()
    runner = process.runner if process else get_manager().create_runner(with_persistence=False, communicator=None)

    async def act() -> _Result:
        async with asyncio.timeout(timeout_seconds), runner.transport.request_transport(authinfo) as request:
            # Others wait for the same connection, which our timeout must not cancel.
            return await action(await asyncio.shield(request))

    return runner.run_until_complete(act())  # type: ignore[arg-type]


def installed_version(job: Mapping[str, Any]) -> str:
    """Return the version of the friction program that a job with these inputs would run now."""
    stdout, stderr = _run_outside_job(job, ["--version"])
    if answer := re.search(r"aiida-friction, version (\S+)", stdout):
        return answer[1]
    complaint = (stderr.strip().splitlines() or ["no answer"])[-1]
    raise FrictionError(f"{job['code'].full_label} does not tell its version outside a job ({complaint})")


def pw_version(job: Mapping[str, Any]) -> tuple[int, int] | None:
    """Return the version that pw.x prints before it finds that it has no input, or None if it runs only in a job."""
    try:
        answer = re.search(r"Program PWSCF v\.(\d+)\.(\d+)", _run_outside_job(job, [])[0])
    except FrictionError:
        return None
    return (int(answer[1]), int(answer[2])) if answer else None


def _run_outside_job(job: Mapping[str, Any], arguments: list[str]) -> tuple[str, str]:
    """Return what a job's code prints on its two streams, in the job's environment and a folder that is thrown away."""
    code, options = job["code"], job.get("metadata", {}).get("options", {})
    computer, quotes = code.computer, options.get("environment_variables_double_quotes", False)
    variables = options.get("environment_variables", {})
    lines = [
        'scratch=$(mktemp -d) && cd "$scratch" || exit',
        "(",
        *(f"export {name}={escape_for_bash(value, quotes)}" for name, value in variables.items()),
        computer.get_prepend_text(),
        code.prepend_text,
        options.get("prepend_text", ""),
        command_line(code, arguments),
        ") < /dev/null",
        'rm -rf "$scratch"',
    ]
    script = "\n".join(filter(None, lines))
    try:
        authinfo = computer.get_authinfo(orm.User.collection.get_default())
        _, stdout, stderr = _connected(authinfo, lambda link: link.exec_command_wait_async(script), _VERSION_SECONDS)
    except Exception as error:  # Each transport has exceptions of its own.
        raise FrictionError(f"{computer.label} cannot be reached ({error!r})") from error
    return stdout, stderr


def folder_exists(folder: orm.RemoteData) -> bool:
    """Whether a job's folder is still on its computer. One that cannot be reached counts as gone."""
    if folder.is_cleaned:
        return False
    try:
        path = folder.get_remote_path()
        return _connected(folder.get_authinfo(), lambda link: link.path_exists_async(path), _VERSION_SECONDS)
    except Exception:  # Each transport has exceptions of its own.
        return False


def delete_folders(jobs: list[orm.CalcJobNode]) -> None:
    """Delete the folders of jobs of one computer, and mark them as `verdi calcjob cleanworkdir` does."""

    async def delete(transport: Transport) -> None:
        for job in jobs:
            # Unlike the output `remote_folder`, this path survives every stop of the daemon.
            path = job.get_remote_workdir()
            if path and await transport.path_exists_async(path):
                await transport.rmtree_async(path)
            if "remote_folder" in job.outputs:
                job.outputs.remote_folder.base.extras.set(orm.RemoteData.KEY_EXTRA_CLEANED, True)

    _connected(jobs[0].get_authinfo(), delete, _CLEANING_SECONDS)
