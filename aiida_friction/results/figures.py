"""The figures. Each draws on one set of axes, or returns False where the dataset lacks what it shows."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.results.dataset import Dataset, Snapshot

_PER_FS = 1e4
_FRICTION = "(10⁻⁴ fs⁻¹)"
Drawing = Callable[[Axes, Dataset], bool]


def state_label(point: dict[str, Any], with_te: bool = True) -> str:
    parts = [
        f"{point['density_g_per_cm3']:.3g} g/cm³" if point.get("density_g_per_cm3") else None,
        f"Tᵢ = {point['ti_eV']:.3g} eV" if point.get("ti_eV") else None,
        f"Tₑ = {point['te_eV']:.3g} eV" if with_te else None,
    ]
    # A dollar sign from a user's table would start matplotlib's mathematics.
    return ", ".join(filter(None, [point.get("element"), *parts, point.get("screening")])).replace("$", r"\$")


def _of_snapshots(needed: str, draw: Callable[[Axes, list[Snapshot]], None]) -> Drawing:
    """Draw the snapshots of the first result with the best screening, if they hold this array."""

    def drawing(axes: Axes, dataset: Dataset) -> bool:
        dataset = dataset.best()
        snapshots = dataset.snapshots[0]
        if not snapshots or needed not in snapshots[0].result.arrays | snapshots[0].system.arrays:
            return False
        draw(axes, snapshots)
        axes.set_title(state_label(dataset.points[0]), fontsize="small")
        return True

    return drawing


def _curves(
    axes: Axes, snapshots: list[Snapshot], x: str, y: str, scale: float = 1, label: str | None = None, **style: Any
) -> None:
    for index, snapshot in enumerate(snapshots):
        arrays = snapshot.system.arrays | snapshot.result.arrays
        axes.plot(
            arrays[x], scale * arrays[y], **{"color": "C0", "lw": 1.2, "label": None if index else label, **style}
        )


def _shown_time(snapshot: Snapshot) -> float:
    values = snapshot.result.values
    return min(4 * max(values["plateau_window_fs"][1], values["t_star_fs"]), snapshot.result.arrays["time_fs"][-1])


def _correlation(axes: Axes, snapshots: list[Snapshot]) -> None:
    axes.axhline(0, color="0.7", lw=0.8)
    _curves(axes, snapshots, "time_fs", "g_per_fs2", 1e3)
    axes.set(xlabel="t (fs)", ylabel="g(t) (10⁻³ fs⁻²)", xlim=(0, _shown_time(snapshots[0]) / 2))


def _integral(axes: Axes, snapshots: list[Snapshot]) -> None:
    _curves(axes, snapshots, "time_fs", "corrected_running_integral_per_fs", _PER_FS, "with diagonal terms")
    _curves(
        axes, snapshots, "time_fs", "running_integral_per_fs", _PER_FS, "without diagonal terms", color="C1", ls="--"
    )
    values, arrays, end = snapshots[0].result.values, snapshots[0].result.arrays, _shown_time(snapshots[0])
    if "smooth_integral_per_fs" in arrays:
        _curves(axes, snapshots, "window_time_fs", "smooth_integral_per_fs", _PER_FS, "smooth window", color="C2")
    axes.axvspan(
        *values["plateau_window_fs"],
        color="0.9",
        label="best window (no plateau)" if "no_plateau" in values["flags"] else "plateau",
    )
    friction, error = _PER_FS * values["friction_per_fs"], _PER_FS * values["friction_error_per_fs"]
    axes.errorbar(values["t_star_fs"], friction, error, fmt="ko", capsize=3, label="Γ at t*")
    top = max(_PER_FS * arrays["corrected_running_integral_per_fs"][arrays["time_fs"] <= end].max(), friction + error)
    axes.set(xlabel="t (fs)", ylabel=f"∫ g dt {_FRICTION}", xlim=(0, end), ylim=(0, 1.25 * top))


def _spread(axes: Axes, snapshots: list[Snapshot]) -> None:
    for number, snapshot in enumerate(snapshots, 1):
        atoms = _PER_FS * np.array(snapshot.result.values["per_atom_friction_per_fs"])
        offsets = (np.arange(len(atoms)) - (len(atoms) - 1) / 2) / len(atoms) / 2
        axes.plot(number + offsets, atoms, "C0.", label="atoms" if number == 1 else None)
    means = [_PER_FS * snapshot.result.values["friction_per_fs"] for snapshot in snapshots]
    numbers = np.arange(1, len(means) + 1)
    axes.hlines(means, numbers - 0.3, numbers + 0.3, "k", label="snapshot")
    axes.set(
        xlabel="snapshot",
        ylabel=f"Γ {_FRICTION}",
        xticks=numbers,
        xlim=(0.4, len(means) + 0.6),
        ylim=(0, 1.15 * axes.get_ylim()[1]),
    )


def _spectrum(axes: Axes, snapshots: list[Snapshot]) -> None:
    _curves(axes, snapshots, "frequency_eV", "friction_spectrum_per_fs", _PER_FS)
    axes.set(xlabel="ħω (eV)", ylabel=f"γ(ω) {_FRICTION}", xlim=(0, None), ylim=(0, None))


def _elements(axes: Axes, snapshots: list[Snapshot]) -> None:
    _curves(axes, snapshots, "transition_energy_eV", "force_element_Ha_per_bohr", 1e3, marker=".", ls="")
    axes.set(xlabel="|εₙ − εₘ| (eV)", ylabel="rms |fₙₘ| (mHa/bohr)", xlim=(0, None), ylim=(0, None))


def _dos(axes: Axes, snapshots: list[Snapshot]) -> None:
    _curves(axes, snapshots, "dos_energy_eV", "dos_per_eV", 1 / len(snapshots[0].system.values["species"]))
    axes.axvline(snapshots[0].result.values["chemical_potential_eV"], color="k", ls=":", label="μ")
    axes.set(xlabel="ε (eV)", ylabel="states per atom and eV", ylim=(0, None))


def _sum_rule(axes: Axes, snapshots: list[Snapshot]) -> None:
    axes.axhline(0, color="0.7", lw=0.8)
    _curves(
        axes, snapshots, "time_fs", "exact_total_force_integral_per_fs", _PER_FS, "exact, from the momentum", color="k"
    )
    _curves(axes, snapshots, "time_fs", "total_force_integral_per_fs", _PER_FS, "from the screened forces")
    axes.set(xlabel="t (fs)", ylabel=f"Σ(t) {_FRICTION}", xlim=(0, min(6, snapshots[0].result.arrays["time_fs"][-1])))


def _tensor(axes: Axes, snapshots: list[Snapshot]) -> None:
    axes.axhline(0, color="0.7", lw=0.8)
    for part, color in (("parallel", "C0"), ("perpendicular", "C1")):
        _curves(
            axes,
            snapshots,
            "pair_distance_angstrom",
            f"pair_{part}_per_fs",
            _PER_FS,
            part,
            color=color,
            marker=".",
            ls="",
        )
    axes.set(xlabel="pair distance (Å)", ylabel=f"γ of a pair {_FRICTION}")


def _radial(axes: Axes, snapshots: list[Snapshot]) -> None:
    values, arrays = snapshots[0].system.values, snapshots[0].system.arrays
    for index, name in enumerate(values["radial_species"]):
        for part, style in (("valence", "-"), ("core", "--")):
            if (density := arrays[f"radial_{part}_density_per_bohr"][index]).any():
                axes.plot(arrays["radius_bohr"], density, f"C{index}{style}", label=f"{name} {part}")
    for key, radius in values["radii"][values["radial_species"][0]].items():
        if radius:
            axes.axvline(radius, color="0.5", ls=":")
            axes.annotate(
                f" $r_{key[2]}$", (radius, 0.45 + 0.07 * "cng".index(key[2])), xycoords=("data", "axes fraction")
            )
    axes.set(xlabel="r (bohr)", ylabel="4πr² n (bohr⁻¹)", xlim=(0, None), ylim=(0, None))


def _coupling(axes: Axes, dataset: Dataset) -> bool:
    curves: dict[str, list[dict[str, Any]]] = {}
    for point in sorted(dataset.points, key=lambda point: point["te_eV"]):
        curves.setdefault(state_label(point, with_te=False), []).append(point)
    for label, points in curves.items():
        columns = [
            [point.get(name) or 0 for point in points]
            for name in ("te_eV", "coupling_W_per_m3K", "coupling_error_W_per_m3K")
        ]
        temperatures, couplings, errors = np.array(columns)
        axes.errorbar(temperatures, couplings / 1e17, errors / 1e17, fmt="o-", capsize=3, label=label)
    axes.set(xlabel="Tₑ (eV)", ylabel="$G_{ei}$ (10¹⁷ W m⁻³ K⁻¹)", xlim=(0, None), ylim=(0, 1.25 * axes.get_ylim()[1]))
    return dataset.convergence is None


def _eliashberg(axes: Axes, dataset: Dataset) -> bool:
    point = min(dataset.points, key=lambda point: point["te_eV"])
    if not (point.get("alpha2F") and point.get("phonon_energies_meV")):
        return False
    axes.plot(point["phonon_energies_meV"], point["alpha2F"])
    axes.set(xlabel="ħω (meV)", ylabel="α²F(ω)", xlim=(0, None), ylim=(0, None))
    axes.set_title(state_label(point), fontsize="small")
    return True


def _convergence(axes: Axes, dataset: Dataset) -> bool:
    if dataset.convergence is None:
        return False
    table = dataset.convergence
    curves: dict[str, list[dict[str, Any]]] = {}
    for row in table["rows"]:
        # In a study of the screening, all its values belong to one curve.
        state = row | {"screening": None} if table["parameter"] == "screening" else row
        curves.setdefault(state_label(state), []).append(row)
    for label, rows in curves.items():
        frictions, errors = (
            _PER_FS * np.array([row[name] for row in rows]) for name in ("friction_per_fs", "friction_error_per_fs")
        )
        axes.errorbar([row["value"] for row in rows], frictions, errors, fmt="o-", capsize=3, label=label)
        axes.axhspan(*(frictions[-1] * (1 + sign * table["tolerance"]) for sign in (-1, 1)), color="0.9")
    names = {"cutoff": "cutoff (Ry)", "kpoints": "size of the k-point mesh"}
    axes.set(xlabel=names.get(table["parameter"], table["parameter"]), ylabel=f"Γ {_FRICTION}")
    axes.set_title(f"Shaded: within {table['tolerance']:.1%} of the last value", fontsize="medium")
    return True


def _temperature(axes: Axes, dataset: Dataset) -> bool:
    dynamics = dataset.dynamics
    if "temperatures_K" not in dynamics:
        return False
    axes.plot(dynamics["times"], dynamics["temperatures_K"], lw=0.8, label="kinetic")
    axes.plot(dynamics["times"], dynamics["target_temperatures_K"], "k--", lw=1, label="thermostat")
    axes.plot(*(dynamics[name][dynamics["frames"]] for name in ("times", "temperatures_K")), "C1o", label="snapshots")
    axes.set(xlabel="t (ps)", ylabel="Tᵢ (K)", ylim=(0, None))
    return True


def _pairs(axes: Axes, dataset: Dataset) -> bool:
    if "pair_distribution" not in dataset.dynamics:
        return False
    axes.axhline(1, color="0.7", lw=0.8)
    axes.plot(dataset.dynamics["radius_angstrom"], dataset.dynamics["pair_distribution"])
    axes.set(xlabel="r (Å)", ylabel="pair distribution g(r)", xlim=(0, None), ylim=(0, None))
    return True


def _relaxation(axes: Axes, dataset: Dataset) -> bool:
    """Relax from the hottest T_e of the first curve with the best screening, with the ions at its coldest."""
    dataset = dataset.best()
    try:
        curve = dataset.select(
            **{name: dataset.points[0].get(name) for name in ("screening", "ti_eV", "density_g_per_cm3")}
        )
        temperatures = curve.column("te_eV") * units.EV_KELVIN
        result = curve.relaxation(temperatures[-1], temperatures[0])
    except FrictionError:
        return False
    axes.plot(result.times * 1e12, result.electrons / 1e3, label="Tₑ")
    axes.plot(
        result.times * 1e12, result.ions / 1e3, label=f"Tᵢ; heat capacity: {curve.ion_heat_capacity().description}"
    )
    axes.set(xlabel="t (ps)", ylabel="T (10³ K)", xlim=(0, None), ylim=(0, None))
    axes.set_title(state_label(curve.points[0], with_te=False), fontsize="medium")
    return len(temperatures) > 1


#: Each figure's drawing and caption.
FIGURES: dict[str, tuple[Drawing, str]] = {
    "coupling": (
        _coupling,
        "The electron-ion (electron-phonon) coupling G_ei against the electron temperature, with its uncertainty.",
    ),
    "convergence": (
        _convergence,
        (
            "The friction coefficient Γ against the parameter of the convergence study. The shaded band is the "
            "tolerance around the last value."
        ),
    ),
    "eliashberg": (_eliashberg, "The Eliashberg function α²F(ω) of the crystal, at the lowest electron temperature."),
    "correlation": (
        _of_snapshots("g_per_fs2", _correlation),
        "The correlation function g(t) of the electron-ion force, for each snapshot.",
    ),
    "integral": (
        _of_snapshots("g_per_fs2", _integral),
        (
            "The running time integral of the force correlation function, for each snapshot. Its plateau gives the "
            "friction coefficient Γ, which is marked for the first snapshot."
        ),
    ),
    "spread": (
        _of_snapshots("g_per_fs2", _spread),
        "The friction coefficient of each atom (dots), and its mean in each snapshot (lines).",
    ),
    "spectrum": (
        _of_snapshots("frequency_eV", _spectrum),
        (
            "The friction γ(ω) against the frequency. It falls off at high frequencies because the number of bands "
            "is finite."
        ),
    ),
    "dos": (
        _of_snapshots("dos_per_eV", _dos),
        "The electronic density of states of the computed bands. The dotted line is the chemical potential μ.",
    ),
    "elements": (
        _of_snapshots("transition_energy_eV", _elements),
        (
            "The root-mean-square matrix element of the electron-ion force, against the difference of the two "
            "Kohn-Sham eigenvalues."
        ),
    ),
    "sum-rule": (
        _of_snapshots("total_force_g_per_fs2", _sum_rule),
        (
            "A check of the sum rule: the running integral of the correlation function of the total force should "
            "follow the exact curve, and tend to zero."
        ),
    ),
    "tensor": (
        _of_snapshots("tensor_per_fs", _tensor),
        (
            "The friction tensor between two atoms against their distance, parallel and perpendicular to the line "
            "that joins them."
        ),
    ),
    "radial": (_of_snapshots("radius_bohr", _radial), "The radial electron density around an ion."),
    "temperature": (
        _temperature,
        "The ion temperature during the molecular dynamics. The dots mark the selected snapshots.",
    ),
    "pairs": (
        _pairs,
        "The pair distribution function g(r) of the ions in the production stage of the molecular dynamics.",
    ),
    "relaxation": (
        _relaxation,
        (
            "The electron and ion temperatures in the two-temperature model. The electrons start at the highest T_e "
            "of the table, and the ions at the lowest."
        ),
    ),
}

#: The figures that show all screenings, or none; the others show the best.
COMPARING_FIGURES = ("coupling", "convergence", "eliashberg", "temperature", "pairs")


def fillable(dataset: Dataset, names: list[str]) -> list[str]:
    """Return those of the named figures that the dataset has the data of."""
    return [name for name in names if FIGURES[name][0](Figure().subplots(), dataset)]


def draw(dataset: Dataset, names: list[str]) -> Figure | None:
    """Return one figure with those of the named panels that the dataset can fill, or None."""
    names = fillable(dataset, names)
    if not names:
        return None
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(4.8 * columns, 3.5 * rows), layout="constrained")
    for place, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, place)
        FIGURES[name][0](axes, dataset)
        if axes.get_legend_handles_labels()[1]:
            axes.legend(frameon=False, fontsize="small")
    return figure
