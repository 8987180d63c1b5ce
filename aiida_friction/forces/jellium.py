"""The force of a local pseudopotential that is screened by the uniform electron gas (jellium).

    f_a(G) = iG e^{−iG·R_a} v(|G|)/ε(|G|)

Here v is the form factor of the atom at R_a, and ε the static dielectric function of `physics/screening.py`, at the
mean valence density and at T_e. These are Eqs. (21) and (32) of Simoni and Daligault. The approximation, their
Eq. (19), is that the inhomogeneous electrons screen like a uniform gas. It requires a weak pseudopotential.
"""

from collections.abc import Callable, Mapping

import numpy as np

from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.spherical import FormFactor, PotentialFamily, SphericalForces
from aiida_friction.physics.screening import inverse_dielectric
from aiida_friction.problem import Problem
from aiida_friction.settings import JELLIUM_SCREENINGS

#: A function that returns 1/ε, given the name of the screening, q, the electron density and T_e.
ScreeningFactor = Callable[[str, np.ndarray, float, float], np.ndarray]


def jellium_family(
    problem: Problem, form_factors: Mapping[str, FormFactor], factor: ScreeningFactor = inverse_dielectric
) -> PotentialFamily:
    """Return the screened potentials v(q)/ε(q) of all variants with a jellium screening."""
    variants = {index: item for index, item in enumerate(problem.variants) if item.screening in JELLIUM_SCREENINGS}
    density = problem.run.electrons / problem.matter_volume

    def screenings(q: np.ndarray) -> np.ndarray:
        return np.array([factor(item.screening, q, density, item.temperature) for item in variants.values()])

    return PotentialFamily(list(variants), [form_factors], screenings)


class JelliumForces(SphericalForces):
    """⟨n|∇(v/ε)(r − R_a)|m⟩ for the bare v(q) of each species."""

    def __init__(self, problem: Problem, form_factors: Mapping[str, FormFactor], budget: MemoryBudget) -> None:
        super().__init__(problem, [jellium_family(problem, form_factors)], budget)
