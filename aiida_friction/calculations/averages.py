"""The mean over snapshots, which is the number that users publish."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from aiida import orm
from aiida.engine import calcfunction

from aiida_friction import units
from aiida_friction.calculations._snapshot_mean import CONDUCTIVITIES, mean_of, mean_result
from aiida_friction.errors import FrictionError
from aiida_friction.forces.model import Notice
from aiida_friction.io.materials.elements import debye_temperature_K
from aiida_friction.io.results import uses_paw_formula
from aiida_friction.io.tabular.columns import HEAT_CAPACITY, HEAT_CAPACITY_ERROR, SPLIT_ERRORS
from aiida_friction.physics.level_shifts import FROZEN_HEAT_CAPACITY, frozen_heat_capacity_warning
from aiida_friction.physics.quantum_ions import quantum_share
from aiida_friction.results.nodes import POINT_FORMAT

POINT_FORMAT_VERSION = 1
_COLUMNS = (
    *("uuid", "element", "density_g_per_cm3", "ion_density_per_m3", "ti_eV", "te_eV", "screening", "flags"),
    *("friction_per_fs", "friction_error_per_fs", "coupling_W_per_m3K", "coupling_error_W_per_m3K"),
    *("electron_heat_capacity_J_per_m3K", "chemical_potential_eV"),
)
_OPTIONAL_COLUMNS = (
    *(*CONDUCTIVITIES, *CONDUCTIVITIES.values()),
    *(HEAT_CAPACITY_ERROR, "chemical_potential_error_eV", *SPLIT_ERRORS, "phase"),
)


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
    conditions: orm.Dict, selection: orm.Dict | None = None, level_shifts: orm.Dict | None = None, **snapshots: orm.Dict
) -> dict[str, orm.Dict]:
    """Return a `Dict` for each screening and T_e in the `output_parameters` of friction jobs.

    `conditions` has `ti_eV`, `phase` and `failed_snapshots`, which maps names to reasons. It may have
    `ion_dynamics`, `target_accuracy`, `one_arrangement` for a solid solution whose atoms were placed at random, and
    `pseudopotential_families`, which maps species to labels. `level_shifts` is that output of one of the snapshots.
    """
    outputs = [snapshots[name].get_dict() for name in sorted(snapshots)]
    if mixed := mixed_versions_warning(outputs):
        raise FrictionError(mixed)
    state = conditions.get_dict()
    families, has_one_arrangement = state.pop("pseudopotential_families", {}), state.pop("one_arrangement", False)
    state["ti_K"] = state["ti_eV"] * units.EV_KELVIN if state["ti_eV"] else None
    common = {"flags": [], "warnings": []} if selection is None else selection.get_dict()
    for flag, warning in _ion_notices(state, outputs, has_one_arrangement):
        common["flags"].append(flag)
        common["warnings"].append(warning)
    species_of_atoms, points = [output["system"]["species"] for output in outputs], {}
    for results in zip(*(output["results"] for output in outputs), strict=True):
        point = _description(outputs, results[0]) | mean_result(results, species_of_atoms, has_one_arrangement) | state
        point["pseudopotentials"] = {
            name: pseudo | {"family": families.get(name)}
            for name, pseudo in outputs[0]["system"].get("pseudopotentials", {}).items()
        }
        point["flags"] = sorted({*common["flags"], *(flag for result in results for flag in result["flags"])})
        point["warnings"] = list(
            dict.fromkeys([*common["warnings"], *(text for result in results for text in result["warnings"])])
        )
        if level_shifts is not None and math.isclose(level_shifts["te_eV"], point["te_eV"], rel_tol=1e-6):
            _correct_heat_capacity(point, level_shifts["factor"])
        check_accuracy(point)
        points[point_label(point["screening"], point["te_eV"])] = orm.Dict(point)
    return points


def _ion_notices(state: dict[str, Any], outputs: list[dict[str, Any]], has_one_arrangement: bool) -> Iterator[Notice]:
    """Yield the warnings on how the configurations of the ions were sampled."""
    for name, reason in state["failed_snapshots"].items():
        yield Notice("failed_snapshots", f"snapshot {name} failed and is left out: {reason}")
    if len(outputs) == 1:
        yield Notice(
            "single_snapshot",
            "there is only one snapshot, so the uncertainty uses an assumed scatter between snapshots and not a "
            "measured one: use more snapshots",
        )
    if has_one_arrangement:
        yield Notice(
            "one_arrangement",
            "all snapshots have the same random arrangement of the species on the lattice. The contribution "
            "`arrangement` to the uncertainty estimates its effect: to lower it, use more atoms, or give snapshots "
            "of several arrangements",
        )
    symbols = sorted(set(outputs[0]["system"]["symbols"]))
    debye_K, element = max((debye_temperature_K(symbol) or 0, symbol) for symbol in symbols)
    if state["ti_K"] and state["ti_K"] < debye_K:
        yield Notice(
            "classical_ions",
            f"T_i = {state['ti_K']:.0f} K is below the Debye temperature of {element}, {debye_K:.0f} K, but the ions "
            "are treated classically. In a Debye model, the true coupling G_ei is "
            f"{quantum_share(state['ti_K'], debye_K):.2g} times this result while T_e is near T_i, and approaches "
            "this result once T_e is far above the Debye temperature",
        )


def _correct_heat_capacity(point: dict[str, Any], factor: float) -> None:
    """Turn C_e at frozen eigenvalues into the self-consistent one, and take back the warning."""
    point["frozen_level_heat_capacity_J_per_m3K"] = point[HEAT_CAPACITY]
    point[HEAT_CAPACITY] *= factor
    point[HEAT_CAPACITY_ERROR] *= factor
    point["flags"] = [flag for flag in point["flags"] if flag != FROZEN_HEAT_CAPACITY]
    point["warnings"] = [text for text in point["warnings"] if text != frozen_heat_capacity_warning(point["te_eV"])]


def check_accuracy(point: dict[str, Any]) -> None:
    """Flag a result whose relative uncertainty is above its target."""
    error = point["friction_error_per_fs"] / (abs(point["friction_per_fs"]) + 1e-300)
    target = point.get("target_accuracy")
    if target and error > target:
        largest = max(point["errors_per_fs"], key=point["errors_per_fs"].get)
        cure = "more --atoms" if largest == "supercell" else "a larger --budget"
        point["flags"] = sorted([*point["flags"], "accuracy_missed"])
        point["warnings"].append(
            f"the uncertainty of {error:.1%} is above the target of {100 * target:g}% ({point['screening']}, T_e = "
            f"{point['te_eV']:.4g} eV), and its largest contribution is `{largest}`: a sweep with {cure} may lower it"
        )


def table_row(point: dict[str, Any]) -> dict[str, Any]:
    """Return the main columns of a result."""
    present = [name for name in _OPTIONAL_COLUMNS if name in point]
    return {name: point[name] for name in (*_COLUMNS, *present)}


@calcfunction
def collect_points(failed: orm.Dict, **points: orm.Dict) -> orm.Dict:
    """Return the table of a sweep."""
    rows = [table_row(point.get_dict() | {"uuid": point.uuid}) for point in points.values()]
    rows.sort(key=lambda row: (round(row["density_g_per_cm3"], 6), row["ti_eV"] or 0, row["screening"], row["te_eV"]))
    return orm.Dict({"format_version": POINT_FORMAT_VERSION, "rows": rows, "failed": failed.get_dict()})


def _description(outputs: list[dict[str, Any]], result: dict[str, Any]) -> dict[str, Any]:
    systems = [output["system"] for output in outputs]
    system, settings = systems[0], outputs[0]["settings"]
    elements = Counter(system["symbols"])
    names = ("kpoints", "spins", "cutoff_Ry", "functional", "pseudopotential_kind", "pw_version")
    return {
        "format": POINT_FORMAT,
        "format_version": POINT_FORMAT_VERSION,
        "program_version": outputs[0]["program_version"],
        "element": "-".join(sorted(elements)),
        "atoms": len(system["symbols"]),
        "density_g_per_cm3": mean_of("density_g_per_cm3", systems),
        "ion_density_per_m3": mean_of("ion_density_per_m3", systems),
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
