"""`aiida-friction atlas`."""

from typing import Any

import click
from tabulate import tabulate

from aiida_friction.io.tabular.columns import CONDUCTIVITY, CONDUCTIVITY_ERROR, HEAT_CAPACITY, HEAT_CAPACITY_ERROR
from aiida_friction.results import atlas
from aiida_friction.units import EV_KELVIN


@click.command("atlas")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the ready-made tables of the coupling, or show one.

    The atlas is a set of tables that ship with the package. Each gives the electron-ion (electron-phonon) coupling
    G_ei, the electronic heat capacity C_e, the chemical potential μ and, where it was computed, the electronic thermal
    conductivity κ_e against the electron temperature T_e.

    NAME selects a table, such as Cu, TiN or Al:liquid. Other commands read a table if you give them a SOURCE such as
    atlas:Cu, and then need neither pw.x nor an AiiDA profile.
    """
    if name is None:
        click.echo(tabulate([_summary(entry) for entry in atlas.entries()], "keys", disable_numparse=True))
        return
    entry = atlas.find_entry(name if atlas.is_named_by(name) else f"atlas:{name}")
    dataset = entry.dataset()
    click.echo(tabulate([_row(point) for point in dataset.curve()], "keys", disable_numparse=True))
    click.echo(f"\n`aiida-friction sweep {entry.source}` computes this table again, with these options:")
    click.echo(entry.settings_file.read_text(encoding="utf-8"))
    for note in entry.notes():
        click.echo(f"Note: {note}")
    for warning in dataset.warnings:
        click.echo(f"Warning: {warning}", err=True)


def _summary(entry: atlas.Entry) -> dict[str, str]:
    points = entry.dataset().curve()
    first, last = points[0], points[-1]
    errors = [100 * point["coupling_error_W_per_m3K"] / point["coupling_W_per_m3K"] for point in points]
    return {
        "source": entry.source,
        "ρ (g/cm³)": f"{first['density_g_per_cm3']:.4g}",
        "T_i (K)": f"{first['ti_eV'] * EV_KELVIN:.0f}",
        "T_e (eV)": f"{first['te_eV']:.2g} to {last['te_eV']:.2g}",
        "points": str(len(points)),
        "G_ei at T_e = T_i (W/m³K)": f"{first['coupling_W_per_m3K']:.2e}",
        "error of G_ei": f"up to {max(errors):.0f} %",
        "version": first["program_version"],
    }


def _row(point: dict[str, Any]) -> dict[str, str]:
    def with_error(value: str, error: str) -> str:
        return f"{point[value]:.3e} ± {point[error]:.1e}" if point.get(value) is not None else ""

    return {
        "T_e (eV)": f"{point['te_eV']:.3g}",
        "T_e (K)": f"{point['te_eV'] * EV_KELVIN:.0f}",
        "G_ei (W/m³K)": with_error("coupling_W_per_m3K", "coupling_error_W_per_m3K"),
        "C_e (J/m³K)": with_error(HEAT_CAPACITY, HEAT_CAPACITY_ERROR),
        "κ_e (W/mK)": with_error(CONDUCTIVITY, CONDUCTIVITY_ERROR),
        "μ (eV)": f"{point['chemical_potential_eV']:.3f} ± {point['chemical_potential_error_eV']:.3f}",
    }
