"""Dry runs of what a new user types, with the files that they have."""

import re
import shlex

import pytest
import yaml
from aiida import orm

from aiida_friction.io.pseudopotentials.model_potentials import ashcroft_upf
from tests.support.eam_files import eam_text
from tests.support.pw_runs import rattled_cell, run_pw

MAGNET = """&system ibrav=1, A=2.88, nat=2, ntyp=2, nspin=2, starting_magnetization=0.3, -0.3 /
ATOMIC_SPECIES
Cr_up 52 Cr.upf
Cr_dn 52 Cr.upf
ATOMIC_POSITIONS crystal
Cr_up 0 0 0
Cr_dn 0.5 0.5 0.5
"""
LIQUID = "--element Al --ti 1000K"


@pytest.fixture
def plan(codes, run, tmp_path, monkeypatch):
    """Plan a sweep with a model potential, so that no family is needed."""
    monkeypatch.chdir(tmp_path)
    common = "sweep --protocol fast --dry-run --pseudo ashcroft:2:1.5 --screening rpa"
    return lambda arguments, te="--te 1eV": run(*shlex.split(f"{common} {te} {arguments}"))


def stated(outcome):
    assert outcome.exit_code == 0, outcome.stderr
    return dict(re.findall(r"^([A-Z][a-z ]+): +(.*)", outcome.stdout.partition("\nrun ")[0], re.MULTILINE))


def test_the_material_comes_first_and_a_liquid_metal_gets_its_density(plan):
    outcome = plan("--element silver --ti 1300 K", te="--te 0.5 eV, 1eV --te 0.002keV --te 3eV 4eV")
    material = stated(outcome)
    assert list(material) == [
        "Material",
        "Phase",
        "Lattice",
        "Density",
        "Spin",
        "Pseudopotential",
        "Functional",
        "Ion dynamics",
    ]
    assert (outcome.stdout[:19], material["Density"]) == ("Material:        Ag", "9.32 g/cm³")
    assert re.findall(r"te_(\w+)eV", outcome.stdout) == ["0p5", "1", "2", "3", "4"]


def test_a_study_states_each_of_its_functionals(codes, run):
    arguments = f"converge {LIQUID} --te 1eV --parameter functional --values PZ, PBE --protocol fast --dry-run"
    assert stated(run(*arguments.split()))["Functional"] == "PZ (LDA); PBE"


def test_an_option_of_one_value_says_which_counts(plan):
    outcome = plan(f"{LIQUID} --atoms 6 --atoms=9")
    assert (stated(outcome)["Material"], "6 is dropped" in outcome.stderr) == ("Al, 9 atoms in the cell", True)


@pytest.mark.parametrize(
    ("arguments", "warnings"),
    [
        ("--element Ag --phase liquid --ti 400K", ["far below its melting point"]),
        ("--element Pb --phase solid --ti 1200K", ["far above its melting point"]),
        ("--element Pb --phase solid --ti 1200K --density 14g/cm3", []),
        ("--element W --phase solid --ti 300K --density 1.93g/cm3", ["0.1 times that of solid W"]),
        ("--element Mo --phase fcc --ti 300K", ["Mo is bcc"]),
        ("--element Co --phase solid --ti 300K", ["Co is ferromagnetic.*magnetization.Co=0.5"]),
        ("--element Co --phase solid --ti 300K --set magnetization.Co=0.4", []),
        ("--element Cu3Au --phase fcc --ti 300K --density 12g/cm3", ["Cu3Au is computed as a random alloy"]),
        ("--element Ag72Cu28 --ti 1100K --density 9g/cm3 --atoms 14", ["is Ag10Cu4, with 71.4 % Ag for 72 %"]),
        ("--element Al --ti 3eV --density 0.5g/cm3 --set md.calculator=emt", ["EMT was fitted"]),
    ],
)
def test_an_unlikely_material_brings_a_warning(plan, arguments, warnings):
    outcome = plan(arguments)
    assert outcome.exit_code == 0, outcome.stderr
    given = re.findall("^Warning: (.*)", outcome.stdout.partition("\nrun ")[0], re.MULTILINE)
    assert len(given) == len(warnings), given
    assert all(map(re.search, warnings, given))


@pytest.mark.parametrize(
    ("arguments", "spin", "atoms"),
    [
        ("", "collinear, with the starting magnetisation Cr1 +0.3, Cr2 -0.3", 18),
        (
            "--set magnetization.Cr_dn=-0.1 --atoms 4",
            "collinear, with the starting magnetisation Cr1 +0.3, Cr2 -0.1",
            4,
        ),
        ("--set magnetization.Cr=0.2 --atoms 2", "collinear, with the starting magnetisation Cr1 +0.2, Cr2 +0.2", 2),
        ("--set magnetization=null --atoms 16", "not polarised", 16),
    ],
)
def test_a_small_antiferromagnet_is_repeated_and_keeps_its_sublattices(plan, tmp_path, arguments, spin, atoms):
    (tmp_path / "magnet.in").write_text(MAGNET)
    (tmp_path / "Cr.upf").write_text(ashcroft_upf("Cr", 1, 1.5))
    material = stated(plan(f"--structure magnet.in --phase solid --ti 300K --pseudo Cr.upf --cutoff 20Ry {arguments}"))
    assert (material["Spin"], material["Lattice"], material["Material"]) == (
        spin,
        "bcc",
        f"Cr, {atoms} atoms in the cell",
    )


def test_a_potential_beside_the_settings_file_moves_the_ions(plan, tmp_path):
    (tmp_path / "project").mkdir()
    (tmp_path / "project/Al.set").write_text(eam_text())
    (tmp_path / "project/run.yaml").write_text("overrides: {md: {calculator_arguments: {potential: Al.set}}}")
    outcome = plan(f"project/run.yaml {LIQUID}")
    assert (stated(outcome)["Ion dynamics"].endswith("(EAM) from Al.set"), outcome.stdout.count("(eam)")) == (True, 3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--element Al", "--ti 1200K"),
        ("--ti 1eV", "--element, --structure and --trajectory"),
        ("--element CH2 --ti 1eV", "--density"),
        ("--element Al --ti 20keV", "--ti: "),
        (f"{LIQUID} --profile other", "'other' does not exist"),
        (f"{LIQUID} --set md.calculator_arguments.potential=none.eam", "cannot read none.eam"),
        (f"{LIQUID} --set md.calculator_arguments.potential=Cu.eam", "is for Cu, and lacks Al"),
        (f"{LIQUID} --set md.calculator_arguments.potential=Cu.eam --set md.calculator=emt", "ignore the argument"),
        (f"{LIQUID} --set md.calculator_arguments.sigma=2", "ignore the argument `sigma`"),
        (f"{LIQUID} --set md.calculator=eam", "needs a file"),
        ("--element C --density 3g/cm3 --ti 1eV --set md.calculator=EMT", "no parameters for C"),
    ],
)
def test_a_refusal_takes_one_line_and_names_the_flag(plan, tmp_path, arguments, cause):
    (tmp_path / "Cu.eam").write_text(eam_text(["Cu"], "eam"))
    outcome = plan(arguments)
    assert (outcome.exit_code, len(outcome.stderr.splitlines()), cause in outcome.stderr) == (1, 1, True), (
        outcome.stderr
    )


def test_a_computer_that_is_not_configured_is_named(plan, tmp_path):
    computer = orm.Computer("theirs", "localhost", transport_type="core.local", scheduler_type="core.direct").store()
    orm.InstalledCode(computer, "/bin/true", label="pw").store()
    assert "the computer theirs of pw is not configured" in plan(f"{LIQUID} --pw-code pw@theirs").stderr


@pytest.mark.parametrize(
    "settings",
    [
        {"overrides": {"md": {"calculator": "unasked:calculator"}}},
        {"overrides": {"md": {"calculator": "lammpsrun", "calculator_arguments": {"command": "touch ran"}}}},
        {"options": {"prepend_text": "touch ran"}},
        {"options": {"environment_variables": {"BASH_ENV": "script"}}},
        {"options": {"queue_name": "batch\ntouch ran"}},
    ],
)
def test_a_settings_file_runs_no_code_unasked(plan, tmp_path, monkeypatch, settings):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "unasked.py").write_text("open('ran', 'w').close()\ncalculator = lambda: None\n")
    (tmp_path / "run.yaml").write_text(yaml.safe_dump(settings))
    assert "add --allow-code" in plan(f"run.yaml {LIQUID}").stderr
    assert not (tmp_path / "ran").exists()
    assert plan(f"run.yaml {LIQUID} --allow-code").exit_code == 0


def test_a_settings_file_cannot_allow_itself_and_needs_no_leave_for_a_queue(plan, tmp_path):
    (tmp_path / "run.yaml").write_text("allow-code: true")
    assert "unknown key" in plan(f"run.yaml {LIQUID}").stderr
    (tmp_path / "run.yaml").write_text("options: {queue_name: batch, environment_variables: {OMP_NUM_THREADS: '1'}}")
    assert plan(f"run.yaml {LIQUID} --set md.calculator=ase.calculators.emt:EMT").exit_code == 0


def test_an_scf_that_pw_passed_off_as_converged_is_refused(run, tmp_path):
    electrons = {"electron_maxstep": 2, "scf_must_converge": False}
    folder = run_pw(tmp_path, *rattled_cell(2), electrons=electrons, system={"ecutwfc": 6})
    assert "did not converge" in run("compute", folder).stderr
