"""Velocity-Verlet dynamics with the thermostat of H. C. Andersen, J. Chem. Phys. 72, 2384 (1980).

After each step, every ion gets a new velocity from Maxwell's distribution with the probability 1/`collision_steps`.
ASE's own Andersen thermostat does so in mid-step, which heats the configurations by half that probability.
"""

import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms
from ase import units as ase_units

from aiida_friction.dynamics.calculators import calculator_named
from aiida_friction.dynamics.potential import ForceField, Potential
from aiida_friction.errors import FrictionError

#: A run in the foreground sets this on Ctrl-C. Dynamics outside a job holds the event loop, so nothing else ends it.
stop_requested = threading.Event()
_RUNAWAY_TEMPERATURE_RATIO = 100


class Segment(NamedTuple):
    """The state before the first step and after each step. The positions are in Å."""

    positions: np.ndarray
    temperatures_K: np.ndarray
    total_energies_eV: np.ndarray


def run_segment(atoms: Atoms, parameters: Mapping[str, Any], files: Mapping[str, str]) -> Segment:
    """Move the ions, starting with Maxwell velocities.

    `parameters` has `calculator`, `arguments`, `steps`, `time_step_fs`, `temperature_K`, `collision_steps` and `seed`.
    The paths in `files` are further arguments of the calculator.
    """
    factory = calculator_named(parameters["calculator"], atoms.get_chemical_symbols())
    force_field = _force_field(factory(**parameters["arguments"], **files), atoms)
    random, target_K = np.random.default_rng(parameters["seed"]), parameters["temperature_K"]
    masses, time_step = atoms.get_masses()[:, None], parameters["time_step_fs"] * ase_units.fs
    thermal_speeds = np.sqrt(ase_units.kB * target_K / masses)

    def after_collisions(velocities: np.ndarray, probability: float) -> np.ndarray:
        collides = random.random((len(atoms), 1)) < probability
        return np.where(collides, thermal_speeds * random.normal(size=velocities.shape), velocities)

    positions = atoms.get_positions()
    velocities = after_collisions(np.zeros_like(positions), probability=1)
    potential_energy, forces = force_field(positions)
    frames = []
    for step in range(parameters["steps"] + 1):
        if step:
            velocities += time_step / 2 * forces / masses
            positions = positions + time_step * velocities
            potential_energy, forces = force_field(positions)
            velocities += time_step / 2 * forces / masses
        velocities = after_collisions(velocities, probability=1 / parameters["collision_steps"])
        kinetic_energy = (masses * velocities**2).sum() / 2
        temperature_K = 2 * kinetic_energy / (positions.size * ase_units.kB)
        if stop_requested.is_set():
            raise KeyboardInterrupt
        if not temperature_K < _RUNAWAY_TEMPERATURE_RATIO * target_K:
            raise FrictionError(
                "the ions have run away to an unphysical temperature: shorten the time step, or choose another "
                "interatomic potential"
            )
        frames.append((positions, temperature_K, kinetic_energy + potential_energy))

    path, temperatures_K, energies = map(np.array, zip(*frames, strict=True))
    # Holding the centre of mass during the collisions would cool a small cell, so its drift is taken out afterwards.
    centres = np.average(path, axis=1, weights=masses[:, 0])
    return Segment(path - (centres - centres[0])[:, None], temperatures_K, energies)


def _force_field(calculator: Any, atoms: Atoms) -> ForceField:
    if isinstance(calculator, Potential):
        return calculator.force_field(atoms)
    moving = atoms.copy()
    moving.calc = calculator

    def through_ase(positions: np.ndarray) -> tuple[float, np.ndarray]:
        moving.positions = positions
        forces = moving.get_forces()
        return moving.get_potential_energy(), forces

    return through_ase
