"""Applies the correction for distant collisions to the ions and the free electrons of a run.

    Γ^distant = m (Born integral − lattice sum)/M,    u(q) = v(q)/ε(q)

`physics/distant_collisions.py` evaluates the bracket for the screened potential u of an ion of mass M. For a local
pseudopotential, v is its own form factor. Otherwise v is approximated by a Gaussian charge, −4πZ e^{−q²r_c²/2}/q², with
Z free electrons and the core radius r_c. ε is the jellium screening of the variant, or else the random-phase
approximation. The factor m ≤ 1 reduces the correction where a pseudogap leaves few states at the chemical potential.
The model is our own.
"""

from functools import partial

import numpy as np

from aiida_friction.forces.kohn_sham import local_part
from aiida_friction.forces.spherical import FormFactor
from aiida_friction.io.pseudopotentials.upf import Pseudopotential
from aiida_friction.physics import error_model
from aiida_friction.physics.distant_collisions import DistantCollisions
from aiida_friction.physics.electron_gas import fermi_window, lindhard, occupations
from aiida_friction.physics.finite_size import COUNTING_TEMPERATURE, is_plasma
from aiida_friction.physics.plateau import SEARCH_TIMES
from aiida_friction.physics.screening import inverse_dielectric
from aiida_friction.problem import Problem, Variant, bound_electrons
from aiida_friction.program.estimates.kpoint_correction import SampledLevels
from aiida_friction.settings import JELLIUM_SCREENINGS

_CORE_RADIUS = 1.0
# A material counts as fully metallic from this fraction of the free-electron density of states at μ on. The margin
# allows for the shell effect.
_METALLIC_DENSITY_OF_STATES = 0.5


def distant_friction(
    problem: Problem, variant: Variant, levels: SampledLevels, rough_frictions: np.ndarray
) -> tuple[dict[str, np.ndarray], float]:
    """Return the Γ that each species lacks at `SEARCH_TIMES`, and the fraction of it that counts as an error.

    `rough_frictions` are first estimates of Γ_a for the chosen atoms.
    """
    run = problem.run
    if variant.screening == "none" or levels.is_insulator:
        return {name: np.zeros(len(SEARCH_TIMES)) for name in problem.members}, 0.0
    valences = np.array([run.pseudos[name].valence for name in run.species])
    free = _free_charges(problem, variant, valences)
    if variant.screening in JELLIUM_SCREENINGS:
        screening, charges = variant.screening, valences
    else:
        screening, charges = "rpa", free
    electrons = max(run.electrons - (valences - charges).sum(), 1e-3)
    density = electrons / problem.matter_volume
    # Scattering damps the recurrences of free electrons, which lose their momentum at the rate Σ M_a Γ_a/N_e.
    momentum_loss = len(run.species) * problem.atom_weights @ (problem.masses[problem.atoms] * rough_frictions)
    blurred_times = 1 / np.hypot(1 / SEARCH_TIMES, momentum_loss / electrons)
    metallic = _metallic_share(problem, variant, levels, free.sum() / problem.matter_volume)
    distant = {}
    for name in problem.members:
        first_atom = run.species.index(name)
        bare = _ion_potential(run.pseudos[name], charges[first_atom])
        screened = partial(_screened, bare, screening, density, variant.temperature)
        collisions = DistantCollisions(run.cell, density, variant.temperature, screened)
        if is_plasma(problem.free_fermi_energy, variant.temperature):
            missing = collisions.missing(SEARCH_TIMES) - collisions.recurrences(run.kpoints, run.weights, blurred_times)
        else:
            # At the Fermi velocity even the most distant collision is over before any useful t*, so the limit is used.
            missing = np.full(len(SEARCH_TIMES), collisions.missing(SEARCH_TIMES[-1:])[0])
        distant[name] = metallic * missing / problem.masses[first_atom]
    kinetic = max(1.5 * variant.temperature, 0.6 * problem.free_fermi_energy)
    fast_share = float(np.interp(kinetic, error_model.FREE_KINETIC_ENERGIES, (0, 1)))
    free_fraction = min(metallic * free.sum() / valences.sum(), fast_share)
    return distant, float(np.interp(free_fraction, (0, 1), error_model.DISTANT_SHARES))


def _free_charges(problem: Problem, variant: Variant, valences: np.ndarray) -> np.ndarray:
    """Return the number of free electrons of each atom.

    These are its conduction electrons, or more if T_e excites more electrons than that above the cold chemical
    potential. In a dilute gas they are fewer.
    """
    run, energies, bound = problem.run, problem.eigenvalues, bound_electrons(problem.run)
    filling = run.weights[:, None] * occupations(energies, variant.potential, variant.temperature)
    excited = filling[energies > problem.cold_potential].sum()
    ionised_share = np.clip((excited - (valences - bound).sum()) / max(bound.sum(), 1e-9), 0, 1)
    charges = valences - (1 - ionised_share) * bound
    # In a dilute gas even the lowest state of each atom is bound, and forms a narrow band far below the others.
    atoms = len(valences)
    if bound.any() or energies.shape[1] <= atoms:
        return charges
    gap, width = energies[:, atoms].min() - energies[:, :atoms].max(), np.ptp(energies[:, :atoms])
    if atoms > 1 and gap > 2 * width:
        return charges * np.clip(filling[:, atoms:].sum() / charges.sum(), 1e-3, 1)
    return charges


def _metallic_share(problem: Problem, variant: Variant, levels: SampledLevels, density: float) -> float:
    """Return 1 for a metal or a plasma, and less where a pseudogap leaves few states at μ to collide."""
    # A higher T_e would count states beyond a narrow gap, so it is used only if the mesh has not been refined.
    temperature = variant.temperature if levels.is_interpolated else max(variant.temperature, COUNTING_TEMPERATURE)
    best = levels.best
    states = best.weights @ fermi_window(best.energies, best.potential, temperature).sum(axis=1)
    free_states = -float(lindhard(np.zeros(1), density, temperature)[0]) * problem.matter_volume
    return min(float(states) / (_METALLIC_DENSITY_OF_STATES * free_states), 1)


def _ion_potential(pseudo: Pseudopotential, charge: float) -> FormFactor:
    """Return v(q) at small q. The local part of a non-local pseudopotential is arbitrary, so a Gaussian replaces it."""
    if pseudo.kind == "local":
        return lambda q: local_part(pseudo)(q) * charge / pseudo.valence
    # Hydrogen and helium have no core.
    radius = 0 if pseudo.element in ("H", "He") else _CORE_RADIUS
    return lambda q: -4 * np.pi * charge / q**2 * np.exp(-((q * radius) ** 2) / 2)


def _screened(bare: FormFactor, screening: str, density: float, temperature: float, q: np.ndarray) -> np.ndarray:
    return bare(q) * inverse_dielectric(screening, q, density, temperature)
