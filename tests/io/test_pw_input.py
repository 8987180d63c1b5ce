import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.pw_input import PwInput
from aiida_friction.io.espresso.save_folder import XML_NAME, read_save_folder
from aiida_friction.io.pseudopotentials.model_potentials import goodwin_needs_heine_upf
from tests.support.pw_runs import run_input

INPUT = """&control
  prefix = 'al', outdir = 'out', pseudo_dir = '.'
/
&system
  ibrav = 6, celldm(1) = 6.1, celldm(3) = 1.05, nat = 2, ntyp = 1
  ecutwfc = 6, nbnd = 12, nosym = .true.
  occupations = 'smearing', smearing = 'fd', degauss = 0.07
/
&electrons
  conv_thr = 1e-11, diago_full_acc = .true.
/
ATOMIC_SPECIES
Al 26.9815 Al.upf
ATOMIC_POSITIONS crystal
Al 0.00 0.00 0.00
Al 0.43 0.52 0.58
K_POINTS crystal
2
0.25 0.25 0.25 1
0.1 0.2 0.3 2
"""
KPOINTS = INPUT[INPUT.index("K_POINTS") :]


def edited(text=INPUT, system="", control="", electrons="", kpoints=KPOINTS):
    for name, added in (("system", system), ("control", control), ("electrons", electrons)):
        text = re.sub(rf"(&{name}.*?)\n/", lambda match, added=added: f"{match[1]}\n  {added}\n/", text, flags=re.S)
    return text.replace(KPOINTS, kpoints)


def ran(folder, text, name="scf"):
    (folder / "Al.upf").write_text(goodwin_needs_heine_upf())
    template = saved(folder, text, name)
    run_input(folder, name)
    return template, read_save_folder(template.save_folder)


def saved(folder, text, name="edited"):
    (folder / f"{name}.in").write_text(text)
    return PwInput.read(folder / f"{name}.in")


def assert_reproduces(template, run):
    """Run the rewritten input from scratch: its levels must be those of the run."""
    changes = {"control": {"calculation": "scf", "outdir": "again"}, "system": {"nosym": True}}
    _, again = ran(template.folder, template.rewritten(changes, run, run.positions), "again")
    assert again.kpoints == pytest.approx(run.kpoints, abs=1e-10)
    assert again.eigenvalues == pytest.approx(run.eigenvalues, abs=2e-5)
    assert (again.functional, again.temperature, again.masses_amu) == (run.functional, run.temperature, run.masses_amu)


@pytest.fixture(scope="module")
def plain_run(tmp_path_factory):
    return ran(tmp_path_factory.mktemp("plain"), INPUT)[1]


FORMS = {
    "comment with a slash": edited(system="! net charge, in units of e /\n  tot_charge = 1"),
    "double quotes, no commas": INPUT.replace("'", '"').replace(",", ""),
    "upper case": re.sub(r"&\w+|\w+(?=(\(\d\))? =)", lambda match: match[0].upper(), INPUT).replace(".true.", "T"),
    "list of celldm": INPUT.replace("celldm(1) = 6.1, celldm(3) = 1.05", "celldm = 6.1d0, 0, 1.05"),
    "alat": INPUT.replace("celldm(1) = 6.1, celldm(3) = 1.05", "A = 3.2, C = 3.4").replace(" crystal", ""),
    "cell in alat": INPUT.replace("ibrav = 6", "ibrav = 0").replace(" crystal", "")
    + "CELL_PARAMETERS alat\n1.1 0 0\n0.1 1 0\n0 0 0.9\n",
    "mesh": edited(kpoints="K_POINTS {automatic}\n2 2 1 1 0 0\n"),
    "mesh and no nosym": edited(kpoints="K_POINTS automatic\n2 2 1 0 0 0\n").replace(".true.\n  occ", ".false.\n  occ"),
    "gamma": edited(kpoints="K_POINTS gamma\n"),
    "no k-points": edited(kpoints=""),
    "spin": edited(system="nspin = 2, starting_magnetization(1) = 0.1, tot_magnetization = 1"),
    "functional and grid": edited(system="input_dft = 'pbesol', ecutrho = 30, nr1 = 15, nr2 = 16, nr3 = 18"),
    "field": edited(control="tefield = .true.", system="edir = 3, eamp = 0.01"),
    "soft cutoff": edited(system="ecfixed = 5, qcutz = 2, q2sigma = 1, vdw_corr = 'DFT-D'"),
    "cold smearing": INPUT.replace("'fd'", "'cold'"),
    "tetrahedra": edited(kpoints="K_POINTS automatic\n2 2 2 1 1 1\n", electrons="conv_thr = 1e-5").replace(
        "'smearing'", "'tetrahedra'"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_rewritten_input_of_any_form_gives_the_same_levels(tmp_path, form):
    assert_reproduces(*ran(tmp_path, FORMS[form]))


def test_an_nscf_input_describes_its_run_and_the_scf_input_does_not(tmp_path, caplog):
    mesh = "K_POINTS automatic\n2 1 1 1 1 1\n"
    scf, _ = ran(tmp_path, INPUT)
    # pw.x takes the positions of an nscf run from the scf's.
    nscf, run = ran(tmp_path, edited(control="calculation = 'nscf'", kpoints=mesh).replace("0.43", "0.44"), "nscf")
    nscf.require_describes(run)
    assert "other positions" in caplog.text
    with pytest.raises(FrictionError, match="K_POINTS"):
        scf.require_describes(run)


def test_the_folder_follows_espresso_tmpdir(tmp_path, monkeypatch):
    monkeypatch.setenv("ESPRESSO_TMPDIR", "scratch")
    _, run = ran(tmp_path, INPUT.replace("outdir = 'out',", ""))
    assert run.path == tmp_path / "scratch/al.save"


def test_keys_are_flat_and_in_lower_case(tmp_path):
    text = edited(system="Hubbard_J(2,1) = 1.d-1, Starting_Magnetization = 2*0.5", control='title = "it\'s / $5 ! &"')
    namelists = saved(tmp_path, text).namelists
    assert namelists["control"]["title"] == "it's / $5 ! &"
    expected = {"celldm(3)": 1.05, "hubbard_j(2,1)": 0.1, "starting_magnetization(2)": 0.5, "nosym": True}
    assert {key: namelists["system"][key] for key in expected} == expected
    assert "celldm(2)" not in namelists["system"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (edited(system="tot_charge = 1"), "tot_charge is 1 but was 0"),
        (edited(system="ecutwfc = 7"), "ecutwfc is 7 but was 6"),
        (edited(system="ecutrho = 30"), "ecutrho"),
        (edited(system="nr1 = 32"), "nr1"),
        (edited(system="input_dft = 'PBE'"), "input_dft"),
        (edited(system="nspin = 2, starting_magnetization(1) = 1"), "nspin"),
        (edited(system="noncolin = .true."), "noncolin"),
        (edited(system="degauss = 0.0701"), "degauss"),
        (edited(system="smearing = 'mv'"), "smearing"),
        (edited(system="occupations = 'fixed'"), "occupations"),
        (edited(system="lda_plus_u = .true., Hubbard_U(1) = 2"), r"U\(Al\) = 2 eV but were none"),
        (INPUT + "HUBBARD ortho-atomic\nU Al-3p 2.0\n", "Hubbard"),
        (edited(control="tefield = .true.", system="eamp = 0.1"), "tefield"),
        (edited(control="lelfield = .true."), "lelfield"),
        (edited(system="assume_isolated = 'mt'"), "assume_isolated"),
        (edited(system="london = .true."), "vdw_corr"),
        (edited(system="qcutz = 10, ecfixed = 4"), "qcutz"),
        (edited(electrons="tqr = .true."), "tqr"),
        (edited(system="celldm(3) = 1.06"), "cell"),
        (INPUT.replace("Al.upf", "Al.pz-vbc.UPF"), "ATOMIC_SPECIES"),
        (INPUT.replace("0.43", "0.44"), "positions"),
        (INPUT.replace("0.3 2", "0.3 1"), "K_POINTS"),
        (INPUT.replace("K_POINTS crystal", "K_POINTS"), "K_POINTS"),
        (edited(kpoints="K_POINTS gamma\n"), "K_POINTS"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_an_input_that_was_edited_is_refused(plain_run, tmp_path, text, cause):
    template = saved(tmp_path, text)
    with pytest.raises(FrictionError, match=f"does not describe.*{cause}"):
        template.require_describes(plain_run)
    with pytest.raises(FrictionError, match=cause):
        template.rewritten({}, plain_run, plain_run.positions)


@pytest.mark.parametrize("form", ["comment with a slash", "spin", "functional and grid", "field", "soft cutoff"])
def test_an_input_that_has_lost_a_keyword_is_refused(tmp_path, form):
    _, run = ran(tmp_path, FORMS[form].replace("1e-11", "1e-3").replace("ecutrho = 30,", ""))
    with pytest.raises(FrictionError, match="does not describe"):
        saved(tmp_path, INPUT).require_describes(run)


def test_edits_that_leave_the_physics_alone_are_taken(plain_run, tmp_path, caplog):
    system = "smearing = 'Fermi-Dirac', ecutrho = 24, input_dft = 'lda', nbnd = 20, eamp = 1, Hubbard_U(1) = 3"
    template = saved(tmp_path, edited(system=system, electrons="mixing_beta = 0.1").replace("0.43", "-0.57"))
    assert "nbnd = 12" in template.rewritten({}, plain_run, plain_run.positions)
    assert not caplog.text
    saved(tmp_path, edited(system="ref_alat = 6.2")).require_describes(plain_run)
    assert "does not record ref_alat" in caplog.text


def test_hubbard_u_is_kept_and_compared(tmp_path, pseudo_dir):
    shutil.copy(pseudo_dir / "O.pz-rrkjus.UPF", tmp_path)
    text = edited(system="lda_plus_u = .true., Hubbard_U(1) = 2, ecutwfc = 10")
    text = text.replace("Al 26.9815 Al.upf", "O 16 O.pz-rrkjus.UPF").replace("Al 0", "O 0")
    template, run = ran(tmp_path, text)
    assert_reproduces(template, run)
    with pytest.raises(FrictionError, match=r"U\(O\) = 4 eV but were U\(O\) = 2 eV"):
        saved(tmp_path, text.replace("U(1) = 2", "U(1) = 4")).require_describes(run)

    # Since 7.1 the input has a card, and the XML has Hartrees.
    xml = (run.path / XML_NAME).read_text()
    xml = re.sub(r'(NAME="PWSCF" VERSION=)"[^"]*"', r'\1"7.2"', xml)
    (run.path / XML_NAME).write_text(re.sub(r"(<Hubbard_U [^>]*>)[^<]*", r"\g<1>0.07349864435", xml))
    card = text.replace("lda_plus_u = .true., Hubbard_U(1) = 2,", "") + "HUBBARD {atomic}\nU O-2p 2.0\n"
    assert "U O-2p 2.0" in saved(tmp_path, card).rewritten({}, run, run.positions)
    for old, new in (("2p 2.0", "2p 4.0"), ("2p", "2s"), ("{atomic}", "ortho-atomic")):
        with pytest.raises(FrictionError, match=r"(?i)hubbard"):
            saved(tmp_path, card.replace(old, new)).require_describes(run)


def test_versions_before_6_5_record_the_smearing_in_rydbergs(plain_run, tmp_path):
    xml = shutil.copytree(plain_run.path, tmp_path / "al.save") / XML_NAME
    xml.write_text(re.sub(r'(NAME="PWSCF" VERSION=)"[^"]*"', r'\1"6.4.1"', xml.read_text()))
    old_run = read_save_folder(xml)
    saved(tmp_path, edited(system="degauss = 0.035")).require_describes(old_run)
    with pytest.raises(FrictionError, match="degauss"):
        saved(tmp_path, INPUT).require_describes(old_run)


def test_kpoints_that_symmetry_has_reduced_are_never_used_without_it(tmp_path):
    text = edited(kpoints="K_POINTS automatic\n3 3 3 0 0 0\n", system="nosym = .false.")
    template, run = ran(tmp_path, text.replace("0.43 0.52 0.58", "0.5 0.5 0.5"))
    template.require_describes(run)
    with pytest.raises(FrictionError, match="nosym"):
        template.rewritten({}, run, run.positions)


def test_changes_take_numpy_numbers_and_none(plain_run, tmp_path):
    changes = {"electrons": {"conv_thr": np.float64(1e-7), "diago_full_acc": None}}
    text = saved(tmp_path, INPUT).rewritten(changes, plain_run, plain_run.positions)
    assert saved(tmp_path, text).namelists["electrons"] == {"conv_thr": 1e-7}


def test_a_run_without_masses_is_never_rewritten_with_a_mass_of_zero(plain_run, tmp_path):
    """pw.x stops at that if the label of the species names no element."""
    massless = replace(plain_run, masses_amu=dict.fromkeys(plain_run.masses_amu, 0.0))
    species_line = saved(tmp_path, INPUT).rewritten({}, massless, massless.positions).partition("ATOMIC_SPECIES\n")[2]
    assert float(species_line.split()[1]) > 0
