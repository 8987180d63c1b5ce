"""What an export says of its source."""

import textwrap
from collections.abc import Iterable

import numpy as np

from aiida_friction import __version__, units
from aiida_friction.errors import FrictionError
from aiida_friction.io.tabular.columns import CONDUCTIVITY
from aiida_friction.results import atlas
from aiida_friction.results.atlas.caveats import NOTES
from aiida_friction.results.curves import SYMBOLS
from aiida_friction.results.dataset import Dataset

_MISSING_SCATTERING = {
    ("conductivity_upper_bound", "conductivity_without_electron_collisions"): (
        "it leaves out electron-electron scattering, which can lower it tenfold at several eV"
    ),
    ("conductivity_without_magnons",): "it leaves out scattering by magnons",
}


def origin_line(dataset: Dataset, *quantities: str) -> str:
    """Return one line on the material, the screening, the nodes and the flags of the rows that are exported."""
    dataset = dataset.one_curve()
    first = dataset.points[0]
    flags = sorted({flag for point in dataset.points for flag in point.get("flags") or ()})
    harmless = {atlas.FLAG, *NOTES} if atlas.FLAG in flags else set()
    state = [f"{name} {first[name]:.6g}" for name in ("density_g_per_cm3", "ti_eV", *quantities) if first.get(name)]
    nodes = [f"node {uuid}" for uuid in dict.fromkeys(point.get("uuid") for point in dataset.points) if uuid]
    parts = [
        f"aiida-friction {__version__}",
        first.get("element"),
        *state,
        first.get("screening"),
        *(f"{'NOTE' if flag in harmless else 'WARNING'} {flag}" for flag in flags),
        *nodes,
    ]
    return " ".join(", ".join(filter(None, parts)).split())


def supplied_notes(dataset: Dataset) -> list[str]:
    """Name the quantities that the user has put beside the source's."""
    return [f"{SYMBOLS[name]} is not the source's, but {origin}." for name, origin in dataset.supplied.items()]


def conductivity_notes(dataset: Dataset) -> list[str]:
    """Say where the source's own κ_e is only an upper bound."""
    if CONDUCTIVITY in dataset.supplied:
        return []
    notes = []
    for flags, missing in _MISSING_SCATTERING.items():
        flagged_eV = [point["te_eV"] for point in dataset.curve() if set(flags) & set(point.get("flags") or ())]
        if flagged_eV:
            notes.append(f"kappa_e is an upper bound from T_e = {flagged_eV[0] * units.EV_KELVIN:.0f} K on: {missing}.")
    return notes


def single_friction(dataset: Dataset, fix: str) -> tuple[float, list[str]]:
    """Return the mass in amu for which a force of −M Γ v on every atom gives G, and what that approximates.

    An atom of mass M_a then has the friction M Γ/M_a, so M is the harmonic mean of the masses.
    """
    if not is_mixture(dataset):
        kg_per_m3, ions_per_m3 = densities(dataset)
        return kg_per_m3 * 1e3 / ions_per_m3 / units.AMU_GRAM, []
    species = dataset.curve()[0].get("species")
    if not (isinstance(species, dict) and all({"mass_amu", "count"} <= set(kind) for kind in species.values())):
        raise FrictionError(
            f"{fix} has one friction for all atoms, and {dataset.label} lacks the masses of its species: "
            "give the node or the JSON table of this mixture"
        )
    counts, masses = np.array([(kind["count"], kind["mass_amu"]) for kind in species.values()]).T
    note = f"All species get one gamma_p, which gives their total G but not the share of each: {', '.join(species)}."
    return float(counts.sum() / (counts / masses).sum()), [note]


def atoms_text(dataset: Dataset, mass_amu: float) -> str:
    return "atoms with their own masses" if is_mixture(dataset) else f"atoms of mass {mass_amu:g}"


def comment_lines(texts: Iterable[str]) -> list[str]:
    """Return short `#` lines: a reader with a fixed buffer takes the rest of a long one for data."""
    # A number keeps its per cent sign on its line.
    glued = (text.replace(" %", "\N{NBSP}%") for text in texts)
    lines = (line for text in glued for line in textwrap.wrap(text, 116, break_on_hyphens=False))
    return ["# " + line.replace("\N{NBSP}", " ") for line in lines]


def densities(dataset: Dataset) -> tuple[float, float]:
    """Return the mass density in kg/m³ and the ions in a m³."""
    mass, ions = (float(dataset.column(name)[0]) for name in ("density_g_per_cm3", "ion_density_per_m3"))
    if not (mass > 0 and ions > 0):
        raise FrictionError(f"a density of {dataset.label} is zero: fill in density_g_per_cm3 and ion_density_per_m3")
    return mass * 1e3, ions


def is_mixture(dataset: Dataset) -> bool:
    point = dataset.curve()[0]
    species = point.get("species")
    return "-" in (point.get("element") or "") or (isinstance(species, dict) and len(species) > 1)
