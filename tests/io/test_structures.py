import bz2
import gzip
import lzma
import re
import zipfile

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.neighborlist import neighbor_list
from ase.units import fs
from hypothesis import given
from hypothesis import strategies as st

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.cell_checks import closest_pair
from aiida_friction.io.materials.species import element_and_mass
from aiida_friction.io.materials.structures import read_frames
from aiida_friction.io.pseudopotentials.model_potentials import coulomb_upf, goodwin_needs_heine_upf
from aiida_friction.io.text import read_text
from tests.support import structure_files as files
from tests.support.pw_runs import rattled_cell, run_input, run_pw
from tests.support.structure_files import BOHR, trajectories, type_names

PACKINGS = st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress])
one_of = st.sampled_from


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("structure") / "file"

    def read_text_as_file(text, types=None, pack=bytes):
        path.write_bytes(pack(text.encode()))
        return read_frames(path, types)

    return read_text_as_file


def assert_same(frames, written, states_masses=True):
    assert len(frames) == len(written)
    for frame, original in zip(frames, written, strict=True):
        by_label = [element_and_mass(label)[1] for label in original.arrays["label"]]
        assert frame.get_chemical_symbols() == original.get_chemical_symbols()
        assert frame.get_masses() == pytest.approx(original.get_masses() if states_masses else by_label, rel=1e-9)
        assert frame.cell[:] == pytest.approx(original.cell[:], abs=1e-8)
        assert frame.positions == pytest.approx(original.positions, abs=1e-8)


@given(trajectories(), one_of(list(files.DUMP_UNITS)), one_of(["", "s", "u", "su"]), *[st.booleans()] * 2, PACKINGS)
def test_dumps_in_every_form(read, frames, style, ending, elements, general, pack):
    types = None if elements else [name.upper() for name in type_names(frames)]
    assert_same(read(files.dump(frames, style, ending, elements, general), types, pack), frames)


@given(
    trajectories(), one_of(["mass", "masses", "Mass"]), one_of([str, str.upper, str.lower]), one_of(["", "\n", " \n\n"])
)
def test_extended_xyz_in_every_form(read, frames, column, case, gap):
    assert_same(read(files.xyz(frames, column, case, gap)), frames)


@given(
    trajectories(),
    one_of(["one", "three", "volume"]),
    one_of(["Direct", "Cartesian"]),
    one_of(["", "_pv", "/7f3a21c9", "_sv_GW/12ab", None]),
    st.booleans(),
)
def test_xdatcars_in_every_form(read, frames, scale, mode, suffix, repeat_header):
    text = files.xdatcar(frames, scale, mode, suffix, repeat_header)
    assert_same(read(text, type_names(frames) if suffix is None else None), frames, states_masses=False)


@given(trajectories(), one_of(["Direct", "d", "Cart", "k", "CARTESIAN"]))
def test_the_velocities_of_a_contcar_are_no_frame(read, frames, mode):
    assert_same(read(files.contcar(frames[0], mode)), frames[:1], states_masses=False)


@given(trajectories(), one_of(["angstrom", "bohr", "alat", ""]), one_of(["crystal", "angstrom", "bohr", "alat", ""]))
def test_pw_inputs_in_every_form(read, frames, cell_unit, unit):
    assert_same(read(files.pw_input(frames[0], cell_unit, unit)), frames[:1])


@given(trajectories())
def test_a_cif_keeps_its_isotopes(read, frames):
    assert_same(read(files.cif(frames[0])), frames[:1], states_masses=False)


def test_symmetry_gives_each_site_of_a_cif_its_isotope(read):
    cell = "".join(f"_cell_length_{axis} 4.08\n" for axis in "abc")
    cell += "".join(f"_cell_angle_{angle} 90\n" for angle in ("alpha", "beta", "gamma"))
    sites = "loop_\n_atom_site_label\n_atom_site_fract_x\n_atom_site_fract_y\n_atom_site_fract_z\n"
    (frame,) = read(f"data_LiT\n{cell}_symmetry_Int_Tables_number 225\n{sites}LI1 0 0 0\nT1 0.5 0.5 0.5\n")
    assert frame.get_chemical_formula() == "H4Li4"
    assert frame.get_masses()[frame.numbers == 1] == pytest.approx(3.016, abs=1e-3)


@pytest.mark.parametrize("ibrav", [1, 2, 3, -3, 4, 5, -5, 6, 7, 8, 9, -9, 91, 10, 11, 12, -12, 13, -13, 14])
def test_every_lattice_is_the_one_that_pw_builds(tmp_path, ibrav):
    sizes = "celldm = 8, 1.1, 1.2, 0.1, 0.2, 0.3" if ibrav % 2 else "A=4.2, B=4.6, C=5, cosAB=0.1, cosAC=0.2, cosBC=0.3"
    (tmp_path / "Al.upf").write_text(goodwin_needs_heine_upf())
    (tmp_path / "a.in").write_text(
        f"&control pseudo_dir='.', nstep=0 /\n&system ibrav={ibrav}, {sizes}, nat=2, ntyp=1, ecutwfc=8 /\n"
        "&electrons /\nATOMIC_SPECIES\nAl 27 Al.upf\nATOMIC_POSITIONS crystal\nAl 0 0 0\nAl 1/3 1-1/2 0.2^(1/2)\n"
    )
    output = run_input(tmp_path, "a")
    alat = float(re.search(r"celldm\(1\)=\s*(\S+)", output)[1]) * BOHR
    axes = np.loadtxt(re.findall(r"a\(\d\) = \((.*)\)", output))
    (frame,) = read_frames(tmp_path / "a.in")
    assert frame.cell[:] == pytest.approx(alat * axes, abs=1e-5)
    assert frame.positions == pytest.approx(alat * np.loadtxt(re.findall(r"tau\(.*= \((.*)\)", output)), abs=1e-5)


def test_the_output_of_a_run_whose_cell_changes(tmp_path, pseudo_dir):
    # pw.x 6.7 crashes when it changes the cell of a potential without projectors.
    pseudos = {"Al": pseudo_dir / "Al.pz-vbc.UPF"}
    run_pw(tmp_path, *rattled_cell(2, shear=0.1), pseudos=pseudos, kpoints="gamma", masses={"Al": 25.987})
    text = (tmp_path / "scf.in").read_text().replace("'scf'", "'vc-md', nstep=3")
    (tmp_path / "md.in").write_text(
        text.replace("ATOMIC_SPECIES", "&ions /\n&cell cell_dynamics='w' /\nATOMIC_SPECIES")
    )
    output = run_input(tmp_path, "md")
    volumes = [float(word) * BOHR**3 for word in re.findall(r"unit-cell volume\s*=\s*(\S+) a\.u\.", output)]
    frames = read_frames(tmp_path / "md.out")
    assert [frame.get_volume() for frame in frames[1:]] == pytest.approx(volumes[:2], rel=1e-6)
    assert frames[2].get_volume() != pytest.approx(frames[0].get_volume(), rel=1e-4)
    assert (frames[-1].get_chemical_formula(), frames[-1].get_masses().tolist()) == ("Al2", [25.987] * 2)


def test_the_output_names_an_isotope_by_its_label_and_an_element_by_its_pseudopotential(tmp_path):
    pseudos = {"D": coulomb_upf("H"), "X": goodwin_needs_heine_upf()}
    masses = {"D": 2.014, "X": 26.9815}
    run_pw(tmp_path, *rattled_cell(2), species=["D", "X"], pseudos=pseudos, masses=masses, kpoints="gamma")
    (frame,) = read_frames(tmp_path / "scf.out")
    assert frame.get_chemical_symbols() == ["H", "Al"]
    assert frame.get_masses() == pytest.approx([2.014, 26.9815], abs=1e-3)


def small_dump(columns, *atoms, units="", edge=3.2):
    box = f"ITEM: BOX BOUNDS pp pp pp\n{f'0 {edge}{chr(10)}' * 3}"
    places = ("0 0 0", "1.6 1.6 1.5")
    rows = "".join(f"{atom} {place}\n" for atom, place in zip(atoms, places, strict=True))
    return f"{units}ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n2\n{box}ITEM: ATOMS {columns} x y z\n{rows}"


def small_poscar(title, second="0.5 0.5 0.5"):
    return f"{title}\n3.2\n1 0 0\n0 1 0\n0 0 1\n1 1\nDirect\n0 0 0\n{second}\n"


def small_xyz(*labels, second="1.6 1.6 1.5", edge=3.2):
    return f'2\nLattice="{edge} 0 0 0 {edge} 0 0 0 {edge}"\n{labels[0]} 0 0 0\n{labels[1]} {second}\n'


def small_pw(species):
    return (
        f"&system ibrav=1, A=3.2, nat=2, ntyp=1 /\nATOMIC_SPECIES\n{species}\n"
        f"ATOMIC_POSITIONS crystal\n{species.split()[0]} 0 0 0\n{species.split()[0]} .5 .5 .5\n"
    )


@pytest.mark.parametrize(
    ("text", "types", "formula", "mass", "warning"),
    [
        (small_dump("type mass", "1 3.016", "1 3.016"), ["H"], "H2", 3.016, ""),
        (small_dump("type element", "1 C", "2 C"), ["al", "CU"], "AlCu", 26.9815, ""),
        (small_dump("type element", "1 H", "1 H"), ["D"], "H2", 2.0141, ""),
        (small_dump("type element", "1 C", "1 C"), None, "C2", 12.011, "unless this is carbon"),
        (small_dump("type", "Al", "Cu"), None, "AlCu", 26.9815, ""),
        (small_dump("type mass", "1 1.0", "1 1.0"), ["Al"], "Al2", 26.9815, "mass of 1 amu"),
        (small_poscar("Al Cu"), None, "AlCu", 26.9815, ""),
        (small_poscar("2"), ["Al", "Cu"], "AlCu", 26.9815, ""),
        (small_xyz("2", "1"), ["Cu", "Al"], "AlCu", 26.9815, ""),
        (small_xyz("Al", "Cu"), ["Cu", "Al"], "AlCu", 26.9815, ""),
        (small_xyz("Al", "Al", second="0.6 0 0"), None, "Al2", 26.9815, "only 0.6 Å apart"),
        (small_xyz("Al", "Al") + small_xyz("Al", "Al", edge=3.6), None, "Al2", 26.9815, "between 1.92 and 2.73 g/cm³"),
        ("2\nmelt\nD 0 0 0\nD 1 1 1\nVEC1 2 0 0\nVEC2 0 2 0\nVEC3 0 0 2\n", None, "H2", 2.0141, ""),
        (small_pw("Al 0 Al.upf"), None, "Al2", 26.9815, ""),
        (small_pw("Al 1.0 Al.upf"), None, "Al2", 26.9815, "mass of 1 amu"),
        (small_pw("Al 28.086 Al.upf"), None, "Al2", 26.9815, "mass of 28.086 amu"),
        (small_pw("T 47.867 Ti.upf"), None, "Ti2", 47.867, ""),
        (small_pw("D 1.008 H.upf"), None, "H2", 2.0141, "mass of 1.008 amu"),
    ],
)
def test_what_is_assumed_is_said(read, caplog, text, types, formula, mass, warning):
    frame = read(text, types)[0]
    assert (frame.get_chemical_formula(), frame.get_masses()[0]) == (formula, pytest.approx(mass, abs=1e-4))
    assert warning in caplog.text
    assert len(caplog.records) == bool(warning)


@pytest.mark.parametrize(
    ("text", "types", "cause"),
    [
        (small_dump("type", "1", "1", units="ITEM: UNITS\nlj\n"), ["Al"], "'lj' define no unit of length"),
        (small_dump("type", "1", "1", edge=3.2e-10), ["Al"], "density of .* units"),
        (small_dump("type", "1", "2"), ["Al"], "type 2"),
        (small_dump("type mass", "1 58.693", "2 63.546"), ["Cu", "Ni"], "mass of Ni"),
        (small_dump("type element", "1 Fe", "1 Fe"), ["Al"], "has atoms of Fe, which --types does not list"),
        (small_dump("type element mass", "1 C 26.98", "1 C 26.98"), None, "none were set.*--types"),
        (small_dump("type mass", "1 2.014", "1 2.014") + small_dump("type", "1", "1"), ["H"], "other masses"),
        (small_dump("type", "1", "1")[:-14] + "\n" + small_dump("type", "1", "1"), ["Al"], "up to line 11"),
        (small_poscar("at 1200 K"), None, "--types"),
        (small_poscar("CO"), None, "--types"),
        (small_poscar("Al Cu", second="0.99 1 0"), None, "on top of each other"),
        (small_xyz("Al", "Al", second="0 0 0") + 2 * small_xyz("Al", "Al"), None, "frame 0 .* on top"),
        (small_xyz("Al", "Xx"), None, "'Xx' .* not an element"),
        (small_xyz("Al", "Al", edge=3200), None, "density"),
        (small_pw("Al 27 Al.upf").replace("A=3.2", "A=3.2, celldm(1)=6"), None, "both celldm"),
    ],
)
def test_what_is_doubtful_is_refused(read, caplog, text, types, cause):
    with pytest.raises(FrictionError, match=cause):
        read(text, types)
    assert not caplog.text


@pytest.mark.parametrize("write", [files.dump, files.xyz, files.xdatcar])
@given(frames=trajectories(), missing=st.integers(30, 60))
def test_a_killed_job_loses_only_its_last_frame(read, write, frames, missing):
    text = write([*frames, frames[0]])[:-missing]
    assert_same(read(text, type_names(frames)), frames, states_masses=write is not files.xdatcar)


def test_a_frame_that_is_left_out_is_named(read, caplog):
    assert len(read((2 * small_xyz("Al", "Al"))[:-8])) == 1
    assert "ends within frame 1" in caplog.text


def test_velocities_follow_the_units(read):
    text = small_dump("type vx vy vz", "1 2 0 0", "1 0 0 0")
    assert read(text, ["D"])[0].get_velocities()[0, 0] * fs == pytest.approx(2e-3)
    assert read(f"ITEM: UNITS\nreal\n{text}", ["Al"])[0].get_velocities()[0, 0] * fs == pytest.approx(2)


@given(st.integers(0, 1000))
def test_the_closest_pair_is_found_in_any_cell(seed):
    random = np.random.default_rng(seed)
    atoms = bulk("Al", cubic=True) * (1, 1, 3)
    atoms.rattle(0.5, rng=random)
    skew = np.eye(3) + np.triu(random.integers(-3, 4, (3, 3)), 1)
    skewed = Atoms(atoms.numbers, atoms.positions, cell=skew @ atoms.cell[:])
    assert closest_pair(skewed)[1] == pytest.approx(neighbor_list("d", atoms, 4).min())


def test_archives_are_unpacked_within_the_limit(tmp_path):
    with zipfile.ZipFile(tmp_path / "one.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("melt.xyz", small_xyz("Al", "Al"))
    assert len(read_frames(tmp_path / "one.zip")) == 1
    (tmp_path / "large.gz").write_bytes(gzip.compress(b" " * 3_000_000))
    with pytest.raises(FrictionError, match="larger than 1 MB"):
        read_text(tmp_path / "large.gz", 1_000_000)
    (tmp_path / "cut.gz").write_bytes(gzip.compress(small_xyz("Al", "Al").encode())[:-10])
    with pytest.raises(FrictionError, match="cannot unpack"):
        read_frames(tmp_path / "cut.gz")
