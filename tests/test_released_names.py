"""What programs and queries that were written against 0.1.0 rely on."""

import importlib

import pytest
from aiida import orm
from aiida.plugins.entry_point import load_entry_point

#: What the docs, examples and scripts of that release import.
IMPORTS = {
    "calculations.structures": "make_cell",
    "calculations.trajectories": "trajectory_from_frames",
    "campaigns.convergence": "command",
    "campaigns.launch": "run_with_progress",
    "campaigns.provenance": "command",
    "campaigns.sweep": "command",
    "cli": "main",
    "dataset": "Dataset load_dataset",
    "errors": "FrictionError",
    "exports": "WRITERS",
    "io.density": "read_density",
    "io.displacements": "DisplacementStore",
    "io.md_output": "read_md_steps",
    "io.pw_input": "PwInput",
    "io.results": "read_report write_report FrictionReport Record",
    "io.save_folder": "read_save_folder",
    "io.structures": "read_frames",
    "parsers.friction": "report_of",
    "physics.bands": "estimate_bands",
    "physics.interstitial": "outside_mask",
    "physics.pair_density": "PairGrid Truncation periodic_parts",
    "pictures.figures": "draw",
    "program.blocks": "split_transitions",
    "program.displace": "displace _force_elements",
    "program.driver": "compute_friction",
    "program.ground_state": "local_potential",
    "program.memory": "MemoryBudget",
    "program.paw": "PawForces",
    "program.problem": "pose_problem",
    "program.transition_sums": "thermal_weights",
    "provenance": "find_results lineage differences export_archive recompute_builder results_of friction_jobs",
    "pseudos": "goodwin_needs_heine_upf ashcroft_upf coulomb_upf",
    "settings": "Settings DisplacementSettings",
    "units": "HARTREE_EV",
    "workflows.sweep": "SweepWorkChain",
}
CALCFUNCTIONS = [
    "averages.average_snapshots",
    "averages.collect_points",
    "convergence.judge_convergence",
    "structures.build_cell",
    "structures.shifted_mesh",
    "trajectories.join_segments",
    "trajectories.select_snapshots",
    "two_temperature.relax_temperatures",
]


@pytest.mark.parametrize(("module", "names"), IMPORTS.items())
def test_a_released_import_works(module, names):
    found = vars(importlib.import_module(f"aiida_friction.{module}"))
    assert [name for name in names.split() if name not in found] == []


def test_every_old_module_leads_somewhere_and_a_misspelt_one_does_not():
    from aiida_friction._moved import _MOVED

    modules = {name: importlib.import_module(f"aiida_friction.{name}") for name in _MOVED}
    assert modules["exports"] is importlib.import_module("aiida_friction.results.exports")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("aiida_friction.export")


@pytest.mark.parametrize("name", CALCFUNCTIONS)
def test_new_nodes_of_a_calcfunction_have_the_type_of_the_old_ones(name):
    stored = f"aiida_friction.calculations.{name}"
    function = orm.CalcFunctionNode(process_type=stored).process_class
    assert function.process_class.build_process_type() == stored


@pytest.mark.parametrize(
    "name", ["md", "snapshot", "coupling", "sweep", "convergence", "crystal", "crystal_sweep", "crystal_convergence"]
)
def test_a_work_chain_is_stored_under_its_entry_point(name):
    chain = load_entry_point("aiida.workflows", f"friction.{name}")
    assert chain.build_process_type() == f"aiida.workflows:friction.{name}"
