"""Converts the Kubo sums and the estimates to the records of the result file.

    G_ei = 3 n_i k_B Γ

gives the electron-ion coupling from the friction rate Γ and the ion density n_i, as Simoni and Daligault state after
their Eq. (1). It treats the ions as classical. This module is where Hartree atomic units are left, so every name that
it writes carries its unit.
"""

from typing import Any

import numpy as np

from aiida_friction import units
from aiida_friction.io.pseudopotentials.upf import Pseudopotential
from aiida_friction.io.results import Record
from aiida_friction.physics.band_interpolation import Levels
from aiida_friction.physics.bands import bands_needed, heat_capacity_of_all_bands
from aiida_friction.physics.error_budget import error_values
from aiida_friction.physics.estimators import gaussian_kernel, integral_kernel, smooth_width
from aiida_friction.physics.plateau import SEARCH_TIMES
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.physics.valence import frozen_core
from aiida_friction.problem import Problem, bound_electrons
from aiida_friction.program.estimates.conductivity import conductivity_record
from aiida_friction.program.estimates.friction import Estimate, SpeciesEstimate
from aiida_friction.program.execution.checkpoint import Sums
from aiida_friction.program.sums.transition_sums import ELEMENT_BINS

_FS = units.ATOMIC_TIME_FS
_EV = units.HARTREE_EV
_SPECTRUM_POINTS = 200
_DOS_POINTS = 500


def time_grid(problem: Problem) -> np.ndarray:
    """Return the times of the curves in fs; by default they resolve the fastest transition."""
    settings = problem.settings
    last = max(settings.t_max_fs, settings.t_star_fs or 0)
    resolving = min(0.025, 1.5 * _FS / np.ptp(problem.eigenvalues))
    step = settings.time_step_fs or max(0.025 / np.ceil(0.025 / resolving), last / 2400)
    return step * np.arange(int(last / step + 1e-9) + 1)


def system_record(problem: Problem) -> Record:
    """Describe the snapshot and its spectrum."""
    run, energies = problem.run, problem.eigenvalues
    masses_amu = problem.masses / units.AMU_ELECTRON_MASSES
    width = max(np.ptp(energies) / _DOS_POINTS * 2, 0.1 / _EV)
    axis = np.linspace(energies.min() - 4 * width, energies.max() + 4 * width, _DOS_POINTS)
    gaussian_sums = sum(
        weight * np.exp(-(((axis[:, None] - eigenvalues) / width) ** 2) / 2).sum(axis=1)
        for weight, eigenvalues in zip(run.weights, energies, strict=True)
    )
    dos = gaussian_sums / (np.sqrt(2 * np.pi) * width)
    values = {
        "species": list(run.species),
        "symbols": [run.pseudos[name].element for name in run.species],
        "electrons": run.electrons,
        "bands": energies.shape[1],
        "kpoints": len(run.kpoints) // run.spins,
        "spins": run.spins,
        "cutoff_Ry": 2 * run.cutoff,
        "functional": run.functional,
        "pw_version": run.pw_version,
        "run_te_eV": _rounded(run.temperature * _EV) if run.temperature else None,
        "pseudopotential_kind": problem.kind,
        "pseudopotentials": {name: pseudopotential_record(pseudo) for name, pseudo in run.pseudos.items()},
        "density_g_per_cm3": float(masses_amu.sum() * units.AMU_GRAM / (1e6 * _volume_m3(problem))),
        "ion_density_per_m3": len(run.species) / _volume_m3(problem),
        "vacuum_share": problem.vacuum_share,
    }
    arrays = {
        "cell_angstrom": run.cell * units.BOHR_ANGSTROM,
        "positions_angstrom": run.positions * units.BOHR_ANGSTROM,
        "masses_amu": masses_amu,
        "eigenvalues_eV": energies * _EV,
        "kpoint_weights": run.weights,
        "dos_energy_eV": axis * _EV,
        "dos_per_eV": dos / _EV,
    }
    return Record(values, arrays)


def pseudopotential_record(pseudo: Pseudopotential) -> dict[str, Any]:
    """Return what a result says of a pseudopotential."""
    from ase.data import atomic_numbers

    nuclear_charge = atomic_numbers.get(pseudo.element)
    return {
        "file": pseudo.name,
        "md5": pseudo.checksum,
        "kind": pseudo.kind,
        "valence": pseudo.valence,
        "frozen_core": frozen_core(nuclear_charge, pseudo.valence) if nuclear_charge else None,
    }


def result_records(problem: Problem, grid: FrequencyGrid, sums: Sums, estimates: list[Estimate]) -> list[Record]:
    """Return the record of each variant."""
    times = time_grid(problem)
    curves = {
        name: grid.to_time(sums[name][:-1], times[1] / _FS, len(times)) for name in ("atoms", "totals") if name in sums
    }
    for correlations, integrals in curves.values():
        correlations /= _FS**2
        integrals /= _FS
    means = sums["atoms"] @ problem.atom_weights
    # The friction spectrum γ(ω) is smoothed over the spacing of its points, and over at least 0.3 eV.
    frequencies = np.linspace(0, grid.frequencies[-1], _SPECTRUM_POINTS)
    width = max(frequencies[1], 0.3 / _EV)
    spectra = np.array([gaussian_kernel(width, centre)(grid.frequencies) @ means[:-1] for centre in frequencies])
    records = []
    for index, estimate in enumerate(estimates):
        correlations, integrals = (curve[:, index].T for curve in curves["atoms"])
        record = _scalars(problem, index, estimate, grid, sums["atoms"][:, index] @ problem.species_means)
        species_integrals = np.array([item.smooth_integral for item in estimate.species.values()])
        record.arrays.update(
            time_fs=times,
            g_per_fs2=problem.atom_weights @ correlations,
            running_integral_per_fs=problem.atom_weights @ integrals,
            corrected_running_integral_per_fs=problem.atom_weights @ integrals + times * means[-1, index] / _FS**2,
            window_time_fs=SEARCH_TIMES * _FS,
            smooth_integral_per_fs=estimate.mean("smooth_integral") / _FS,
            per_species_smooth_integral_per_fs=species_integrals / _FS,
            per_atom_g_per_fs2=correlations,
            per_atom_running_integral_per_fs=integrals,
            frequency_eV=frequencies * _EV,
            friction_spectrum_per_fs=spectra[:, index] / _FS,
        )
        if "totals" in sums:
            record.update(_sum_rules(sums["totals"][:, index], *(curve[:, index] for curve in curves["totals"])))
        if "diffusivities" in sums:
            levels = estimate.levels.best
            record.update(conductivity_record(problem, problem.variants[index], sums["diffusivities"], levels))
        if problem.settings.rescale:
            record.update(_rescaled(record))
        if problem.settings.diagnostics:
            record.update(_diagnostics(grid, sums["elements"][:, index], sums["counts"], estimate))
        records.append(record)
    return records


def _rounded(value: float) -> float:
    """Drop the noise of unit conversions, so that users can match a temperature or time that they gave."""
    return float(f"{value:.10g}")


def _volume_m3(problem: Problem) -> float:
    return problem.run.volume * (units.BOHR_ANGSTROM * 1e-10) ** 3


def _coupling(problem: Problem, count: int, friction: float) -> float:
    """Return G_ei = 3 n_i k_B Γ for `count` ions."""
    return float(3 * count / _volume_m3(problem) * units.BOLTZMANN_J_PER_K * friction / (_FS * 1e-15))


def _uncertainty(
    problem: Problem, ions: int, errors: dict[str, float], sampling: float, deviations: np.ndarray
) -> dict[str, Any]:
    """Return the errors of the Γ of this many ions and of their G_ei, with their parts."""
    parts = {name: error / _FS for name, error in errors.items()}
    return {
        **error_values(parts, sampling / _FS, _coupling(problem, ions, _FS)),
        "errors_per_fs": parts,
        "kpoint_sampling_error_per_fs": sampling / _FS,
        "kpoint_jackknife_per_fs": (deviations / _FS).tolist(),
    }


def _species_values(problem: Problem, name: str, estimate: SpeciesEstimate) -> dict[str, Any]:
    count = problem.run.species.count(name)
    return {
        "mass_amu": _rounded(problem.masses[problem.run.species.index(name)] / units.AMU_ELECTRON_MASSES),
        "count": count,
        "friction_per_fs": estimate.friction / _FS,
        "coupling_W_per_m3K": _coupling(problem, count, estimate.friction),
        "t_star_fs": _rounded(estimate.estimator.time * _FS),
        **_uncertainty(problem, count, estimate.errors, estimate.kpoint_sampling, estimate.kpoint_deviations),
    }


def _cross_checks(problem: Problem, estimate: Estimate, grid: FrequencyGrid, spectra: np.ndarray) -> dict[str, float]:
    """Return Γ by the estimator of Simoni and Daligault and by a Gaussian delta, from the spectra (ω, species)."""
    paper = broadened = 0.0
    chosen_width = problem.settings.broadening_eV and problem.settings.broadening_eV / _EV
    for item, spectrum in zip(estimate.species.values(), spectra.T, strict=True):
        paper += item.share * float(integral_kernel(item.estimator.time)(grid.frequencies) @ spectrum[:-1])
        delta = gaussian_kernel(chosen_width or smooth_width(item.estimator.time))(grid.frequencies)
        broadened += item.share * float(delta @ spectrum[:-1] + item.estimator.keeps_diagonal * delta[0] * spectrum[-1])
    return {
        "paper_friction_per_fs": paper / _FS,
        "broadening_eV": _rounded((chosen_width or smooth_width(estimate.main_species.estimator.time)) * _EV),
        "broadened_friction_per_fs": broadened / _FS,
    }


def _heat_capacity(problem: Problem, levels: Levels, temperature: float) -> float:
    """Return C_e at fixed eigenvalues, in J/(m³ K)."""
    run, bound_bands = problem.run, bound_electrons(problem.run).sum() / 2
    of_cell = heat_capacity_of_all_bands(
        levels.energies, levels.weights, run.electrons, run.volume, temperature, bound_bands
    )
    return of_cell * units.BOLTZMANN_J_PER_K / _volume_m3(problem)


def _scalars(problem: Problem, index: int, estimate: Estimate, grid: FrequencyGrid, spectra: np.ndarray) -> Record:
    """Return the values of one variant; `spectra` (ω, species) are the means over the atoms of each species."""
    run, variant, main = problem.run, problem.variants[index], estimate.main_species
    ions = sum(run.species.count(name) for name in estimate.species)
    per_atom, shares = estimate.of_atoms("per_atom"), [item.share for item in estimate.species.values()]
    uncorrected, distant, sampling = (
        float(estimate.mean(name)) for name in ("uncorrected", "distant", "kpoint_sampling")
    )
    from_kpoints = sum(item.share * (item.kpoint_factor - 1) * item.uncorrected for item in estimate.species.values())
    values = {
        "screening": variant.screening,
        "te_eV": _rounded(variant.temperature * _EV),
        "friction_per_fs": estimate.friction / _FS,
        "coupling_W_per_m3K": _coupling(problem, ions, estimate.friction),
        **_uncertainty(problem, ions, estimate.errors, sampling, estimate.mean("kpoint_deviations")),
        "uncorrected_friction_per_fs": uncorrected / _FS,
        "uncorrected_coupling_W_per_m3K": _coupling(problem, ions, uncorrected),
        "corrections_per_fs": {"kpoints": from_kpoints / _FS, "distant_collisions": distant / _FS},
        "estimator": main.estimator.name,
        "t_star_fs": _rounded(main.estimator.time * _FS),
        "plateau_window_fs": [_rounded(time * _FS) for time in (main.plateau.first, main.plateau.last)],
        **_cross_checks(problem, estimate, grid, spectra),
        "g0_per_fs2": float(spectra[:-1].sum(axis=0) @ shares) / _FS**2,
        "atoms": problem.atoms.tolist(),
        "per_atom_friction_per_fs": (per_atom / _FS).tolist(),
        "atom_spread_per_fs": float(per_atom.std(ddof=1)) / _FS if len(problem.atoms) > 1 else None,
        "species": {name: _species_values(problem, name, item) for name, item in estimate.species.items()},
        "chemical_potential_eV": variant.potential * _EV,
        "band_gap_eV": estimate.levels.gap * _EV,
        "electron_heat_capacity_J_per_m3K": _heat_capacity(problem, estimate.levels.best, variant.temperature),
        "bands": problem.eigenvalues.shape[1],
        "bands_needed": bands_needed(problem.eigenvalues, run.weights, run.electrons, run.volume, variant.temperature),
    }
    return Record(values)


def _sum_rules(spectrum: np.ndarray, correlations: np.ndarray, integrals: np.ndarray) -> Record:
    model, exact, difference = spectrum[:-1].sum(axis=0).tolist()
    # Without scattering both sides vanish, and there is nothing to compare.
    values = {
        "sum_rule_ratio": model / exact if exact > 0 else None,
        "sum_rule_error": (max(difference, 0) / exact) ** 0.5 if exact > 0 else None,
        "total_force_g0_per_fs2": model / _FS**2,
        "exact_total_force_g0_per_fs2": exact / _FS**2,
    }
    arrays = {
        "total_force_g_per_fs2": correlations[:, 0],
        "total_force_integral_per_fs": integrals[:, 0],
        "exact_total_force_g_per_fs2": correlations[:, 1],
        "exact_total_force_integral_per_fs": integrals[:, 1],
    }
    return Record(values, arrays)


def _rescaled(record: Record) -> Record:
    """Return Γ and G_ei times G_exact(0)/G(0), the rescaling of Simoni and Daligault's Eq. (51)."""
    ratio = record.values["sum_rule_ratio"]
    names = ("friction_per_fs", "coupling_W_per_m3K")
    values = {f"rescaled_{name}": record.values[name] / ratio if ratio else None for name in names}
    names = ("total_force_g_per_fs2", "total_force_integral_per_fs")
    return Record(values, {f"rescaled_{name}": record.arrays[name] / ratio for name in names if ratio})


def _diagnostics(grid: FrequencyGrid, squares: np.ndarray, counts: np.ndarray, estimate: Estimate) -> Record:
    filled = counts > 0
    energies = (np.arange(ELEMENT_BINS) + 0.5) * grid.frequencies[-1] / ELEMENT_BINS
    atoms, edges = np.histogram(estimate.of_atoms("per_atom") / _FS, bins="sturges")
    arrays = {
        "transition_energy_eV": energies[filled] * _EV,
        "force_element_Ha_per_bohr": np.sqrt(squares[filled] / counts[filled]),
        "histogram_edges_per_fs": edges,
        "histogram_atoms": atoms,
    }
    return Record(arrays=arrays)
