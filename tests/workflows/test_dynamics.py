"""The temperature, the random numbers and the failures of the dynamics, with real pw.x."""

import numpy as np
import pytest
from aiida import orm
from aiida.schedulers.plugins.direct import DirectScheduler
from aiida_quantumespresso.data.hubbard_structure import HubbardStructureData
from ase import units as ase_units
from ase.calculators.calculator import Calculator

from aiida_friction import units
from aiida_friction.calculations.md import MdCalculation
from aiida_friction.calculations.model_dynamics import run_calculator
from aiida_friction.calculations.patterns import displace_all_atoms
from aiida_friction.calculations.structures import structure_at
from aiida_friction.calculations.trajectories import select_snapshots
from aiida_friction.campaigns.launch import checked_inputs, run_with_progress
from aiida_friction.errors import FrictionError
from aiida_friction.workflows.md import MdWorkChain
from tests.support import two_ion_crystal as crystal
from tests.support.tiny_runs import TINY, jobs_of, snapshot, tiny

pytestmark = pytest.mark.slow


class Spring(Calculator):
    """1 eV/Å² between two ions."""

    implemented_properties = ("energy", "forces")

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms)
        stretch = atoms.positions[0] - atoms.positions[1]
        self.results = {"energy": stretch @ stretch / 2, "forces": np.array([-stretch, stretch])}


def two_ions(masses, cell, positions):
    names = ["Al", "Al1"]
    kinds = [orm.Kind(name=name, symbols="Al", mass=mass) for name, mass in zip(names, masses, strict=True)]
    return structure_at(kinds, names, cell, positions)


def dynamics(code, structure, ti_eV=0.5, te_eV=2.0, pseudos=None, overrides=None, **md):
    choices = tiny(md=TINY["md"] | md, **overrides or {})
    return MdWorkChain.get_builder_from_protocol(code, structure, ti_eV, te_eV, pseudos=pseudos, **choices)


def stdout_of(job):
    return job.outputs.retrieved.base.repository.get_object_content("aiida.out")


def test_the_configurations_of_a_mixture_are_at_the_ion_temperature(codes, tmp_path):
    """With two ions and frequent collisions, pw.x's plain thermostat gives 0.6 of the target."""
    masses, spring = (27.0, 9.0), crystal.stiffness(tmp_path)
    structure = two_ions(masses, crystal.CELL * units.BOHR_ANGSTROM, crystal.SITES * units.BOHR_ANGSTROM)
    overrides = {"md_cutoff_Ry": crystal.CUTOFF_RY, "md_pw": {"SYSTEM": {"nbnd": crystal.BANDS}}}
    plan = {"production_steps": 3000, "segment_steps": 3000, "collision_steps": 2}
    plan["time_step_fs"] = crystal.time_step_fs(spring, masses, 0.35)
    builder = dynamics(codes[0], structure, crystal.TI_K / units.EV_KELVIN, crystal.TE_EV, overrides=overrides, **plan)
    node = run_with_progress(builder)
    trajectory = node.outputs.trajectory
    positions = trajectory.get_positions()
    # So long a Verlet step adds 5 % and 1 %, and the standard errors are 4.2 % and 2.3 %: the limits are five of them.
    assert 0.84 < crystal.configurational_temperatures_K(spring, positions).mean() / crystal.TI_K < 1.26
    assert 0.89 < trajectory.get_array("temperatures_K").mean() / crystal.TI_K < 1.13
    assert trajectory.get_array("target_temperatures_K") == pytest.approx(crystal.TI_K)
    assert "temperature_off" not in select_snapshots(trajectory, orm.Int(1), orm.Str("solid"))["selection"]["flags"]

    def wandering(frames):
        return np.ptp(np.average(frames, axis=1, weights=masses), axis=0).max()

    assert wandering(jobs_of(node)[-1].outputs.output_trajectory.get_positions()) > 0.1
    assert wandering(positions) < 1e-9


def test_the_configurations_of_a_calculator_are_at_the_ion_temperature(aiida_profile):
    """The seed is fixed, and the standard error is 3 %. ASE's own Andersen thermostat gives 1.5 of the target."""
    parameters = {"calculator": f"{__name__}:Spring", "arguments": {}, "steps": 8000, "seed": [0, 0]}
    parameters |= {"time_step_fs": 8.0, "temperature_K": 300.0, "collision_steps": 2}
    structure = two_ions((27.0, 9.0), 5 * np.eye(3), np.zeros((2, 3)))
    trajectory = run_calculator(structure, orm.Dict(parameters))["output_trajectory"]
    stretches = np.diff(trajectory.get_positions(), axis=1)
    assert (stretches**2).mean() / ase_units.kB == pytest.approx(300, rel=0.1)
    assert trajectory.get_array("temperatures_K").mean() == pytest.approx(300, rel=0.05)


def test_ions_that_the_user_holds_stay_where_they_are(codes):
    builder = dynamics(codes[0], snapshot(atoms=2), production_steps=4)
    builder.pw.settings = orm.Dict({"fixed_coords": [[False] * 3, [True] * 3]})
    ranges = np.ptp(run_with_progress(builder).outputs.trajectory.get_positions(), axis=0)
    assert ranges[0].min() > 1e-8 > ranges[1].max()


def test_the_job_runs_in_utc(codes, wrapped, tmp_path):
    builder = dynamics(
        wrapped(codes[0], 'date +%z > "$STATE/zone"; "$REAL" "$@"'), snapshot(atoms=2), production_steps=1
    )
    builder.pw.metadata.options.environment_variables = {"TZ": "CST-8"}
    assert run_with_progress(builder).is_finished_ok
    assert (tmp_path / "zone").read_text() == "+0000\n"


def test_segments_and_replicas_that_repeat_their_random_numbers_are_dropped(codes, wrapped, tmp_path):
    # Given its velocities, pw.x starts as it does from one seed. It is given them while the counter is above zero.
    script = r"""
left=$(cat "$STATE/repeats"); echo $((left - 1)) > "$STATE/repeats"
if [ "$left" -gt 0 ]; then
  sed -i "s/&IONS/\&IONS\n ion_velocities = 'from_input'/" aiida.in
  printf 'ATOMIC_VELOCITIES\nAl 0 3.1e-4 -2.3e-4\nAl 1.7e-4 -4.1e-4 0.7e-4\n' >> aiida.in
fi
"$REAL" "$@"
"""
    code = wrapped(codes[0], script)

    def run(repeats, replica):
        (tmp_path / "repeats").write_text(str(repeats))
        plan = {"production_steps": 6, "segment_steps": 3, "collision_steps": 10**6, "replica": replica}
        return run_with_progress(dynamics(code, snapshot(atoms=2), **plan))

    first = run(repeats=2, replica=0)
    kept, repeated, fresh = jobs_of(first)
    assert repeated.is_finished_ok
    assert fresh.inputs.structure.uuid == kept.outputs.output_structure.uuid
    energies = [job.outputs.output_trajectory.get_array("total_energies_eV") for job in (kept, fresh)]
    assert first.outputs.trajectory.get_array("total_energies_eV") == pytest.approx(np.concatenate(energies))
    assert any(f"random numbers of job {kept.pk}" in log.message for log in orm.Log.collection.get_logs_for(first))

    second = run(repeats=9, replica=1)
    assert "repeats the random numbers" in second.exit_message
    assert "trajectory" not in second.outputs


def test_a_failed_dynamics_gives_the_reason_of_pw(codes, wrapped):
    # Only the first rank writes to stdout, so the reason may be in CRASH alone.
    silent = wrapped(codes[0], '"$REAL" "$@" > /dev/null')
    node = run_with_progress(dynamics(silent, snapshot(atoms=2), overrides={"md_pw": {"SYSTEM": {"nbnd": 900}}}))
    assert "more bands than PWs" in node.exit_message


def test_a_killed_job_gives_the_reasons_of_the_scheduler(codes, wrapped, monkeypatch):
    verdict = MdCalculation.exit_codes.ERROR_SCHEDULER_OUT_OF_MEMORY
    monkeypatch.setattr(DirectScheduler, "parse_output", lambda *_: verdict)
    builder = MdCalculation.get_builder()
    script = 'echo "a note" >&2; echo "slurmstepd: error: Detected 1 oom_kill event" >&2; kill -9 $$'
    builder._update(dynamics(wrapped(codes[0], script), snapshot(atoms=2)).pw._inputs(prune=True))
    builder.parameters = {"CONTROL": {"calculation": "md", "nstep": 5, "dt": 20}}
    builder.structure, builder.kpoints = snapshot(atoms=2), orm.KpointsData()
    builder.kpoints.set_kpoints_mesh([1, 1, 1])
    job = run_with_progress(builder)
    assert job.exit_status == MdCalculation.exit_codes.ERROR_MD_INTERRUPTED.status
    assert verdict.message in job.exit_message
    assert "oom_kill" in job.exit_message


@pytest.fixture
def hydrogen_with_u(aiida_profile):
    structure = HubbardStructureData.from_structure(snapshot(symbol="H", atoms=2, volume_per_atom=40.0))
    structure.initialize_onsites_hubbard("H", "1s", 3.0)
    structure.hubbard = structure.hubbard.model_copy(update={"projectors": "atomic"})
    return structure


def test_hubbard_u_reaches_every_segment_snapshot_and_pattern(pw_of_version, hydrogen_with_u, pseudo_dir):
    # Before 7.1, pw.x takes the card's content as keywords.
    script = r"""
"$REAL" "$@" > first.out
if grep -q 'card HUBBARD' first.out; then
  u=$(awk '$1 == "U" {print $3}' aiida.in); rm -rf out/*
  sed -i "/HUBBARD/,\$d; s/&SYSTEM/\&SYSTEM\n lda_plus_u = .true., Hubbard_U(1) = $u/" aiida.in; "$REAL" "$@"
else cat first.out; fi"""
    plan = {"calculator": "morse", "equilibration_steps": 1, "handover_steps": 0, "production_steps": 4}
    plan |= {"calculator_production": False, "calculator_step_factor": 1}
    pseudos = {"H": str(pseudo_dir / "H.pz-vbc.UPF")}
    node = run_with_progress(
        dynamics(pw_of_version("7.1", script), hydrogen_with_u, pseudos=pseudos, segment_steps=2, **plan)
    )
    assert node.is_finished_ok
    assert len(jobs_of(node)) >= 2
    for job in jobs_of(node):
        # The occupations of the Hubbard orbitals.
        assert "Tr[ns(" in stdout_of(job)
    (frame,) = select_snapshots(node.outputs.trajectory, orm.Int(1), orm.Str("liquid"))["snapshots"].values()
    assert displace_all_atoms(frame, orm.Int(0), orm.Float(0.01)).hubbard == hydrogen_with_u.hubbard


def test_a_pw_that_ignores_the_hubbard_card_ends_the_dynamics(pw_of_version, hydrogen_with_u, pseudo_dir):
    # No version knows the card by this name.
    old = pw_of_version("7.1", """sed -i 's/HUBBARD.*/HUBBARD_OF_LATER_VERSIONS/' aiida.in; "$REAL" "$@" """)
    pseudos = {"H": str(pseudo_dir / "H.pz-vbc.UPF")}
    node = run_with_progress(dynamics(old, hydrogen_with_u, pseudos=pseudos, production_steps=1))
    assert "QE 7.1 or later" in node.exit_message
    assert len(jobs_of(node)) == 1


def test_a_pw_before_the_hubbard_card_is_refused_before_any_job(pw_of_version, hydrogen_with_u, pseudo_dir):
    pseudos = {"H": str(pseudo_dir / "H.pz-vbc.UPF")}
    with pytest.raises(FrictionError, match=r"is pw.x 7.0, which ignores the Hubbard parameters"):
        checked_inputs(dynamics(pw_of_version("7.0"), hydrogen_with_u, pseudos=pseudos))
