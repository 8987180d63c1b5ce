"""Input lines for `fix ttm` of LAMMPS, at one T_e."""

from pathlib import Path

from aiida_friction import units
from aiida_friction.io.tabular.columns import CONDUCTIVITY, COUPLING, HEAT_CAPACITY
from aiida_friction.results.dataset import Dataset
from aiida_friction.results.exports.origin import (
    atoms_text,
    comment_lines,
    conductivity_notes,
    densities,
    is_mixture,
    origin_line,
    single_friction,
    supplied_notes,
)
from aiida_friction.settings import CRYSTAL

# One W/(m K) in eV/(ps Å K).
_METAL_CONDUCTIVITY = 1e-22 / units.EV_JOULE


def write_lammps_ttm(dataset: Dataset, path: Path) -> list[str]:
    """Write the lines, and return what is approximated."""
    point, snapshots = dataset.only_point(), dataset.best().snapshots[0]
    mass_amu, notes = single_friction(dataset, "fix ttm")
    notes += conductivity_notes(dataset)
    if snapshots and point.get("phase") != CRYSTAL and not is_mixture(dataset):
        (kind,) = point["species"].values()
        mass_amu, friction_per_fs = kind["mass_amu"], point["friction_per_fs"]
        electrons_per_m3 = point["ion_density_per_m3"] * snapshots[0].system.values["electrons"] / kind["count"]
    else:
        # Only the product of rho_e and C_e counts, so where a table has no valence, one electron stands for an ion.
        _, electrons_per_m3 = densities(dataset)
        friction_per_fs = point[COUPLING] / (3 * electrons_per_m3 * units.BOLTZMANN_J_PER_K) * 1e-15
    (capacity,) = dataset.column(HEAT_CAPACITY)
    variables = {
        "ttm_gamma_p": (mass_amu * friction_per_fs * 1e3, "M Gamma, (g/mol)/ps"),
        "ttm_C_e": (capacity / units.EV_JOULE / electrons_per_m3, "eV/(electron K)"),
        "ttm_rho_e": (electrons_per_m3 * 1e-30, "electrons/Angstrom^3"),
        "ttm_T_e": (point["te_eV"] * units.EV_KELVIN, "K"),
    }
    conductivity, advice = "0", "A finer grid needs your own conductivity in place of the first 0."
    if point.get(CONDUCTIVITY) is not None:
        variables["ttm_kappa_e"] = (point[CONDUCTIVITY] * _METAL_CONDUCTIVITY, "eV/(ps Angstrom K)")
        conductivity, advice = "${ttm_kappa_e}", "For a finer grid, change 1 1 1."
    lines = [
        f"# {origin_line(dataset)}",
        f"# For units metal and {atoms_text(dataset, mass_amu)}. G_ei = {point['coupling_W_per_m3K']:.6e} W/(m^3 K).",
        *(f"variable {name} equal {value:.8e}  # {meaning}" for name, (value, meaning) in variables.items()),
        *comment_lines([*supplied_notes(dataset), *notes]),
        f"# One electronic cell and no stopping. {advice}",
        "fix friction all ttm 1 ${ttm_C_e} ${ttm_rho_e} " + conductivity + " ${ttm_gamma_p} 0 0 1 1 1 set ${ttm_T_e}",
    ]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return notes
