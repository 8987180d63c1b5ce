"""Tables as XTANT-3 publishes them, which state neither their element nor their density."""

import json
import re

import pytest
from scipy import constants

from aiida_friction.errors import FrictionError
from aiida_friction.io.tabular.tables import read_conductivities
from tests.support.sweeps import KG_PER_M3, metal, saved

COUPLING = "# Te\tG\n# K\tW/(m\\+(3)K)\n2000\t2.0e16\n8000\t5.0e16\n"
CONDUCTIVITY = (
    "#Te   kappa_tot   kappa_e_ph  kappa_e_e mu Ce\n#[K]  [W/(K*m)]   [W/(K*m)]   [W/(K*m)]   [eV]  [J/(m^3*K)]\n"
    "500 NaN NaN NaN 5.0 0.5e5\n2000 500 625 2500 5.0 1.3e5\n8000 800 2400 1200 5.1 9.0e5\n"
)
SILVER_IONS_PER_M3 = 4 / 4.0853e-10**3


@pytest.fixture
def export(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "G.txt").write_text(COUPLING)
    (tmp_path / "K.dat").write_text(CONDUCTIVITY)
    (tmp_path / "Ce.txt").write_text("Te (K), Ce (J/m3/K)\n2000, 1.3e5\n8000, 9.0e5\n")
    tables = ("G.txt", "--heat-capacity", "Ce.txt", "--conductivity", "K.dat", "-o", "out")
    return lambda arguments: run("export", *tables, *arguments.split())


def test_the_total_conductivity_is_that_of_the_electrons_unless_the_lattice_has_a_part(tmp_path, caplog):
    def read(text):
        (tmp_path / "K.dat").write_text(text)
        return [row["thermal_conductivity_W_per_mK"] for row in read_conductivities(tmp_path / "K.dat")]

    assert read(CONDUCTIVITY) == [500, 800]
    assert "NaN in 1 row" in caplog.text
    assert read("T (K), k_total (W/m/K), k_e (W/m/K)\n300, 430, 420\n") == [420]
    with pytest.raises(FrictionError, match="no header"):
        read("T (K), kappa_tot (W/m/K), kappa_ph (W/m/K)\n300, 430, 10\n")


@pytest.mark.parametrize(
    "options",
    [
        "--element silver",
        "--element Ag --density 10.508 g/cm3",
        "--element Ag --ion-density 5.8666e28/m3",
        "--density 10508kg/m3 --ion-density 5.8666e22/cm3",
    ],
)
def test_options_give_a_table_its_densities(export, tmp_path, options):
    assert export(f"--format udkm1dsim {options}").exit_code == 0
    assert json.loads((tmp_path / "out").read_text())["density_kg_per_m3"] == pytest.approx(10508, rel=2e-4)
    assert export(f"--format lammps --te 8000K {options}").exit_code == 0
    values = {
        name: float(value) for name, value in re.findall(r"ttm_(\w+) equal (\S+)", (tmp_path / "out").read_text())
    }
    friction_per_ps = 5.0e16 / (3 * SILVER_IONS_PER_M3 * constants.k) * 1e-12
    assert values["gamma_p"] == pytest.approx(107.868 * friction_per_ps, rel=3e-4)
    assert values["C_e"] * values["rho_e"] == pytest.approx(9.0e5 / constants.e * 1e-30)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "--element, or both --density and --ion-density"),
        ("--density 10.5g/cm3", "--element or --ion-density"),
        ("--element Au --density 10.5g/cm3 --ion-density 5.87e28/m3", "and not 5.87e+28"),
        ("--element AgCu", "add --density"),
    ],
)
def test_a_missing_or_contradictory_density_names_the_options(export, options, cause):
    outcome = export(f"--format lammps-ttm-mod {options}")
    assert (outcome.exit_code, cause in outcome.stderr) == (1, True)


def test_the_atlas_has_all_that_fix_ttm_needs(run, tmp_path):
    run("export", "atlas:Au", "--te", "1eV", "-o", tmp_path / "table.json")
    (row,) = json.loads((tmp_path / "table.json").read_text())["results"]
    assert run("export", "atlas:Au", "--te", "1eV", "-o", tmp_path / "ttm.lmp").exit_code == 0
    gamma_p = float(re.search(r"ttm_gamma_p equal (\S+)", (tmp_path / "ttm.lmp").read_text())[1])
    assert gamma_p == pytest.approx(196.967 * row["friction_per_fs"] * 1e3, rel=1e-5)
    assert "not of Cu" in run("export", "atlas:Au", "--element", "Cu", "-o", tmp_path / "a.csv").stderr


def test_a_report_states_the_material_first(run, tmp_path):
    run("report", "atlas:Cu", "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text().partition("<h2>Warnings")[0]
    rows = dict(re.findall(r"<th>([^<]*)</th><td>([^<]*)</td>", page))
    assert [rows[name] for name in ("Phase", "Lattice", "Density", "Spin")] == [
        "crystal",
        "fcc",
        "8.935 g/cm³",
        "not polarised",
    ]
    assert "Cu.spms.upf" in rows["Pseudopotential"]
    assert "vibrate harmonically" in rows["Ion dynamics"]


def test_the_element_of_a_table_links_its_densities(run, tmp_path):
    run(
        "export",
        saved(tmp_path / "a.json", metal(density_g_per_cm3=None)),
        "--format",
        "udkm1dsim",
        "-o",
        tmp_path / "out",
    )
    assert json.loads((tmp_path / "out").read_text())["density_kg_per_m3"] == pytest.approx(KG_PER_M3)
