"""Chooses the force model for a run's pseudopotentials and the screening asked for."""

from pathlib import Path

from aiida_friction.errors import FrictionError
from aiida_friction.program.forces import ForceModel
from aiida_friction.program.jellium import JelliumForces, local_part
from aiida_friction.program.memory import MemoryBudget
from aiida_friction.program.problem import Problem


def force_model(problem: Problem, budget: MemoryBudget, displaced: Path | None) -> ForceModel:
    """Return the model that treats this problem, or refuse it."""
    pseudos = problem.run.pseudos
    for pseudo in pseudos.values():
        if pseudo.kind != "local":
            raise FrictionError(f"{pseudo.name} is a {pseudo.kind} pseudopotential: use a local one")
    return JelliumForces(problem, {name: local_part(pseudo) for name, pseudo in pseudos.items()}, budget)
