"""The thermal properties of a layer in udkm1Dsim, as SymPy expressions for [electrons, lattice]."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from aiida_friction import units
from aiida_friction.io.tabular.columns import CONDUCTIVITY, COUPLING, HEAT_CAPACITY
from aiida_friction.results.curves import SYMBOLS, Curve
from aiida_friction.results.dataset import Dataset
from aiida_friction.results.exports.origin import conductivity_notes, densities, origin_line, supplied_notes
from aiida_friction.results.ion_heat_capacity import constant_heat_capacity

FORMAT = "aiida-friction-udkm1dsim"
FORMAT_VERSION = 1

_DULONG_PETIT_KB = 3
_LATTICE_TEMPERATURES_K = np.geomspace(20, 2e4, 400)
# SymPy is slow on many pieces, so a long table keeps only the rows that this error needs.
_TOLERANCE = 1e-3
_MOST_ROWS = 64


def write_udkm1dsim(dataset: Dataset, path: Path) -> list[str]:
    """Write JSON whose `layer` has keyword arguments of a layer, and return what is approximated."""
    tables = [Curve.of(dataset, name) for name in (COUPLING, HEAT_CAPACITY, CONDUCTIVITY)]
    kg_per_m3, ions_per_m3 = densities(dataset)
    coupling, capacity, conductivity = kept = [_thinned(table) for table in tables]
    lattice_specific_heat, lattice_description = _lattice_specific_heat(dataset, ions_per_m3 / kg_per_m3)
    notes = [
        *supplied_notes(dataset),
        *conductivity_notes(dataset),
        *(
            f"{SYMBOLS[table.name]} is linear between {len(curve.values)} rows: {table.error_text(curve)}."
            for table, curve in zip(tables, kept, strict=True)
        ),
        "Outside that range, G and kappa_e are held and C_e goes as T_e. None of them follows T_i.",
        f"The lattice conducts no heat, and its heat capacity is {lattice_description}.",
    ]
    specific_heat = replace(capacity, values=capacity.values / kg_per_m3)
    power_density = f"{_piecewise(coupling, 'T_0')}*(T_0 - T_1)"
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "origin": origin_line(dataset),
        "notes": notes,
        "warnings": dataset.one_curve().warnings,
        "density_kg_per_m3": kg_per_m3,
        "layer": {
            "heat_capacity": [_piecewise(specific_heat, "T", is_proportional_outside=True), lattice_specific_heat],
            "therm_cond": [_piecewise(conductivity, "T"), 0],
            "sub_system_coupling": [f"-{power_density}", power_density],
        },
        "units": {"heat_capacity": "J kg^-1 K^-1", "therm_cond": "W m^-1 K^-1", "sub_system_coupling": "W m^-3"},
    }
    Path(path).write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
    return notes


def _lattice_specific_heat(dataset: Dataset, ions_per_kg: float) -> tuple[str | float, str]:
    """Return it in J/(kg K) with its description: that of the phonons if they are known, and else a constant."""
    one_kB = units.BOLTZMANN_J_PER_K * ions_per_kg
    per_ion = dataset.ion_heat_capacity()
    if not per_ion.is_from_phonons:
        return _DULONG_PETIT_KB * one_kB, constant_heat_capacity(_DULONG_PETIT_KB).description
    values = one_kB * np.array([per_ion.at(ti_K) for ti_K in _LATTICE_TEMPERATURES_K])
    curve = _thinned(Curve("lattice", _LATTICE_TEMPERATURES_K, values))
    return _piecewise(curve, "T"), f"{per_ion.description}, and is held constant below {curve.temperatures[0]:.0f} K"


def _thinned(curve: Curve) -> Curve:
    """Start from the ends, and add the row that is missed most until none is."""
    kept = [0, len(curve.values) - 1]
    while True:
        thinned = replace(curve, temperatures=curve.temperatures[kept], values=curve.values[kept])
        errors = np.abs(thinned(curve.temperatures) / curve.values - 1)
        if errors.max() <= _TOLERANCE or len(kept) == _MOST_ROWS:
            return thinned
        kept = sorted([*kept, int(errors.argmax())])


def _piecewise(curve: Curve, symbol: str, is_proportional_outside: bool = False) -> str:
    temperatures, values = curve.temperatures, curve.values

    def outside(end: int) -> str:
        return f"{values[end] / temperatures[end]:.12e}*{symbol}" if is_proportional_outside else f"{values[end]:.12e}"

    slopes = np.diff(values) / np.diff(temperatures)
    intercepts = values[:-1] - slopes * temperatures[:-1]
    lines = [f"{intercept:.12e}{slope:+.12e}*{symbol}" for intercept, slope in zip(intercepts, slopes, strict=True)]
    pieces = [f"({text}, {symbol} < {end:.12e})" for text, end in zip([outside(0), *lines], temperatures, strict=True)]
    return f"Piecewise({', '.join(pieces)}, ({outside(-1)}, True))"
