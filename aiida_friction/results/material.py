"""What is computed: the material at one density and ion temperature, and the models that describe it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from aiida_friction import units
from aiida_friction.io.materials.composition import formula_of
from aiida_friction.results.dataset import Dataset
from aiida_friction.settings import CRYSTAL

_FORCES = {
    "pw.x": "Kohn-Sham forces from pw.x",
    "emt": "the effective-medium potential (EMT)",
    "eam": "an embedded-atom potential (EAM)",
    "chgnet": "the machine-learned potential CHGNet",
    "linear-response": "pair forces from linear response",
}
_MOST_LISTED_DENSITIES = 6
IMPORTED = "taken from the given frames; no dynamics is run"
HARMONIC = "none; the ions vibrate harmonically about their sites"


@dataclass(frozen=True)
class Material:
    """One state of a material. What is None or empty is not known, and is left out of the description."""

    #: The atoms of each element or isotope in the cell.
    composition: Mapping[str, int]
    #: `liquid`, `solid` or `crystal`.
    phase: str | None = None
    #: As `io.materials.lattices.lattice_name` gives it.
    lattice: str | None = None
    #: The c/a of an hcp lattice.
    axial_ratio: float | None = None
    #: Whether the elements take the sites of the lattice at random.
    is_random_alloy: bool = False
    density_g_per_cm3: float | None = None
    ti_K: float | None = None
    has_spin: bool | None = None
    #: The starting magnetisation of each kind.
    magnetization: Mapping[str, float] = field(default_factory=dict)
    #: The `pseudopotential_text` of each kind.
    pseudopotentials: Mapping[str, str] = field(default_factory=dict)
    functional: str | None = None
    #: What moves the ions, in words.
    ion_motion: str | None = None


def pseudopotential_text(file: str, kind: str, family: str | None = None) -> str:
    return f"{file} ({kind}{f', family {family}' if family else ''})"


def forces_text(force_source: str) -> str:
    """Return the words for what gives the forces of the dynamics: `pw.x`, or the name of a calculator."""
    return _FORCES.get(force_source.lower(), f"the ASE calculator {force_source}")


def material_rows(states: Sequence[Material]) -> list[tuple[str, str]]:
    """Return a name and a text for each property. Where the states differ in one, its text has all their values."""
    described = [_texts(state) for state in states]
    rows = {
        name: "; ".join(dict.fromkeys(filter(None, (each[name] for each in described))))
        for name in _texts(Material({}))
    }
    densities = sorted({float(f"{state.density_g_per_cm3:.4g}") for state in states if state.density_g_per_cm3})
    if len(densities) > _MOST_LISTED_DENSITIES:
        rows["Density"] = f"{len(densities)} values from {densities[0]:g} to {densities[-1]:g} g/cm³"
    return [(name, text) for name, text in rows.items() if text]


def material_statement(states: Sequence[Material]) -> str:
    """Return the rows as aligned lines."""
    return "\n".join(f"{f'{name}:':17}{text}" for name, text in material_rows(states))


def _texts(material: Material) -> dict[str, str | None]:
    atoms = sum(material.composition.values())
    name = formula_of(material.composition) if len(material.composition) > 1 else "".join(material.composition)
    if name and atoms:
        name += f", {atoms} atom{'s' * (atoms > 1)} in the cell"
    lattice = material.lattice
    if lattice and material.axial_ratio:
        lattice += f" with c/a = {material.axial_ratio:.3f}"
    if lattice and material.is_random_alloy:
        lattice += ", with the elements on random sites"
    return {
        "Material": name,
        "Phase": material.phase,
        "Lattice": lattice or ("none" if material.phase == "liquid" else None),
        "Density": f"{material.density_g_per_cm3:.4g} g/cm³" if material.density_g_per_cm3 else None,
        "Spin": _spin_text(material),
        "Pseudopotential": ", ".join(f"{kind}: {text}" for kind, text in material.pseudopotentials.items()),
        "Functional": material.functional,
        "Ion dynamics": material.ion_motion,
    }


def _spin_text(material: Material) -> str | None:
    if not material.has_spin:
        return None if material.has_spin is None else "not polarised"
    starts = ", ".join(f"{kind} {value:+g}" for kind, value in material.magnetization.items())
    return f"collinear, with the starting magnetisation {starts}" if starts else "collinear"


def materials_of(dataset: Dataset) -> list[Material]:
    """Return what each result of a dataset records of its material. A bare table records little."""
    return [_of_result(point, dataset.lattice) for point in dataset.points]


def _of_result(point: Mapping[str, Any], lattice: str | None) -> Material:
    phase, force_source = point.get("phase"), point.get("ion_dynamics")
    is_named_by_lattice = phase in ("fcc", "bcc", "hcp")
    species, pseudos = (_records(point.get(name)) for name in ("species", "pseudopotentials"))
    composition = {name: kind["count"] for name, kind in species.items() if isinstance(kind.get("count"), int)}
    # The names of kinds, such as Fe1, would not read as a formula.
    if not (composition and all(name.isalpha() for name in composition)):
        atoms = point.get("atoms")
        composition = {str(point["element"]): atoms if isinstance(atoms, int) else 0} if point.get("element") else {}
    if not lattice and is_named_by_lattice:
        lattice = phase
    elif not lattice and point.get("space_group"):
        lattice = f"space group {point['space_group']}"
    return Material(
        composition,
        phase="solid" if is_named_by_lattice else phase and str(phase),
        lattice=lattice,
        density_g_per_cm3=point.get("density_g_per_cm3"),
        ti_K=point["ti_eV"] * units.EV_KELVIN if point.get("ti_eV") else None,
        has_spin=point["spins"] == 2 if point.get("spins") else None,
        pseudopotentials={
            name: pseudopotential_text(pseudo.get("file", "?"), pseudo.get("kind", "?"), pseudo.get("family"))
            for name, pseudo in pseudos.items()
        },
        functional=str(point["functional"]) if point.get("functional") else None,
        ion_motion=HARMONIC if phase == CRYSTAL else _ion_motion(force_source),
    )


def _ion_motion(force_source: Any) -> str | None:
    if not force_source:
        return None
    return IMPORTED if force_source == "imported" else forces_text(str(force_source))


def _records(value: Any) -> dict[str, Mapping[str, Any]]:
    """Return the mappings by species. A table that was edited may hold anything in their place."""
    if not isinstance(value, Mapping):
        return {}
    return {name: item for name, item in value.items() if isinstance(item, Mapping)}
