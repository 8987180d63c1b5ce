"""Gives a published table the element and the densities that it does not state."""

import math
from dataclasses import replace
from typing import Any

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.composition import parse_composition
from aiida_friction.io.materials.densities import ambient_density_g_per_cm3
from aiida_friction.io.materials.elements import melting_point_K
from aiida_friction.io.materials.species import element_and_mass, symbol_of_name
from aiida_friction.results.dataset import Dataset

_DENSITY, _IONS = "density_g_per_cm3", "ion_density_per_m3"
_AGREEMENT = 0.02


def with_material(dataset: Dataset, element: str | None, ions_per_m3: float | None) -> tuple[Dataset, list[str]]:
    """Return the dataset with both densities wherever the mass of its element links them, and what was assumed.

    A table with neither density is at the element's measured one.
    """
    notes: dict[str, None] = {}
    dataset = dataset.with_ion_density(ions_per_m3) if ions_per_m3 else dataset
    points = [_completed(point, element, dataset.label, notes) for point in dataset.points]
    return replace(dataset, points=points), list(notes)


def _completed(point: dict[str, Any], element: str | None, label: str, notes: dict[str, None]) -> dict[str, Any]:
    stated = point.get("element")
    if element is None and not (stated and symbol_of_name(stated) and not (point.get(_DENSITY) and point.get(_IONS))):
        return point
    counts = parse_composition(element or str(stated))
    symbols = "-".join(sorted({element_and_mass(name)[0] for name in counts}))
    if element and stated and symbols not in (stated, symbol_of_name(stated)):
        raise FrictionError(f"{label} is a table of {stated}, and not of {element}: leave --element out")
    mass_amu = sum(count * element_and_mass(name)[1] for name, count in counts.items()) / sum(counts.values())
    ions_in_unit_density = 1e6 / (mass_amu * units.AMU_GRAM)
    density, ions = point.get(_DENSITY), point.get(_IONS)
    if density and ions and not math.isclose(ions, density * ions_in_unit_density, rel_tol=_AGREEMENT):
        raise FrictionError(
            f"{density:.4g} g/cm³ of {element} are {density * ions_in_unit_density:.3g} ions per m³, "
            f"and not {ions:.3g}: correct --element, --density or --ion-density"
        )
    if not (density or ions):
        # The element in a table's own column says nothing of its state.
        if element is None:
            return point
        density = _measured_density(counts, point.get("ti_eV"), notes)
    density = density or float(ions or 0) / ions_in_unit_density
    return point | {"element": symbols, _DENSITY: density, _IONS: ions or density * ions_in_unit_density}


def _measured_density(counts: dict[str, int], ti_eV: float | None, notes: dict[str, None]) -> float:
    symbol, *others = counts
    is_liquid = (ti_eV or 0) * units.EV_KELVIN > (melting_point_K(symbol) or math.inf)
    density = None if others else ambient_density_g_per_cm3(symbol, is_liquid)
    if density is None:
        raise FrictionError("no measured density of that material is tabulated: add --density or --ion-density")
    phase = "liquid" if is_liquid else "solid"
    note = (
        f"The table is assumed to describe {phase} {symbol} at its measured {density:g} g/cm³. Use --density for "
        "another density."
    )
    notes[note] = None
    return density
