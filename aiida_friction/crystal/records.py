"""Converts a crystal's estimates to the named, unit-carrying records of the result file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from ase.data import atomic_numbers
from scipy import constants

from aiida_friction import units
from aiida_friction.crystal.electron_scattering import onset_temperature
from aiida_friction.crystal.estimate import ERRORS_IN_HALVING, Estimate
from aiida_friction.crystal.heat_capacity import self_consistency_factors
from aiida_friction.crystal.runs import CrystalRuns
from aiida_friction.crystal.sampling import Couplings
from aiida_friction.crystal.spectrum import BandStructure
from aiida_friction.io.results import Record
from aiida_friction.physics.valence import conduction_electrons
from aiida_friction.problem import most_general_kind
from aiida_friction.program.records import pseudopotential_record
from aiida_friction.settings import CRYSTAL, SELF_CONSISTENT

# One atomic unit of each quantity in the unit of its name.
_BOHR_M = 1e-10 * units.BOHR_ANGSTROM
_TIME_S = 1e-15 * units.ATOMIC_TIME_FS
_MEV = 1e3 * units.HARTREE_EV
_PER_FS = 1 / units.ATOMIC_TIME_FS
_J_PER_M3K = units.BOLTZMANN_J_PER_K / _BOHR_M**3
_W_PER_M3K = _J_PER_M3K / _TIME_S
_W_PER_MK = _W_PER_M3K * _BOHR_M**2
_S_PER_M = constants.e**2 / (constants.hbar * _BOHR_M)


@dataclass(frozen=True, eq=False)
class Vibrations:
    """The properties of the phonons that the results report."""

    #: The lowest ω with cold electrons and at the T_e of the runs; an imaginary one is negative.
    lowest: float
    lowest_when_heated: float
    #: The root mean square of ω at the T_e of the runs.
    mean_when_heated: float
    #: The heat capacity of the primitive cell in k_B and its error, for each T_i.
    heat_capacities: np.ndarray
    heat_capacity_errors: np.ndarray

    @property
    def are_stable(self) -> bool:
        return self.lowest > 0


def system_record(runs: CrystalRuns, bands: BandStructure, vibrations: Vibrations, sum_rule_residual: float) -> Record:
    """Describe the crystal and its ground state, which all results share."""
    run, crystal = runs.primitive.run, runs.crystal
    assert run.temperature
    volume_m3 = crystal.volume * _BOHR_M**3
    masses_amu = runs.masses / units.AMU_ELECTRON_MASSES
    values = {
        "phase": CRYSTAL,
        "species": list(run.species),
        "symbols": [run.pseudos[name].element for name in run.species],
        "electrons": run.electrons,
        "bands": run.eigenvalues.shape[1],
        "kpoints": int(bands.mesh.size.prod()),
        "kpoint_mesh": bands.mesh.size.tolist(),
        "supercell_atoms": runs.supercell.atom_count,
        "spins": run.spins,
        "cutoff_Ry": 2 * run.cutoff,
        "functional": run.functional,
        "pw_version": run.pw_version,
        "run_te_eV": _rounded(run.temperature * units.HARTREE_EV),
        "pseudopotential_kind": most_general_kind(run),
        "pseudopotentials": {name: pseudopotential_record(pseudo) for name, pseudo in run.pseudos.items()},
        "density_g_per_cm3": float(masses_amu.sum() * units.AMU_GRAM / (1e6 * volume_m3)),
        "ion_density_per_m3": len(run.species) / volume_m3,
        "space_group": crystal.space_group.symbol,
        "primitive_cell_angstrom": (crystal.cell * units.BOHR_ANGSTROM).round(8).tolist(),
        "fractional_positions": crystal.fractions.round(8).tolist(),
        "band_gap_eV": bands.gap * units.HARTREE_EV,
        "lowest_phonon_energy_meV": vibrations.lowest_when_heated * _MEV,
        "rms_phonon_energy_meV": vibrations.mean_when_heated * _MEV,
        "acoustic_sum_rule_residual": sum_rule_residual,
    }
    return Record(values, {"masses_amu": masses_amu})


def _rounded(value: float) -> float:
    return float(f"{value:.10g}")


def result_record(
    runs: CrystalRuns, couplings: Couplings, vibrations: Vibrations, estimate: Estimate, ti_index: int
) -> Record:
    """Return the result at the estimate's T_e and one T_i. Quantities that need stable phonons may be absent."""
    spectrum = estimate.spectrum
    values = {"screening": SELF_CONSISTENT, "te_eV": _rounded(spectrum.temperature * units.HARTREE_EV)}
    values |= _friction(runs, estimate) | _electrons(runs, estimate)
    if vibrations.are_stable:
        values |= _with_phonons(runs, couplings, estimate, ti_index)
        per_volume = _J_PER_M3K / runs.crystal.volume
        values["lattice_heat_capacity_J_per_m3K"] = per_volume * vibrations.heat_capacities[ti_index]
        values["lattice_heat_capacity_error_J_per_m3K"] = per_volume * vibrations.heat_capacity_errors[ti_index]
    counts = spectrum.degeneracy * spectrum.state_counts.sum(axis=0)
    arrays = {
        "dos_energy_eV": spectrum.energies * units.HARTREE_EV,
        "dos_per_eV": counts / (spectrum.bin_width * units.HARTREE_EV),
    }
    return Record(
        {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}, arrays
    )


def _with_error(estimate: Estimate, name: str, key: str, scale: float, index: Any = ()) -> dict[str, float]:
    """Return an observable and its error under a key such as `coupling{}_W_per_m3K`, with `_error` at the braces."""
    value, error = estimate.values[name][index], estimate.error(name)[index]
    return {key.format(""): float(scale * value), key.format("_error"): float(scale * error)}


def _friction(runs: CrystalRuns, estimate: Estimate) -> dict[str, Any]:
    values: dict[str, Any] = {"errors_per_fs": {}, "species": {}, "sampled_pairs": estimate.pairs}
    for name, key, scale in (
        ("friction", "friction{}_per_fs", _PER_FS),
        ("coupling", "coupling{}_W_per_m3K", _W_PER_M3K),
    ):
        values |= _with_error(estimate, name, key, scale)
        systematic = np.linalg.norm([part[name] for kind, part in estimate.errors.items() if kind != "sampling"])
        values[key.format("_statistical_error")] = scale * estimate.errors["sampling"][name]
        values[key.format("_systematic_error")] = scale * systematic
        values[f"uncorrected_{key.format('')}"] = scale * estimate.uncorrected[name]
    values["corrections_per_fs"] = {
        "supercell": float(values["friction_per_fs"] - values["uncorrected_friction_per_fs"])
    }
    values["errors_per_fs"] = {kind: float(_PER_FS * part["friction"]) for kind, part in estimate.errors.items()}
    species = runs.crystal.species
    for index, name in enumerate(dict.fromkeys(species)):
        to_coupling = 3 * species.count(name) / runs.crystal.volume * _W_PER_M3K
        values["species"][name] = {
            "mass_amu": runs.primitive.run.masses_amu[name],
            "count": runs.supercell.sites.species.count(name),
            **_with_error(estimate, "species_friction", "friction{}_per_fs", _PER_FS, index),
            **_with_error(estimate, "species_friction", "coupling{}_W_per_m3K", to_coupling, index),
        }
    shares = np.resize(estimate.values["spin_coupling"], 2)
    values["spin_shares"] = dict(zip(("up", "down"), (shares / shares.sum()).tolist(), strict=True))
    return values | _with_error(estimate, "second_moment", "lambda_omega2{}_meV2", _MEV**2)


def _electrons(runs: CrystalRuns, estimate: Estimate) -> dict[str, Any]:
    spectrum, halved, atoms = estimate.spectrum, estimate.halved_spectrum, len(runs.crystal.species)
    factor, halved_factor = self_consistency_factors(runs.crystal, runs.scf, runs.warmer_scf, spectrum.temperature)
    frozen = spectrum.frozen_heat_capacity
    changes = (factor * (halved.frozen_heat_capacity - frozen), (halved_factor - factor) * frozen)
    potential_change_eV = abs(halved.potential - spectrum.potential) * units.HARTREE_EV
    per_volume = _J_PER_M3K / runs.crystal.volume
    return {
        "electron_heat_capacity_J_per_m3K": per_volume * factor * frozen,
        "electron_heat_capacity_error_J_per_m3K": per_volume * np.hypot(*changes) / ERRORS_IN_HALVING,
        "frozen_level_heat_capacity_J_per_m3K": per_volume * frozen,
        "chemical_potential_eV": spectrum.potential * units.HARTREE_EV,
        "chemical_potential_error_eV": potential_change_eV / ERRORS_IN_HALVING,
        "density_of_states_per_eV": spectrum.thermal_density_of_states / (atoms * units.HARTREE_EV),
        "magnetic_moment_muB_per_atom": (spectrum.electrons[0] - spectrum.electrons[-1]) / atoms,
    }


def _with_phonons(runs: CrystalRuns, couplings: Couplings, estimate: Estimate, ti_index: int) -> dict[str, Any]:
    values: dict[str, Any] = {
        **_with_error(estimate, "quantum_coupling", "quantum_coupling{}_W_per_m3K", _W_PER_M3K, ti_index),
        **_with_error(estimate, "mass_enhancement", "lambda{}", 1),
        **_with_error(estimate, "electrical_conductivity", "electrical_conductivity{}_S_per_m", _S_PER_M, ti_index),
        **_with_error(estimate, "thermal_conductivity", "thermal_conductivity{}_W_per_mK", _W_PER_MK, ti_index),
    }
    conductivity = values["electrical_conductivity_S_per_m"]
    values["resistivity_ohm_m"] = 1 / conductivity
    values["resistivity_error_ohm_m"] = values["electrical_conductivity_error_S_per_m"] / conductivity / conductivity

    edges = couplings.frequency_edges
    frequencies = (edges[1:] + edges[:-1]) / 2
    # λ = 2 ∫ α²F(ω) dω/ω
    eliashberg = estimate.values["mass_enhancement_by_frequency"] / np.diff(edges) * frequencies / 2
    values |= {"phonon_energies_meV": (_MEV * frequencies).round(4).tolist(), "alpha2F": eliashberg.round(6).tolist()}

    modes = couplings.modes.frequencies
    per_atom = 3 * np.histogram(modes, edges)[0] / (modes.size * _MEV * np.diff(edges))
    values["phonon_density_of_states_per_meV"] = per_atom.round(6).tolist()

    run, volume = runs.primitive.run, runs.crystal.volume
    conducting = sum(conduction_electrons(atomic_numbers[run.pseudos[name].element]) for name in run.species)
    states_per_volume = estimate.spectrum.thermal_density_of_states / volume
    onset = onset_temperature(conducting / volume, states_per_volume, estimate.values["relaxation_time"][ti_index])
    return values | {"electron_scattering_onset_K": onset * units.HARTREE_KELVIN}
