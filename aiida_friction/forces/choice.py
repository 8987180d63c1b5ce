"""Chooses the force model for the pseudopotentials of a run and the requested screenings.

Not every screening suits every pseudopotential: a uniform electron gas (jellium) cannot screen a non-local one, for
example. This module rejects such combinations before any work is done. It also groups the screenings that one model can
compute together, so that they share one pass over the states.
"""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from aiida_friction.errors import FrictionError
from aiida_friction.forces.jellium import JelliumForces
from aiida_friction.forces.kohn_sham import local_part
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.model import ForceModel
from aiida_friction.io.pseudopotentials.upf import Pseudopotential
from aiida_friction.problem import Problem
from aiida_friction.settings import JELLIUM_SCREENINGS, PSEUDO_ATOM, PSEUDO_ATOM_SCREENINGS, SELF_CONSISTENT, Settings

_JELLIUM_ADVICE = "jellium cannot screen it: choose the screening pseudo-atom, calibrated or self-consistent"


def with_default_screening(pseudos: Collection[Pseudopotential], settings: Settings) -> Settings:
    """Return the settings with a screening: `rpa` for local potentials or a named PAW formula, else `pseudo-atom`."""
    if settings.names_screening:
        return settings
    kinds = {pseudo.kind for pseudo in pseudos}
    jellium = kinds == {"local"} or (kinds == {"paw"} and settings.names_paw_formula)
    return replace(settings, screening=("rpa",) if jellium else (PSEUDO_ATOM,))


def require_treatable(pseudos: Collection[Pseudopotential], settings: Settings) -> None:
    """Raise an error if one of the requested screenings cannot treat these pseudopotentials."""
    screenings = with_default_screening(pseudos, settings).screening
    augmented = any(pseudo.kind in ("ultrasoft", "paw") for pseudo in pseudos)
    if SELF_CONSISTENT in screenings and settings.wants_sum_rules and augmented:
        raise FrictionError("the self-consistent sum rule needs norm-conserving states: leave the sum rules out")
    if set(screenings).isdisjoint(JELLIUM_SCREENINGS):
        return
    for pseudo in pseudos:
        if pseudo.kind in ("norm-conserving", "ultrasoft"):
            raise FrictionError(f"{pseudo.name} is non-local ({pseudo.kind}), so {_JELLIUM_ADVICE}")
        if pseudo.kind == "paw" and not pseudo.text.has("PP_AEWFC.1"):
            raise FrictionError(f"{pseudo.name} has no all-electron partial waves, so {_JELLIUM_ADVICE}")
    if len({pseudo.kind for pseudo in pseudos}) > 1:
        raise FrictionError(f"the run mixes PAW datasets and local potentials, so {_JELLIUM_ADVICE}")


def require_no_jellium(settings: Settings, term: str) -> None:
    """Raise an error for a jellium screening if the Hamiltonian has this further term, which moves with the ions."""
    if not set(settings.screening).isdisjoint(JELLIUM_SCREENINGS):
        raise FrictionError(f"a jellium screening lacks the force of {term}: choose the screening self-consistent")


def screening_groups(pseudos: Collection[Pseudopotential], settings: Settings) -> list[tuple[str, ...]]:
    """Split the screenings into groups, each of which one force model computes in a single pass."""
    local = all(pseudo.kind == "local" for pseudo in pseudos)
    groups: dict[str, list[str]] = {}
    for screening in settings.screening:
        if screening == SELF_CONSISTENT:
            model = "displaced"
        else:
            model = "spherical" if local or screening in PSEUDO_ATOM_SCREENINGS else "paw"
        groups.setdefault(model, []).append(screening)
    return [tuple(group) for group in groups.values()]


def force_model(problem: Problem, budget: MemoryBudget, displaced: Path | None) -> ForceModel:
    """Return the force model of a problem whose screenings all belong to one of the `screening_groups`."""
    pseudos, screenings = problem.run.pseudos, problem.settings.screening
    require_treatable(pseudos.values(), problem.settings)
    if problem.run.extra_terms:
        require_no_jellium(problem.settings, " and ".join(problem.run.extra_terms))
    # The other models are imported late to keep the simplest case quick to start.
    if SELF_CONSISTENT in screenings:
        from aiida_friction.forces.self_consistent import SelfConsistentForces

        return SelfConsistentForces(problem, displaced)
    if not set(screenings).isdisjoint(PSEUDO_ATOM_SCREENINGS):
        from aiida_friction.forces.pseudo_atom import PseudoAtomForces

        return PseudoAtomForces(problem, budget)
    if problem.kind == "paw":
        from aiida_friction.forces.paw import PawForces

        return PawForces(problem, budget)
    return JelliumForces(problem, {name: local_part(pseudo) for name, pseudo in pseudos.items()}, budget)
