"""Chooses the size to raise when the uncertainty of a finished state point is above its target."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from aiida_friction import units
from aiida_friction.calculations.structures import nearest_atom_count
from aiida_friction.errors import FrictionError
from aiida_friction.settings import CALIBRATED
from aiida_friction.workflows.case_inputs import example_structure
from aiida_friction.workflows.planning import cost, sizes
from aiida_friction.workflows.planning.cases import Plan, Sizes, cell_bohr, free_sizes, matter_of, sizes_of, with_sizes
from aiida_friction.workflows.planning.feasibility import require_feasible

#: The parts of the error that each size lowers, and the power of the size by which they fall.
_ERROR_SCALING = {
    "snapshot_count": (("snapshots", "calibration"), 0.5),
    "nscf_supercell_angstrom": (("kpoints",), 1.5),
    "scf_supercell_angstrom": (("calibration_transfer",), 1.5),
    "cutoff_Ry": (("cutoff",), 1.5),
    "atoms": (("finite_size", "plateau", "distant_collisions"), 1.0),
}
_LEAST_GAIN, _MOST_GAIN = 1.2, 2.0
#: The flags that say that the ions are not in the state that was asked for, which no error bar covers.
_WRONG_STATE = {"still_crystal", "melted", "void", "temperature_off"}


class Refinement(NamedTuple):
    sizes: Sizes
    core_seconds: float
    reason: str


def worst_point(points: Iterable[Mapping[str, Any]]) -> Mapping[str, Any]:
    """Return the result with the largest relative error, among the calibrated ones if there are any."""
    return max(points, key=lambda point: (point["screening"] == CALIBRATED, _relative_error(point)))


def _relative_error(point: Mapping[str, Any]) -> float:
    return point["friction_error_per_fs"] / (abs(point["friction_per_fs"]) + 1e-300)


def why_worse(refined: Mapping[str, Any], earlier: Mapping[str, Any]) -> str | None:
    """Return why the result of a refinement should not replace the earlier one, or None if it should."""
    if new_faults := _WRONG_STATE.intersection(refined["flags"]).difference(earlier["flags"]):
        return f"is flagged {', '.join(sorted(new_faults))}"
    # More snapshots include the earlier ones, so a larger error from them is the truer one.
    if _relative_error(refined) <= _relative_error(earlier) or refined["snapshots"] > earlier["snapshots"]:
        return None
    # If the larger calculation contradicts the smaller one, the small error of that one was wrong.
    distance = abs(refined["friction_per_fs"] - earlier["friction_per_fs"])
    is_comparable = (refined["screening"], refined["te_eV"]) == (earlier["screening"], earlier["te_eV"])
    if is_comparable and distance > math.hypot(refined["friction_error_per_fs"], earlier["friction_error_per_fs"]):
        return None
    return f"has an uncertainty of {_relative_error(refined):.1%}, against {_relative_error(earlier):.1%}"


def budget_seconds(case: Mapping[str, Any]) -> float:
    """Return what may be spent on improving a case, as it was first planned."""
    if not free_sizes(case):
        return 0.0
    return Plan.from_node(case["plan"]).refinement_budget * cost.core_seconds(cost.snapshot_jobs(case))


def next_refinement(
    case: Mapping[str, Any], point: Mapping[str, Any], seconds_left: float, reuses_snapshots: bool = True
) -> Refinement | None:
    """Return the affordable step that lowers the largest part of the error, or None if none is needed or would help."""
    free = free_sizes(case) - ({"snapshot_count"} if "short_trajectory" in point["flags"] else set())
    # The error across a band gap is exponential in the gap, and no size within a budget would meet a target.
    if "band_gap" in point["flags"] and _relative_error(point) >= 1:
        return None
    if not free:
        return None
    error, target = _relative_error(point), Plan.from_node(case["plan"]).accuracy
    if error <= target:
        return None
    parts = {
        name: math.hypot(*(point["errors_per_fs"].get(part, 0) for part in _ERROR_SCALING[name][0]))
        / abs(point["friction_per_fs"])
        for name in _ERROR_SCALING
        if name in free
    }
    for name in sorted(parts, key=parts.__getitem__, reverse=True):
        # A part under half of the whole could not lower that by much.
        if parts[name] < 0.45 * error:
            return None
        allowed = math.sqrt(max(0.95 * target**2 - (error**2 - parts[name] ** 2), 1e-12))
        gain = min(max(parts[name] / allowed, _LEAST_GAIN), _MOST_GAIN)
        for value in _larger_values(case, name, gain):
            larger = with_sizes(case, {name: value})
            seconds = _added_seconds(case, larger, name, reuses_snapshots)
            if seconds <= seconds_left and _is_feasible(larger):
                reason = (
                    f"the uncertainty of {error:.1%} is above the target: running again with {name} = {value:g}, "
                    f"which lowers a contribution of {parts[name]:.1%}"
                )
                return Refinement({name: value}, seconds, reason)
    return None


def _larger_values(case: Mapping[str, Any], name: str, gain: float) -> Iterator[float]:
    """Yield the value that should bring this gain, and then smaller ones."""
    current = sizes_of(case)[name]
    for wanted in (
        current * factor ** (1 / _ERROR_SCALING[name][1]) for factor in (gain, math.sqrt(gain), _LEAST_GAIN)
    ):
        if name == "atoms":
            usual = matter_of(case, example_structure(case)).atom_counts
            counts = (nearest_atom_count(case["element"].value, case["phase"].value, count) for count in usual)
            yield from [count for count in counts if count >= 0.9 * wanted and count > current][:1]
        elif name.endswith("_angstrom"):
            cell = cell_bohr(example_structure(case))
            width = sizes.next_supercell(cell, current / units.BOHR_ANGSTROM)
            while width < 0.9 * wanted / units.BOHR_ANGSTROM:
                width = sizes.next_supercell(cell, width)
            yield round(width * units.BOHR_ANGSTROM, 3)
        else:
            yield math.ceil(wanted)


def _added_seconds(case: Mapping[str, Any], larger: Mapping[str, Any], name: str, reuses_snapshots: bool) -> float:
    """Return the cost of the larger case without what it takes over from the finished one."""
    jobs = cost.snapshot_jobs(larger)
    if name == "snapshot_count" and reuses_snapshots:
        return cost.core_seconds(jobs) - cost.core_seconds(cost.snapshot_jobs(case))
    if name == "nscf_supercell_angstrom":
        return cost.core_seconds([job for job in jobs if job.step not in ("scf", "calibration")])
    return cost.core_seconds(jobs + (cost.dynamics_jobs(larger) if name == "atoms" else []))


def _is_feasible(case: Mapping[str, Any]) -> bool:
    try:
        require_feasible(case)
    except FrictionError:
        return False
    return True
