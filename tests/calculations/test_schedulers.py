"""What reaches the scheduler and pw.x: the submit scripts of AiiDA's real plugins, and real runs."""

import re
import subprocess
from pathlib import Path

import pytest
from aiida import orm

from aiida_friction.calculations.command_lines import command_line
from aiida_friction.calculations.friction import FrictionCalculation
from aiida_friction.campaigns.launch import run_with_progress
from aiida_friction.errors import FrictionError
from aiida_friction.workflows.snapshot import SnapshotWorkChain
from tests.support.tiny_runs import PROGRAM, jobs_of, snapshot, tiny

pytestmark = pytest.mark.slow

TWO_NODES = {"num_machines": 2, "num_mpiprocs_per_machine": 48}
SLURM_NODE = ["--nodes=1", "--ntasks-per-node=1", "--cpus-per-task=48"]
ONE_HOST = '-R "span[hosts=1]"'


@pytest.fixture
def computer_with(aiida_profile, tmp_path):
    def make(scheduler, default_ranks=None):
        computer = orm.Computer(
            str(tmp_path), "localhost", transport_type="core.local", scheduler_type=scheduler, workdir=str(tmp_path)
        )
        computer.store().configure(safe_interval=0, use_login_shell=False)
        computer.set_minimum_job_poll_interval(0.2)
        computer.set_default_mpiprocs_per_machine(default_ranks)
        return computer

    return make


@pytest.fixture
def submit_script(tmp_path, monkeypatch):
    """Return the script of the friction job that a protocol makes from these options."""
    monkeypatch.chdir(tmp_path)

    def write(computer, options, screening="rpa", **overrides):
        codes = [orm.InstalledCode(computer, f"/bin/{name}", label=name).store() for name in ("pw.x", "friction")]
        choices = tiny(friction={"screening": screening}, **overrides)
        chain = SnapshotWorkChain.get_builder_from_protocol(*codes, snapshot(), 1.0, options=options, **choices)
        builder = FrictionCalculation.get_builder()
        builder._update(chain._inputs(prune=True)["friction"])
        builder.parent_folder = orm.RemoteData(computer=computer, remote_path="/nscf")
        builder.metadata.dry_run = True
        return Path(run_with_progress(builder).dry_run_info["folder"], "_aiidasubmit.sh").read_text()

    return write


def directives(script):
    return re.findall(r"^#(?:SBATCH|PBS|BSUB|\$) (.*)", script, re.MULTILINE)


@pytest.mark.parametrize(
    ("scheduler", "default_ranks", "resources", "wanted", "threads"),
    [
        ("core.slurm", None, TWO_NODES, SLURM_NODE, 48),
        ("core.slurm", 128, {"num_machines": 2, "tot_num_mpiprocs": 96}, SLURM_NODE, 48),
        ("core.slurm", None, {"num_mpiprocs_per_machine": 48, "tot_num_mpiprocs": 96}, SLURM_NODE, 48),
        ("core.slurm", 48, {"tot_num_mpiprocs": 96}, SLURM_NODE, 48),
        ("core.slurm", 128, {"tot_num_mpiprocs": 48}, SLURM_NODE, 48),
        ("core.slurm", 12, {"num_machines": 2, "num_cores_per_machine": 48}, SLURM_NODE, 48),
        ("core.pbspro", None, TWO_NODES, ["-l select=1:mpiprocs=1:ncpus=48"], 48),
        ("core.torque", 12, {"num_cores_per_mpiproc": 4}, ["-l nodes=1:ppn=48,walltime=12:00:00"], 48),
        ("core.sge", None, {"parallel_env": "mpi", "tot_num_mpiprocs": 96}, ["-pe mpi 1"], 1),
        ("core.sge", None, {"parallel_env": "smp", "num_mpiprocs_per_machine": 16}, ["-pe smp 16"], 16),
        ("core.lsf", None, {}, ["-n 1"], 1),
        ("core.lsf", None, {"tot_num_mpiprocs": 96}, ["-n 1"], 1),
        ("core.lsf", 48, {"tot_num_mpiprocs": 96}, ["-n 48", ONE_HOST], 48),
        ("core.lsf", None, {"tot_num_mpiprocs": 96, "num_machines": 2, "use_num_machines": True}, ["-nnodes 1"], 48),
        ("core.direct", 1, {"tot_num_mpiprocs": 4}, [], 4),
    ],
)
def test_without_mpi_the_job_asks_for_the_cores_that_it_uses(
    computer_with, submit_script, scheduler, default_ranks, resources, wanted, threads
):
    script = submit_script(computer_with(scheduler, default_ranks), {"resources": resources})
    assert set(wanted) <= set(directives(script))
    assert f"'--threads' '{threads}'" in script
    assert "mpirun" not in script


def test_the_users_span_under_lsf_is_kept(computer_with, submit_script):
    options = {"resources": {"tot_num_mpiprocs": 96}, "custom_scheduler_commands": '#BSUB -R "span[ptile=24]"'}
    script = submit_script(computer_with("core.lsf", 48), options)
    assert [line for line in directives(script) if line[:2] in ("-n", "-R")] == ["-n 24", '-R "span[ptile=24]"']
    assert "'--threads' '24'" in script


@pytest.mark.parametrize(
    ("scheduler", "resources", "wanted", "threads"),
    [
        ("core.slurm", {"num_machines": 2, "tot_num_mpiprocs": 24, "num_cores_per_machine": 48}, "--nodes=2", 4),
        ("core.pbspro", TWO_NODES | {"num_mpiprocs_per_machine": 12}, "-l select=2:mpiprocs=12", 1),
        ("core.sge", {"tot_num_mpiprocs": 24}, "-pe mpi 24", 1),
        ("core.lsf", {"tot_num_mpiprocs": 24}, "-n 24", 1),
    ],
)
def test_with_mpi_the_job_takes_the_ranks_of_pw(computer_with, submit_script, scheduler, resources, wanted, threads):
    script = submit_script(computer_with(scheduler), {"resources": resources}, friction_with_mpi=True)
    assert wanted in directives(script)
    assert "'mpirun' '-np' '24' '/bin/friction'" in script
    assert f"'--threads' '{threads}'" in script


def test_after_displacing_on_all_ranks_the_sums_take_one_machine(computer_with, submit_script):
    script = submit_script(computer_with("core.slurm"), {"resources": TWO_NODES}, screening="self-consistent")
    assert {"--nodes=2", "--ntasks-per-node=48"} <= set(directives(script))
    assert "'--threads' '48'" in script


def test_resources_of_another_scheduler_are_refused(computer_with, submit_script):
    with pytest.raises(FrictionError, match=r"num_machines.*correct the job option `resources`"):
        submit_script(computer_with("core.sge"), {"resources": TWO_NODES})


def test_a_container_that_takes_one_word_gets_all_arguments(computer_with):
    code = orm.ContainerizedCode(
        computer=computer_with("core.direct"),
        filepath_executable="echo",
        engine_command="env IMAGE={image_name} sh -c",
        image_name="qe",
        wrap_cmdline_params=True,
    )
    line = command_line(code, ["-npool", "2"], forward=True)
    assert subprocess.check_output(["bash", "-c", line, "pw.sh", "-in", "a.in"], text=True) == "-npool 2 -in a.in\n"


def test_every_pw_run_keeps_its_container_launcher_and_pools(computer_with, codes, tmp_path, mpirun):
    if codes[0].with_mpi is False:
        pytest.skip("needs a pw.x with MPI")
    computer = computer_with("core.direct", 2)
    computer.set_use_double_quotes(True)
    computer.set_prepend_text("RANKS=2")
    computer.set_mpirun_command([mpirun[0], "-np", "$RANKS"])
    # Only the engine puts the image, and so the executable, on PATH.
    (tmp_path / "image").mkdir()
    (tmp_path / "image/contained.x").symlink_to(codes[0].filepath_executable)
    engine = tmp_path / "engine"
    engine.write_text(f'#!/bin/bash\nPATH="$1:$PATH"; shift\necho "$MARK $*" >> "{tmp_path}/ranks"\nexec "$@"\n')
    engine.chmod(0o755)
    pw = orm.ContainerizedCode(
        computer=computer,
        filepath_executable="contained.x",
        engine_command=f"{engine} {{image_name}}",
        image_name=str(tmp_path / "image"),
    )
    choices = tiny(friction={"screening": ["calibrated", "self-consistent"]}, displacements={"max_atoms": 1})
    builder = SnapshotWorkChain.get_builder_from_protocol(
        pw.store(),
        orm.InstalledCode(computer, PROGRAM).store(),
        snapshot(atoms=2),
        1.0,
        options={"mpirun_extra_params": ["-x", "MARK=extra"]},
        **choices,
    )
    for step in (builder.scf, builder.nscf):
        step.kpoints = orm.KpointsData()
        step.kpoints.set_kpoints([[0.25, 0.25, 0.25], [0.25, -0.25, 0.25]], weights=[0.5, 0.5])
        step.pw.parallelization = orm.Dict({"npool": 2})
    node = run_with_progress(builder)
    assert node.is_finished_ok, node.exit_message
    pw_jobs, ranks = jobs_of(node, "Pw"), (tmp_path / "ranks").read_text().splitlines()
    assert "startingwfc" in pw_jobs[1].inputs.parameters["ELECTRONS"]
    assert ranks[: 2 * len(pw_jobs)] == ["extra contained.x -npool 2 -in aiida.in"] * 2 * len(pw_jobs)
    assert ranks[2 * len(pw_jobs) :] == ["extra contained.x -npool 2 -in displaced.in"] * 2 * 6
