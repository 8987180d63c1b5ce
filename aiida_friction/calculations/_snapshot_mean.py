"""The means of the results of several snapshots, and their errors.

The snapshots share their cell, k-points and cutoff, so the systematic errors of those do not average out. All that
differs between them at random shows in their scatter, and falls as the root of their number.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from aiida_friction.io.tabular.columns import HEAT_CAPACITY, HEAT_CAPACITY_ERROR
from aiida_friction.physics import error_model
from aiida_friction.physics.error_budget import error_values, without
from aiida_friction.physics.snapshot_statistics import arrangement_error, shared_variance_share, standard_error

Results = Sequence[Mapping[str, Any]]

CONDUCTIVITIES = {
    "electrical_conductivity_S_per_m": "electrical_conductivity_error_S_per_m",
    "thermal_conductivity_W_per_mK": "thermal_conductivity_error_W_per_mK",
}
_COMMON_ERRORS = ("plateau", "kpoints", "finite_size", "distant_collisions", "cutoff", "calibration_transfer")
_ERRORS_OF_EIGENVALUES = ("kpoints", "finite_size", "cutoff")
_PLAIN_MEANS = (
    "mean_free_path_angstrom",
    "uncorrected_friction_per_fs",
    "uncorrected_coupling_W_per_m3K",
    "t_star_fs",
    "paper_friction_per_fs",
    "atom_spread_per_fs",
    "chemical_potential_eV",
    "band_gap_eV",
    "electron_heat_capacity_J_per_m3K",
    "sum_rule_ratio",
    "sum_rule_error",
    "rescaled_friction_per_fs",
    "rescaled_coupling_W_per_m3K",
)
# Fewer atoms do not show their spread well.
_FEWEST_ATOMS_FOR_A_SPREAD = 6


def mean_of(name: str, records: Results) -> float:
    return float(np.mean([record[name] for record in records]))


def _means_of(names: Sequence[str], records: Results) -> dict[str, float]:
    """Return the means of those of these values that all records have."""
    return {name: mean_of(name, records) for name in names if all(item.get(name) is not None for item in records)}


def mean_result(
    results: Results, species_of_atoms: Sequence[Sequence[str]], has_one_arrangement: bool
) -> dict[str, Any]:
    """Return the mean of one screening and T_e. `species_of_atoms` names all atoms of each snapshot.

    With `has_one_arrangement`, the snapshots are of one random arrangement of a solid solution.
    """
    counts = {name: kind["count"] for name, kind in results[0]["species"].items()}
    species, from_arrangement = {}, []
    for name, count in counts.items():
        per_atom = [_frictions_of(name, *pair) for pair in zip(results, species_of_atoms, strict=True)]
        extra = {"arrangement": arrangement_error(np.array(per_atom))} if has_one_arrangement else {}
        species[name] = _species_mean([result["species"][name] for result in results], per_atom, extra)
        from_arrangement.append(count / sum(counts.values()) * extra.get("arrangement", 0))

    # The species have the same unlike neighbours in common, so their errors add up.
    extra = {"arrangement": sum(from_arrangement)} if has_one_arrangement else {}
    per_atom = [np.array(result["per_atom_friction_per_fs"]) for result in results]
    mean = _friction_mean(results, _expected_scatter(per_atom, sum(counts.values())), extra)
    frictions = [result["friction_per_fs"] for result in results]
    corrections = [result.get("corrections_per_fs", {}) for result in results]
    return mean | {
        "per_snapshot_friction_per_fs": frictions,
        "snapshot_spread_per_fs": float(np.std(frictions, ddof=1)) if len(results) > 1 else None,
        "species": species,
        **_conductivities(results),
        **_errors_from_eigenvalues(results, mean["errors_per_fs"], mean["friction_per_fs"]),
        "corrections_per_fs": _means_of(list(corrections[0]), corrections),
        **_means_of(_PLAIN_MEANS, results),
    }


def _frictions_of(name: str, result: Mapping[str, Any], species_of_atoms: Sequence[str]) -> np.ndarray:
    """Return Γ_a of the computed atoms of one species."""
    is_member = np.array(species_of_atoms)[result["atoms"]] == name
    return np.array(result["per_atom_friction_per_fs"])[is_member]


def _expected_scatter(per_atom: Sequence[np.ndarray], count: int) -> float:
    """Return the usual relative scatter between snapshots, or less where the atoms are alike, as in a hot plasma."""
    of_one_atom = error_model.SNAPSHOT_SCATTER_OF_ONE_ATOM
    if min(map(len, per_atom)) >= _FEWEST_ATOMS_FOR_A_SPREAD:
        least, slope = error_model.SNAPSHOT_SCATTER_FROM_SPREAD
        spread = np.mean([values.std(ddof=1) / (abs(values.mean()) + 1e-300) for values in per_atom])
        of_one_atom = min(of_one_atom, least + slope * float(spread))
    return of_one_atom / math.sqrt(count)


def _friction_mean(records: Results, expected_scatter: float, extra_errors: dict[str, float]) -> dict[str, Any]:
    """Return Γ and G_ei with their errors, from the values of the whole cell or of one species in each snapshot."""
    frictions = np.array([item["friction_per_fs"] for item in records])
    parts = [item["errors_per_fs"] for item in records]
    friction, coupling = float(frictions.mean()), mean_of("coupling_W_per_m3K", records)
    errors = _means_of(_COMMON_ERRORS, parts) | extra_errors

    # The elements on the k-points are a sample, which is partly another in each snapshot: not at all in a crystal.
    sampling = float(np.mean([item.get("kpoint_sampling_error_per_fs", 0) for item in records]))
    jackknives = [item.get("kpoint_jackknife_per_fs", []) for item in records]
    is_comparable = len({len(jackknife) for jackknife in jackknives}) == 1
    shared = sampling * math.sqrt(shared_variance_share(np.array(jackknives)) if is_comparable else 1)
    independent = without(sampling, shared)
    errors["kpoints"] = without(errors["kpoints"], independent)

    from_subsets = float(np.mean([math.hypot(part["atoms"], part.get("sampled_pairs", 0)) for part in parts]))
    expected = math.hypot(expected_scatter * friction, from_subsets, independent)
    # The snapshots scatter by the noise of their calibrations too, which is a part of its own.
    calibration_variance = float(np.mean([part.get("calibration", 0) ** 2 for part in parts]))
    errors["snapshots"] = standard_error(frictions, expected, calibration_variance)
    if "calibration" in parts[0]:
        errors["calibration"] = math.sqrt(calibration_variance / len(parts))
    return {
        "friction_per_fs": friction,
        "coupling_W_per_m3K": coupling,
        **error_values(errors, shared, coupling / friction if friction else 0),
        "errors_per_fs": errors,
        "kpoint_sampling_error_per_fs": shared,
    }


def _species_mean(kinds: Results, per_atom: Sequence[np.ndarray], extra_errors: dict[str, float]) -> dict[str, Any]:
    mean: dict[str, Any] = {name: kinds[0][name] for name in ("mass_amu", "count")}
    mean |= _means_of(("friction_per_fs", "coupling_W_per_m3K", "t_star_fs", "calibration_factor"), kinds)
    # The results of earlier versions have no errors for a species.
    if "errors_per_fs" in kinds[0]:
        mean |= _friction_mean(kinds, _expected_scatter(per_atom, mean["count"]), extra_errors)
    if "calibration_factor" in mean:
        factor_errors = [kind["calibration_factor_error"] for kind in kinds]
        mean["calibration_factor_error"] = math.hypot(*factor_errors) / len(kinds)
    return mean


def _conductivities(results: Results) -> dict[str, float]:
    if "mean_free_path_angstrom" not in results[0]:
        return {}
    means: dict[str, float] = {}
    for name, error_name in CONDUCTIVITIES.items():
        values, errors = np.array([(result[name], result[error_name]) for result in results]).T
        expected = error_model.CONDUCTIVITY_SCATTER_OF_ONE_ATOM * values.mean() / np.sqrt(len(results[0]["atoms"]))
        means |= {name: float(values.mean()), error_name: math.hypot(errors.mean(), standard_error(values, expected))}
    return means


def _errors_from_eigenvalues(results: Results, errors: dict[str, float], friction: float) -> dict[str, float]:
    """Return the uncertainties of C_e and μ, from the parts of the uncertainty of Γ that affect the eigenvalues."""
    capacities = np.array([result[HEAT_CAPACITY] for result in results])
    potentials = np.array([result["chemical_potential_eV"] for result in results])
    of_friction = math.hypot(*(errors.get(name, 0) for name in _ERRORS_OF_EIGENVALUES)) / (abs(friction) + 1e-300)
    # Γ goes as the square of the density of states, and C_e as its first power.
    of_states = of_friction / 2

    def error(values: np.ndarray, scale: float) -> float:
        from_snapshots = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else 0
        return float(np.hypot(of_states * scale, from_snapshots))

    return {
        HEAT_CAPACITY_ERROR: error(capacities, capacities.mean()),
        "chemical_potential_error_eV": error(potentials, results[0]["te_eV"]),
    }
