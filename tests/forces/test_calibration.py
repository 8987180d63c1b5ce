import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from aiida_friction.cli import main
from aiida_friction.errors import FrictionError
from aiida_friction.forces.calibrate import calibrate
from aiida_friction.forces.displaced_runs import ScfRunner
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.patterns import PatternForces, random_pattern
from aiida_friction.io.calibrations import CalibrationStore
from aiida_friction.io.displacements import DisplacementStore
from aiida_friction.io.espresso.pw_input import PwInput
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.program.displace import displace
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import CalibrationSettings, DisplacementSettings, Settings
from tests.support.pw_runs import pw_executable, rattled_cell, run_input, run_pw

pytestmark = pytest.mark.slow

KPOINTS = "crystal\n3\n0.21 0.33 0.12 1\n-0.37 0.09 0.42 1\n0.08 -0.4 0.27 1"


def calibrated(folder, pw=None, **options):
    return calibrate(folder / "scf.in", pw or str(pw_executable()), CalibrationSettings(**options))


def stored(folder):
    return CalibrationStore(read_save_folder(folder / "out"), None).read()


def results(folder, *screenings, **options):
    return compute_friction(folder / "out", Settings(screening=screenings, **options)).results


@pytest.fixture(scope="module")
def mixture(tmp_path_factory, pseudo_dir):
    """Al and H, with every atom displaced singly and a calibration to 3 %."""
    folder = tmp_path_factory.mktemp("mixture")
    pseudos = {"Al": pseudo_dir / "Al.pz-vbc.UPF", "H": pseudo_dir / "H.pz-vbc.UPF"}
    options = {"species": ["Al", "H"], "kpoints": KPOINTS, "te_eV": 2, "system": {"ecutwfc": 14, "nbnd": 12}}
    run_pw(folder, *rattled_cell(2, 70.0, shear=0.1), pseudos=pseudos, **options)
    displace(folder / "scf.in", str(pw_executable()), DisplacementSettings(atoms=[0, 1]))
    assert calibrated(folder, sampling_tolerance=0.05, max_patterns=40).patterns > 1
    return folder


@pytest.fixture
def aluminium(tmp_path):
    run_pw(tmp_path, *rattled_cell(2, shear=0.1), kpoints=KPOINTS, te_eV=2, system={"ecutwfc": 8, "nbnd": 14})
    return tmp_path


def test_a_pattern_has_the_force_of_its_atoms_displaced_singly(mixture):
    run, pattern = read_save_folder(mixture / "out"), stored(mixture)[0]
    singly = DisplacementStore(run, None)
    summed = sum(np.einsum("x,kxnm->knm", step, singly.read(atom)) for atom, step in enumerate(pattern.displacements))
    gaps = run.eigenvalues[:, None, :] - run.eigenvalues[:, :, None]
    expected = summed[(gaps >= 0) & (gaps < pattern.reach)]
    # The last bands lack their partners above.
    low = pattern.upper < run.eigenvalues[:, -4].min()
    assert np.linalg.norm((pattern.exact - expected)[low]) < 0.02 * np.linalg.norm(expected[low])


def test_each_species_gets_the_friction_of_single_displacements(mixture):
    for atom, name in enumerate(["Al", "H"]):
        ours, exact, model = results(mixture, "calibrated", "self-consistent", "pseudo-atom", atoms=[atom])
        kind = ours.values["species"][name]
        place = np.abs(ours.arrays["window_time_fs"] - ours.values["t_star_fs"]).argmin()
        # The distant collisions are added to all three alike.
        distant = ours.values["corrections_per_fs"]["distant_collisions"]
        exact_value, model_value = (item.arrays["smooth_integral_per_fs"][place] - distant for item in (exact, model))
        truth = exact_value / model_value
        assert kind["calibration_factor"] == pytest.approx(truth, abs=2 * kind["calibration_factor_error"])
        assert kind["calibration_factor_error"] < 0.07
        assert ours.values["friction_per_fs"] - distant == pytest.approx(kind["calibration_factor"] * model_value)
        assert "uncalibrated" not in ours.values["flags"]


def test_the_tensor_and_the_curves_are_calibrated_too(mixture):
    (result,) = results(mixture, "calibrated", tensor=True)
    per_atom = result.values["per_atom_friction_per_fs"]
    assert np.einsum("axax->a", result.arrays["tensor_per_fs"]) / 3 == pytest.approx(per_atom, rel=1e-4)
    curves = result.arrays["per_species_smooth_integral_per_fs"]
    on_curves = [
        np.interp(kind["t_star_fs"], result.arrays["window_time_fs"], curve)
        for kind, curve in zip(result.values["species"].values(), curves, strict=True)
    ]
    assert np.mean(on_curves) == pytest.approx(np.mean(per_atom))
    assert curves.mean(axis=0) == pytest.approx(result.arrays["smooth_integral_per_fs"])


def test_semicore_states_leave_a_one_sided_difference_right(tmp_path, pseudo_dir):
    system = {"ecutwfc": 30, "ecutrho": 200, "nbnd": 22}
    options = {"pseudos": {"Ti": pseudo_dir / "Ti.pz-sp-van_ak.UPF"}, "kpoints": "crystal\n1\n0.21 0.33 0.12 1"}
    run = read_save_folder(run_pw(tmp_path, *rattled_cell(2, 118.0, shear=0.1), te_eV=1, system=system, **options))
    runner = ScfRunner(PwInput.read(tmp_path / "scf.in"), run, str(pw_executable()))
    forces, steps = PatternForces(run, MemoryBudget(2000)), random_pattern(run.positions, np.ones(2), 0, 0.01)
    forth, back = (forces.of(runner.displaced(run.positions + sign * steps, 1e-9, tmp_path / "w")) for sign in (1, -1))
    valence = (forth.lower > run.eigenvalues[0, 7] + 0.5) & (forth.upper < run.eigenvalues[0, -4])
    even, odd = (np.linalg.norm((forth.exact + sign * back.exact)[valence]) for sign in (1, -1))
    assert even < 0.04 * odd


def test_one_pattern_has_an_error_and_an_interrupted_calibration_resumes(aluminium, tmp_path):
    assert not calibrated(aluminium, max_patterns=1, sampling_tolerance=1e-3).converged
    values = results(aluminium, "calibrated")[0].values
    assert values["calibration_patterns"] == 1
    assert 0.005 < values["errors_per_fs"]["calibration"] / values["friction_per_fs"] < 0.3
    assert values["friction_error_per_fs"] == pytest.approx(np.linalg.norm(list(values["errors_per_fs"].values())))

    first = stored(aluminium)[0]
    with pytest.raises(FrictionError, match=r"displaced\.out"):
        calibrated(aluminium, "false", max_patterns=3, sampling_tolerance=1e-3)
    counting = tmp_path / "counting.sh"
    counting.write_text(f'echo >> "{tmp_path}/calls"; exec "{pw_executable()}" "$@"')
    assert calibrated(aluminium, f"sh {counting}", max_patterns=3, sampling_tolerance=1e-3).patterns == 3
    assert len((tmp_path / "calls").read_text()) == 2
    patterns = stored(aluminium)
    assert np.array_equal(patterns[0].exact, first.exact)
    assert len({pattern.displacements.round(4).tobytes() for pattern in patterns.values()}) == 3
    assert not list(aluminium.rglob("work-*"))
    with pytest.raises(FrictionError, match=r"--step 0\.01bohr"):
        calibrated(aluminium, step_bohr=0.02)


def test_the_calibration_of_an_scf_serves_its_nscf_and_one_after_it_runs_its_own_scf(aluminium):
    before = calibrated(aluminium, max_patterns=2)
    text = (aluminium / "scf.in").read_text().replace("'scf'", "'nscf'").replace("nbnd=14", "nbnd=20")
    (aluminium / "nscf.in").write_text(text.replace(KPOINTS, "automatic\n2 2 2 1 1 1"))
    run_input(aluminium, "nscf")
    values = results(aluminium, "calibrated")[0].values
    assert values["calibration_patterns"] == 2
    assert values["errors_per_fs"]["calibration_transfer"] > 0

    for name in ("scf", "nscf"):
        arguments = [aluminium / f"{name}.in", "--pw", pw_executable(), "--max-patterns", "1"]
        done = CliRunner().invoke(main, ["calibrate", *map(str, arguments), "--calibration", aluminium / name])
        assert "undisplaced scf first" in done.stdout
        factor = float(done.stdout.split("factor Al ")[1].split()[0])
        assert factor == pytest.approx(before.factors["Al"], rel=0.15)


def test_finished_runs_calibrate_like_the_store_on_any_number_of_ranks(aluminium, mpirun):
    calibrated(aluminium, max_patterns=2, sampling_tolerance=1e-3)
    run = read_save_folder(aluminium / "out")
    runner = ScfRunner(PwInput.read(aluminium / "scf.in"), run, str(pw_executable()))
    moved = [
        runner.displaced(run.positions + pattern.displacements, 1e-8, aluminium / f"moved{index}").path
        for index, pattern in stored(aluminium).items()
    ]
    command = [
        *mpirun,
        sys.executable,
        "-m",
        "aiida_friction",
        "compute",
        run.path,
        "--screening",
        "calibrated",
        "--json",
    ]
    command += [word for path in (run.path, *moved) for word in ("--calibration-run", path)]
    (values,) = json.loads(subprocess.run(command, capture_output=True, check=True, timeout=300).stdout)["results"]
    assert values["friction_per_fs"] == pytest.approx(
        results(aluminium, "calibrated")[0].values["friction_per_fs"], 1e-4
    )

    one_atom = runner.displaced(run.positions + np.array([[0.01, 0, 0], [0, 0, 0]]), 1e-8, aluminium / "one").path
    loose = runner.displaced(run.positions + 0.01 * np.array([[1], [-1]]), 1e-3, aluminium / "loose").path
    for runs, cause in [
        ([run.path], "at least one"),
        ([moved[0], run.path], "undisplaced run first"),
        ([run.path, one_atom], "no pattern"),
        ([run.path, loose], "conv_thr"),
    ]:
        with pytest.raises(FrictionError, match=cause):
            compute_friction(run.path, Settings(screening="calibrated"), calibration_runs=runs)


def test_a_calibration_of_another_state_or_a_damaged_one_is_never_used(aluminium):
    with pytest.raises(FrictionError, match="aiida-friction calibrate"):
        results(aluminium, "calibrated")
    calibrated(aluminium, max_patterns=1)
    (path,) = aluminium.rglob("pattern-*.npz")
    whole = path.read_bytes()
    path.write_bytes(whole[:-50])
    with pytest.raises(FrictionError, match="damaged"):
        results(aluminium, "calibrated")
    path.write_bytes(whole)
    run_pw(aluminium, *rattled_cell(2, shear=0.1), kpoints=KPOINTS, te_eV=3, system={"ecutwfc": 8, "nbnd": 14})
    with pytest.raises(FrictionError, match="no calibration for this structure and T_e"):
        results(aluminium, "calibrated")


def test_a_store_of_format_1_opens(tmp_path):
    """The sample is one pattern of these two Al atoms. Never write it anew."""
    shutil.copytree(Path(__file__).parents[1] / "data/calibration-format-1", tmp_path / "store")
    run_pw(tmp_path, *rattled_cell(2, shear=0.1), kpoints=KPOINTS, te_eV=2, system={"ecutwfc": 8, "nbnd": 14})
    report = compute_friction(tmp_path / "out", Settings(screening="calibrated"), calibration=tmp_path / "store")
    calibrated(tmp_path, max_patterns=1)
    (fresh,) = results(tmp_path, "calibrated")
    assert report.results[0].values["friction_per_fs"] == pytest.approx(fresh.values["friction_per_fs"], rel=0.01)
