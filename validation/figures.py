"""The curves of each material of the atlas, and all crystals against the published values."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from PIL import Image

from aiida_friction.results import atlas
from validation import metals, published

_PHASES = {"solid": ("crystal", "C0"), "liquid": ("liquid", "C1")}
# The key with braces where its error has `_error`, the unit of the axis, and its label.
_PANELS = (
    ("coupling{}_W_per_m3K", 1e17, "Coupling $G$ (10¹⁷ W m⁻³ K⁻¹)"),
    ("electron_heat_capacity{}_J_per_m3K", 1e6, "Heat capacity $C_e$ (MJ m⁻³ K⁻¹)"),
    ("thermal_conductivity{}_W_per_mK", 1e3, "Conductivity $κ_e$ (kW m⁻¹ K⁻¹)"),
    ("chemical_potential{}_eV", 1, "Change of $μ$ (eV)"),
)
_MARKERS = {published.DFPT: "o", published.MEASURED: "s", published.MUFFIN_TIN: "D", published.LOWER_BOUND: "v"}


def _save(figure: Figure, path: Path) -> None:
    """A palette makes the image a third as large."""
    figure.savefig(path, dpi=100)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(64, dither=Image.Dither.NONE)
    small.save(path, optimize=True)


def draw_material(material: str, path: Path) -> None:
    figure = Figure(figsize=(8, 5.8), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    for axes, (key, unit, label) in zip(panels, _PANELS, strict=True):
        for entry in atlas.entries():
            if entry.element == material:
                _curve(axes, entry, key, unit)
        axes.set(xscale="log", xlabel="Electron temperature $T_e$ (eV)", ylabel=label)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    for curve, marker in zip(published.published_curves(material), "s^vD", strict=False):
        filling = "0.2" if curve.is_measured else "none"
        panels[0].plot(curve.te_eV, curve.coupling, marker, color="0.2", mfc=filling, ms=5, label=curve.label)
    for axes in panels[:3]:
        axes.set_ylim(bottom=0)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    _save(figure, path)


def _curve(axes: Axes, entry: atlas.Entry, key: str, unit: float) -> None:
    rows: list[dict[str, Any]] = [row for row in entry.dataset().curve() if key.format("") in row]
    te_eV = [row["te_eV"] for row in rows]
    values, errors = (np.array([row[key.format(part)] for row in rows]) / unit for part in ("", "_error"))
    if key.startswith("chemical_potential"):
        values -= values[0]
    name, colour = _PHASES[entry.phase]
    axes.fill_between(te_eV, values - errors, values + errors, color=colour, alpha=0.2, lw=0)
    axes.plot(te_eV, values, ".-", color=colour, label=f"{entry.element}, {name}")


def draw_comparison(quantity: metals.Property, path: Path) -> None:
    """Draw our value over the published one for each material, by rising published value."""
    pairs = sorted(quantity.pairs(), key=lambda pair: pair.theirs.value)
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.axhline(1, color="0.6", lw=1)
    for method, marker in _MARKERS.items():
        chosen = [(place, pair) for place, pair in enumerate(pairs) if pair.theirs.method == method]
        if chosen:
            rows = [(place, 1 + pair.deviation, pair.ours.error / pair.theirs.value) for place, pair in chosen]
            places, ratios, errors = np.transpose(rows)
            axes.errorbar(places, ratios, errors, fmt=marker, ms=4, lw=1, label=method)
    axes.set(yscale="log", ylabel="Ours over the published value", title=quantity.title)
    axes.set_xticks(range(len(pairs)), [pair.material for pair in pairs], rotation=90)
    low, high = axes.get_ylim()
    ticks = [tick for tick in (0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.4, 2, 3, 5, 10) if low <= tick <= high]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="0.92")
    figure.legend(loc="outside right upper", frameon=False, title="Published")
    _save(figure, path)
