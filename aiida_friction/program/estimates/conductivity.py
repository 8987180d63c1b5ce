"""Chooses the damping rate for the conductivities σ and κ_e of each variant, and estimates their errors.

    η = 2^j Δ,    error² = (error of the extrapolation)² + (jackknife over k-points)² + (shell effect)²

`physics/conductivity.py` has the Kubo-Greenwood formula, and extrapolates it from the damping rate η to zero. Δ is the
spacing of the eigenvalues in the thermal window. The integer j is the one at which the extrapolated resistivity changes
least when η is doubled, and that change gives the first error. This choice and the error estimate are our own.
Electron-electron scattering is left out.
"""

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
# Above this T_e, electron-electron collisions cause a considerable part of the thermal resistance.
_ELECTRON_COLLISIONS_FROM = 0.5 / units.HARTREE_EV


def conductivity_record(problem: Problem, variant: Variant, diffusivities: np.ndarray, levels: Levels) -> Record:
    """Return σ, κ_e and the mean free path. `levels` are the run's eigenvalues, or those interpolated between them."""
    run, temperature = problem.run, variant.temperature
    states = Levels(problem.eigenvalues, run.weights, variant.potential)
    # The spacing is that of the eigenvalues in the thermal window. In a non-degenerate plasma all occupations are
    # small, so the density of states is divided by the largest of them.
    counting_temperature = max(temperature, COUNTING_TEMPERATURE)
    largest_occupation = float(occupations(problem.eigenvalues.min(), variant.potential, temperature))
    discreteness_time = heisenberg_time(states.energies, states.weights, variant.potential, counting_temperature)
    spacing = 2 * np.pi * largest_occupation / discreteness_time
    # k and −k have the same states, whether or not pw.x has listed both.
    classes = time_reversal_classes(run.crystal_kpoints)
    width = max(_NARROWEST_SMOOTHING, temperature / 3, 2 * spacing / np.sqrt(classes.max() + 1))

    def coefficients(damping: float, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
        some = replace(states, energies=states.energies[kept], weights=states.weights[kept])
        return np.array(transport(some, diffusivities[kept], levels, temperature, run.volume, damping, width))

    # The finite-size error falls as 1/η, so it is twice the change on doubling η. η must stay well below the distance
    # from μ to the highest band, and to a d band.
    reach = float(problem.eigenvalues[:, -1].min()) - variant.potential
    if free_electrons(run) < run.electrons:
        reach = min(reach, _D_BAND_DEPTH + temperature)
    dampings = [spacing * 2**octave for octave in range(6) if octave < 2 or 2 * spacing * 2**octave < reach]
    resistances = 1 / np.array([coefficients(damping) for damping in dampings])
    steps = np.abs(resistances[1:] / resistances[:-1] - 1)
    # The change from the previous η counts too, since a single change can be small by chance.
    changes = np.hypot(2 * steps, np.vstack([steps[:1], steps[:-1]]))
    best = int(changes[:, 0].argmin())
    damping, values = dampings[best], 1 / resistances[best]
    from_extrapolation = np.minimum(changes[best], 1) * values
    groups = classes % _MOST_KPOINT_GROUPS
    if groups.any():
        without_each = np.array([coefficients(damping, groups != group) for group in np.unique(groups)])
        from_kpoints = without_each.std(axis=0) * np.sqrt(len(without_each) - 1)
    else:
        from_kpoints = error_model.CONDUCTIVITY_ERROR_OF_ONE_KPOINT * values
    from_shells = values * problem.shell_error(variant, np.array(1 / damping))
    errors = np.sqrt(from_extrapolation**2 + from_kpoints**2 + from_shells**2)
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
            f"the mean free path of the electrons is longer than the cell's width of {width:.1f} Å ({at_te}), so σ "
            "and κ_e may be wrong by more than their stated errors, whereas Γ is not affected: check them with more "
            "atoms",
        )
    if variant.temperature > _ELECTRON_COLLISIONS_FROM:
        yield Notice(
            "conductivity_without_electron_collisions",
            f"κ_e leaves out electron-electron collisions, which matter at {at_te}: treat it as an upper bound",
        )
