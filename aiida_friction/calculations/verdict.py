"""The table and the verdict of a convergence study."""

from collections.abc import Mapping, Sequence
from typing import Any

from aiida import orm
from aiida.engine import calcfunction

from aiida_friction._moved import stored_under
from aiida_friction.calculations.averages import table_row

FORMAT_VERSION = 1
#: For each parameter, the flag with which no value of it counts as converged.
_DISQUALIFYING_FLAGS = {"bands": "too_few_bands", "kpoints": "coarse_kpoints", "snapshots": "short_trajectory"}
MODELS = ("screening", "functional")


def first_converged(
    parameter: str, steps: Sequence[Sequence[Mapping[str, Any]]], tolerance: float, witnesses: int
) -> int | None:
    """Return the index of the cheapest step from which on all steps agree with the last, or None if there is none.

    `witnesses` is the number of later steps that must confirm it.
    """

    def agrees(step: Sequence[Mapping[str, Any]]) -> bool:
        for point, last in zip(step, steps[-1], strict=True):
            error = abs(point["friction_per_fs"] - last["friction_per_fs"])
            if parameter == "snapshots":
                error = max(error, point["errors_per_fs"]["snapshots"])
            if (
                error > tolerance * abs(last["friction_per_fs"])
                or _DISQUALIFYING_FLAGS.get(parameter) in point["flags"]
            ):
                return False
        return True

    if parameter in MODELS:
        return None
    return next((index for index in range(len(steps) - witnesses) if all(map(agrees, steps[index:]))), None)


@calcfunction
@stored_under("aiida_friction.calculations.convergence")
def judge_convergence(study: orm.Dict, **points: orm.Dict) -> dict[str, orm.Dict]:
    """Return the table and the recommendation; `study["steps"]` lists [value, protocol overrides, names of points]."""
    steps = [
        [points[name].get_dict() | {"uuid": points[name].uuid} for name in names] for _, _, names in study["steps"]
    ]
    rows = [
        {"value": value, "deviation": point["friction_per_fs"] / last["friction_per_fs"] - 1, **table_row(point)}
        for (value, _, _), step in zip(study["steps"], steps, strict=True)
        for point, last in zip(step, steps[-1], strict=True)
    ]
    index = first_converged(study["parameter"], steps, study["tolerance"], study["witnesses"])
    value, overrides, _ = (None, {}, None) if index is None else study["steps"][index]
    common = {"format_version": FORMAT_VERSION, "parameter": study["parameter"], "tolerance": study["tolerance"]}
    return {
        "table": orm.Dict({**common, "rows": rows, "failed": study["failed"]}),
        "recommended": orm.Dict({**common, "converged": index is not None, "value": value, "overrides": overrides}),
    }
