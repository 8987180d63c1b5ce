import csv
from dataclasses import replace

import numpy as np
import pytest

from aiida_friction.cli._table import format_report
from aiida_friction.errors import FrictionError
from aiida_friction.io.results import Record, read_report
from aiida_friction.io.tabular.columns import SPLIT_ERRORS
from aiida_friction.io.tabular.tables import read_conductivities, read_table
from aiida_friction.results.sources import load_dataset
from tests.support.sweeps import C_E, KAPPA, KELVIN_PER_EV, TEMPERATURES_K, G, column, metal, saved

CONDUCTIVITIES = {
    "electrical_conductivity_S_per_m": 4.1e6,
    "electrical_conductivity_error_S_per_m": 2e5,
    KAPPA: 98.5,
    "thermal_conductivity_error_W_per_mK": 7.0,
}


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["b.csv", "b.json"])
def test_tables_carry_the_conductivities_of_the_rows_that_have_them(run, tmp_path, name):
    rows = metal([300], **{KAPPA: None}) + metal([900], **CONDUCTIVITIES)
    run("export", saved(tmp_path / "a.json", rows), "-o", name)
    older, newer = read_table(name)
    assert {key: newer[key] for key in CONDUCTIVITIES} == CONDUCTIVITIES
    assert {older.get(key) for key in CONDUCTIVITIES} == {None}


def test_new_columns_follow_those_of_the_first_tables(run, tmp_path):
    run("export", saved(tmp_path / "a.json", metal()), "-o", "a.csv")
    header = next(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    errors_of_levels = ["electron_heat_capacity_error_J_per_m3K", "chemical_potential_error_eV"]
    assert header[15:22] == ["format_version", *CONDUCTIVITIES, *errors_of_levels]
    assert header[22:] == list(SPLIT_ERRORS)


@pytest.mark.parametrize(
    ("heading", "size"),
    [("κ_e (W m⁻¹ K⁻¹)", 1), ("K_e [W/mK]", 1), ("kappa (W/cm/K)", 100), ("Thermal conductivity (10^3 W/(m K))", 1e3)],
)
def test_published_conductivities(tmp_path, heading, size):
    (tmp_path / "k.dat").write_text(f"# T_e (K)\t{heading}\n1000\t3.5\n", encoding="utf-8")
    assert read_conductivities("k.dat")[0][KAPPA] == pytest.approx(3.5 * size)
    with pytest.raises(FrictionError, match="--conductivity"):
        read_table("k.dat")


def test_two_conductivities_are_never_chosen_between(tmp_path):
    (tmp_path / "a.csv").write_text("T_e (K),G (W/m3/K),kappa (W/m/K),kappa_e (W/m/K)\n1000,3e17,320,310\n")
    assert KAPPA not in read_table("a.csv")[0]
    with pytest.raises(FrictionError, match="twice"):
        read_conductivities("a.csv")


def test_three_two_column_exports_give_what_their_source_gives(run, tmp_path):
    source = saved(tmp_path / "a.json", metal(flags=["few_kpoints"]))
    for kind in ("coupling", "heat-capacity", "conductivity"):
        run("export", source, "--format", kind, "-o", kind)
    run("export", source, "--format", "dl-poly", "-o", "whole")
    tables = ["--heat-capacity", "heat-capacity", "--conductivity", "conductivity"]
    outcome = run("export", "coupling", *tables, "--format", "dl-poly", "-o", "joined")
    for name in ("g.dat", "Ce.dat", "Ke.dat"):
        assert np.loadtxt(f"joined/{name}") == pytest.approx(np.loadtxt(f"whole/{name}"))
    for said in (outcome.stderr, (tmp_path / "joined/CONTROL.ttm").read_text()):
        assert "kappa_e is not the source's, but from conductivity" in said
        assert "few_kpoints" in said


def test_a_second_table_keeps_the_other_curves_and_no_stale_error(tmp_path):
    rows = metal(thermal_conductivity_error_W_per_mK=5)
    (tmp_path / "k.dat").write_text("T_e (K)  kappa_e (W/m/K)\n2000 100\n6000 500\n")
    dataset = load_dataset(saved(tmp_path / "a.json", rows))
    joined = dataset.with_conductivity("k.dat")
    temperatures = [2000, 2500, 5000, 6000]
    assert joined.column("te_eV") * KELVIN_PER_EV == pytest.approx(temperatures)
    assert joined.column(KAPPA) == pytest.approx([100, 150, 400, 500])
    for name in (G, C_E):
        assert joined.column(name) == pytest.approx(np.interp(temperatures, TEMPERATURES_K, column(rows, name)))
    constant = dataset.with_conductivity(320)
    assert set(constant.column(KAPPA)) == {320}
    assert {row["thermal_conductivity_error_W_per_mK"] for row in joined.points + constant.points} == {None}


def test_a_second_table_of_heat_capacities_drops_the_error_of_the_first(tmp_path):
    dataset = load_dataset(saved(tmp_path / "a.json", metal(electron_heat_capacity_error_J_per_m3K=900)))
    (tmp_path / "c.dat").write_text("T_e (K)  C_e (J/m^3/K)\n2000 2e5\n6000 6e5\n")
    assert {row["electron_heat_capacity_error_J_per_m3K"] for row in dataset.points} == {900}
    joined = dataset.with_heat_capacities("c.dat")
    assert {row["electron_heat_capacity_error_J_per_m3K"] for row in joined.points} == {None}


def test_the_printed_report_has_each_conductivity_once(request):
    older = read_report(request.config.rootpath / "tests/data/result-format-1.h5")
    assert "κ_e" not in format_report(older)
    twice = [Record(older.results[0].values | CONDUCTIVITIES | {"screening": name}) for name in ("rpa", "tf")]
    assert format_report(replace(older, results=twice)).count("9.850e+01") == 1
