"""Dynamics with an interatomic potential in jobs, and the option `--dynamics`."""

import numpy as np
import pytest
from aiida import orm
from aiida.common import LinkType

from aiida_friction.calculations.structures import make_cell
from aiida_friction.campaigns.launch import run_with_progress
from aiida_friction.workflows import calculator_plan
from aiida_friction.workflows.md import MdWorkChain
from tests.support.tiny_runs import jobs_of, tiny

pytestmark = pytest.mark.slow

STEPS = {"melt_steps": 0, "equilibration_steps": 2, "production_steps": 4, "calculator_step_factor": 5}
LIQUID = "--element W --ti 3700K --te 0.5eV --protocol fast --dry-run"


def dynamics(pw_code, friction_code, calculator, **more):
    md = STEPS | {"calculator": calculator, "calculator_production": True} | more
    cell = make_cell("Al", 2.4, 4)
    return MdWorkChain.get_builder_from_protocol(pw_code, cell, 0.1, friction_code=friction_code, **tiny(md=md))


def test_long_dynamics_runs_in_jobs_that_give_the_same_trajectory_and_survive_a_kill(codes, wrapped, monkeypatch):
    in_chain = run_with_progress(dynamics(*codes, "emt"))
    assert jobs_of(in_chain) == []

    monkeypatch.setattr(calculator_plan, "_LONGEST_WITHOUT_JOBS_SECONDS", 0)
    killed_once = wrapped(codes[1], '[ -e "$STATE/killed" ] || { touch "$STATE/killed"; kill -9 $$; }; "$REAL" "$@"')
    in_jobs = run_with_progress(dynamics(codes[0], killed_once, "emt"))
    assert [job.exit_status for job in jobs_of(in_jobs)] == [310, 0, 0]
    assert np.bincount(in_jobs.outputs.trajectory.get_array("stages")).tolist() == [0, 10, 20]
    assert in_jobs.outputs.trajectory.get_positions() == pytest.approx(in_chain.outputs.trajectory.get_positions())


def test_a_job_finds_the_users_own_module_and_its_file_and_reports_its_error(codes, tmp_path, monkeypatch):
    (tmp_path / "my_potential.py").write_text("def make(table): raise ValueError(open(table).read())")
    (tmp_path / "table.txt").write_text("the table is too short")
    monkeypatch.syspath_prepend(tmp_path)
    arguments = {"table": str(tmp_path / "table.txt")}
    node = run_with_progress(dynamics(*codes, "my_potential:make", calculator_arguments=arguments))
    assert (node.exit_status, len(jobs_of(node))) == (402, 1)
    assert node.exit_message.endswith("my_potential:make failed: the table is too short")


def test_a_function_that_a_stopped_daemon_has_cut_off_is_sealed_when_its_chain_goes_on(codes, tmp_path):
    from aiida.engine.utils import instantiate_process
    from aiida.manage import get_manager

    from aiida_friction.campaigns.queries import export_archive

    chain = instantiate_process(get_manager().get_runner(), dynamics(*codes, "emt"))
    cut_off = orm.CalcFunctionNode()
    cut_off.base.links.add_incoming(chain.node, LinkType.CALL_CALC, "CALL")
    cut_off.set_process_state("running")
    cut_off.store()
    chain._recover_children()
    chain.execute()
    assert (chain.node.is_finished_ok, cut_off.is_killed) == (True, True)
    export_archive([chain.node], tmp_path / "dynamics.aiida")


def test_the_dry_run_lists_the_potentials_that_suit_the_material(codes, run):
    def plan(arguments):
        done = run("sweep", *arguments.split(), "--pw-code", codes[0].pk, "--friction-code", codes[1].pk)
        assert done.exit_code == 0, done.stderr
        return done.stdout

    tungsten = plan(LIQUID)
    assert ("--dynamics chgnet: " in tungsten, "--dynamics FILE" in tungsten) == (True, True)
    assert "--dynamics emt" not in tungsten
    assert "--dynamics" not in plan("--element W --density 8g/cm3 --ti 1eV --te 1eV --protocol fast --dry-run")
    aluminium = "--element Al --ti 1000K --te 0.5eV --dry-run"
    assert "--dynamics emt: " in plan(f"{aluminium} --dynamics pw")
    with_emt = plan(f"{aluminium} --dynamics EMT")
    assert ("molecular dynamics with the effective-medium" in with_emt, "--dynamics" in with_emt) == (True, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (f"{LIQUID} --dynamics mace", "give pw, emt, chgnet, or the path of an EAM file"),
        (f"{LIQUID} --dynamics emt", "no parameters for W"),
        (f"{LIQUID} --dynamics chgnet --density 8g/cm3", "2.41 times"),
        (f"{LIQUID} --dynamics chgnet --ti 2eV", "above our limit"),
        (f"{LIQUID} --dynamics chgnet --md-at-each-te", "does not depend on T_e"),
        (f"{LIQUID} --dynamics pw --set md.calculator=emt", "leave one of them out"),
        ("--element W --phase crystal --ti 300K --te 1eV --dynamics pw --dry-run", "leave --dynamics out"),
    ],
)
def test_a_choice_of_dynamics_that_cannot_work_is_refused(codes, run, arguments, message):
    refused = run("sweep", *arguments.split(), "--pw-code", codes[0].pk, "--friction-code", codes[1].pk)
    assert (refused.exit_code, message in refused.stderr) == (1, True), refused.stderr
