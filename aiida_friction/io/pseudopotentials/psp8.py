"""Converts the scalar-relativistic PBE files of ONCVPSP from ABINIT's format 8 to UPF 2, which pw.x reads."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from ase.data import chemical_symbols

from aiida_friction.errors import FrictionError
from aiida_friction.io.pseudopotentials.upf import fortran_numbers, upf_section
from aiida_friction.physics.pseudo_orbitals import lowest_orbitals, screened_potential

_PBE = 11
_LOCAL_OF_ITS_OWN = 4
# pw.x integrates the local potential out to 10 bohr, where psp8 files have long ended.
_REACH_BOHR = 10.1


@dataclass(frozen=True)
class Psp8:
    """A norm-conserving pseudopotential in Hartree atomic units, on a linear mesh. Projectors are r β(r)."""

    element: str
    valence: float
    radii: np.ndarray
    momenta: list[int]
    energies: np.ndarray
    projectors: np.ndarray
    potential: np.ndarray
    core_density: np.ndarray | None
    valence_density: np.ndarray
    #: (n, l, occupation) of the valence shells.
    shells: list[tuple[int, int, float]]
    #: The generator's input and the authors' notes, with their licence.
    notes: str


def parse_psp8(name: str, text: str) -> Psp8:
    """Parse the text of a psp8 file."""
    try:
        return _parse(text)
    except (ValueError, LookupError, StopIteration) as error:
        raise FrictionError(f"cannot read {name} as a psp8 file ({error}): restore the file") from error


def _parse(text: str) -> Psp8:
    tables, _, notes = text.partition("<INPUT>")
    lines = iter(tables.splitlines()[1:])
    nuclear_charge, valence = _leading(lines, 2)
    code, functional, highest, local, size = _leading(lines, 5).astype(int)
    has_core = _leading(lines, 2)[1] > 0
    counts = _leading(lines, highest + 1).astype(int)
    extension = _leading(lines, 1)[0]
    if (code, functional, local, extension) != (8, _PBE, _LOCAL_OF_ITS_OWN, 1):
        raise ValueError("it is not a scalar-relativistic PBE file with a valence density")

    def table() -> np.ndarray:
        return np.array([fortran_numbers(next(lines))[1:] for _ in range(size)]).T

    momenta, energies, projectors = [], [], []
    for momentum in np.flatnonzero(counts).tolist():
        momenta += [momentum] * counts[momentum]
        energies += _leading(lines, 1 + counts[momentum])[1:].tolist()
        projectors += list(table()[1:])
    next(lines)
    radii, potential = table()
    # Both densities are stored times 4π.
    core_density = table()[1] / (4 * np.pi) if has_core else None
    valence_density = table()[1] / (4 * np.pi)
    return Psp8(
        element=chemical_symbols[int(nuclear_charge)],
        valence=float(valence),
        radii=radii,
        momenta=momenta,
        energies=np.array(energies),
        projectors=np.array(projectors),
        potential=potential,
        core_density=core_density,
        valence_density=valence_density,
        shells=_valence_shells(notes),
        notes=re.sub(r"</?\w+>|[<>&]", "", notes).strip(),
    )


def _valence_shells(notes: str) -> list[tuple[int, int, float]]:
    rows = [line.split() for line in notes.splitlines() if line.strip() and not line.lstrip().startswith(("#", "<"))]
    core, valence = int(rows[0][2]), int(rows[0][3])
    return [(int(row[0]), int(row[1]), float(row[2])) for row in rows[1 + core : 1 + core + valence]]


def _leading(lines: Iterator[str], count: int) -> np.ndarray:
    return fortran_numbers(" ".join(next(lines).split()[:count]))


def _orbital_sections(pseudo: Psp8, radii: np.ndarray, ionic: np.ndarray) -> list[str]:
    """Return the atom's orbitals, which psp8 lacks; from random states pw.x takes a fifth longer."""
    beyond = len(radii) - len(pseudo.radii)
    valence = np.pad(pseudo.valence_density, (0, beyond))
    core = 0 * radii if pseudo.core_density is None else np.pad(pseudo.core_density, (0, beyond))
    potential = screened_potential(radii, ionic, valence, core)
    projectors = np.pad(pseudo.projectors, ((0, 0), (0, beyond)))
    sections = []
    for index, (principal, momentum, occupation) in enumerate(pseudo.shells, 1):
        own = np.array(pseudo.momenta) == momentum
        rank = sum(n <= principal and other == momentum for n, other, _ in pseudo.shells)
        orbital = lowest_orbitals(radii, potential, momentum, projectors[own], pseudo.energies[own], rank)[-1]
        attributes = f'index="{index}" label="{principal}{"SPDF"[momentum]}" l="{momentum}" occupation="{occupation}"'
        # Few digits keep the checksum the same on every machine.
        sections.append(upf_section(f"PP_CHI.{index}", orbital.round(4) + 0.0, attributes))
    return sections


def to_upf(pseudo: Psp8, cutoff_Ry: float) -> str:
    """Return the UPF text, whose energies are in Ry."""
    step = pseudo.radii[1]
    # Simpson's rule wants an odd number of points.
    radii = step * np.arange(2 * int(_REACH_BOHR / step / 2) + 1)
    beyond = radii[len(pseudo.radii) :]

    def padded(values: np.ndarray) -> np.ndarray:
        return np.pad(values, (0, len(beyond)))

    last = int(np.flatnonzero(pseudo.projectors.any(axis=0)).max()) + 2
    projectors = [
        upf_section(
            f"PP_BETA.{index}",
            padded(function),
            f'index="{index}" angular_momentum="{momentum}" cutoff_radius_index="{last}" '
            f'cutoff_radius="{radii[last - 1]:.2f}"',
        )
        for index, (momentum, function) in enumerate(zip(pseudo.momenta, pseudo.projectors, strict=True), 1)
    ]
    potential = np.concatenate([pseudo.potential, -pseudo.valence / beyond])
    orbitals = _orbital_sections(pseudo, radii, potential)
    core = [] if pseudo.core_density is None else [upf_section("PP_NLCC", padded(pseudo.core_density))]
    header = f"""<PP_HEADER generated="ONCVPSP, converted from psp8 by aiida-friction" element="{pseudo.element}"
 pseudo_type="NC" relativistic="scalar" is_ultrasoft="F" is_paw="F" is_coulomb="F" has_so="F" has_wfc="F"
 has_gipaw="F" core_correction="{"T" if core else "F"}" functional="PBE" z_valence="{pseudo.valence}"
 wfc_cutoff="{cutoff_Ry}" rho_cutoff="{4 * cutoff_Ry}" l_max="{max(pseudo.momenta)}" l_local="-1"
 mesh_size="{len(radii)}" number_of_wfc="{len(orbitals)}" number_of_proj="{len(projectors)}"/>"""
    sections = [
        '<UPF version="2.0.1">',
        f"<PP_INFO>\n{pseudo.notes}\n</PP_INFO>",
        header,
        "<PP_MESH>",
        upf_section("PP_R", radii),
        upf_section("PP_RAB", np.full(len(radii), step)),
        "</PP_MESH>",
        upf_section("PP_LOCAL", 2 * potential),
        "<PP_NONLOCAL>",
        *projectors,
        upf_section("PP_DIJ", np.diag(2 * pseudo.energies).ravel()),
        "</PP_NONLOCAL>",
        "<PP_PSWFC>",
        *orbitals,
        "</PP_PSWFC>",
        *core,
        upf_section("PP_RHOATOM", 4 * np.pi * radii**2 * padded(pseudo.valence_density)),
        "</UPF>\n",
    ]
    return "\n".join(sections)
