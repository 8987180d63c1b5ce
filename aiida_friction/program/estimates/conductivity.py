"""σ and κ_e of each variant, with their errors and warnings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aiida_friction import units
from aiida_friction.forces.model import Notice
from aiida_friction.io.results import Record
from aiida_friction.physics import error_model
from aiida_friction.physics.band_interpolation import Levels
from aiida_friction.physics.cells import cell_widths
from aiida_friction.physics.conductivity import transport
from aiida_friction.physics.electron_gas import occupations
from aiida_friction.physics.finite_size import COUNTING_TEMPERATURE, heisenberg_time
from aiida_friction.physics.kpoints import time_reversal_classes
from aiida_friction.problem import Problem, Variant, free_electrons

_SIEMENS_PER_METRE = 4.599848e6
_WATTS_PER_METRE_KELVIN = units.BOLTZMANN_J_PER_K / (units.ATOMIC_TIME_FS * 1e-15 * units.BOHR_ANGSTROM * 1e-10)
_NARROWEST_SMOOTHING = 0.15 / units.HARTREE_EV
_D_BAND_DEPTH = 2 / units.HARTREE_EV
_MOST_KPOINT_GROUPS = 8
# Above this, collisions between electrons carry a good share of the thermal resistance.
_ELECTRON_COLLISIONS_FROM = 0.5 / units.HARTREE_EV


def conductivity_record(problem: Problem, variant: Variant, diffusivities: np.ndarray, levels: Levels) -> Record:
    """Return σ, κ_e and the mean free path; `levels` are the run's own, or those interpolated between its k-points."""
    run, temperature = problem.run, variant.temperature
    states = Levels(problem.eigenvalues, run.weights, variant.potential)
    # Over the levels that take part; a hot electron has many more around it than there are electrons.
    smooth = replace(variant, temperature=max(temperature, COUNTING_TEMPERATURE))
    fullest = float(occupations(problem.eigenvalues.min(), variant.potential, temperature))
    spacing = (
        2 * np.pi * fullest / heisenberg_time(states.energies, states.weights, smooth.potential, smooth.temperature)
    )
    # k and −k have the same states, whether or not pw.x has listed both.
    classes = time_reversal_classes(run.crystal_kpoints)
    width = max(_NARROWEST_SMOOTHING, temperature / 3, 2 * spacing / np.sqrt(classes.max() + 1))

    def coefficients(damping: float, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
        some = replace(states, energies=states.energies[kept], weights=states.weights[kept])
        return np.array(transport(some, diffusivities[kept], levels, temperature, run.volume, damping, width))

    # The cell's error falls as 1/η, so twice the next octave's change is left. η must stay clear of the bands' ends.
    reach = float(problem.eigenvalues[:, -1].min()) - variant.potential
    if free_electrons(run) < run.electrons:
        reach = min(reach, _D_BAND_DEPTH + temperature)
    dampings = [spacing * 2**octave for octave in range(6) if octave < 2 or 2 * spacing * 2**octave < reach]
    resistances = 1 / np.array([coefficients(damping) for damping in dampings])
    steps = np.abs(resistances[1:] / resistances[:-1] - 1)
    # The step before counts too, since one step can be small by chance.
    changes = np.hypot(2 * steps, np.vstack([steps[:1], steps[:-1]]))
    best = int(changes[:, 0].argmin())
    damping, values = dampings[best], 1 / resistances[best]
    from_line = np.minimum(changes[best], 1) * values
    groups = classes % _MOST_KPOINT_GROUPS
    if groups.any():
        without_each = np.array([coefficients(damping, groups != group) for group in np.unique(groups)])
        from_kpoints = without_each.std(axis=0) * np.sqrt(len(without_each) - 1)
    else:
        from_kpoints = error_model.CONDUCTIVITY_ERROR_OF_ONE_KPOINT * values
    from_shells = values * problem.shell_error(variant, np.array(1 / damping))
    errors = np.sqrt(from_line**2 + from_kpoints**2 + from_shells**2)
    return Record(
        {
            "electrical_conductivity_S_per_m": values[0] * _SIEMENS_PER_METRE,
            "electrical_conductivity_error_S_per_m": errors[0] * _SIEMENS_PER_METRE,
            "thermal_conductivity_W_per_mK": values[1] * _WATTS_PER_METRE_KELVIN,
            "thermal_conductivity_error_W_per_mK": errors[1] * _WATTS_PER_METRE_KELVIN,
            "mean_free_path_angstrom": values[2] * units.BOHR_ANGSTROM,
        }
    )


def conductivity_notices(problem: Problem, variant: Variant, result: Record) -> Iterator[Notice]:
    width = units.BOHR_ANGSTROM * cell_widths(problem.run.cell).min()
    at_te = f"T_e = {result.values['te_eV']:.4g} eV"
    if result.values["mean_free_path_angstrom"] > width:
        yield Notice(
            "conductivity_small_cell",
            f"the electrons' mean free path is longer than the cell's {width:.1f} Å ({at_te}), so σ and κ_e, though "
            "not Γ, may be off beyond their errors: check them with more atoms",
        )
    if variant.temperature > _ELECTRON_COLLISIONS_FROM:
        yield Notice(
            "conductivity_without_electron_collisions",
            f"κ_e leaves out the collisions between electrons, which matter at {at_te}: take it as an upper bound",
        )
