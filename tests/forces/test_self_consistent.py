import re
import shutil

import numpy as np
import pytest

from aiida_friction.errors import FrictionError
from aiida_friction.io.displacements import DisplacementStore
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.program.displace import displace
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import DisplacementSettings, Settings
from tests.support.pw_runs import pw_executable, rattled_cell, run_pw

pytestmark = pytest.mark.slow

ONE_KPOINT = "crystal\n1\n0.21 0.33 0.12 1"


def displaced(folder, **options):
    return displace(folder / "scf.in", str(pw_executable()), DisplacementSettings(**options))


def values(folder, **options):
    return compute_friction(folder, Settings(screening="self-consistent", t_star_fs=0.2, **options)).results[0].values


@pytest.fixture(scope="module")
def nonlocal_run(tmp_path_factory, pseudo_dir):
    folder = tmp_path_factory.mktemp("displaced")
    run_pw(
        folder,
        *rattled_cell(2, shear=0.1),
        pseudos={"Al": pseudo_dir / "Al.pz-vbc.UPF"},
        kpoints=ONE_KPOINT,
        te_eV=2,
        system={"nbnd": 14},
    )
    assert displaced(folder) == [0, 1]
    return folder


def test_the_total_force_meets_the_exact_sum_rule(nonlocal_run):
    result = values(nonlocal_run, sum_rules=True)
    assert result["sum_rule_error"] < 0.01


def test_halving_the_step_changes_little(nonlocal_run, tmp_path):
    shutil.copytree(nonlocal_run, tmp_path / "run", ignore=shutil.ignore_patterns("*.displaced"))
    displaced(tmp_path / "run", atoms=[1], step_bohr=0.01)
    halved = values(tmp_path / "run")
    assert halved["atoms"] == [1]
    assert halved["errors_per_fs"]["atoms"] > 0
    assert halved["friction_per_fs"] == pytest.approx(values(nonlocal_run, atoms=[1])["friction_per_fs"], rel=0.01)


def test_a_displaced_run_that_does_not_converge_gives_no_elements(nonlocal_run, tmp_path):
    folder = shutil.copytree(nonlocal_run, tmp_path / "run", ignore=shutil.ignore_patterns("*.displaced"))
    text = re.sub("&electrons", "&electrons\nelectron_maxstep = 1", (folder / "scf.in").read_text(), flags=re.I)
    (folder / "scf.in").write_text(text)
    with pytest.raises(FrictionError, match="mixing_beta"):
        displaced(folder)
    assert "mixing_mode = 'TF'" in next(folder.rglob("displaced.in")).read_text()
    assert not list(folder.rglob("atom-*.npy"))


def test_elements_of_other_states_or_missing_atoms_are_never_used(nonlocal_run, tmp_path):
    folder = shutil.copytree(nonlocal_run, tmp_path / "run")
    next(folder.rglob("atom-1.npy")).unlink()
    with pytest.raises(FrictionError, match="--atoms 1"):
        values(folder, atoms=[0, 1])
    with (folder / "out/aiida.save/data-file-schema.xml").open("a") as xml:
        xml.write("\n")
    with pytest.raises(FrictionError, match="lacks displaced runs"):
        values(folder)


def test_a_failing_pw_leaves_no_elements(nonlocal_run, tmp_path):
    with pytest.raises(FrictionError, match=r"displaced\.out"):
        displace(nonlocal_run / "scf.in", "false", displaced=tmp_path)
    assert not list(tmp_path.rglob("*.npy"))


def test_sampling_stops_at_the_tolerance_and_agrees_with_jellium_for_a_weak_potential(tmp_path):
    run_pw(tmp_path, *rattled_cell(), te_eV=3, kpoints=ONE_KPOINT, system={"ecutwfc": 8, "nbnd": 24})
    atoms = displaced(tmp_path, sampling_tolerance=0.5)
    assert len(atoms) == 3
    jellium = (
        compute_friction(tmp_path, Settings(screening="lfc-electron", t_star_fs=0.2, atoms=atoms)).results[0].values
    )
    assert values(tmp_path)["friction_per_fs"] == pytest.approx(jellium["friction_per_fs"], rel=0.2)


def test_the_diagonal_of_an_augmented_dataset_is_the_slope_of_its_levels(tmp_path, pseudo_dir):

    cell, positions = rattled_cell(2, 25.0, shear=0.1)
    options = {
        "pseudos": {"H": pseudo_dir / "H.pbe-kjpaw.UPF"},
        "kpoints": ONE_KPOINT,
        "te_eV": 4,
        "system": {"ecutwfc": 25, "ecutrho": 150, "nbnd": 8},
    }
    run = read_save_folder(run_pw(tmp_path, cell, positions, **options))
    displaced(tmp_path, atoms=[0])
    step = np.array([[0.01, 0, 0], [0, 0, 0]])
    before, after = (
        read_save_folder(run_pw(tmp_path / str(sign), cell, positions + sign * step, **options)) for sign in (-1, 1)
    )
    slopes = (after.eigenvalues[0] - before.eigenvalues[0]) / 0.02
    diagonal = np.diag(DisplacementStore(run, None).read(0)[0, 0]).real
    assert -diagonal == pytest.approx(slopes, abs=0.01 * abs(slopes).max())
