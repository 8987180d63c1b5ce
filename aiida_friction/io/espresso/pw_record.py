"""What the XML file of a pw.x run records of its input, in the terms of an input file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.save_folder import degauss_unit, pw_release
from aiida_friction.io.pseudopotentials.upf import fortran_numbers
from aiida_friction.units import HARTREE_EV

_RYDBERGS_PER_HARTREE = 2


class Keyword(NamedTuple):
    """A keyword that changes the physics: its default, where `<input>` has it, and the factor back to the input's unit.

    `switch` is a keyword without which this one does nothing.
    """

    namelist: str
    default: Any
    path: str
    factor: float = 1
    switch: str | None = None


def _switched(switch: str, namelist: str, parent: str, **keywords: tuple[Any, str]) -> dict[str, Keyword]:
    return {
        key: Keyword(namelist, default, f"{parent}/{tag}", switch=switch) for key, (default, tag) in keywords.items()
    }


KEYWORDS = {
    "ecutwfc": Keyword("system", 0.0, "basis/ecutwfc", _RYDBERGS_PER_HARTREE),
    "ecutrho": Keyword("system", 0.0, "basis/ecutrho", _RYDBERGS_PER_HARTREE),
    "tot_charge": Keyword("system", 0.0, "bands/tot_charge"),
    "tot_magnetization": Keyword("system", None, "bands/tot_magnetization"),
    "occupations": Keyword("system", "fixed", "bands/occupations"),
    "smearing": Keyword("system", "gaussian", "bands/smearing", switch="degauss"),
    "degauss": Keyword("system", 0.0, "bands/smearing@degauss", _RYDBERGS_PER_HARTREE),
    "noncolin": Keyword("system", False, "spin/noncolin"),
    "lspinorb": Keyword("system", False, "spin/spinorbit"),
    "constrained_magnetization": Keyword("system", "none", "spin_constraints/spin_constraints"),
    "lambda": Keyword("system", 1.0, "spin_constraints/lagrange_multiplier", switch="constrained_magnetization"),
    "assume_isolated": Keyword("system", "none", "boundary_conditions/assume_isolated"),
    "esm_bc": Keyword("system", "pbc", "boundary_conditions/esm/bc", switch="assume_isolated"),
    "vdw_corr": Keyword("system", "none", "dft/vdW/vdw_corr"),
    "exx_fraction": Keyword("system", None, "dft/hybrid/exx_fraction"),
    "screening_parameter": Keyword("system", None, "dft/hybrid/screening_parameter"),
    "qcutz": Keyword("system", 0.0, "ekin_functional/qcutz"),
    **_switched("qcutz", "system", "ekin_functional", ecfixed=(0.0, "ecfixed"), q2sigma=(0.01, "q2sigma")),
    "tqr": Keyword("electrons", False, "electron_control/real_space_q"),
    "real_space": Keyword("electrons", False, "electron_control/real_space_beta"),
    "tq_smoothing": Keyword("electrons", False, "electron_control/tq_smoothing"),
    "tbeta_smoothing": Keyword("electrons", False, "electron_control/tbeta_smoothing"),
    "gate": Keyword("control", False, "electric_field/gate_settings/use_gate"),
    **_switched(
        "gate",
        "system",
        "electric_field/gate_settings",
        zgate=(0.5, "zgate"),
        block=(False, "block"),
        block_1=(0.45, "block_1"),
        block_2=(0.55, "block_2"),
        block_height=(0.0, "block_height"),
    ),
    **_switched("tefield", "control", "electric_field", dipfield=(False, "dipole_correction")),
    **_switched(
        "tefield",
        "system",
        "electric_field",
        edir=(1, "electric_field_direction"),
        eamp=(0.0, "electric_field_amplitude"),
        emaxpos=(0.5, "potential_max_position"),
        eopreg=(0.1, "potential_decrease_width"),
    ),
    **_switched("lelfield", "electrons", "electric_field", efield=(0.0, "electric_field_amplitude")),
    **_switched("lelfield", "control", "electric_field", gdir=(0, "electric_field_direction")),
}
#: The keywords that the XML spells in a way of its own.
DERIVED_KEYWORDS = {
    "nspin": Keyword("system", 1, "spin/lsda"),
    "tefield": Keyword("control", False, "electric_field/electric_potential"),
    "lelfield": Keyword("control", False, "electric_field/electric_potential"),
    **{
        f"efield_cart({axis})": Keyword("electrons", 0.0, "electric_field/electric_field_vector", switch="lelfield")
        for axis in (1, 2, 3)
    },
    **{
        f"fixed_magnetization({axis})": Keyword(
            "system", 0.0, "spin_constraints/target_magnetization", switch="constrained_magnetization"
        )
        for axis in (1, 2, 3)
    },
}
#: Hubbard parameters in eV: their letter, their species and their value.
Hubbard = set[tuple[str, str, float]]
_HUBBARD_TAGS = {"U": "u", "Um": "u", "V": "u", "back": "u", "J0": "j0", "J": "j", "alpha": "alpha", "beta": "beta"}


@dataclass(frozen=True, eq=False)
class PwRecord:
    """`keywords` has a value for each of `KEYWORDS` and `DERIVED_KEYWORDS`, and `grids` those of nr1 to nr3s.

    `mesh` is that of K_POINTS automatic; other `kpoints` are rows of crystal coordinates and a weight, as given.
    """

    keywords: dict[str, Any]
    functional: str
    grids: dict[str, int]
    gamma_only: bool
    mesh: list[int] | None
    kpoints: np.ndarray
    hubbard: Hubbard
    hubbard_projectors: str
    hubbard_manifolds: set[str]


def read_record(xml: Path) -> PwRecord:
    try:
        return _record(ElementTree.parse(xml).getroot())
    except (OSError, ElementTree.ParseError, ValueError, LookupError) as error:
        raise FrictionError(f"{xml} does not record the input of its run: run pw.x again") from error


def _record(root: ElementTree.Element) -> PwRecord:
    given = root.findall("input")[0]
    structure = root.findall("output/atomic_structure")[0]
    cell = np.array([_numbers(structure, f"cell/a{axis}") for axis in (1, 2, 3)])
    mesh = given.find("k_points_IBZ/monkhorst_pack")
    alat = float(structure.attrib["alat"])
    # The copy of the k-points in <input> is scaled wrongly where alat is not the length of the first vector.
    kpoints = [
        [*(cell @ _numbers(point, ".") / alat), float(point.attrib["weight"])]
        for point in root.findall("output/band_structure/starting_k_points/k_point")
    ]
    grids = {
        f"nr{axis}{ending}": int(grid.attrib[f"nr{axis}"])
        for tag, ending in (("fft_grid", ""), ("fft_smooth", "s"))
        for grid in root.findall(f"output/basis_set/{tag}")
        for axis in (1, 2, 3)
    }
    return PwRecord(
        keywords=_keywords(given, degauss_unit(root)),
        functional=given.findtext("dft/functional", "").strip(),
        grids=grids,
        gamma_only=root.findtext("output/basis_set/gamma_only", "").strip() == "true",
        mesh=None if mesh is None else [int(mesh.attrib[key]) for key in ("nk1", "nk2", "nk3", "k1", "k2", "k3")],
        kpoints=np.reshape(kpoints, (-1, 4)),
        hubbard=_hubbard(root),
        hubbard_projectors=given.findtext("dft/dftU/U_projection_type", "atomic").strip().lower(),
        hubbard_manifolds={
            f"{element.get('specie')}-{element.get('label')}".lower()
            for element in given.findall("dft/dftU/Hubbard_U")
            if _numbers(element, ".").any()
        },
    )


def _numbers(parent: ElementTree.Element, path: str) -> np.ndarray:
    return fortran_numbers(parent.findtext(path, ""))


def _keywords(given: ElementTree.Element, degauss_unit_Ha: float) -> dict[str, Any]:
    values = {key: _value(given, keyword) for key, keyword in KEYWORDS.items()}
    values["degauss"] *= degauss_unit_Ha
    potential = given.findtext(DERIVED_KEYWORDS["tefield"].path, "").strip()
    values["tefield"], values["lelfield"] = potential == "sawtooth_potential", potential == "homogenous_field"
    values["nspin"] = 2 if given.findtext(DERIVED_KEYWORDS["nspin"].path, "").strip() == "true" else 1
    for name in ("efield_cart", "fixed_magnetization"):
        vector = _numbers(given, DERIVED_KEYWORDS[f"{name}(1)"].path).tolist() or [0.0] * 3
        values |= {f"{name}({axis})": component for axis, component in enumerate(vector, 1)}
    return values


def _value(given: ElementTree.Element, keyword: Keyword) -> Any:
    path, _, attribute = keyword.path.partition("@")
    element = given.find(path)
    if element is None:
        return keyword.default
    text = (element.attrib[attribute] if attribute else element.text or "").strip()
    if isinstance(keyword.default, bool):
        return text == "true"
    if isinstance(keyword.default, str):
        return text
    return int(text) if isinstance(keyword.default, int) else float(fortran_numbers(text)[0]) * keyword.factor


def _hubbard(root: ElementTree.Element) -> Hubbard:
    # The XML has eV until the HUBBARD card came with 7.1.
    unit_eV = HARTREE_EV if pw_release(root) >= (7, 1) else 1.0
    parameters = set()
    for tag, letter in _HUBBARD_TAGS.items():
        for element in root.findall(f"input/dft/dftU/Hubbard_{tag}"):
            species = element.get("specie") or element.get("specie1") or element.get("species") or ""
            values = _numbers(element, "Hubbard_U2" if tag == "back" else ".")
            parameters |= hubbard_parameters(letter, species, (values * unit_eV).tolist())
    return parameters


def hubbard_parameters(letter: str, species: str, values_eV: list[float]) -> Hubbard:
    """Return the values that are not zero, rounded so that they can be compared."""
    return {(letter, species.strip().lower(), round(value, 5)) for value in values_eV if round(value, 5)}
