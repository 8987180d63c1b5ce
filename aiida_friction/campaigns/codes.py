"""Registers pw.x and the friction program of this machine in the loaded AiiDA profile."""

import shutil
import sys
import sysconfig
from pathlib import Path

from aiida import orm
from aiida.manage import get_manager

from aiida_friction.errors import FrictionError
from aiida_friction.installation.pw_executable import probe

PW_LABEL = "pw"
FRICTION_LABEL = "friction"


def local_computer(label: str = "localhost") -> orm.Computer:
    """Return the computer of this label, making a local one if there is none."""
    manager = get_manager()
    computer = orm.QueryBuilder().append(orm.Computer, filters={"label": label}).first(flat=True)
    if computer is None:
        scratch = Path(manager.get_config().dirpath) / "scratch" / manager.get_profile().name  # type: ignore[union-attr]
        computer = orm.Computer(
            label, "localhost", transport_type="core.local", scheduler_type="core.direct", workdir=str(scratch)
        )
        computer.store().configure(safe_interval=0, use_login_shell=False)
        computer.set_minimum_job_poll_interval(0.2)
        computer.set_default_mpiprocs_per_machine(1)
    if not computer.is_configured:
        raise FrictionError(
            f"the computer {label} is not configured, as after the import of an archive: "
            f"rename it with `verdi computer relabel {label} imported`, or name another with --computer"
        )
    if computer.transport_type != "core.local":
        raise FrictionError(f"the computer {label} is remote: register its codes with `verdi code create`")
    return computer


def register_codes(
    pw: Path, computer: orm.Computer, pw_label: str = PW_LABEL
) -> tuple[orm.InstalledCode, orm.InstalledCode]:
    """Return the two codes; one that exists is kept, and one of the same label that differs is never replaced."""
    program = shutil.which("aiida-friction", path=sysconfig.get_path("scripts")) or shutil.which("aiida-friction")
    if not program:
        raise FrictionError(f"the command aiida-friction is not installed for {sys.executable}: reinstall the package")
    wanted = ((pw_label, pw, "quantumespresso.pw"), (FRICTION_LABEL, Path(program), "friction.friction"))
    codes = []
    for label, executable, plugin in wanted:
        filters = {"label": label, "dbcomputer_id": computer.pk}
        code = orm.QueryBuilder().append(orm.InstalledCode, filters=filters).first(flat=True)
        if code is None:
            # None leaves the choice to each job, while False keeps mpirun off a serial build.
            parallel = False if label == pw_label and not probe(pw, ranks=2) else None
            code = orm.InstalledCode(
                computer, str(executable), label=label, default_calc_job_plugin=plugin, with_mpi=parallel
            )
        elif Path(code.filepath_executable) != executable:
            raise FrictionError(
                f"AiiDA already has the code {code.full_label}, which runs {code.filepath_executable}: give that path "
                f"with --pw to keep it, or rename the code with `verdi code relabel {code.pk} NEW_LABEL`"
            )
        codes.append(code)
    return codes[0].store(), codes[1].store()
