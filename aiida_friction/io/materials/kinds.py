"""Kinds: atoms of one element that pw.x treats apart, such as the two sublattices Fe1 and Fe2 of an antiferromagnet.

A frame keeps them in arrays of its own, which it has only where they tell atoms of one element apart.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from aiida_friction.io.materials.formats.frame import Frame

#: Atoms that differ in this array are of different kinds.
KIND = "kind"
#: Names that become kinds only when the user refers to them. A CIF file may well have one for every atom.
SITE_LABEL = "site_label"
#: From -1 to 1, as pw.x takes it.
MAGNETIZATION = "starting_magnetization"
# pw.x 6.7 reads no more of a species' name.
_LONGEST_NAME = 3


def mark_kinds(atoms: Atoms, frame: Frame, given_kinds: Sequence[str] | None = None) -> None:
    """Give named atoms the kinds, site labels and magnetisations that their frame states."""
    symbols = atoms.get_chemical_symbols()
    kinds = given_kinds or frame.kinds
    labels = frame.site_labels or frame.labels
    if not _tell_apart(symbols, labels) and frame.types:
        labels = _numbered(symbols, frame.types)
    if frame.magnetizations is not None and np.isfinite(frame.magnetizations).all() and np.any(frame.magnetizations):
        atoms.set_array(MAGNETIZATION, np.clip(frame.magnetizations, -1, 1).astype(float))
        kinds = kinds or _numbered(symbols, (-np.sign(frame.magnetizations)).tolist())
    for name, values in ((KIND, kinds), (SITE_LABEL, labels)):
        atoms.set_array(name, None)
        if _tell_apart(symbols, values):
            atoms.set_array(name, np.array(values))


def with_labels_as_kinds(atoms: Atoms, wanted: Collection[str]) -> Atoms:
    """Return the atoms with a kind of their own for each site label that is among the wanted names."""
    known = set(kind_names(atoms))
    new = {name.lower() for name in wanted if name not in known}
    labels = atoms.arrays.get(SITE_LABEL, np.array([])).tolist()
    if new.isdisjoint(label.lower() for label in labels):
        return atoms
    before = atoms.arrays.get(KIND, atoms.symbols)
    changed = atoms.copy()
    changed.arrays[KIND] = np.array(
        [label if label.lower() in new else kind for label, kind in zip(labels, before, strict=True)]
    )
    return changed


def kind_names(atoms: Atoms) -> list[str]:
    """Return the name of each atom's kind: the element, or where it has several kinds, the file's name or a number."""
    symbols = atoms.get_chemical_symbols()
    keys = list(zip(symbols, atoms.get_masses().tolist(), map(str, atoms.arrays.get(KIND, symbols)), strict=True))
    names: dict[tuple[str, float, str], str] = {}
    for symbol in dict.fromkeys(symbols):
        own = [key for key in dict.fromkeys(keys) if key[0] == symbol]
        names |= dict(zip(own, _names_within_element(symbol, own), strict=True))
    return [names[key] for key in keys]


def _names_within_element(symbol: str, kinds: Sequence[tuple[str, float, str]]) -> list[str]:
    if len({mass for _, mass, _ in kinds}) == len(kinds):
        # One kind, or one for each isotope.
        return [f"{symbol}{index or ''}" for index in range(len(kinds))]
    labels = [label.capitalize() for _, _, label in kinds]
    are_usable = all(label.startswith(symbol) and label.isalnum() and len(label) <= _LONGEST_NAME for label in labels)
    are_distinct = len(set(labels)) == len(kinds) and not set(labels) & (set(chemical_symbols) - {symbol})
    return labels if are_usable and are_distinct else [f"{symbol}{index}" for index in range(1, len(kinds) + 1)]


def kinds_by_label(atoms: Atoms) -> dict[str, str]:
    """Return the name of the kind for each of the file's own names, which are in lower case."""
    return dict(zip((str(label).lower() for label in atoms.arrays.get(KIND, ())), kind_names(atoms), strict=False))


def starting_magnetizations(atoms: Atoms) -> dict[str, float]:
    """Return the mean starting magnetisation of each kind, or nothing if the file has no spin."""
    if MAGNETIZATION not in atoms.arrays:
        return {}
    names = np.array(kind_names(atoms))
    return {
        name: round(float(atoms.arrays[MAGNETIZATION][names == name].mean()), 6)
        for name in dict.fromkeys(names.tolist())
    }


def _tell_apart(symbols: Sequence[str], labels: Sequence[str] | None) -> bool:
    return labels is not None and len(set(zip(symbols, labels, strict=True))) > len(set(symbols))


def _numbered(symbols: Sequence[str], groups: Sequence[float]) -> list[str]:
    """Return Fe1, Fe2 and so on for the groups of each element, in the order of the groups' numbers."""
    numbers: dict[str, dict[float, int]] = defaultdict(dict)
    for symbol, group in sorted(set(zip(symbols, groups, strict=True))):
        numbers[symbol].setdefault(group, len(numbers[symbol]) + 1)
    return [f"{symbol}{numbers[symbol][group]}" for symbol, group in zip(symbols, groups, strict=True)]
