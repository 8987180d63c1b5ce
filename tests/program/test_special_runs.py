"""Saved runs whose Hamiltonian or occupations a force would get wrong, and the folders that pw.x may write to."""

import re
import shutil

import numpy as np
import pytest

from aiida_friction.errors import FrictionError
from aiida_friction.installation.pw_executable import probe
from aiida_friction.io.espresso.save_folder import XML_NAME
from aiida_friction.io.pseudopotentials.model_potentials import goodwin_needs_heine_upf
from aiida_friction.program.cutoff_scan import scan_cutoff
from aiida_friction.program.displace import displace
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import DisplacementSettings, Settings
from tests.support.pw_runs import pw_executable, rattled_cell, run_pw

pytestmark = pytest.mark.slow

RPA = Settings(screening="rpa", t_star_fs=0.2)


def small_run(folder, system=None, **options):
    system = {"ecutwfc": 6, "nbnd": 12} | (system or {})
    return run_pw(folder, *rattled_cell(2), te_eV=2, system=system, **{"kpoints": "gamma"} | options)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return small_run(tmp_path_factory.mktemp("plain"))


def edited(save_folder, tmp_path, pattern, replacement):
    xml = shutil.copytree(save_folder, tmp_path / "edited.save") / XML_NAME
    text, count = re.subn(pattern, replacement, xml.read_text())
    assert count
    xml.write_text(text)
    return xml.parent


@pytest.mark.parametrize(
    ("parent", "element", "cause"),
    [
        ("output", "<two_chem><twochem>true</twochem></two_chem>", "twochem"),
        ("input", "<fcp_settings/>", "lfcp"),
        ("input", "<boundary_conditions><gcscf/></boundary_conditions>", "lgcscf"),
    ],
)
def test_what_later_versions_record_of_other_fillings_is_refused(plain, tmp_path, parent, element, cause):
    with pytest.raises(FrictionError, match=cause):
        compute_friction(edited(plain, tmp_path, f"</{parent}>", f"{element}</{parent}>"), RPA)


def test_twochem_is_refused_by_its_occupations_where_it_is_not_recorded(plain, tmp_path):
    def excite(found):
        filling = np.array(found[2].split(), float)
        filling[[2, 7]] += [-0.01, 0.01]
        return f"{found[1]}{' '.join(map(str, filling))}"

    with pytest.raises(FrictionError, match="twochem"):
        compute_friction(edited(plain, tmp_path, r"(<occupations size[^>]*>)([^<]*)", excite), RPA)


def test_a_charged_magnetic_nscf_is_not_taken_for_twochem(tmp_path):
    system = {"nspin": 2, "starting_magnetization(1)": 0.5, "tot_charge": 0.5}
    small_run(tmp_path, system, kpoints="automatic\n1 1 1 1 1 1")
    small_run(tmp_path, system, calculation="nscf", kpoints="crystal\n2\n0.1 0.2 0.3 1\n0.3 0.1 0.4 3")
    assert compute_friction(tmp_path, RPA).results[0].values["friction_per_fs"] > 0


@pytest.mark.parametrize(
    ("system", "term"),
    [
        ({"input_dft": "pbe0"}, "exact exchange"),
        ({"nspin": 2, "starting_magnetization(1)": 0.1, "constrained_magnetization": "atomic"}, "constraint"),
    ],
)
def test_jellium_refuses_terms_whose_force_it_lacks(tmp_path, system, term):
    small_run(tmp_path, system | {"lambda": 0.01}, electrons={"conv_thr": 1e-5})
    with pytest.raises(FrictionError, match=f"jellium screening lacks the force of {term}"):
        compute_friction(tmp_path)


def test_nothing_is_written_where_the_environment_points(tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("ESPRESSO_TMPDIR", str(scratch))
    monkeypatch.setattr("aiida_friction.program.cutoff_scan._LADDER_RY", (10,))
    assert probe(pw_executable())
    (tmp_path / "Al.upf").write_text(goodwin_needs_heine_upf())
    with pytest.raises(FrictionError, match="not converged by 10 Ry"):
        scan_cutoff(tmp_path / "Al.upf", str(pw_executable()))
    small_run(tmp_path / "run", control={"outdir": None})
    text = (tmp_path / "run/scf.in").read_text()
    (tmp_path / "run/scf.in").write_text(text.replace("&control", f"&control\noutdir='.', wfcdir='{scratch}'"))
    assert displace(tmp_path / "run/scf.in", str(pw_executable()), DisplacementSettings(atoms=[0])) == [0]
    assert not list(scratch.iterdir())
