"""The mean over snapshots, which is the number that users publish."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.results import uses_paw_formula
from aiida_friction.io.table_columns import HEAT_CAPACITY, HEAT_CAPACITY_ERROR
from aiida_friction.results.nodes import POINT_FORMAT

POINT_FORMAT_VERSION = 1
# Γ of N atoms scatters by about this over √N between snapshots; the paper has 0.022 at 64 atoms.
_SCATTER_OF_ONE_ATOM = 0.2
_CONDUCTIVITY_SCATTER_OF_ONE_ATOM = 0.6


def point_label(screening: str, te_eV: float) -> str:
    """Return the output name of one screening and T_e."""
    return f"{screening}_{te_eV:.10g}eV".replace("-", "_").replace(".", "p")


def mixed_versions_warning(results: Iterable[Any]) -> str | None:
    """Return a warning if several versions of the friction program have made these results."""
    versions = sorted({result["program_version"] for result in results})
    if len(versions) < 2:
        return None
    return f"the results come from the versions {', '.join(versions)} of the friction program: compute them with one"


@calcfunction
def average_snapshots(
    conditions: orm.Dict, selection: orm.Dict | None = None, **snapshots: orm.Dict
) -> dict[str, orm.Dict]:
    """Return a `Dict` for each screening and T_e in the `output_parameters` of friction jobs.

    `conditions` has `ti_eV`, `phase` and `failed_snapshots`, which maps names to reasons. It may have
    `ion_dynamics`, `target_accuracy`, and `pseudopotential_families`, which maps species to labels.
    """
    outputs = [snapshots[name].get_dict() for name in sorted(snapshots)]
    if mixed := mixed_versions_warning(outputs):
        raise FrictionError(mixed)
    failed = conditions["failed_snapshots"]
    common = {"flags": [], "warnings": []} if selection is None else selection.get_dict()
    if failed:
        common["flags"].append("failed_snapshots")
        common["warnings"] += [f"snapshot {name} failed and is left out: {reason}" for name, reason in failed.items()]
    if len(outputs) == 1:
        common["flags"].append("single_snapshot")
        common["warnings"].append("with one snapshot, the scatter between snapshots is assumed and not measured")
    points = {}
    for results in zip(*(output["results"] for output in outputs), strict=True):
        point = _description(outputs, results[0]) | _mean(results) | conditions.get_dict()
        families = point.pop("pseudopotential_families", {})
        point["pseudopotentials"] = {
            name: pseudo | {"family": families.get(name)}
            for name, pseudo in outputs[0]["system"].get("pseudopotentials", {}).items()
        }
        point["ti_K"] = point["ti_eV"] * units.EV_KELVIN if point["ti_eV"] else None
        point["flags"] = sorted({*common["flags"], *(flag for result in results for flag in result["flags"])})
        point["warnings"] = list(
            dict.fromkeys([*common["warnings"], *(text for result in results for text in result["warnings"])])
        )
        check_accuracy(point)
        points[point_label(point["screening"], point["te_eV"])] = orm.Dict(point)
    return points


def check_accuracy(point: dict[str, Any]) -> None:
    error, target = point["friction_error_per_fs"] / abs(point["friction_per_fs"]), point.get("target_accuracy")
    if target and error > target:
        largest = max(point["errors_per_fs"], key=point["errors_per_fs"].get)
        point["flags"] = sorted([*point["flags"], "accuracy_missed"])
        point["warnings"].append(
            f"the error of {error:.1%} misses the target of {100 * target:g}% ({point['screening']}, "
            f"T_e = {point['te_eV']:.4g} eV); its largest part is `{largest}`"
        )


def table_row(point: dict[str, Any]) -> dict[str, Any]:
    """Return the main columns of a result."""
    optional = (*_CONDUCTIVITIES, *_CONDUCTIVITIES.values(), HEAT_CAPACITY_ERROR, "chemical_potential_error_eV")
    present = [name for name in optional if name in point]
    return {name: point[name] for name in (*_COLUMNS, *present)}


@calcfunction
def collect_points(failed: orm.Dict, **points: orm.Dict) -> orm.Dict:
    """Return the table of a sweep."""
    rows = [table_row(point.get_dict() | {"uuid": point.uuid}) for point in points.values()]
    rows.sort(key=lambda row: (round(row["density_g_per_cm3"], 6), row["ti_eV"] or 0, row["screening"], row["te_eV"]))
    return orm.Dict({"format_version": POINT_FORMAT_VERSION, "rows": rows, "failed": failed.get_dict()})


def _description(outputs: list[dict[str, Any]], result: dict[str, Any]) -> dict[str, Any]:
    system, settings = outputs[0]["system"], outputs[0]["settings"]
    elements = Counter(system["symbols"])
    names = ("kpoints", "spins", "cutoff_Ry", "functional", "pseudopotential_kind", "pw_version", "ion_density_per_m3")
    return {
        "format": POINT_FORMAT,
        "format_version": POINT_FORMAT_VERSION,
        "program_version": outputs[0]["program_version"],
        "element": "-".join(sorted(elements)),
        "atoms": len(system["symbols"]),
        "density_g_per_cm3": float(np.mean([output["system"]["density_g_per_cm3"] for output in outputs])),
        "screening": result["screening"],
        "estimator": result["estimator"],
        "paw_formula": settings["paw_formula"] if uses_paw_formula(system, result) else None,
        "te_eV": result["te_eV"],
        "te_K": result["te_eV"] * units.EV_KELVIN,
        "spectrum_te_eV": system["run_te_eV"],
        "bands": min(output["system"]["bands"] for output in outputs),
        "snapshots": len(outputs),
        **{name: system[name] for name in names},
    }


def _mean(results: tuple[dict[str, Any], ...]) -> dict[str, Any]:
    def mean(name: str, records: Any = results) -> float:
        return float(np.mean([record[name] for record in records]))

    frictions = np.array([result["friction_per_fs"] for result in results])
    friction, parts = float(frictions.mean()), [result["errors_per_fs"] for result in results]
    spread = float(frictions.std(ddof=1)) if len(results) > 1 else None
    # A few snapshots can agree by chance, so the expected scatter counts as one more degree of freedom.
    expected = np.hypot(
        _scatter_of_one_atom(results)
        * friction
        / np.sqrt(sum(kind["count"] for kind in results[0]["species"].values())),
        np.mean([np.hypot(part["atoms"], part.get("sampled_pairs", 0)) for part in parts]),
    )
    # The snapshots scatter by the noise of their calibrations too, which is a part of its own.
    from_calibration = (len(results) - 1) * np.mean([part.get("calibration", 0) ** 2 for part in parts])
    variance = (max(((frictions - friction) ** 2).sum() - from_calibration, 0) + expected**2) / len(results)
    # All snapshots share their cell and k-points, so these errors do not average out.
    errors = {name: mean(name, parts) for name in _COMMON_ERRORS if name in parts[0]}
    errors["snapshots"] = float(np.sqrt(variance / len(results)))
    if "calibration" in parts[0]:
        # Each snapshot has patterns of its own, but all have the same k-points and bands.
        errors["calibration"] = float(np.linalg.norm([part["calibration"] for part in parts])) / len(parts)
        errors["calibration_transfer"] = mean("calibration_transfer", parts)
    corrections = [result.get("corrections_per_fs", {}) for result in results]
    error = float(np.linalg.norm(list(errors.values())))
    species = {name: _species_mean([result["species"][name] for result in results]) for name in results[0]["species"]}
    return {
        "friction_per_fs": friction,
        "friction_error_per_fs": error,
        "coupling_W_per_m3K": mean("coupling_W_per_m3K"),
        "coupling_error_W_per_m3K": error * mean("coupling_W_per_m3K") / friction,
        "errors_per_fs": errors,
        "per_snapshot_friction_per_fs": frictions.tolist(),
        "snapshot_spread_per_fs": spread,
        "species": species,
        **_conductivities(results),
        **_errors_of_levels(results, errors, friction),
        "corrections_per_fs": {name: mean(name, corrections) for name in corrections[0]},
        **{name: mean(name) for name in _PLAIN_MEANS if all(result.get(name) is not None for result in results)},
    }


def _conductivities(results: tuple[dict[str, Any], ...]) -> dict[str, float]:
    means: dict[str, float] = {}
    for name, error_name in _CONDUCTIVITIES.items() if "mean_free_path_angstrom" in results[0] else ():
        values, errors = np.array([(result[name], result[error_name]) for result in results]).T
        # As for Γ, an expected scatter counts as one more degree of freedom, and the cell's error does not average out.
        expected = _CONDUCTIVITY_SCATTER_OF_ONE_ATOM * values.mean() / np.sqrt(len(results[0]["atoms"]))
        from_snapshots = np.sqrt(((values - values.mean()) ** 2).sum() + expected**2) / len(values)
        means |= {name: float(values.mean()), error_name: float(np.hypot(errors.mean(), from_snapshots))}
    return means


def _errors_of_levels(
    results: tuple[dict[str, Any], ...], errors: dict[str, float], friction: float
) -> dict[str, float]:
    """Return the errors of C_e and μ, from those parts of the error of Γ that act on the levels."""
    capacities, potentials = np.array(
        [(result[HEAT_CAPACITY], result["chemical_potential_eV"]) for result in results]
    ).T
    of_friction = np.linalg.norm([errors.get(name, 0) for name in _ERRORS_OF_LEVELS]) / abs(friction)
    # Γ goes as the square of the density of states, and C_e as its first power.
    of_states = of_friction / 2

    def error(values: np.ndarray, scale: float) -> float:
        from_snapshots = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else 0
        return float(np.hypot(of_states * scale, from_snapshots))

    return {
        HEAT_CAPACITY_ERROR: error(capacities, capacities.mean()),
        "chemical_potential_error_eV": error(potentials, results[0]["te_eV"]),
    }


def _scatter_of_one_atom(results: tuple[dict[str, Any], ...]) -> float:
    """Return the usual figure, or less where the atoms of each snapshot are much alike, as in a hot plasma."""
    if any(len(result["atoms"]) < 6 or len(result["species"]) > 1 for result in results):
        return _SCATTER_OF_ONE_ATOM
    spread = np.mean([result["atom_spread_per_fs"] / result["friction_per_fs"] for result in results])
    return float(min(_SCATTER_OF_ONE_ATOM, 0.04 + 2 * spread))


def _species_mean(kinds: list[dict[str, Any]]) -> dict[str, Any]:
    names = [name for name in ("friction_per_fs", "coupling_W_per_m3K", "calibration_factor") if name in kinds[0]]
    means: dict[str, float] = {name: float(np.mean([kind[name] for kind in kinds])) for name in names}
    if "calibration_factor" in means:
        errors = [kind["calibration_factor_error"] for kind in kinds]
        means["calibration_factor_error"] = float(np.linalg.norm(errors)) / len(kinds)
    return kinds[0] | means


_COLUMNS = (
    *("uuid", "element", "density_g_per_cm3", "ion_density_per_m3", "ti_eV", "te_eV", "screening", "flags"),
    *("friction_per_fs", "friction_error_per_fs", "coupling_W_per_m3K", "coupling_error_W_per_m3K"),
    *("electron_heat_capacity_J_per_m3K", "chemical_potential_eV"),
)
_CONDUCTIVITIES = {
    "electrical_conductivity_S_per_m": "electrical_conductivity_error_S_per_m",
    "thermal_conductivity_W_per_mK": "thermal_conductivity_error_W_per_mK",
}
_COMMON_ERRORS = ("plateau", "kpoints", "finite_size", "distant_collisions", "cutoff")
_ERRORS_OF_LEVELS = ("kpoints", "finite_size", "cutoff")
_PLAIN_MEANS = (
    "mean_free_path_angstrom",
    "uncorrected_friction_per_fs",
    "uncorrected_coupling_W_per_m3K",
    "t_star_fs",
    "paper_friction_per_fs",
    "atom_spread_per_fs",
    "chemical_potential_eV",
    "electron_heat_capacity_J_per_m3K",
    "sum_rule_ratio",
    "sum_rule_error",
    "rescaled_friction_per_fs",
    "rescaled_coupling_W_per_m3K",
)
