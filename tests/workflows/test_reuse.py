"""What is taken from the database when the friction program changes."""

import sys

import numpy as np
import pytest
from aiida import orm
from aiida.manage.caching import enable_caching

from aiida_friction import __version__
from aiida_friction.calculations.averages import average_snapshots
from aiida_friction.campaigns.launch import checked_inputs, run_with_progress
from aiida_friction.errors import FrictionError
from aiida_friction.workflows.planning.cases import sizes_of
from aiida_friction.workflows.reuse import fingerprint, reusable_version
from aiida_friction.workflows.study import md_key
from aiida_friction.workflows.sweep import SweepWorkChain, _grid, known_results, sweep_cases
from tests.support.tiny_runs import jobs_of, snapshot, tiny

# The real program under the version in a file; after a job, the file `upgrade` takes that one's place.
RELABELLED = f"""
"{sys.executable}" -c "import aiida_friction; aiida_friction.__version__ = '$(cat "$STATE/version")'
from aiida_friction.cli import main; main()" "$@"
if [ "$1" = compute ] && [ -e "$STATE/upgrade" ]; then mv "$STATE/upgrade" "$STATE/version"; fi"""


@pytest.mark.slow
def test_results_of_another_version_are_neither_averaged_nor_reused(codes, wrapped, tmp_path):
    (tmp_path / "version").write_text(__version__)
    (tmp_path / "upgrade").write_text("9.0")
    snapshots = {"a": snapshot(1, atoms=2), "b": snapshot(2, atoms=2)}
    builder = SweepWorkChain.get_builder_from_protocol(
        codes[0], wrapped(codes[1], RELABELLED), te_eV=[1], snapshots=snapshots, **tiny(friction={"screening": "rpa"})
    )
    builder.max_concurrent = 1

    mixed = run_with_progress(builder)
    point = mixed.outputs.results.rpa_1eV
    assert (mixed.exit_status, point["program_version"], point["snapshots"]) == (501, "9.0", 1)
    assert f"from {__version__} to 9.0" in point["failed_snapshots"]["a"]
    outputs = {f"snapshot_{job.pk}": job.outputs.output_parameters for job in jobs_of(mixed, "Friction")}
    with pytest.raises(FrictionError, match="compute them with one"):
        average_snapshots(orm.Dict({"failed_snapshots": {}}), **outputs)

    mended = run_with_progress(builder)
    (job,) = jobs_of(mended, "Friction")
    assert job.caller.inputs.structure.uuid == snapshots["a"].uuid
    assert mended.outputs.results.rpa_1eV["snapshots"] == 2
    assert known_results(checked_inputs(builder))["rpa_1eV"].pk == mended.outputs.results.rpa_1eV.pk

    (tmp_path / "version").write_text(__version__)
    assert not known_results(checked_inputs(builder))
    back = run_with_progress(builder)
    (job,) = jobs_of(back, "Friction")
    assert job.caller.inputs.structure.uuid == snapshots["b"].uuid
    assert back.outputs.results.rpa_1eV["program_version"] == __version__

    with enable_caching():
        assert not run_with_progress(job.get_builder_restart()).base.caching.is_created_from_cache


def test_the_version_is_asked_for_in_the_environment_of_a_job(codes, wrapped):
    code = wrapped(codes[1], 'echo "aiida-friction, version ${MAJOR:?unset}.$MINOR"')
    options = {"environment_variables": {"MAJOR": "7"}, "prepend_text": "export MINOR=3"}
    assert reusable_version({"code": code, "metadata": {"options": options}}) == "7.3"
    reports = []
    assert reusable_version({"code": code}, reports.append) == __version__
    assert "MAJOR: unset" in reports[0]


def test_storing_a_node_keeps_its_fingerprint(aiida_profile):
    values = {"third": 1 / 3, "large": 1.2345678901234567e20, "pair": (np.int64(1), True), "row": np.ones(2) / 7}
    node = orm.Dict(values)
    before = fingerprint(node)
    assert fingerprint(orm.load_node(node.store().pk)) == before
    assert fingerprint(orm.Dict(values | {"third": 0.333333333333})) != before


def test_a_point_of_a_fixed_spectrum_serves_only_a_sweep_that_plans_the_same_sizes(codes):
    def inputs(*te_eV):
        material = {"element": "H", "densities_g_per_cm3": [0.93], "ti_eV": [1], "mode": "fixed-spectrum"}
        return checked_inputs(SweepWorkChain.get_builder_from_protocol(*codes, **material, te_eV=list(te_eV)))

    both, cold = inputs(1, 40), inputs(1)
    (shared,), (alone,) = (sweep_cases(item, {}).values() for item in (both, cold))
    assert shared["atoms"].value < alone["atoms"].value
    # This is how a sweep marks what it has finished.
    finished = {point.name: point.key for point, _ in _grid(both) if point.te_eV == 1}
    for key in finished.values():
        orm.Dict({"program_version": __version__}).store().base.extras.set("friction_point", key)
    assert set(known_results(both, lambda: __version__)) == set(finished)
    assert not known_results(cold, lambda: __version__)
    (rest,) = sweep_cases(both, finished).values()
    assert (sizes_of(rest), rest["snapshot"]["friction"]["parameters"]["te_eV"]) == (sizes_of(shared), [40])


def test_dynamics_is_not_reused_once_its_calculator_has_changed(codes, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def digests(depth):
        source = f"from ase.calculators.lj import LennardJones\ndef make(): return LennardJones(epsilon={depth})"
        (tmp_path / "own_forces.py").write_text(source)
        # As in a new process.
        monkeypatch.delitem(sys.modules, "own_forces", raising=False)
        choices = tiny(md={"calculator": "own_forces:make"})
        material = {"element": "Al", "densities_g_per_cm3": [2.7], "ti_eV": [1], "te_eV": [1]}
        point, case = next(
            _grid(checked_inputs(SweepWorkChain.get_builder_from_protocol(*codes, **material, **choices)))
        )
        return {point.key, md_key(case)}

    assert digests(0.4) == digests(0.4)
    assert digests(0.4).isdisjoint(digests(0.55))
