import gzip

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from hypothesis import given
from hypothesis import strategies as st

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.structures import read_frames
from aiida_friction.io.pseudopotentials.model_potentials import goodwin_needs_heine_upf
from aiida_friction.io.pseudopotentials.upf import read_upf
from aiida_friction.io.settings_file import read_settings
from aiida_friction.io.tabular.tables import read_table
from tests.support.pw_runs import rattled_cell, run_pw

ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
NEWLINES = st.sampled_from(["\n", "\r\n", "\r"])


@given(
    ENCODINGS,
    NEWLINES,
    st.sampled_from([",", ";", "\t", "|", "  ", ", "]),
    st.sampled_from([str.upper, str.lower, str]),
)
def test_tables_however_saved(tmp_path_factory, encoding, newline, separator, case):
    text = "Liquid Al\n\nte_eV,coupling_W_per_m3K,screening\n0.1,5.5e17,rpa\n\n2.5,6e17,rpa\n".replace(",", separator)
    path = tmp_path_factory.mktemp("table") / "table.csv"
    path.write_text(case(text.replace(".", ",") if separator == ";" else text), encoding=encoding, newline=newline)
    assert [tuple(row.values()) for row in read_table(path)] == [(0.1, 5.5e17, "rpa"), (2.5, 6e17, "rpa")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("te,coupling\n1,2", "no header"),
        ("te_K;coupling_W_per_m3K\n1,160;5e17", "decimals or thousands"),
        ("te_eV,coupling_W_per_m3K\n0,1,5e17", "line 2"),
        ("te_eV,coupling_W_per_m3K\n1 eV,5e17", "plain number"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(FrictionError, match=cause):
        read_table(tmp_path / "table.csv")


@given(ENCODINGS, NEWLINES)
def test_settings_however_saved(tmp_path_factory, encoding, newline):
    path = tmp_path_factory.mktemp("settings") / "run.yaml"
    path.write_text(
        "Density: 2.7 g/cm³\nMAX-concurrent: 2\noverrides:\n\tx: 1e-3\n", encoding=encoding, newline=newline
    )
    expected = {"density": "2.7 g/cm³", "max_concurrent": 2, "overrides": {"x": 0.001}}
    assert read_settings(path, list(expected)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("densty: 1", "did you mean 'density'"),
        ("density: 1\nDensity: 2", "line 2.*twice"),
        ("density = 1", "no settings"),
    ],
)
def test_doubtful_settings_are_refused(tmp_path, text, cause):
    (tmp_path / "run.yaml").write_text(text)
    with pytest.raises(FrictionError, match=cause):
        read_settings(tmp_path / "run.yaml", ["density"])


def distances(atoms):
    return np.sort(atoms.get_all_distances(mic=True).ravel())


@pytest.mark.parametrize("kind", ["cif", "extxyz", "vasp", "vasp-xdatcar"])
def test_structures_are_told_by_their_content(tmp_path, kind):
    atoms = bulk("Al", cubic=True)
    atoms.rattle(0.1)
    ase.io.write(tmp_path / "clean", [atoms] * (2 if kind in ("extxyz", "vasp-xdatcar") else 1), kind)
    (tmp_path / "saved").write_text((tmp_path / "clean").read_text(), encoding="utf-16", newline="\r\n")
    frame = read_frames(tmp_path / "saved")[-1]
    assert frame.get_chemical_formula() == "Al4"
    assert distances(frame) == pytest.approx(distances(atoms), abs=1e-4)


def test_pw_input_and_output(tmp_path):
    cell, positions = rattled_cell(2)
    run_pw(tmp_path, cell, positions, kpoints="gamma", masses={"Al": 26.98})
    for name in ("scf.in", "scf.out"):
        assert read_frames(tmp_path / name)[-1].positions == pytest.approx(positions * 0.529177, abs=1e-4)


def test_a_lammps_dump_needs_its_elements(tmp_path):
    frame = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n2\nITEM: BOX BOUNDS pp pp pp\n0 4\n0 4\n0 4\n"
    frame += "ITEM: ATOMS id type x y z\n2 2 2 2 2\n1 1 0 0 0\n"
    (tmp_path / "dump").write_text(2 * frame)
    with pytest.raises(FrictionError, match="--types"):
        read_frames(tmp_path / "dump")
    assert [frame.get_chemical_symbols() for frame in read_frames(tmp_path / "dump", ["Al", "Cu"])] == 2 * [
        ["Al", "Cu"]
    ]


def test_a_molecule_without_a_cell_is_refused(tmp_path):
    (tmp_path / "a.xyz").write_text("1\n\nAl 0 0 0\n")
    with pytest.raises(FrictionError, match="no cell"):
        read_frames(tmp_path / "a.xyz")


def test_a_gzipped_upf_that_is_no_xml(tmp_path):
    (tmp_path / "a.upf.gz").write_bytes(
        gzip.compress(goodwin_needs_heine_upf().replace("</PP_INFO>", "&input r<2 /</PP_INFO>").encode())
    )
    pseudo = read_upf(tmp_path / "a.upf.gz")
    assert (pseudo.element, pseudo.kind) == ("Al", "local")
    assert pseudo.potential[-1] * pseudo.radii[-1] == pytest.approx(-3, rel=1e-4)


def test_the_example_pseudopotentials_of_both_versions(pseudo_dir):
    kinds = {
        "Al.pz-vbc.UPF": "norm-conserving",
        "Rh.pbe-rrkjus_lb.UPF": "ultrasoft",
        "Cu.pbe-kjpaw.UPF": "paw",
        "H.coulomb-ae.UPF": "local",
        "H.pz-vbc.UPF": "local",
    }
    assert {name: read_upf(pseudo_dir / name).kind for name in kinds} == kinds


def test_a_label_in_an_unknown_code_page_is_not_garbled_silently(tmp_path, caplog):
    (tmp_path / "units.yaml").write_text("density: 2.7 g/cm³", encoding="cp1252")
    assert read_settings(tmp_path / "units.yaml", ["density"]) == {"density": "2.7 g/cm³"}
    assert not caplog.text
    (tmp_path / "label.yaml").write_text("label: медь", encoding="cp1251")
    read_settings(tmp_path / "label.yaml", ["label"])
    assert "save the file as UTF-8" in caplog.text
