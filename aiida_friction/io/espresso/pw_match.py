"""Compares a pw.x input with the record of a run. Each comparison yields the differences that it finds."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.namelists import spelled
from aiida_friction.io.espresso.pw_cards import read_card, read_species, real, reals
from aiida_friction.io.espresso.pw_cell import read_cell, read_sites
from aiida_friction.io.espresso.pw_record import DERIVED_KEYWORDS, KEYWORDS, Hubbard, PwRecord, hubbard_parameters
from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.io.text import warn
from aiida_friction.physics.exchange_correlation import functional_name

Namelists = Mapping[str, Mapping[str, Any]]
Cards = Mapping[str, str]

_COMPARED = KEYWORDS | DERIVED_KEYWORDS
_LENGTH_TOLERANCE_BOHR = 1e-5
_SYNONYMS = {
    "smearing": (
        ("gaussian", "gauss"),
        ("mp", "m-p", "methfessel-paxton"),
        ("mv", "m-v", "marzari-vanderbilt", "cold"),
        ("fd", "f-d", "fermi-dirac"),
    ),
    "occupations": (("tetrahedra_lin", "tetrahedra-lin"), ("tetrahedra_opt", "tetrahedra-opt")),
    "assume_isolated": (("makov-payne", "m-p", "mp"), ("martyna-tuckerman", "m-t", "mt")),
    "vdw_corr": (("grimme-d2", "dft-d"), ("grimme-d3", "dft-d3"), ("ts", "ts-vdw", "tkatchenko-scheffler")),
}
_HUBBARD_LETTERS = {"u": "u", "v": "u", "j0": "j0", "j": "j", "b": "j", "e2": "j", "e3": "j"}
_HUBBARD_LETTERS |= {"alpha": "alpha", "beta": "beta"}
# These change the Hamiltonian, and the XML has them in no form that could be compared.
_UNRECORDED = re.compile(
    r"b_field|ref_alat|one_atom_occupations|twochem|trism|lfcp|lgcscf|dmft|sic|sci_[cv]b|space_group|esm_(efield|w|a|zb)"
    r"|hubbard_(v|occ|\w+_back)|ts_vdw|mbd_vdw|xdm|nqx\d|ecutfock|exxdiv_treatment|ecutvcut|yukawa"
)


def differences(
    namelists: Namelists, cards: Cards, run: SaveFolder, record: PwRecord, any_kpoints: bool = False
) -> Iterator[str]:
    """Yield how the input differs from the run in its Hamiltonian, basis, occupations or k-points."""
    system = namelists.get("system", {})
    yield from _keywords(namelists, record)
    yield from _species(system, cards, run)
    yield from _functional(system, run, record)
    yield from _hubbard(system, cards, record)
    if not system.get("space_group"):
        cell, alat = read_cell(system, cards)
        yield from _structure(namelists, cards, cell, alat, run)
        if not (any_kpoints and run.calculation == "nscf"):
            yield from _kpoints(cards, cell, alat, record)


def unrecorded_keywords(namelists: Namelists) -> list[str]:
    """Return the keywords in use that change the physics but cannot be compared."""
    keys = (key.partition("(")[0] for keywords in namelists.values() for key, value in keywords.items() if value)
    return [key for key in dict.fromkeys(keys) if _UNRECORDED.fullmatch(key)]


def _keywords(namelists: Namelists, record: PwRecord) -> Iterator[str]:
    system = namelists.get("system", {})
    given = {key: namelists.get(known.namelist, {}).get(key, known.default) for key, known in _COMPARED.items()}
    if system.get("london"):
        given["vdw_corr"] = "grimme-d2"
    stated, recorded = _in_effect(given), _in_effect(record.keywords)
    # Old versions record the switches of other dispersion corrections, and new ones do not.
    if any(system.get(key) for key in ("ts_vdw", "mbd_vdw", "xdm")):
        recorded["vdw_corr"] = stated["vdw_corr"]
    # A grid that the input leaves open is taken from the run.
    grids = {key: size for key, size in record.grids.items() if system.get(key)}
    stated |= {key: system[key] for key in grids}
    for key, ran in (recorded | grids).items():
        if not _same(stated[key], ran):
            yield f"{key} is {_shown(stated[key])} but was {_shown(ran)}"


def _in_effect(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values as pw.x takes them: in one spelling, and at their defaults where they do nothing."""
    values = dict(keywords)
    for key, value in keywords.items():
        if isinstance(value, str):
            word = value.strip().lower()
            values[key] = next((names[0] for names in _SYNONYMS.get(key, ()) if word in names), word)
    values["ecutrho"] = values["ecutrho"] or 4 * values["ecutwfc"]
    if values["occupations"] != "smearing":
        values["degauss"] = 0.0
    if values["nspin"] != 2 or values["tot_magnetization"] in (-1, -10000):
        values["tot_magnetization"] = None
    for key in ("exx_fraction", "screening_parameter"):
        values[key] = values[key] if values[key] and values[key] > 0 else None
    for key, known in _COMPARED.items():
        if known.switch and values[known.switch] == _COMPARED[known.switch].default:
            values[key] = known.default
    return values


def _same(stated: Any, ran: Any) -> bool:
    if isinstance(stated, int | float) and isinstance(ran, int | float):
        return math.isclose(stated, ran, rel_tol=1e-9, abs_tol=1e-12)
    return stated == ran


def _shown(value: Any) -> str:
    return "not set" if value is None else f"{value:.10g}" if isinstance(value, float) else spelled(value)[:40]


def _species(system: Mapping[str, Any], cards: Cards, run: SaveFolder) -> Iterator[str]:
    stated = [f"{kind.label} {kind.pseudo_name}" for kind in read_species(system, cards)]
    ran = [f"{label} {PurePosixPath(file).name}" for label, file in run.pseudo_files.items()]
    # Their order matters too, since keywords refer to species by number.
    if stated != ran:
        yield f"ATOMIC_SPECIES has {', '.join(stated)[:80]} but had {', '.join(ran)[:80]}"


def _functional(system: Mapping[str, Any], run: SaveFolder, record: PwRecord) -> Iterator[str]:
    ran = {_known_functional(name) or name.upper() for name in (record.functional, run.functional)}
    stated = str(system.get("input_dft", "none")).strip().upper()
    if stated != "NONE":
        if (_known_functional(stated) or stated) not in ran:
            yield f"input_dft is {_shown(stated)} but the functional was {run.functional}"
        return
    for pseudo in run.pseudos.values():
        own = _known_functional(pseudo.functional)
        if own and own not in ran:
            yield f"input_dft is not set, which means the {own} of {pseudo.name}, but was {run.functional}"


def _known_functional(name: str) -> str | None:
    try:
        return functional_name(name)
    except FrictionError:
        return None


def _hubbard(system: Mapping[str, Any], cards: Cards, record: PwRecord) -> Iterator[str]:
    stated: Hubbard = set()
    projectors = str(system.get("u_projection_type", "atomic")).strip().lower()
    if "HUBBARD" in cards:
        card = read_card(cards, "HUBBARD")
        projectors = card.option
        for letter, manifold, *words in card.rows:
            value = words[-1] if letter.lower() == "v" else words[0]
            stated |= hubbard_parameters(_HUBBARD_LETTERS[letter.lower()], manifold.partition("-")[0], [real(value)])
        manifolds = {row[1].lower() for row in card.rows}
        if missing := sorted(record.hubbard_manifolds - manifolds):
            yield f"HUBBARD lacks {missing[0]}, which had a U"
    elif system.get("lda_plus_u"):
        labels = [kind.label for kind in read_species(system, cards)]
        for key, value in system.items():
            if match := re.fullmatch(r"hubbard_(u|j0|j|alpha|beta)(?:\((?:\d+,)?(\d+)\))?", key):
                for label in labels[int(match[2] or 1) - 1 :][:1]:
                    stated |= hubbard_parameters(match[1], label, [float(value)])
    if stated != record.hubbard:
        yield f"the Hubbard parameters are {_listed(stated)} but were {_listed(record.hubbard)}"
    elif stated and projectors != record.hubbard_projectors:
        yield f"the Hubbard projectors are {_shown(projectors)} but were {_shown(record.hubbard_projectors)}"


def _listed(parameters: Hubbard) -> str:
    named = [f"{letter.upper()}({label.capitalize()}) = {value:g} eV" for letter, label, value in sorted(parameters)]
    return ", ".join(named[:4]) or "none"


def _structure(namelists: Namelists, cards: Cards, cell: np.ndarray, alat: float, run: SaveFolder) -> Iterator[str]:
    labels, positions = read_sites(namelists["system"], cards, cell, alat)
    calculation = str(namelists.get("control", {}).get("calculation")).strip().lower()
    if not np.allclose(cell, run.cell, rtol=0, atol=_LENGTH_TOLERANCE_BOHR):
        yield "the cell differs"
    elif [label.lower() for label in labels] != [label.lower() for label in run.species]:
        yield "ATOMIC_POSITIONS has other atoms"
    elif not _same_sites(positions, run.positions, cell):
        if calculation == run.calculation == "nscf":
            warn(f"the input has other positions than {run.path}: those of the run are used, as pw.x does in an nscf")
        else:
            yield "ATOMIC_POSITIONS has other positions"


def _same_sites(positions: np.ndarray, others: np.ndarray, cell: np.ndarray) -> bool:
    offsets = (positions - others) @ np.linalg.inv(cell)
    return bool((np.abs((offsets - offsets.round()) @ cell) < _LENGTH_TOLERANCE_BOHR).all())


def _kpoints(cards: Cards, cell: np.ndarray, alat: float, record: PwRecord) -> Iterator[str]:
    option, rows = read_card(cards, "K_POINTS") if "K_POINTS" in cards else ("gamma", [])
    if "gamma" in option or record.gamma_only:
        is_same = "gamma" in option and record.gamma_only
    elif "automatic" in option or record.mesh:
        is_same = "automatic" in option and reals(rows[:1], 6).ravel().tolist() == record.mesh
    elif option.endswith(("_b", "_c")):
        # The XML has the points of the path or plane, and not its corners.
        is_same = len(record.kpoints) >= int(rows[0][0])
    else:
        points = reals(rows[1 : 1 + int(rows[0][0])], 4)
        if "crystal" not in option:
            points[:, :3] = points[:, :3] @ cell.T / alat
        is_same = points.shape == record.kpoints.shape and np.allclose(_weighted(points), _weighted(record.kpoints))
    if not is_same:
        yield "K_POINTS has other points"


def _weighted(points: np.ndarray) -> np.ndarray:
    """Return the points with weights that sum to 1."""
    return points / [1, 1, 1, points[:, 3].sum() or 1]
