import json
import os
import pty
import re
import shutil
import subprocess
import sys
import termios
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from aiida_friction.cli import main
from aiida_friction.errors import FrictionError
from aiida_friction.io import results
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.program.driver import compute_friction
from tests.support.pw_runs import rattled_cell, run_pw
from tests.support.synthetic import sphere

pytestmark = pytest.mark.slow


def compute(*arguments):
    return CliRunner().invoke(main, ["compute", *map(str, arguments)], catch_exceptions=False)


def refusal(*arguments):
    outcome = compute(*arguments)
    assert (outcome.exit_code, outcome.stdout) == (1, "")
    assert len(outcome.stderr.splitlines()) == 1
    return outcome.stderr


def test_json_and_the_file_hold_the_same(aluminium, tmp_path):
    options = ["--screening", "rpa,none", "--te", "0.1eV,5000K", "--t-star", "1fs", "--atoms", "0,2-3", "--diagnostics"]
    outcome = compute(aluminium.path.parent, *options, "--json", "--output", tmp_path / "result.h5")
    printed = json.loads(outcome.stdout)
    assert list(printed) == ["results", "warnings"]
    assert outcome.stderr == ""
    assert [(item["screening"], round(item["te_eV"], 3)) for item in printed["results"]] == [
        ("rpa", 0.1),
        ("rpa", 0.431),
        ("none", 0.1),
        ("none", 0.431),
    ]
    assert any("diverges" in warning for warning in printed["warnings"])
    report = results.read_report(tmp_path / "result.h5")
    assert report.to_json() == printed
    assert report.results[0].arrays["histogram_atoms"].sum() == 3
    dos = report.system.arrays
    assert np.trapezoid(dos["dos_per_eV"], dos["dos_energy_eV"]) == pytest.approx(2 * 20, rel=1e-3)
    with h5py.File(tmp_path / "result.h5") as file:
        assert file.attrs["format_version"] == 1
        assert file["results/0/g_per_fs2"].attrs["units"] == "fs^-2"


def test_the_table_comes_without_aiida_and_with_progress_only_on_a_terminal(aluminium):
    code = "import sys; from aiida_friction.cli import main; main(standalone_mode=False)"
    code += "; assert 'aiida' not in sys.modules"
    command = [sys.executable, "-c", code, "compute", aluminium.path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"{compute_friction(aluminium.path).results[0].values['coupling_W_per_m3K']:.3e}" in done.stdout
    assert "100%" not in done.stderr
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 120))
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    os.write(terminal, b"end\n")
    assert b"100%" in os.read(screen, 100_000)


def test_the_band_count_in_the_warning_is_enough(aluminium, tmp_path):
    warnings = json.loads(compute(aluminium.path, "--te", "4eV", "--json").stdout)["warnings"]
    needed = int(re.search(r"about (\d+) are needed", " ".join(warnings))[1])
    folder = run_pw(tmp_path, aluminium.cell, aluminium.positions, system={"nbnd": needed})
    assert "too_few_bands" not in json.loads(compute(folder, "--te", "4eV", "--json").stdout)["results"][0]["flags"]


def test_a_file_of_format_1_opens_whole():
    report = results.read_report(Path(__file__).parents[1] / "data/result-format-1.h5")
    (result,) = report.results
    assert result.values["friction_per_fs"] == pytest.approx(
        np.einsum("axax->", result.arrays["tensor_per_fs"]) / 6, rel=1e-5
    )
    assert report.system.values["symbols"] == ["Al", "Al"]
    assert report.settings["tensor"]
    assert report.warnings


def test_a_failed_write_keeps_the_old_file(aluminium, tmp_path):
    report = compute_friction(aluminium.path)
    results.write_report(report, tmp_path / "result.h5")
    report.results[0].values["friction_per_fs"] = float("nan")
    with pytest.raises(ValueError, match="JSON"):
        results.write_report(report, tmp_path / "result.h5")
    assert [path.name for path in tmp_path.iterdir()] == ["result.h5"]
    assert results.read_report(tmp_path / "result.h5").results[0].values["friction_per_fs"] > 0
    with h5py.File(tmp_path / "result.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(FrictionError, match="upgrade"):
        results.read_report(tmp_path / "result.h5")


@pytest.mark.parametrize("name", ["wfc3.dat", "data-file-schema.xml", "Al.upf"])
@pytest.mark.parametrize("kept", [None, 0, 0.002, 0.6])
def test_missing_and_truncated_files_are_named(aluminium, tmp_path, name, kept):
    path = shutil.copytree(aluminium.path, tmp_path / "run") / name
    content = path.read_bytes()
    path.unlink()
    if kept is not None:
        path.write_bytes(content[: int(kept * len(content))])
    assert name in refusal(tmp_path / "run")


def test_wavefunctions_of_another_run_are_refused(aluminium, tmp_path):
    shutil.copytree(aluminium.path, tmp_path / "run")
    shutil.copy(tmp_path / "run/wfc1.dat", tmp_path / "run/wfc2.dat")
    assert "another run" in refusal(tmp_path / "run")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--te 0.1", "no unit"),
        ("--atoms 4", "no atom 4"),
        ("--atoms -1", "whole number"),
        ("--bands 21", "has 20 bands"),
        ("--bands 6", "are full"),
        ("--screening lindhard", "unknown screening"),
        ("--masses Cu=63", "no species"),
        ("--output no/such/folder/result.h5", "cannot write"),
        ("--max-memory 20MB", "--max-memory"),
    ],
)
def test_bad_options_get_one_line(aluminium, arguments, cause):
    assert cause in refusal(aluminium.path, *arguments.split())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"system": {"smearing": "mv"}}, "--te"),
        ({"system": {"noncolin": True}}, "spinors"),
        ({"system": {"nspin": 2, "tot_magnetization": 1}}, "tot_magnetization"),
        ({"electrons": {"electron_maxstep": 1}}, "did not converge"),
    ],
)
def test_runs_that_cannot_be_treated_get_one_line(tmp_path, options, cause):
    assert cause in refusal(run_pw(tmp_path, *rattled_cell(2), kpoints="automatic\n1 1 1 1 1 1", **options))


def test_jellium_screening_of_a_nonlocal_pseudopotential_gets_one_line(tmp_path, pseudo_dir):
    folder = run_pw(tmp_path, *rattled_cell(2), kpoints="gamma", pseudos={"Al": pseudo_dir / "Al.pz-vbc.UPF"})
    assert "norm-conserving" in refusal(folder, "--screening", "rpa")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("dlr_H2_gamma_hdf5", "is missing"),
        ("dlr_H2_gamma_lsda_hdf5", "tot_magnetization"),
        ("irrep_Bi_spinor_dat", "spinors"),
        ("irrep_Fe_lsda_dat", "Fe.upf is missing"),
        ("irrep_diamond_hdf5", "bands are full"),
        ("postqe_Si_hdf5", "bands are full"),
        ("pyzfs_O2_gamma_lsda_hdf5", "tot_magnetization"),
    ],
)
def test_public_outputs_are_refused_for_a_true_reason(shared, name, cause):
    assert cause in refusal(shared / "data/qe-outputs" / name, "--te", "1eV")


@pytest.mark.parametrize(
    "name",
    [
        "dlr_H2_gamma_hdf5",
        "dlr_H2_gamma_lsda_hdf5",
        "irrep_diamond_hdf5",
        "postqe_Ni_lsda_hdf5",
        "postqe_Si_hdf5",
        "pyzfs_O2_gamma_lsda_hdf5",
    ],
)
def test_public_norm_conserving_states_read_as_orthonormal(shared, name):
    run = read_save_folder(shared / "data/qe-outputs" / name)
    for k in range(len(run.kpoints)):
        file = run.wavefunctions(k)
        states = file.coefficients(np.arange(file.bands))
        assert states.conj() @ states.T == pytest.approx(np.eye(file.bands), abs=1e-6)
        kinetic = ((file.miller() @ run.reciprocal + run.kpoints[k]) ** 2).sum(axis=1) / 2
        assert np.sort(kinetic) == pytest.approx(np.sort(sphere(run.cell, run.kpoints[k], run.cutoff)[1]))
