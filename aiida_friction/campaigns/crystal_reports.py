"""What the commands print of a crystal: the material, the jobs of a dry run, and the results."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tabulate import tabulate

from aiida_friction.campaigns.dry_run import cost_summary, job_table, refinement_summary
from aiida_friction.campaigns.statement import material_in_cell
from aiida_friction.results.material import HARMONIC, material_statement
from aiida_friction.results.material_warnings import material_warnings
from aiida_friction.settings import CRYSTAL
from aiida_friction.workflows import basics
from aiida_friction.workflows.crystal import steps
from aiida_friction.workflows.crystal.plan import first_sizes
from aiida_friction.workflows.crystal.refinement import budget_seconds
from aiida_friction.workflows.crystal.sweep import Case


def statement(cases: Iterable[Case], notes: Iterable[str]) -> str:
    """Return the description of the crystal at each density, the notes, and the warnings."""
    states = {(case.density, ti_eV): case.inputs for case in cases for ti_eV in case.inputs["ti_eV"].get_list()}
    materials = [
        material_in_cell(inputs["structure"], inputs["scf"]["pw"], CRYSTAL, ti_eV, HARMONIC)
        for (_, ti_eV), inputs in states.items()
    ]
    warnings = dict.fromkeys(f"Warning: {warning}" for material in materials for warning in material_warnings(material))
    return "\n".join([material_statement(materials), *(f"Note: {note}" for note in notes), *warnings])


def describe_cases(inputs: Mapping[str, Any], cases: Mapping[str, Case]) -> str:
    """Return a table of the jobs of a crystal's campaign, and their totals."""
    if not cases:
        return "Nothing is left to compute."
    sizes = {name: first_sizes(case.inputs) for name, case in cases.items()}
    planned = {name: steps.estimated_jobs(case.inputs, sizes[name]) for name, case in cases.items()}
    jobs = [job for of_case in planned.values() for job in of_case]
    limit = basics.job_limit(inputs, next(iter(cases.values())).inputs["scf"]["pw"])
    disks = sorted(sum(job.disk_GB for job in of_case) for of_case in planned.values())
    # A run's wavefunctions are deleted when it ends, unless they are to be kept.
    disk_GB = sum(disks[-limit:] if inputs["clean_workdir"] else disks)
    table = job_table(planned, {name: size.atoms for name, size in sizes.items()})
    lines = [table, *cost_summary(jobs, limit, disk_GB)]
    refinable = [name for name, case in cases.items() if len(case.inputs["te_eV"])]
    if refinement_seconds := sum(budget_seconds(cases[name].inputs, sizes[name]) for name in refinable):
        lines.append(refinement_summary(sizes[refinable[0]].plan.accuracy, refinement_seconds))
    return "\n".join(lines)


def _column(points: Sequence[Any], key: str, unit: float = 1) -> list[str]:
    """Return `value ± error` for a key with braces where its error has `_error`."""
    cells = []
    for point in points:
        value, error = point.get(key.format("")), point.get(key.format("_error"))
        cells.append("" if value is None else _with_error(value / unit, error / unit))
    return cells


def _with_error(value: float, error: float) -> str:
    """Round both to two digits of the error, but to at most five digits of the value."""
    resolution = max(error, 1e-3 * abs(value))
    if not 1e-5 < resolution < 1e5:
        return f"{value:.3g} ± {error:.2g}"
    digits = 1 - math.floor(math.log10(resolution))
    return " ± ".join(f"{round(number, digits):.{max(digits, 0)}f}" for number in (value, error))


def two_temperature_table(points: Sequence[Any]) -> str:
    """Return a table of what a two-temperature model needs besides the G_ei that `format_points` prints."""
    columns = {
        "ρ (g/cm³)": [f"{point['density_g_per_cm3']:.4g}" for point in points],
        "T_i (K)": [f"{point['ti_K']:.0f}" for point in points],
        "T_e (K)": [f"{point['te_K']:.0f}" for point in points],
        "quantum G (10¹⁷ W/m³K)": _column(points, "quantum_coupling{}_W_per_m3K", 1e17),
        "C_e (kJ/m³K)": _column(points, "electron_heat_capacity{}_J_per_m3K", 1e3),
        "μ (eV)": _column(points, "chemical_potential{}_eV"),
        "κ_e (W/mK)": _column(points, "thermal_conductivity{}_W_per_mK"),
    }
    if len(set(columns["ρ (g/cm³)"])) == 1:
        del columns["ρ (g/cm³)"]
    if any(point["spins"] == 2 for point in points):
        columns["moment (μ_B/atom)"] = [f"{point['magnetic_moment_muB_per_atom']:.3f}" for point in points]
        columns["spin-up share of G"] = [f"{point['spin_shares']['up']:.1%}" for point in points]
    lines = [tabulate(columns, "keys", disable_numparse=True)]
    coldest = min(points, key=lambda point: point["te_eV"])
    if "lambda" in coldest.keys():  # noqa: SIM118 (an AiiDA node has no `in`)
        lines += _phonon_summary(coldest)
    return "\n".join(lines)


def _phonon_summary(point: Any) -> list[str]:
    """Return the sentences on the quantities of one state point that depend on the phonons."""

    def with_error(key: str, unit: float = 1) -> str:
        return _column([point], key, unit)[0]

    coupling_constant, second_moment = with_error("lambda{}"), with_error("lambda_omega2{}_meV2")
    resistivity = with_error("resistivity{}_ohm_m", 1e-8)
    lattice_heat_capacity = with_error("lattice_heat_capacity{}_J_per_m3K", 1e6)
    onset_K = float(f"{point['electron_scattering_onset_K']:.2g}")
    return [
        f"At T_e = {point['te_K']:.0f} K and T_i = {point['ti_K']:.0f} K, the electron-phonon coupling constant is "
        f"λ = {coupling_constant}, and λ⟨ω²⟩ = {second_moment} meV².",
        f"At these temperatures the resistivity is {resistivity} µΩ cm, and the lattice heat capacity is "
        f"{lattice_heat_capacity} MJ/m³K.",
        "The thermal conductivity κ_e leaves out electron-electron scattering, so it is an upper bound from about "
        f"T_e = {onset_K:.0f} K on.",
    ]
