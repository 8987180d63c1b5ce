import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aiida_friction.errors import FrictionError
from aiida_friction.exports import WRITERS
from aiida_friction.io.tabular.tables import read_table
from aiida_friction.io.tabular.unit_expressions import conversion
from aiida_friction.results.dataset import SCREENING_ORDER, Dataset
from aiida_friction.results.figures import draw
from aiida_friction.results.sources import load_dataset
from aiida_friction.settings import SCREENINGS
from aiida_friction.units import EV_KELVIN

TEMPERATURES_K = np.array([1000.0, 10000.0, 30000.0])
COUPLINGS = np.array([5.0e17, 5.4e17, 6.0e17])
CAPACITIES = np.array([1.0e5, 1.0e6, 2.4e6])
START = ["--initial-te", "20000K", "--initial-ti", "1200K"]
# Each heading, with the size of its unit in SI units.
TEMPERATURE_HEADINGS = {"T_e (K)": 1, "Te (10^4 K)": 1e4, "Te[eV]": EV_KELVIN, "$T_e$ (kK)": 1e3, "T (1e3 K)": 1e3}
COUPLING_HEADINGS = {
    "G (W m^-3 K^-1)": 1,
    "G (10^17 W/m^3/K)": 1e17,
    "G_ei(10^{16}W/m3K)": 1e16,
    "G(Te) [×10¹⁷ W m⁻³ K⁻¹]": 1e17,
    "G_e-ph (W/(m^3 K))": 1,
    "coupling (1e11 W/cm3/K)": 1e17,
    "g (PW m-3 K-1)": 1e15,
}
CAPACITY_HEADINGS = {"C_e (10^5 J/m^3/K)": 1e5, "Ce (J/(m^3*K))": 1, "C_e [MJ/m³/K]": 1e6}


def sweep(screening="rpa", scale=1.0, **state):
    state = {"element": "Al", "density_g_per_cm3": 2.7, "ion_density_per_m3": 6.03e28, "ti_eV": 0.1} | state
    return [
        state
        | {"screening": screening, "te_eV": te / EV_KELVIN, "flags": [f"of_{screening}"]}
        | {"coupling_W_per_m3K": scale * coupling, "electron_heat_capacity_J_per_m3K": capacity}
        for te, coupling, capacity in zip(TEMPERATURES_K, COUPLINGS, CAPACITIES, strict=True)
    ]


def saved(path, rows):
    path.write_text(json.dumps({"format_version": 1, "results": rows}))
    return path


@given(
    *(st.sampled_from(list(kind.items())) for kind in (TEMPERATURE_HEADINGS, COUPLING_HEADINGS, CAPACITY_HEADINGS)),
    st.sampled_from([("\t", "\t"), (",", ","), ("; ", ";"), (" ", " "), ("   ", "\t"), ("\t", "   "), ("\t\t", "\t")]),
    st.sampled_from(["", "# ", "#", "% "]),
)
def test_published_tables_in_the_units_of_their_header(tmp_path_factory, te, coupling, capacity, separators, mark):
    headings, sizes = zip(te, coupling, capacity, strict=True)
    values = np.column_stack([TEMPERATURES_K, COUPLINGS, CAPACITIES]) / sizes
    lines = ["# Aluminium, G in 10^17 W/m3/K" * (sizes[1] == 1e17), mark + separators[0].join(headings)]
    lines += [separators[1].join(map(str, row)) for row in values]
    path = tmp_path_factory.mktemp("table") / "G.dat"
    path.write_text("\n".join(lines), encoding="utf-8")
    dataset = load_dataset(path)
    assert dataset.column("te_eV") * EV_KELVIN == pytest.approx(TEMPERATURES_K)
    assert dataset.column("coupling_W_per_m3K") == pytest.approx(COUPLINGS)
    assert dataset.column("electron_heat_capacity_J_per_m3K") == pytest.approx(CAPACITIES)


@pytest.mark.parametrize(
    "header",
    [
        "#Te\tG_e-ph\n#10^4 K\t10^17 W/(m^3K)",
        "#  Te    G\n#  10^4 K    10^17 W/m^3/K",
        "Te G\n(10^4 K) (10^17 W/m3/K)",
        "Te, 10^4 K\tG, 10^17 W/m3/K",
        "# Te, (10^4 K)    G, (10^17 W/m3/K)",
        "Electron temperature (10^4 K)\tElectron-phonon coupling factor (10^17 W/m3/K)",
        "T_e/10^4 K\tG in 1e17 W/m3/K",
    ],
)
def test_other_ways_to_state_units(tmp_path, header):
    (tmp_path / "G.dat").write_text(f"{header}\n0.1\t5\n")
    (row,) = read_table(tmp_path / "G.dat")
    assert (row["te_eV"] * EV_KELVIN, row["coupling_W_per_m3K"]) == pytest.approx((1000, 5e17))


def test_a_note_may_have_line_breaks(tmp_path):
    (tmp_path / "G.csv").write_text('note,te_K,coupling_W_per_m3K\n"from\nfigure 2",1000,5e17\n5" wafer,2000,6e17\n')
    assert [row["te_K"] for row in read_table(tmp_path / "G.csv")] == [1000, 2000]


def test_only_a_unit_of_the_right_kind_converts():
    assert conversion("eV/(ps Å^3 K)", "W/m3/K") == pytest.approx(1.602176634e23)
    assert conversion("2.5 x 10^-3 kg m^-3", "g/cm3") == pytest.approx(2.5e-6)
    for text in ("J/m3/K", "W/m2/K", "1017 W/m3/K", "W/m3/K at 300 K", "10^17", ""):
        assert conversion(text, "W/m3/K") is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# coupling in 1e17 W/m3/K\nte_K,coupling_W_per_m3K\n1000,5", "comment.*'1e17 W/m3/K'"),
        ("# T_e in units of 10^3 K\nte_K,coupling_W_per_m3K\n30,5e17", r"comment.*10\^3 K"),
        ("te_K,coupling_W_per_m3K\n1000,5", "goes up to 5,.*units"),
        ("te_eV,coupling_W_per_m3K\n30000,5e17", "te_eV .* goes up to"),
        ("te_K,coupling_W_per_m3K,electron_heat_capacity_J_per_m3K\n1000,5e17,24", "heat_capacity.* goes up to 24"),
        ("T_e (K),G (10^-17 W/m3/K)\n1000,5", "goes up to 5e-17"),
        ("T_e (K),G (W/m2/K)\n1000,5e17", "unit of 'G"),
        ("T_e (104 K),G (W/m3/K)\n1,5e17", "unit of 'T_e"),
        ("T_e (K)\tG (W/m3/K)\n1000\t5e17\t6e17", "3 cells for 2 columns"),
        ("T_e (K)\tC_e (J/m3/K)\n1000\t1e5", "--heat-capacity"),
        ("te_K;coupling_W_per_m3K\n1.000;5,5e17\n30.000;6e17", "line 2 .* thousands"),
        ("te_K,coupling_W_per_m3K\n#DIV/0!,5e17\n2000,6e17", "line 2 .*DIV"),
        ("1000 5e17\n2000 6e17", "no header"),
    ],
)
def test_units_are_never_guessed(tmp_path, text, cause):
    (tmp_path / "G.csv").write_text(text)
    with pytest.raises(FrictionError, match=cause):
        read_table(tmp_path / "G.csv")


def test_relaxation_from_two_exports_is_that_of_their_source(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path / "sweep.json", sweep())
    run("export", "sweep.json", "--format", "coupling", "-o", "G.txt")
    run("export", "sweep.json", "--format", "heat-capacity", "-o", "Ce.txt")
    for row, original in zip(read_table("G.txt"), sweep(), strict=True):
        del original["electron_heat_capacity_J_per_m3K"], row["te_K"]
        assert row == original | {"te_eV": pytest.approx(original["te_eV"])}
    whole = run("relax", "sweep.json", *START, "-o", "a.csv")
    joined = run("relax", "G.txt", "--heat-capacity", "Ce.txt", *START, "-o", "b.csv")
    assert (joined.exit_code, joined.stdout, joined.stderr) == (0, whole.stdout, whole.stderr)
    assert "--heat-capacity" in run("relax", "G.txt", *START, "-o", "c.csv").stderr
    assert "would be lost" in run("relax", "G.txt", "--heat-capacity", "Ce.txt", *START, "-o", "Ce.txt").stderr
    saved(tmp_path / "copper.json", sweep(element="Cu"))
    assert "one state" in run("relax", "G.txt", "--heat-capacity", "copper.json", *START, "-o", "c.csv").stderr


def test_two_published_files_keep_the_points_of_both(run, tmp_path, monkeypatch):
    """Both are linear between their own points, so the whole table has the same curves."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "G.dat").write_text("# Te (10^4 K)  G (10^17 W/m^3/K)\n0.1 5.0\n4.0 8.9\n")
    (tmp_path / "Ce.dat").write_text("# Te (K)  Ce (10^5 J/m^3/K)\n0 0\n1000 1\n10000 10\n30000 12\n")
    (tmp_path / "whole.csv").write_text(
        "te_K,coupling_W_per_m3K,electron_heat_capacity_J_per_m3K,ion_density_per_m3\n"
        "1000,5e17,1e5,6.03e28\n10000,5.9e17,1e6,6.03e28\n30000,7.9e17,1.2e6,6.03e28\n"
    )
    files = ["G.dat", "--heat-capacity", "Ce.dat"]
    assert "--ion-density" in run("relax", *files, *START, "-o", "a.csv").stderr
    joined = run("relax", *files, "--ion-density", "6.03e22 cm^-3", *START, "-o", "a.csv")
    assert (joined.exit_code, joined.stdout) == (0, run("relax", "whole.csv", *START, "-o", "b.csv").stdout)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("coupling_W_per_m3K", float("nan")),
        ("coupling_W_per_m3K", True),
        ("te_eV", [1]),
        ("te_eV", 10**400),
        ("coupling_error_W_per_m3K", "n/a"),
        ("coupling_error_W_per_m3K", -1),
        ("flags", 3),
        ("warnings", [None]),
        ("element", 13),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_odd_json_value_is_refused_by_its_row_and_key(tmp_path, key, value):
    first, second, _ = sweep()
    with pytest.raises(FrictionError, match=f"row 2 of .*: {key} is"):
        read_table(saved(tmp_path / "a.json", [first, second | {key: value}]))


def test_json_values_are_read_as_meant(run, tmp_path):
    odd = {"te_eV": "1.5", "format_version": "1", "flags": "a b", "pw_version": 6.7, "bands": [3], "ti_eV": np.nan}
    first, second, _ = sweep()
    path = saved(tmp_path / "a.json", [first | odd, second | {"pw_version": "7.2"}])
    assert [read_table(path)[0][key] for key in ("te_eV", "format_version", "flags", "ti_eV")] == [
        1.5,
        1,
        ["a", "b"],
        None,
    ]
    assert run("report", path, "-o", tmp_path / "a.html").exit_code == 0
    assert "pw.x 6.7, 7.2" in (tmp_path / "a.html").read_text()


@given(st.text("=+-@'1a(,;\"", min_size=1, max_size=6))
def test_no_text_becomes_a_formula_and_all_comes_back(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("formula") / "a.csv"
    texts = {"element": text, "screening": text, "flags": [text], "uuid": text}
    WRITERS["csv"](Dataset("", [sweep()[0] | texts | {"chemical_potential_eV": -1.5}], [[]]), path)
    (cells,) = csv.DictReader(path.read_text().splitlines())
    assert not any(cells[name][0] in "=+-@" for name in texts)
    assert cells["chemical_potential_eV"] == "-1.5"
    assert {name: read_table(path)[0][name] for name in texts} == texts


def test_every_screening_has_a_rank():
    assert set(SCREENINGS) <= set(SCREENING_ORDER)


def test_one_curve_is_of_the_best_screening_and_a_table_keeps_all(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path / "a.json", sweep("rpa") + sweep("calibrated", 1.2) + sweep("pseudo-atom", 1.1))
    for command in (["export", "--format", "coupling"], ["relax", *START]):
        best = run(*command, "a.json", "-o", "best.txt")
        chosen = run(*command, "a.json", "--screening", "calibrated", "-o", "chosen.txt")
        assert (tmp_path / "best.txt").read_text() == (tmp_path / "chosen.txt").read_text()
        note, *warnings = best.stderr.splitlines()
        assert "screening calibrated, the best" in note
        flagged = "Warning: the table flags a result as of_calibrated: see the list of warnings in the manual"
        assert warnings == chosen.stderr.splitlines() == [flagged]
    run("export", "a.json", "--format", "coupling", "--screening", "rpa", "-o", "rpa.txt")
    assert np.loadtxt("rpa.txt")[:, 1] == pytest.approx(COUPLINGS)
    assert "best" not in run("export", "a.json", "-o", "all.csv").stderr
    assert len(read_table("all.csv")) == 9


def test_figures_compare_screenings_or_show_the_best(run, tmp_path):
    source = saved(tmp_path / "a.json", sweep("tf") + sweep("rpa", 1.2))
    coupling, relaxation = draw(load_dataset(source), ["coupling", "relaxation"]).axes
    assert (len(coupling.containers), relaxation.get_title()[-3:]) == (2, "rpa")
    assert "screening rpa" in run("plot", source, "-o", tmp_path / "a.png").stderr
    assert "best" not in run("plot", source, "--figure", "coupling", "-o", tmp_path / "a.png").stderr
    run("report", source, "-o", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert ("best screening here is “rpa”" in page, page.count("<td>tf</td>")) == (True, 3)


def test_one_point_is_of_the_best_screening(result_file, run, tmp_path):
    dataset = load_dataset(result_file)
    worst_first = Dataset("reversed", dataset.points[::-1], dataset.snapshots[::-1])
    point, (snapshot,) = worst_first.select(te_eV=1).single()
    assert point["screening"] == snapshot.result.values["screening"] == "rpa"
    assert draw(worst_first, ["integral"]).axes[0].get_title().endswith("rpa")
    assert "screening rpa" in run("export", result_file, "--te", "1eV", "-o", tmp_path / "a.lmp").stderr


@pytest.mark.parametrize(
    ("rows", "flag"),
    [(sweep("rpa") + sweep("mine"), "--screening"), (sweep("rpa") + sweep("tf", density_g_per_cm3=2.35), "--density")],
)
def test_the_best_screening_settles_nothing_else(rows, flag):
    with pytest.raises(FrictionError, match=flag):
        Dataset("a table", rows, [[] for _ in rows]).curve()
