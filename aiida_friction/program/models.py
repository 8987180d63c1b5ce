"""Chooses the force model for a run's pseudopotentials and the screening asked for."""

from collections.abc import Collection
from pathlib import Path

from aiida_friction.errors import FrictionError
from aiida_friction.io.upf import Pseudopotential
from aiida_friction.program.forces import ForceModel
from aiida_friction.program.jellium import JelliumForces, local_part
from aiida_friction.program.memory import MemoryBudget
from aiida_friction.program.problem import Problem
from aiida_friction.settings import SELF_CONSISTENT, Settings

_ROUTE = (
    "it needs self-consistent screening: run `aiida-friction displace NSCF_INPUT`, then pass "
    "--screening self-consistent (in a work chain, just set that screening)"
)


def require_treatable(pseudos: Collection[Pseudopotential], settings: Settings) -> None:
    """Refuse pseudopotentials that the screening asked for cannot treat."""
    if SELF_CONSISTENT in settings.screening:
        if settings.wants_sum_rules and any(pseudo.kind in ("ultrasoft", "paw") for pseudo in pseudos):
            raise FrictionError("the self-consistent sum rule needs norm-conserving states: leave the sum rules out")
        return
    for pseudo in pseudos:
        if pseudo.kind in ("norm-conserving", "ultrasoft"):
            raise FrictionError(f"{pseudo.name} is non-local ({pseudo.kind}), so {_ROUTE}")
        if pseudo.kind == "paw" and not pseudo.text.has("PP_AEWFC.1"):
            raise FrictionError(f"{pseudo.name} has no all-electron partial waves, so {_ROUTE}")
    if len({pseudo.kind for pseudo in pseudos}) > 1:
        raise FrictionError(f"the run mixes PAW datasets and local potentials, so {_ROUTE}")


def force_model(problem: Problem, budget: MemoryBudget, displaced: Path | None) -> ForceModel:
    """Return the model that treats this problem, or refuse it."""
    pseudos = problem.run.pseudos
    require_treatable(pseudos.values(), problem.settings)
    # The other models are imported late to keep the common case quick to start.
    if SELF_CONSISTENT in problem.settings.screening:
        from aiida_friction.program.self_consistent import SelfConsistentForces

        return SelfConsistentForces(problem, displaced)
    if problem.kind == "paw":
        from aiida_friction.program.paw import PawForces

        return PawForces(problem, budget)
    return JelliumForces(problem, {name: local_part(pseudo) for name, pseudo in pseudos.items()}, budget)
