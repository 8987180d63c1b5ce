"""The codes and job options with which stored jobs are run again."""

from collections.abc import MutableMapping
from typing import Any

from aiida import orm

from aiida_friction.calculations.resources import on_one_machine, rank_count, with_default_resources
from aiida_friction.campaigns.foreign_code import options_with_code
from aiida_friction.errors import FrictionError
from aiida_friction.io.text import warn
from aiida_friction.workflows.pw_inputs import unconfigured

# What a user sets to run commands, as opposed to the defaults that AiiDA stores with every job.
_COMMANDS = ("prepend_text", "append_text", "custom_scheduler_commands", "environment_variables", "mpirun_extra_params")
_WALL_SECONDS = 12 * 3600


def choose_codes_and_options(
    snapshot: MutableMapping[str, Any], stored: Any, pw_code: Any, friction_code: Any, allow_code: bool
) -> None:
    """Put the codes into the inputs of a snapshot or a crystal, and keep only the job options that are safe and fit.

    `stored` is one of the jobs that had these inputs. The user's own job, with its own codes, runs again as it did.
    """
    friction, pw_jobs = snapshot["friction"], [snapshot[step]["pw"] for step in ("scf", "nscf") if step in snapshot]
    jobs = [*pw_jobs, friction]
    if pw_code is None and (problem := unconfigured(pw_jobs[0]["code"])):
        raise FrictionError(problem.replace("codes of your own", "your own with --pw-code"))
    if friction_code is None and pw_code is not None:
        is_usable = _is_on(friction["code"], pw_code.computer) and not _is_imported(friction["code"])
        friction_code = None if is_usable else _friction_code_on(pw_code.computer)
    if pw_code is not None and "pw_code" in friction:
        friction["pw_code"] = pw_code
    kept = [job["code"] for job in pw_jobs] + [friction.get("pw_code")] if pw_code is None else []
    kept += [friction["code"]] if friction_code is None else []
    if not allow_code and any(code is not None and _is_imported(code) for code in kept):
        raise FrictionError(
            "the stored codes came from an archive, and would run its author's commands: "
            "give your own with --pw-code, or add --allow-code"
        )
    dropped: dict[str, None] = {}
    for job, given in zip(jobs, [*(pw_code for _ in pw_jobs), friction_code], strict=True):
        code = given or job["code"]
        is_as_before = code.uuid == job["code"].uuid and not _is_imported(stored)
        job["code"] = code
        if is_as_before:
            continue
        is_same_computer = _is_on(code, stored.computer)
        options = dict(job.get("metadata", {}).get("options", {}))
        job["metadata"] = {"options": _new_options(code, options, is_same_computer, allow_code, job is friction)}
        dropped |= {name: None for name in _COMMANDS if options.get(name) and name not in job["metadata"]["options"]}
        if not is_same_computer:
            job.pop("parallelization", None)
    if dropped:
        warn(f"the stored job options {', '.join(dropped)} are left out: --allow-code keeps those that are shell code")


def _is_imported(node: orm.Node) -> bool:
    """AiiDA gives a node its hash when it stores it, and strips that from whatever an archive brings."""
    return node.base.caching.get_hash() is None


def _is_on(code: Any, computer: Any) -> bool:
    return code.computer is None or code.computer.uuid == computer.uuid


def _friction_code_on(computer: orm.Computer) -> orm.InstalledCode:
    filters = {"label": "friction", "dbcomputer_id": computer.pk}
    codes = orm.QueryBuilder().append(orm.InstalledCode, filters=filters).all(flat=True)
    own = [code for code in codes if not _is_imported(code)]
    if len(own) != 1:
        raise FrictionError(
            f"the computer {computer.label} has no code `friction` of your own, or has several: name one with "
            "--friction-code"
        )
    return own[0]


def _new_options(
    code: Any, stored: dict[str, Any], is_same_computer: bool, allow_code: bool, is_friction: bool
) -> dict[str, Any]:
    with_code = options_with_code(stored)
    commands = {name: stored[name] for name in _COMMANDS if name in with_code}
    if is_same_computer:
        options = {name: value for name, value in stored.items() if name not in with_code}
    else:
        # The queue and the resources are those of another machine.
        options = {"max_wallclock_seconds": _WALL_SECONDS}
    options |= commands if allow_code else {}
    computer = code.computer
    if computer is None:
        return {"resources": stored["resources"]} | options
    if not is_same_computer:
        options = with_default_resources(computer, options)
        options["withmpi"] = rank_count(computer, options) > 1
        if is_friction and not code.with_mpi:
            options = on_one_machine(computer, options)
    if code.with_mpi is not None:
        options["withmpi"] = code.with_mpi
    return options
