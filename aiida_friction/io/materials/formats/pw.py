"""The structure of a pw.x input, and those of its standard output."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from ase import Atoms

from aiida_friction.io.espresso.namelists import read_namelists
from aiida_friction.io.espresso.pw_cards import Species, read_species, split_cards
from aiida_friction.io.espresso.pw_cell import cartesian_bohr, length_bohr, read_cell, read_sites
from aiida_friction.io.materials.formats.frame import Frame, Lines, number_table
from aiida_friction.io.materials.species import could_weigh, element_and_mass, name_in_label
from aiida_friction.units import BOHR_ANGSTROM

# One of these shows that pw.x went on to compute the positions before it.
_RESULTS = re.compile(r"!+ +total energy|End of (self-consistent|band structure) calc|Forces acting on atoms")
_DECIMAL = r"-?\d*\.\d+"


def read_pw_input(lines: Lines) -> Iterator[Frame]:
    """Yield the one structure of an input."""
    namelists, rest = read_namelists(lines.text)
    system, cards = namelists.get("system", {}), split_cards(rest)
    cell, alat = read_cell(system, cards)
    labels, positions = read_sites(system, cards, cell, alat)
    species = {kind.label: (_input_name(kind), kind.mass_amu) for kind in read_species(system, cards)}
    frame = _frame(cell, positions, labels, species)
    if system.get("nspin") == 2 and frame.kinds:
        starts = {label: system.get(f"starting_magnetization({index})", 0) for index, label in enumerate(species, 1)}
        # A single value may stand without its index.
        starts[next(iter(species))] = system.get("starting_magnetization", starts[next(iter(species))])
        frame = replace(frame, magnetizations=[float(starts[kind]) for kind in frame.kinds])
    if system.get("noncolin"):
        frame = replace(
            frame, warnings=["the pw.x input has noncollinear spins, which are not supported and are dropped"]
        )
    yield frame


def read_pw_output(lines: Lines) -> Iterator[Frame]:
    """Yield each configuration whose electrons were computed; the positions after the last move are none."""
    alat, count, kinds, cell = 0.0, 0, 0, np.zeros((3, 3))
    species: dict[str, tuple[str, float]] = {}
    pending, starts = None, dict[str, float]()
    while not lines.exhausted:
        line = lines.next().strip()
        if line.startswith("celldm(1)="):
            alat = float(re.findall(_DECIMAL, line)[0])
        elif line.startswith("number of atoms/cell"):
            count = int(line.split()[-1])
        elif line.startswith("number of atomic types"):
            kinds = int(line.split()[-1])
        elif line.startswith("crystal axes:"):
            cell = alat * _last_triples(lines.take(3))
        elif re.match(r"atomic species\s+valence\s+mass", line):
            species = dict(map(_output_species, lines.take(kinds)))
        elif re.fullmatch(r"atomic species\s+magnetization", line):
            starts = {label: float(start) for label, start in map(str.split, lines.take(kinds))}
        elif line.endswith("positions (alat units)"):
            rows = lines.take(count)
            pending = _frame(cell, alat * _last_triples(rows), [row.split()[1] for row in rows], species)
        elif card := re.fullmatch(r"CELL_PARAMETERS \((\w+)=?\s*(\S*)\)", line):
            alat = float(card[2] or alat)
            cell = number_table(lines.take(3), 3) * length_bohr(card[1], alat)
        elif card := re.fullmatch(r"ATOMIC_POSITIONS(?: \((\w+)\))?", line):
            labels, coordinates = zip(*(row.split(maxsplit=1) for row in lines.take(count)), strict=True)
            positions = cartesian_bohr(number_table(coordinates, 3), card[1] or "alat", cell, alat)
            pending = _frame(cell, positions, list(labels), species)
        elif pending and _RESULTS.match(line):
            yield replace(pending, magnetizations=[starts.get(kind, 0) for kind in pending.kinds or ()])
            pending = None


def _last_triples(rows: list[str]) -> np.ndarray:
    return number_table([" ".join(re.findall(_DECIMAL, row)[-3:]) for row in rows], 3)


def _label_name(label: str) -> str | None:
    """Return the element of a label, which pw.x lets go on with any character."""
    return name_in_label(label[:2]) or name_in_label(label[:1])


def _input_name(kind: Species) -> str:
    """Return the element of the label, unless the pseudopotential's name and the mass agree on another."""
    by_label, by_file = _label_name(kind.label), name_in_label(kind.pseudo_name)
    label_fits = by_label and could_weigh(by_label, kind.mass_amu)
    file_fits = by_file and could_weigh(by_file, kind.mass_amu)
    return (by_file if file_fits and not label_fits and not _is_isotope(by_label, by_file) else by_label) or kind.label


def _output_species(row: str) -> tuple[str, tuple[str, float]]:
    label, _, mass, pseudo = row.split(maxsplit=3)
    by_label, by_pseudo = _label_name(label), name_in_label(pseudo)
    name = by_label if by_pseudo is None or _is_isotope(by_label, by_pseudo) else by_pseudo
    return label, (name or label, float(mass))


def _is_isotope(name: str | None, element: str | None) -> bool:
    return name is not None and element_and_mass(name)[0] == element


def _frame(cell: np.ndarray, positions: np.ndarray, labels: list[str], species: dict[str, tuple[str, float]]) -> Frame:
    known = {label.lower(): kind for label, kind in species.items()} | species
    if species and (unknown := [label for label in labels if not (label in known or label.lower() in known)]):
        raise ValueError(f"{unknown[0]} is none of the atomic species")
    kinds = [known.get(label) or known.get(label.lower()) or (_label_name(label) or label, 0.0) for label in labels]
    atoms = Atoms(positions=positions * BOHR_ANGSTROM, cell=cell * BOHR_ANGSTROM, pbc=True)
    spellings = {label.lower(): label for label in species}
    declared = [label if label in species else spellings.get(label.lower(), label) for label in labels]
    return Frame(atoms, [name for name, _ in kinds], masses_amu=[mass for _, mass in kinds], kinds=declared)
