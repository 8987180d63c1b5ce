"""The warnings on a result that is not converged, or that lies outside the range in which the method holds.

Each warning has a flag for programs and a message for the user, which names the cause and the remedy. Warnings never
change a number. Several report a known bias that the stated error does not include.
"""

from collections.abc import Iterator

import numpy as np

from aiida_friction import units
from aiida_friction.forces.model import Notice
from aiida_friction.io.results import Record
from aiida_friction.physics.core_levels import MOST_HOLES, core_holes, core_warning
from aiida_friction.physics.electron_gas import fermi_energy
from aiida_friction.physics.level_shifts import (
    FROZEN_HEAT_CAPACITY,
    frozen_heat_capacity_warning,
    heat_capacity_feels_level_shifts,
)
from aiida_friction.physics.screening import LOCAL_FIELD_RADII, wigner_seitz_radius
from aiida_friction.problem import Problem, Variant, bound_electrons, free_electrons, standard_mass_amu
from aiida_friction.program.estimates.conductivity import conductivity_notices
from aiida_friction.program.estimates.friction import Estimate, SpeciesEstimate
from aiida_friction.settings import JELLIUM_SCREENINGS, PSEUDO_ATOM

_COARSE_ERROR = 0.1
_SUM_RULE_RANGE = (0.67, 1.5)
# The figures in these warnings are from benchmarks/calibration.py and benchmarks/copper.py.
_MODEL_ERRORS = {
    "rpa": "11 % too low in Al and 17 % in H",
    "tf": "21 % too low in Al and 27 % in H",
    "lfc-electron": "15 % too high in Al and 6 % in H",
    "lfc-test-charge": "43 % too low in Al and 27 % in H",
}
_D_BAND_SHIFT = 0.3 / units.HARTREE_EV
_SEMICORE_GAP = 10 / units.HARTREE_EV


def run_notices(problem: Problem) -> Iterator[Notice]:
    """Yield the warnings that hold for every result of a run."""
    run = problem.run
    if not run.empty_bands_converged:
        yield Notice(
            "loose_empty_bands",
            "this is an scf run, in which pw.x converges the empty bands only loosely: use an nscf run, or set "
            "diago_full_acc = .true.",
        )
    for name, pseudo in run.pseudos.items():
        standard = standard_mass_amu(pseudo.element)
        mass = problem.masses[run.species.index(name)] / units.AMU_ELECTRON_MASSES
        given = name in (problem.settings.masses_amu or ())
        # Isotopes differ by up to two nucleons in light elements and 10 % in heavy ones.
        if standard and not given and abs(mass - standard) > max(2.1, 0.1 * standard):
            yield Notice(
                "unusual_mass",
                f"the run gives {name} a mass of {mass:g} amu, far from the standard {standard:g} amu, and Γ is "
                f"inversely proportional to the mass: state the mass with --masses {name}={standard:g}",
            )
        if (found := run.pseudo_path(name)).parent != run.path:
            yield Notice(
                "pseudopotential_elsewhere",
                f"the save folder has no copy of {found.name}, so {found} was read: make sure that pw.x used that file",
            )
    missing = sorted(set(run.species) - {run.species[atom] for atom in problem.atoms})
    if missing:
        yield Notice(
            "missing_species",
            f"no atom of {', '.join(missing)} was chosen, so G_ei lacks their contribution: add such atoms to --atoms",
        )
    if problem.vacuum_share:
        yield vacuum_notice(problem.vacuum_share)
    if len(run.rotations) > 1:
        yield Notice(
            "symmetric_cell",
            "the cell has exact symmetries, and in a perfect crystal the integral of the force correlation has no "
            "plateau: use a thermal snapshot",
        )


def result_notices(problem: Problem, variant: Variant, estimate: Estimate, result: Record) -> Iterator[Notice]:
    """Yield the warnings on one result."""
    values = result.values
    at_te = f"T_e = {values['te_eV']:.4g} eV"
    where = f"{variant.screening}, {at_te}"
    if variant.screening == "none":
        yield Notice(
            "unscreened",
            "without screening this is the Kubo-Greenwood value, which diverges with the cell size: do not use it as Γ",
        )
    elif variant.screening in _MODEL_ERRORS and problem.kind == "local":
        yield Notice(
            "jellium_screening",
            f"{variant.screening} screens the ions as a uniform electron gas would, which has been found to make Γ "
            f"{_MODEL_ERRORS[variant.screening]}. The stated error does not include this: use calibrated screening",
        )
    if variant.screening == PSEUDO_ATOM:
        yield Notice(
            "uncalibrated",
            "without calibration, the pseudo-atom force has been found to give Γ within about 10 % in H and d "
            "metals, and up to 30 % too high in Al. The stated error does not include this: run `aiida-friction "
            "calibrate`, and use calibrated screening",
        )
    yield from _temperature_notices(problem, variant)
    radius = wigner_seitz_radius(problem.run.electrons / problem.matter_volume)
    if variant.screening.startswith("lfc") and not LOCAL_FIELD_RADII[0] <= radius <= LOCAL_FIELD_RADII[1]:
        yield Notice("local_field_range", f"the local-field correction does not hold at r_s = {radius:.2g}: use rpa")
    if values["bands_needed"] > values["bands"]:
        yield Notice(
            "too_few_bands",
            f"{values['bands']} bands are too few for {at_te}: about {values['bands_needed']} are needed, "
            "so rerun the nscf with a larger nbnd",
        )
    # Scattering spreads a state over twice its own momentum, and the states that matter reach 3 T_e above μ.
    kinetic_energy = max(variant.potential - _valence_bottom(problem, variant), 0) + 3 * variant.temperature
    if 4 * kinetic_energy > problem.run.cutoff:
        yield Notice("low_cutoff", f"the cutoff of {2 * problem.run.cutoff:g} Ry is too low for {at_te}: raise ecutwfc")
    yield from _core_notices(problem, variant)
    if problem.settings.conductivity:
        yield from conductivity_notices(problem, variant, result)
    yield from _gap_notices(problem, estimate, at_te)
    has_bound_shells = bool(bound_electrons(problem.run).any())
    if heat_capacity_feels_level_shifts(has_bound_shells, problem.run.spins, variant.temperature):
        yield Notice(FROZEN_HEAT_CAPACITY, frozen_heat_capacity_warning(values["te_eV"]))
    for name, item in estimate.species.items():
        label = f"{name}, {where}" if len(problem.run.pseudos) > 1 else where
        yield from _species_notices(problem, estimate, item, label)
    ratio = values.get("sum_rule_ratio")
    if ratio is not None and not _SUM_RULE_RANGE[0] <= ratio <= _SUM_RULE_RANGE[1] and variant.screening != "none":
        yield Notice(
            "sum_rule_broken",
            f"the total force on all ions gives {ratio:.2f} times the exact G(0) of its sum rule ({where}), so this "
            "screening is inaccurate here: check Γ with calibrated screening",
        )


def _gap_notices(problem: Problem, estimate: Estimate, at_te: str) -> Iterator[Notice]:
    gap_eV = estimate.levels.gap * units.HARTREE_EV
    if not gap_eV:
        return
    if not estimate.levels.is_insulator:
        consequence = (
            "but the k-points are too few to tell whether it is real. Γ is computed as for a metal, and is far too "
            "high if this is an insulator: use a denser mesh and more empty bands"
        )
    elif problem.settings.has_default_estimator:
        consequence = (
            "so only thermally excited carriers cause friction. Γ, G_ei and C_e depend exponentially on the gap, "
            "which the k-points overstate and the functional understates: they may be off by orders of magnitude"
        )
    else:
        consequence = (
            "and the chosen estimator includes transitions across it, so Γ is meaningless: use the default estimator"
        )
    yield Notice("band_gap", f"the Kohn-Sham eigenvalues have a gap of {gap_eV:.2g} eV at μ ({at_te}), {consequence}")


def _species_notices(problem: Problem, whole: Estimate, estimate: SpeciesEstimate, where: str) -> Iterator[Notice]:
    """Warn of large errors in each species, since those of a minority would vanish in the mean."""
    relative = {name: error / (abs(estimate.friction) + 1e-300) for name, error in estimate.errors.items()}
    if relative["cutoff"] > _COARSE_ERROR:
        yield Notice(
            "low_cutoff",
            f"the states have weight up to the cutoff of {2 * problem.run.cutoff:g} Ry, so a higher cutoff may change "
            f"Γ by {relative['cutoff']:.0%} or more ({where}): raise ecutwfc",
        )
    if relative["distant_collisions"] > _COARSE_ERROR:
        yield Notice(
            "distant_collisions",
            "the cell is too small for distant electron-ion collisions, which leaves an error of "
            f"{relative['distant_collisions']:.0%} ({where}): use more atoms, and the default estimator, which "
            "corrects for them",
        )
    if relative["kpoints"] > _COARSE_ERROR and not whole.levels.is_insulator:
        yield Notice(
            "coarse_kpoints",
            f"the k-points are too coarse for this cell ({where}) and leave an error of about "
            f"{relative['kpoints']:.0%}, even if the plateau looks flat: use a denser mesh, shifted by a quarter of "
            "its step, or in a crystal by (1/8, 1/4, 3/8)",
        )
    if not estimate.plateau.found:
        yield Notice(
            "no_plateau",
            f"the running integral of the force correlation has no plateau ({where}), so Γ is not well defined: use "
            "more atoms or k-points",
        )
    time, latest = estimate.estimator.time * units.ATOMIC_TIME_FS, whole.heisenberg_time / 4 * units.ATOMIC_TIME_FS
    if time > latest and not estimate.estimator.keeps_diagonal:
        yield Notice(
            "late_t_star",
            f"at t* = {time:.3g} fs the discrete spectrum of this cell distorts the integral ({where}): choose a time "
            f"below {latest:.2g} fs, or use more atoms",
        )


def _core_notices(problem: Problem, variant: Variant) -> Iterator[Notice]:
    from ase.data import atomic_numbers

    run = problem.run
    shift = variant.potential - problem.cold_potential
    for pseudo in run.pseudos.values():
        atomic_number = atomic_numbers.get(pseudo.element, 0)
        if (holes := core_holes(atomic_number, pseudo.valence, variant.temperature, shift)) > MOST_HOLES:
            yield Notice("frozen_core_excited", core_warning(pseudo.element, holes, variant.temperature))


def _valence_bottom(problem: Problem, variant: Variant) -> float:
    """Return the lowest eigenvalue above the semicore states."""
    occupied = np.sort(problem.eigenvalues[problem.eigenvalues <= variant.potential])
    if free_electrons(problem.run) >= problem.run.electrons or not len(occupied):
        return float(problem.eigenvalues.min())
    below_gaps = np.flatnonzero(np.diff(occupied) > _SEMICORE_GAP)
    first_valence_state = below_gaps[-1] + 1 if len(below_gaps) else 0
    return float(occupied[first_valence_state])


def _temperature_notices(problem: Problem, variant: Variant) -> Iterator[Notice]:
    """Warn where the force and the spectrum of the run's temperature are used at another."""
    run = problem.run
    shift = abs(variant.temperature - (run.temperature or 0))
    fermi_temperature = fermi_energy(run.electrons / problem.matter_volume)
    if free_electrons(run) < run.electrons and shift > _D_BAND_SHIFT:
        yield Notice(
            "screened_at_run_te",
            "the force and the bands are those of the run's temperature, not of the requested T_e. With a cold run "
            "of Cu, that makes Γ 5 % too high at 0.5 eV and 12 to 17 % too high at 1 to 4 eV. The stated error does "
            "not include this: run pw.x at each T_e",
        )
    # Jellium is screened anew at each T_e, and changes by a per cent at a tenth of the Fermi temperature.
    elif variant.screening not in JELLIUM_SCREENINGS and shift > min(0.1 * fermi_temperature, 1 / units.HARTREE_EV):
        yield Notice(
            "screened_at_run_te",
            "the force is screened at the run's temperature, which is far from a requested T_e: run pw.x at each T_e",
        )


def vacuum_notice(share: float) -> Notice:
    return Notice(
        "vacuum",
        f"about {share:.0%} of the cell is vacuum. G_ei, C_e, σ, κ_e and the densities are per "
        f"volume of the whole cell: multiply them by {1 / (1 - share):.2f} for the matter alone. "
        "Γ is the mean over surface and inner atoms, and its corrections and errors assume bulk matter",
    )
