"""Whether a crystal's result is worth another round of runs, and with which sizes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from aiida_friction.workflows.crystal import steps
from aiida_friction.workflows.crystal.plan import Sizes
from aiida_friction.workflows.planning import cost

_MOST_SUMS = 5
# A cheaper crystal gets the budget of one that costs this many core seconds, which is too little to matter.
_LEAST_COST_SECONDS = 200
_REFINEMENTS = {
    "kpoints": "a denser mesh in the primitive cell",
    "supercell_kpoints": "more k-points in the supercell",
    "supercell": "a larger supercell",
}


class Round(NamedTuple):
    sizes: Sizes
    core_seconds: float
    reason: str


def budget_seconds(inputs: Mapping[str, Any], first: Sizes) -> float:
    """Return what the rounds after the first may cost."""
    first_cost = cost.core_seconds(steps.estimated_jobs(inputs, first))
    return first.plan.refinement_budget * max(first_cost, _LEAST_COST_SECONDS)


def next_round(
    inputs: Mapping[str, Any], first: Sizes, sizes: Sizes, context: Any, results: Sequence[Mapping[str, Any]]
) -> Round | None:
    """Return the round that reduces the largest affordable part of the worst result's error, if that misses the target.

    `context` is that of the work chain, with its `children`, `with_spin`, `sums` and `spent_seconds`.
    """
    if context.sums >= _MOST_SUMS:
        return None
    if not sizes.plan.bands and any("too_few_bands" in result["flags"] for result in results):
        more = sizes.refined("bands")
        return (
            Round(more, 0.0, f"{sizes.bands} bands were too few for this T_e: running again with {more.bands}")
            if more
            else None
        )
    # The few carriers of a cold semiconductor sit in pockets that no affordable mesh resolves.
    metallic = [result for result in results if "band_gap" not in result["flags"]]
    worst = max(metallic, key=_relative_error, default=None)
    if worst is None or _relative_error(worst) <= sizes.plan.accuracy:
        return None
    seconds_left = budget_seconds(inputs, first) - context.spent_seconds
    errors = worst["errors_per_fs"]
    for part in sorted(_REFINEMENTS, key=errors.get, reverse=True):
        refined = sizes.refined(part)
        if refined is None or errors[part] < sizes.plan.accuracy * worst["friction_per_fs"] / 2:
            continue
        new_steps = [
            step for step in steps.pw_steps(inputs, refined, context.with_spin) if step.name not in context.children
        ]
        jobs = [steps.estimated_job(inputs, step) for step in new_steps]
        seconds = cost.core_seconds([*jobs, steps.estimated_sum(inputs, refined, context.with_spin)])
        if new_steps and seconds <= seconds_left:
            reason = (
                f"the uncertainty of {_relative_error(worst):.1%} is above the target: running again with "
                f"{_REFINEMENTS[part]}"
            )
            return Round(refined, seconds, reason)
    return None


def _relative_error(result: Mapping[str, Any]) -> float:
    return result["friction_error_per_fs"] / result["friction_per_fs"]
