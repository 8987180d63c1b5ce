"""CIF, through ASE, which would lose the labels of isotopes."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from ase.io.cif import CIFBlock, parse_cif

from aiida_friction.errors import FrictionError
from aiida_friction.io.formats.frame import Frame, Lines
from aiida_friction.io.species import element_and_mass, name_in_label

_SYMBOL, _LABEL = "_atom_site_type_symbol", "_atom_site_label"


def read_cif(lines: Lines) -> Iterator[Frame]:
    """Yield the structure of each block, with all the sites that its symmetry gives."""
    for block in parse_cif(io.BytesIO(lines.text.lstrip().encode("latin-1", errors="replace"))):
        stated = block.get(_SYMBOL, block.get(_LABEL))
        if stated is None:
            continue
        names = [_name(str(label)) for label in np.atleast_1d(stated)]
        elements: Any = [element_and_mass(name)[0] for name in names]
        atoms = CIFBlock(block.name, {**block, _SYMBOL: elements}).get_atoms()
        if any(share != 1 for site in atoms.info.get("occupancy", {}).values() for share in site.values()):
            raise FrictionError("sites are partly occupied: give one definite arrangement of the atoms")
        sites = atoms.arrays.get("spacegroup_kinds", range(len(atoms)))
        yield Frame(atoms, [names[site] for site in sites])


def _name(label: str) -> str:
    """Return the element of a label, which may go on with letters, as OW1 and Ala do."""
    start = re.match("[A-Z][a-z]?", label)
    return name_in_label(label) or (start[0] if start else label)
