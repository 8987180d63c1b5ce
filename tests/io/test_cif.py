"""CIF files as databases and people write them. The expected cells are those of the International Tables."""

from collections import Counter

import gemmi
import numpy as np
import pytest
import spglib
from hypothesis import given
from hypothesis import strategies as st

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.structures import read_frames

HEXAGONAL = (3.21, 3.21, 5.21, 90, 90, 120)
NAME, NUMBER = "_symmetry_space_group_name_H-M", "_space_group_IT_number"


def cif(cell, header, *sites, columns="label fract_x fract_y fract_z"):
    cell = cell if isinstance(cell, tuple) else (cell, cell, cell, 90, 90, 90)
    tags = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
    lines = ["# Müller", "data_x", *(f"_cell_{tag} {value}" for tag, value in zip(tags, cell, strict=True)), header]
    return "\n".join([*lines, "loop_", *(f"_atom_site_{name}" for name in columns.split()), *sites, ""])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("cif") / "file"

    def read_one(text):
        path.write_text(text, encoding="utf-8")
        (frame,) = read_frames(path)
        return frame

    return read_one


def shortest_distance(atoms):
    distances = atoms.repeat(2).get_all_distances(mic=True)
    return distances[distances > 0].min()


@pytest.mark.parametrize(
    ("text", "formula", "distance"),
    [
        *(
            (cif(5.658, header, f"Ge1 {x} {x} {x}"), "Ge8", 5.658 * 3**0.5 / 4)
            for header, x in [
                (f"{NAME} 'F d -3 m :1'", 0),
                (f"{NAME} 'F d -3 m:2'", 0.125),
                (f"{NAME} 'F d -3 m Z'", 0.125),
                (f"{NAME} 'F d -3 m S'", 0),
                (f"{NAME} 'Fd-3m (origin choice 2)'", "1/8"),
                (f"{NAME} 'F 41/d -3 2/m'\n_space_group_IT_coordinate_system_code 2", 0.125),
                (f"{NUMBER} 227\n_chemical_formula_sum Ge\n_cell_formula_units_Z 8", 0.125),
                ("_space_group_name_Hall '-F 4vw 2vw 3'", 0.125),
            ]
        ),
        (cif((4.507,) * 3 + (57.11,) * 3, f"{NAME} R-3m", "Sb 0.2335 0.2335 0.2335"), "Sb2", 2.908),
        (cif((4.308, 4.308, 11.274, 90, 90, 120), f"{NAME} 'R -3 m H'", "Sb 0 0 0.2335"), "Sb6", 2.908),
        (cif(HEXAGONAL, f"{NAME} 'P 63/m 2/m 2/c'", "Mg1 0.33 0.67 0.25"), "Mg2", 3.197),
        (cif(HEXAGONAL, f"{NAME} P6_3/mmc", "Mg1 0.3333(2) 0.6667 .25", "Mg2 0.6667 0.3333 .75"), "Mg2", 3.197),
        (cif(3.165, f"{NAME} Im3m\n_chemical_formula_sum W2\n_cell_formula_units_Z 2", "W 0 0 0"), "W2", 2.741),
        (cif(3.2, f"{NAME} ?", "Ti 0 0 0", "Al 1.6 1.6 1.6", columns="label Cartn_x Cartn_y Cartn_z"), "AlTi", 2.771),
    ],
)
def test_a_setting_gives_its_own_crystal(read, caplog, text, formula, distance):
    atoms = read(text)
    assert (atoms.get_chemical_formula(), shortest_distance(atoms)) == (formula, pytest.approx(distance, abs=2e-3))
    assert not caplog.text


@pytest.mark.parametrize("x", [0, 0.125])
def test_an_open_origin_is_said(read, caplog, x):
    assert read(cif(5.658, f"{NAME} Fd-3m", f"Ge {x} {x} {x}")).get_chemical_formula() == "Ge8"
    assert "origin choice" in caplog.text


@given(st.sampled_from([group for group in gemmi.spacegroup_table() if 16 <= group.number <= 74][:200]))
def test_spglib_finds_the_group_of_any_orthorhombic_setting(read, group):
    sites = "Fe1 0.11 0.17 0.29", "Ni1 0.37 0.06 0.19", "Co1 0.19 0.34 0.07"
    atoms = read(cif((13, 15, 17, 90, 90, 90), f"{NAME} '{group.xhm()}'", *sites))
    assert set(Counter(atoms.symbols).values()) == {len(group.operations())}
    assert spglib.get_symmetry_dataset((atoms.cell, atoms.get_scaled_positions(), atoms.numbers)).number == group.number


def test_listed_operations_count_before_the_name(read):
    operations = "loop_\n_symmetry_equiv_pos_as_xyz\n'x, y, z'\n'+X+1/2, 1/2+y, z+0.5'"
    atoms = read(cif(3.3, f"{NAME} 'P 1'\n{operations}", "Nb1 Nb0+ 0 0 0 ?", columns=COLUMNS))
    assert atoms.get_scaled_positions() == pytest.approx(np.array([[0, 0, 0], [0.5, 0.5, 0.5]]))


COLUMNS = "label type_symbol fract_x fract_y fract_z occupancy"
FCC = f"{NAME} Fm-3m"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (cif(3.8, FCC, "Cu1 0 0 0", "Au1 0.5 0.5 0"), "'Cu1' and 'Au1' share a site"),
        (cif(3.8, FCC, "Cu/Au 0 0 0"), "'Cu/Au' is shared"),
        (cif(3.8, FCC, "M CuAu 0 0 0 1", columns=COLUMNS), "'M' is shared"),
        (cif(3.8, FCC, "Cu1 Cu 0 0 0 0.75", "Au1 Au 0 0 0 0.25", columns=COLUMNS), "partly occupied"),
        (cif(4.24, f"{FCC}\n_chemical_formula_sum 'N Ti2'", "Ti 0 0 0", "N .5 .5 .5"), "give N4Ti4, but"),
        (cif(4.24, f"{FCC}\n_chemical_formula_sum 'N Ti'", "Ti 0 0 0"), "give Ti4, but"),
        (cif(4.05, "_chemical_formula_sum Al\n_cell_formula_units_Z 4", "Al 0 0 0"), "Z = 4"),
        (cif(2.9, "_space_group_symop_magn_operation.xyz x,y,z,+1", "Cr 0 0 0"), "magnetic"),
        (cif(HEXAGONAL, FCC, "Mg 0 0 0"), "lack the symmetry"),
        (cif(4.05, f"{NAME} 'Q 7'", "Al 0 0 0"), "'Q 7' is unknown"),
        (cif(4.05, f"{FCC}\n{NUMBER} 229", "Al 0 0 0"), "not number"),
    ],
)
def test_a_cell_that_is_not_the_files_is_refused(read, text, cause):
    with pytest.raises(FrictionError, match=cause):
        read(text)
