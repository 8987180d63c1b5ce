"""Runs as people already have them."""

import re
import shutil

import numpy as np
import pytest

from aiida_friction.errors import FrictionError
from aiida_friction.forces.calibrate import calibrate
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import CalibrationSettings, Settings
from tests.support.pw_runs import pw_executable, run_pw

pytestmark = pytest.mark.slow

# Three atoms around the body diagonal and one on it: a threefold axis, which is not its own inverse.
THREEFOLD = 7.6 * np.array([[0.06, 0.47, 0.55], [0.55, 0.06, 0.47], [0.47, 0.55, 0.06], [0.02, 0.02, 0.02]])
# Two atoms that a twofold screw axis exchanges, in a monoclinic cell.
SCREW_CELL = np.array([[6.0, 0, 0], [0, 6.4, 0], [1.1, 0, 5.9]])
SCREW = np.array([[0.21, 0.1, 0.28], [-0.21, 0.6, -0.28]]) @ SCREW_CELL


@pytest.mark.parametrize(
    ("cell", "positions", "nonlocal_file"), [(7.6 * np.eye(3), THREEFOLD, None), (SCREW_CELL, SCREW, "Al.pz-vbc.UPF")]
)
def test_kpoints_reduced_by_symmetry_give_what_nosym_gives(tmp_path, pseudo_dir, cell, positions, nonlocal_file):
    options = {"kpoints": "automatic\n3 3 3 0 0 0", "te_eV": 1, "electrons": {"conv_thr": 1e-10}}
    options |= {"pseudos": {"Al": pseudo_dir / nonlocal_file}} if nonlocal_file else {}
    grid = {"ecutwfc": 8, "nr1": 18, "nr2": 18, "nr3": 18, "nbnd": 6 * len(positions)}
    reduced, full = (
        run_pw(tmp_path / str(nosym), cell, positions, system=grid | {"nosym": nosym}, **options)
        for nosym in (False, True)
    )
    assert read_save_folder(reduced).reduced_by_symmetry
    assert len(read_save_folder(reduced).kpoints) < len(read_save_folder(full).kpoints)
    for atoms in (None, [1]):
        # The last bands may split a degenerate level.
        settings = Settings(tensor=True, atoms=atoms, damping_fs=0.3, tolerance=1e-4, bands=grid["nbnd"] - 2)
        ours, expected = (compute_friction(folder, settings).results[0] for folder in (reduced, full))
        assert ours.values["atoms"] == expected.values["atoms"]
        assert ours.values["per_atom_friction_per_fs"] == pytest.approx(
            expected.values["per_atom_friction_per_fs"], 0.02
        )
        # It takes the scatter of single elements, which depends on how pw.x has mixed degenerate states.
        assert ours.values["errors_per_fs"]["kpoints"] == pytest.approx(
            expected.values["errors_per_fs"]["kpoints"], 0.1
        )
        tensor = expected.arrays["tensor_per_fs"]
        assert ours.arrays["tensor_per_fs"] == pytest.approx(tensor, abs=0.02 * tensor.max())
    if nonlocal_file:
        calibrate(tmp_path / "False/scf.in", str(pw_executable()), CalibrationSettings(max_patterns=1))
        values = compute_friction(reduced, Settings(screening="calibrated")).results[0].values
        assert 0.5 < values["species"]["Al"]["calibration_factor"] < 1.5


def test_a_missing_pseudopotential_is_looked_for_where_the_run_had_it(aluminium, tmp_path, monkeypatch):
    expected = compute_friction(aluminium.path).results[0].values["friction_per_fs"]
    folder = shutil.copytree(aluminium.path.parents[1], tmp_path / "run")
    (folder / "out/aiida.save/Al.upf").unlink()

    def check():
        values = compute_friction(folder / "out").results[0].values
        assert values["friction_per_fs"] == pytest.approx(expected)
        assert "pseudopotential_elsewhere" in values["flags"]

    check()
    (folder / "Al.upf").rename(tmp_path / "Al.upf")
    with pytest.raises(FrictionError, match="ESPRESSO_PSEUDO"):
        compute_friction(folder / "out")
    monkeypatch.setenv("ESPRESSO_PSEUDO", str(tmp_path))
    check()


@pytest.mark.parametrize(("version", "unit_Ha"), [("6.4.1", 0.5), ("6.5", 1), ("7.10", 1)])
def test_the_smearing_is_in_the_unit_of_its_version(aluminium, tmp_path, version, unit_Ha):
    xml = shutil.copytree(aluminium.path, tmp_path / "run.save") / "data-file-schema.xml"
    text = re.sub(r'(NAME="PWSCF" VERSION=")[^"]*', rf"\g<1>{version}", xml.read_text())
    xml.write_text(re.sub(r'degauss="[^"]*"', f'degauss="{aluminium.temperature / unit_Ha}"', text))
    assert compute_friction(xml.parent).results[0].values["te_eV"] == pytest.approx(0.5)


def test_a_public_run_with_reduced_kpoints_is_read(shared):
    values = compute_friction(shared / "data/qe-outputs/postqe_Ni_lsda_hdf5", Settings(te_eV=0.5)).results[0].values
    # One atom on its site has no friction, and the result must not claim one.
    assert {"symmetric_cell", "coarse_kpoints"} <= set(values["flags"])
    assert values["friction_error_per_fs"] > values["friction_per_fs"]
