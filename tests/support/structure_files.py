"""Writes structures as other programs do, without the readers' help."""

import struct

import numpy as np
from ase import Atoms
from hypothesis import strategies as st

BOHR = 0.529177210903
AMU_KG = 1.66053906660e-27
#: Label, element and mass.
KINDS = [
    ("Al", "Al", 26.9815),
    ("Cu", "Cu", 64.928),
    ("D", "H", 2.0141),
    ("T", "H", 3.016),
    ("Au", "Au", 196.9666),
    ("Li", "Li", 6.015),
]
#: One Å and one amu in each unit style.
DUMP_UNITS = {
    "metal": (1, 1),
    "real": (1, 1),
    "si": (1e-10, AMU_KG),
    "cgs": (1e-8, AMU_KG * 1e3),
    "electron": (1 / BOHR, 1),
    "micro": (1e-4, AMU_KG * 1e15),
    "nano": (0.1, AMU_KG * 1e21),
}


@st.composite
def trajectories(draw):
    """Frames of two kinds in a tilted cell, with each atom's label and type in its arrays."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    kinds = draw(st.lists(st.sampled_from(KINDS), min_size=1, max_size=2, unique=True))
    types = np.sort(np.arange(draw(st.integers(2, 6))) % len(kinds))
    cell = np.diag(random.uniform(4.5, 5.5, 3)) + np.tril(random.uniform(-1, 1, (3, 3)), -1)
    sites = np.argwhere(np.ones((2, 2, 2)))[: len(types)] / 2
    labels, elements, masses = zip(*(kinds[number] for number in types), strict=True)
    frames = []
    for _ in range(draw(st.integers(1, 3))):
        fractions = sites + random.uniform(0, 0.1, sites.shape)
        frames.append(Atoms(elements, scaled_positions=fractions, masses=masses, cell=cell, pbc=True))
        frames[-1].arrays.update(label=np.array(labels), type=types + 1)
    return frames


def row(numbers):
    return " ".join(f"{number:.12g}" for number in numbers)


def type_names(frames):
    return list(dict.fromkeys(frames[0].arrays["label"].tolist()))


def dump(frames, style="metal", ending="", elements=False, general=False):
    length, mass_unit = DUMP_UNITS[style]
    lines, origin = ["ITEM: UNITS", style], np.array([-1.0, 2.0, 0.5])
    for step, frame in enumerate(frames):
        lines += ["ITEM: TIME", "0.5", "ITEM: TIMESTEP", str(step), "ITEM: NUMBER OF ATOMS", str(len(frame))]
        cell = frame.cell[:]
        if general:
            lines += ["ITEM: BOX BOUNDS abc origin pp pp pp", *map(row, np.column_stack([cell, origin]) * length)]
        else:
            corners = origin + np.argwhere(np.ones((2, 2, 2))) @ cell
            bounds = np.column_stack([corners.min(axis=0), corners.max(axis=0), cell[[1, 2, 2], [0, 0, 1]]])
            lines += ["ITEM: BOX BOUNDS xy xz yz pp pp pp", *map(row, bounds * length)]
        lines.append(f"ITEM: ATOMS id type {'element ' * elements}mass x{ending} y{ending} z{ending}")
        coordinates = frame.get_scaled_positions() if "s" in ending else frame.positions * length
        for atom in reversed(frame):
            numbers = row([atom.mass * mass_unit, *coordinates[atom.index]])
            lines.append(f"{atom.index + 1} {frame.arrays['type'][atom.index]} {f'{atom.symbol} ' * elements}{numbers}")
    return "\n".join([*lines, ""])


def xyz(frames, mass_column="mass", case=str, gap=""):
    blocks = []
    for frame in frames:
        head = f'Lattice="{row(frame.cell[:].ravel())}" Properties=species:S:1:pos:R:3:{mass_column}:R:1 energy=-1'
        atoms = zip(frame.arrays["label"], frame.positions, frame.get_masses(), strict=True)
        lines = [f"{case(label)} {row([*position, mass])}" for label, position, mass in atoms]
        blocks.append("\n".join([str(len(frame)), head, *lines, ""]))
    return gap.join(blocks)


def xdatcar(frames, scale="one", mode="Direct", suffix="", repeat_header=False):
    """`suffix` follows each species, and None leaves their line out."""
    factors = {"one": np.full(3, 2.0), "three": np.array([2.0, 3.0, 0.5]), "volume": np.full(3, 4.0)}[scale]
    scale_line = {"one": "2.0", "three": row(factors), "volume": row([-frames[0].get_volume()])}[scale]
    header = ["melt at 1200 K", scale_line, *map(row, frames[0].cell[:] / factors)]
    header += [] if suffix is None else [" ".join(name + suffix for name in type_names(frames))]
    header.append(row(np.bincount(frames[0].arrays["type"])[1:]))
    lines = []
    for number, frame in enumerate(frames, 1):
        lines += header if repeat_header or number == 1 else []
        lines.append(f"{mode} configuration=     {number}")
        lines += map(row, frame.get_scaled_positions() if mode == "Direct" else frame.positions / factors)
    return "\n".join([*lines, ""])


def contcar(frame, mode="Direct"):
    text = xdatcar([frame], mode="Direct" if mode[0] in "Dd" else "Cartesian")
    header, _, positions = text.partition(" configuration=     1\n")
    velocities = "0.01 0.02 0.03\n" * len(frame)
    flagged = positions.replace("\n", " T T F\n")
    return f"{header.rsplit(maxsplit=1)[0]}\nSelective dynamics\n{mode}\n{flagged}\n{velocities}\n1\n1.0\n{velocities}"


def pw_input(frame, cell_unit="angstrom", unit="crystal"):
    alat = 7.0 if cell_unit == "alat" else np.linalg.norm(frame.cell[0]) / BOHR
    lengths = {"angstrom": 1, "bohr": BOHR, "alat": alat * BOHR}
    masses = dict(zip(frame.arrays["label"], frame.get_masses(), strict=True))
    coordinates = frame.get_scaled_positions() if unit == "crystal" else frame.positions / lengths[unit or "alat"]
    lines = [
        "Somebody's run, in / out",
        f"&CONTROL title = 'a / b ! c' /\n&SYSTEM ibrav=0 nat={len(frame)} ntyp={len(masses)} ! per e /",
        f"  {'celldm(1) = 7.d0' * (cell_unit == 'alat')}\n/\n&ELECTRONS\n/\nATOMIC_SPECIES",
        *(f" {label}1 {mass} pseudo.upf" for label, mass in masses.items()),
        f"CELL_PARAMETERS {{{cell_unit}}}",
        *map(row, frame.cell[:] / lengths[cell_unit or "bohr"]),
        f"ATOMIC_POSITIONS {unit}\n# the liquid",
        *(f"{label}1 {row(place)} 1 1 0" for label, place in zip(frame.arrays["label"], coordinates, strict=True)),
    ]
    return "\n".join([*lines, "K_POINTS gamma\n"])


def cif(frame):
    names = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
    lines = ["data_melt", *(f"_cell_{name} {value}" for name, value in zip(names, frame.cell.cellpar(), strict=True))]
    lines += ["loop_", *(f"_atom_site_{name}" for name in ("label", "fract_x", "fract_y", "fract_z"))]
    sites = enumerate(zip(frame.arrays["label"], frame.get_scaled_positions(), strict=True))
    return "\n".join([*lines, *(f"{label}{number} {row(place)}" for number, (label, place) in sites), ""])


def ipi_xyz(frames, form="abcABC", unit="atomic_unit", cell_unit="angstrom"):
    lengths, blocks = {"atomic_unit": BOHR, "angstrom": 1, "nanometer": 10}, []
    for step, frame in enumerate(frames):
        cell = frame.cell[:] / lengths[cell_unit]
        numbers = {"abcABC": [*np.linalg.norm(cell, axis=1), *frame.cell.angles()], "H": cell.T.flat, "GENH": cell.flat}
        head = f"# CELL({form}): {row(numbers[form])}  Step: {step}  Bead: 0 x_centroid{{{unit}}}  cell{{{cell_unit}}}"
        atoms = zip(frame.arrays["label"], frame.positions / lengths[unit], strict=True)
        blocks += [str(len(frame)), head, *(f"{label} {row(position)}" for label, position in atoms)]
    return "\n".join([*blocks, ""])


def _types(frame):
    """Return the element, the mass and the count of each type."""
    _, first, counts = np.unique(frame.arrays["type"], return_index=True, return_counts=True)
    return [(frame[index].symbol, frame[index].mass, count) for index, count in zip(first, counts, strict=True)]


def lammps_data(frame, naming="comments", style="atomic"):
    """The elements stand in `comments` on the masses, in type `labels`, or nowhere."""
    names, cell = [f"{symbol}{number}" for number, (symbol, _, _) in enumerate(_types(frame), 1)], frame.cell[:]
    words = names if naming == "labels" else range(1, len(names) + 1)
    lines = ["LAMMPS data file via write_data, timestep = 0, units = metal", ""]
    lines += [f"{len(frame)} atoms", f"{len(names)} atom types", ""]
    lines += [f"0 {cell[index, index]:.12g} {axis}lo {axis}hi" for index, axis in enumerate("xyz")]
    lines += [f"{row(cell[[1, 2, 2], [0, 0, 1]])} xy xz yz", ""]
    if naming == "labels":
        lines += ["Atom Type Labels", "", *(f"{number} {name}" for number, name in enumerate(names, 1)), ""]
    lines += ["Masses", ""]
    for word, (symbol, mass, _) in zip(words, _types(frame), strict=True):
        lines.append(f"{word} {mass}{f'  # {symbol}' * (naming == 'comments')}")
    lines += ["", f"Atoms # {style}", ""]
    for atom in reversed(frame):
        kind = words[frame.arrays["type"][atom.index] - 1]
        lines.append(f"{atom.index + 1} {kind} {'0.0 ' * (style == 'charge')}{row(atom.position)} 0 0 0")
    return "\n".join([*lines, ""])


def vasprun(frames):
    def structure(frame, attribute=""):
        def vectors(name, rows):
            return f'<varray name="{name}" >\n' + "".join(f"<v> {row(each)} </v>\n" for each in rows) + "</varray>\n"

        crystal = f"<crystal>\n{vectors('basis', frame.cell)}</crystal>\n"
        return f"<structure{attribute}>\n{crystal}{vectors('positions', frame.get_scaled_positions())}</structure>\n"

    energy = '<energy><i name="e_fr_energy">-1</i><i name="e_wo_entrp">-1</i><i name="e_0_energy">-1</i></energy>\n'
    atoms = "".join(
        f"<rc><c>{atom.symbol:2}</c><c>{frames[0].arrays['type'][atom.index]}</c></rc>\n" for atom in frames[0]
    )
    types = "".join(
        f"<rc><c>  {count}</c><c>{name:2}</c><c> {mass}</c><c>3</c></rc>\n" for name, mass, count in _types(frames[0])
    )
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<modeling>\n<kpoints><varray name="kpointlist" ><v>0 0 0</v>'
        '</varray><varray name="weights" ><v>1</v></varray></kpoints>\n'
        f'<atominfo><array name="atoms" ><set>\n{atoms}</set></array>\n'
        f'<array name="atomtypes" ><set>\n{types}</set></array></atominfo>\n'
        + structure(frames[0], ' name="initialpos"')
        + "".join(
            f"<calculation>\n<scstep>{energy}</scstep>{structure(each)}{energy}</calculation>\n" for each in frames
        )
        + "</modeling>\n"
    )


def outcar(frames):
    symbols, masses, counts = zip(*_types(frames[0]), strict=True)
    lines = [" vasp.6.4.2 20Jul23 complex", *(f" POTCAR:    PAW_PBE {symbol}_pv 04Jan2001" for symbol in 2 * symbols)]
    lines += [f"   ions per type =  {row(counts)}", "  Mass of Ions in am"]
    lines.append("   POMASS = " + "".join(f"{mass:6.2f}" for mass in masses))
    for step, frame in enumerate(frames, 1):
        lines += [
            f"------- Iteration {step}(   1)  -------",
            "      direct lattice vectors     reciprocal lattice vectors",
        ]
        lines += [f"{row(vector)} 0 0 0" for vector in frame.cell]
        lines += [" POSITION                                       TOTAL-FORCE (eV/Angst)", " " + "-" * 83]
        lines += [f"{row(position)} 0 0 0" for position in frame.positions]
        lines += ["  FREE ENERGIE OF THE ION-ELECTRON SYSTEM (eV)", "  ---", "  free  energy   TOTEN  = -1 eV", ""]
        lines.append("  energy  without entropy= -1  energy(sigma->0) = -1")
    return "\n".join([*lines, ""])


def cp2k_input(frame, form="vectors", ensemble="NVT"):
    cell = [f"{axis} {row(vector)}" for axis, vector in zip("ABC", frame.cell, strict=True)]
    positions, option = frame.positions, "UNIT angstrom"
    if form == "scaled":
        cell = [f"ABC [bohr] {row(frame.cell.lengths() / BOHR)}", f"alpha_beta_gamma {row(frame.cell.angles())}"]
        positions, option = frame.get_scaled_positions(), "SCALED"
    elif form == "bohr":
        positions, option = positions / BOHR, "UNIT bohr  ! not Å"
    lines = ["&MOTION", "&MD", f"ENSEMBLE {ensemble}", "&END MD", "&END MOTION", "&FORCE_EVAL", " &SUBSYS"]
    lines += ["  &CELL", *cell, "  &CELL_REF", "ABC 9 9 9", "&END", "  &END CELL", "  &COORD"]
    lines += [f"K{number} {row(place)}" for number, place in zip(frame.arrays["type"], positions, strict=True)]
    lines += [option, "  &END COORD"]
    for number, (symbol, mass, _) in enumerate(_types(frame), 1):
        lines += [f"  &KIND K{number}", f'ELEMENT "{symbol}"', f"MASS {mass}", "  &END KIND"]
    return "\n".join([*lines, " &END SUBSYS", "&END FORCE_EVAL", ""])


def cp2k_xyz(frames):
    lines = []
    for step, frame in enumerate(frames):
        lines += [f"{len(frame):8}", f" i = {10 * step:8}, time = {5 * step:12.3f}, E = {-8.1:20.10f}"]
        lines += [f"{atom.symbol:>3} {row(atom.position)}" for atom in frame]
    return "\n".join([*lines, ""])


def cp2k_cells(frames):
    rows = (row([10 * step, 5 * step, *frame.cell[:].flat, frame.get_volume()]) for step, frame in enumerate(frames))
    return "\n".join(["#   Step   Time [fs]       Ax [Angstrom]", *rows, ""])


def cp2k_dcd(frames):
    def record(content):
        return struct.pack("i", len(content)) + content + struct.pack("i", len(content))

    remarks = struct.pack("i80s80s", 2, b"REMARK FILETYPE CORD DCD GENERATED BY CP2K", b"REMARK")
    records = [b"CORD" + bytes(80), remarks, struct.pack("i", len(frames[0]))]
    for frame in frames:
        records.append(frame.cell.cellpar()[[0, 5, 1, 4, 3, 2]].tobytes())
        records += [column.astype("f4").tobytes() for column in frame.positions.T]
    return b"".join(map(record, records))
