"""The files of i-PI, VASP, CP2K and LAMMPS, and the kinds that any file tells apart."""

import numpy as np
import pytest
from ase import Atoms
from hypothesis import given
from hypothesis import strategies as st

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.kinds import kind_names, starting_magnetizations, with_labels_as_kinds
from aiida_friction.io.materials.structures import read_frames
from aiida_friction.io.pseudopotentials.model_potentials import coulomb_upf
from tests.support import structure_files as files
from tests.support.pw_runs import rattled_cell, run_pw
from tests.support.structure_files import trajectories

one_of = st.sampled_from
IPI_UNITS = one_of(["atomic_unit", "angstrom", "nanometer"])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read_among(content, name="file", types=None, beside=()):
        folder = tmp_path_factory.mktemp("files")
        for each, text in {name: content, **dict(beside)}.items():
            (folder / each).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_frames(folder / name, types)

    return read_among


def assert_same(frames, written, mass_tolerance=1e-6, length_tolerance=1e-8):
    assert len(frames) == len(written)
    for frame, original in zip(frames, written, strict=True):
        assert frame.get_chemical_symbols() == original.get_chemical_symbols()
        assert frame.get_masses() == pytest.approx(original.get_masses(), abs=mass_tolerance)
        assert frame.cell[:] == pytest.approx(original.cell[:], abs=1e-8)
        assert frame.positions == pytest.approx(original.positions, abs=length_tolerance)


def two_atoms(symbols="Fe2", types=(1, 2)):
    atoms = Atoms(symbols, scaled_positions=[[0, 0, 0], [0.5, 0.5, 0.5]], cell=[2.9] * 3, pbc=True)
    atoms.arrays.update(label=np.array(list(atoms.symbols)), type=np.array(types))
    return atoms


@given(trajectories(), one_of(["abcABC", "H", "GENH"]), IPI_UNITS, IPI_UNITS)
def test_ipi_states_its_cell_and_units_in_the_comment(read, frames, form, unit, cell_unit):
    assert_same(read(files.ipi_xyz(frames, form, unit, cell_unit)), frames, mass_tolerance=np.inf)


@given(trajectories(), one_of(["comments", "labels"]), one_of(["atomic", "charge"]))
def test_lammps_data_files(read, frames, naming, style):
    assert_same(read(files.lammps_data(frames[0], naming, style)), frames[:1])


def test_a_data_file_without_elements_takes_them_from_standard_weights_alone(read, caplog):
    text = files.lammps_data(two_atoms("NiTi"), naming="none")
    assert (read(text)[0].get_chemical_formula(), "taken to be Ni" in caplog.text) == ("NiTi", True)
    with pytest.raises(FrictionError, match="--types"):
        read(text.replace("58.6934", "58.0"))
    assert read(text.replace("58.6934", "58.0"), types=["nickel", "Ti"])[0].get_masses()[0] == 58


@pytest.mark.parametrize("write", [files.vasprun, files.outcar])
@given(frames=trajectories())
def test_vasp_keeps_its_masses_and_loses_only_a_step_that_is_cut_short(read, write, frames):
    # An OUTCAR has two decimals.
    assert_same(read(write(frames)), frames, mass_tolerance=0.011)
    assert_same(read(write([*frames, frames[0]])[:-200]), frames, mass_tolerance=0.011)


@given(trajectories(), one_of(["vectors", "scaled", "bohr"]))
def test_cp2k_inputs_and_restart_files(read, frames, form):
    assert_same(read(files.cp2k_input(frames[0], form)), frames[:1])


@given(trajectories())
def test_a_cp2k_trajectory_takes_its_cells_and_masses_from_the_files_beside_it(read, frames):
    restart = {"md-1.restart": files.cp2k_input(frames[0])}
    assert_same(read(files.cp2k_xyz(frames), "md-pos-1.xyz", beside=restart), frames)
    frames[-1].set_cell(1.001 * frames[-1].cell, scale_atoms=True)
    beside = restart | {"md-1.cell": files.cp2k_cells(frames)}
    assert_same(read(files.cp2k_xyz(frames), "md-pos-1.xyz", beside=beside), frames)
    assert_same(read(files.cp2k_dcd(frames), "md-pos-1.dcd", beside=restart), frames, length_tolerance=1e-6)


@pytest.mark.parametrize(
    ("text", "name", "beside", "cause"),
    [
        (files.cp2k_xyz([two_atoms()]), "a-pos-1.xyz", {}, "PROJECT-1.cell"),
        (
            files.cp2k_xyz([two_atoms()]),
            "a-pos-1.xyz",
            {"a.inp": files.cp2k_input(two_atoms(), ensemble="NPT_F")},
            "cell",
        ),
        (files.cp2k_xyz([two_atoms()]), "a-vel-1.xyz", {}, "velocities"),
        (files.cp2k_input(two_atoms()).replace("UNIT angstrom", "@include more.xyz"), "a.inp", {}, "preprocessor"),
        (files.cp2k_input(two_atoms())[:-60], "a.inp", {}, "does not end"),
        (files.ipi_xyz([two_atoms()]).replace("x_centroid", "forces"), "a.xyz", {}, "'forces', and no positions"),
        (files.lammps_data(two_atoms()).replace("metal", "lj"), "a.data", {}, "define no unit of length"),
        ("2\nmelt\nFe 0 0 0\nFe 1.4 1.4 1.4\n", "a.xyz", {}, "Lattice="),
    ],
)
def test_a_file_that_lacks_something_says_what(read, text, name, beside, cause):
    with pytest.raises(FrictionError, match=cause):
        read(text, name, beside=beside)


def pw_magnet(first, second, spin="nspin=2, starting_magnetization(1)=0.4, starting_magnetization(2)=-0.3"):
    return (
        f"&system ibrav=1, A=2.9, nat=2, ntyp=2, {spin} /\nATOMIC_SPECIES\n{first} 52 Cr.upf\n{second} 52 Cr.upf\n"
        f"ATOMIC_POSITIONS crystal\n{first} 0 0 0\n{second} .5 .5 .5\n"
    )


VASP_SPIN = '<incar><i type="int" name="ISPIN">  2</i><v name="MAGMOM"> 2.5 -2.5</v></incar>'
XYZ = '2\nLattice="2.9 0 0 0 2.9 0 0 0 2.9" Properties=species:S:1:pos:R:3{}\n{} 0 0 0 {}\n{} 1.45 1.45 1.45 {}\n'


@pytest.mark.parametrize(
    ("text", "types", "kinds", "magnetizations"),
    [
        (pw_magnet("Cr1", "Cr2"), None, ["Cr1", "Cr2"], {"Cr1": 0.4, "Cr2": -0.3}),
        (pw_magnet("Cr_up", "Cr_dn"), None, ["Cr1", "Cr2"], {"Cr1": 0.4, "Cr2": -0.3}),
        (pw_magnet("Cr", "Cr1", spin="nspin=1"), None, ["Cr", "Cr1"], {}),
        (XYZ.format(":initial_magmoms:R:1", "Mn", -2, "Mn", 3), None, ["Mn2", "Mn1"], {"Mn1": 0.6, "Mn2": -0.4}),
        (
            files.vasprun([two_atoms()]).replace("<kpoints>", f"{VASP_SPIN}<kpoints>"),
            None,
            ["Fe1", "Fe2"],
            {"Fe1": 0.5, "Fe2": -0.5},
        ),
        (
            files.cp2k_input(two_atoms()).replace("&KIND K2", "&KIND K2\nMAGNETIZATION -1"),
            None,
            ["Fe1", "Fe2"],
            {"Fe1": 0, "Fe2": -0.2},
        ),
        (files.cp2k_input(two_atoms()), None, ["Fe1", "Fe2"], {}),
        (files.lammps_data(two_atoms(), "none"), ["Fe2", "Fe1"], ["Fe2", "Fe1"], {}),
    ],
)
def test_declared_kinds_stay_apart(read, text, types, kinds, magnetizations):
    (frame,) = read(text, types=types)
    assert (kind_names(frame), starting_magnetizations(frame)) == (kinds, magnetizations)


@pytest.mark.parametrize(
    "text",
    [
        XYZ.format("", "Fe1", "", "Fe2", ""),
        "iron\n2.9\n1 0 0\n0 1 0\n0 0 1\nFe Fe\n1 1\nDirect\n0 0 0\n.5 .5 .5\n",
        files.cif(two_atoms()).replace("Fe1", "Fe2").replace("Fe0", "Fe1"),
        files.lammps_data(two_atoms()),
        files.vasprun([two_atoms()]),
    ],
)
def test_the_labels_of_sites_become_kinds_when_they_are_named(read, text):
    (frame,) = read(text)
    assert kind_names(with_labels_as_kinds(frame, ["Fe"])) == ["Fe", "Fe"]
    assert kind_names(with_labels_as_kinds(frame, ["Fe1", "Fe2"])) == ["Fe1", "Fe2"]


def test_the_output_of_pw_has_its_kinds_and_their_spin(tmp_path):
    spin = {"nbnd": 4, "nspin": 2, "starting_magnetization(1)": 0.5, "starting_magnetization(2)": -0.25}
    pseudos = dict.fromkeys(["H1", "H2"], coulomb_upf("H"))
    run_pw(tmp_path, *rattled_cell(2), species=list(pseudos), pseudos=pseudos, kpoints="gamma", system=spin)
    (frame,) = read_frames(tmp_path / "scf.out")
    assert starting_magnetizations(frame) == {"H1": 0.5, "H2": -0.25}
