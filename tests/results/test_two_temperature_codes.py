"""The exports for DL_POLY, LAMMPS's fix ttm/mod and udkm1Dsim."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

from aiida_friction.results.dataset import Dataset
from aiida_friction.results.exports import WRITERS
from tests.support.sweeps import (
    C_E,
    IONS_PER_M3,
    KAPPA,
    KG_PER_M3,
    MASS_AMU,
    TEMPERATURES_K,
    G,
    column,
    diffusivity_in_lammps,
    lammps_command,
    metal,
    run_lammps,
    saved,
)


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def lammps():
    return lammps_command()


def stated_errors(text, start):
    """Return the least and the greatest relative error in the note that starts so."""
    return np.array(re.search(rf"{start}.*? by (\S+) % to (\S+) %", text).groups(), dtype=float) / 100


def relaxed(run, source, times_ps, *options):
    start = ["--initial-te", "20000K", "--initial-ti", "300K", "--duration", f"{times_ps[-1]}ps"]
    assert run("relax", source, *start, *options, "-o", "relax.csv").exit_code == 0
    times, *temperatures = np.loadtxt("relax.csv", delimiter=",", skiprows=1).T
    return [np.interp(times_ps, times, values) for values in temperatures]


def ttm_mod_heat_capacity(path, temperatures):
    """C_e in J/(m³ K), by the formula in the manual of LAMMPS."""
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    *coefficients, limit, damping, electrons = map(float, lines[1:16:2])
    x = temperatures / 1000
    per_electron = limit + np.polyval(coefficients[::-1], x) * np.exp(-((damping * x) ** 2))
    return per_electron * electrons * constants.e * 1e30


def test_lammps_ttm_mod_relaxes_as_we_do(lammps, run, tmp_path):
    """With a constant G, which is all that the fix can take. The ions are free, so they have 3 k_B/2."""
    source = saved(tmp_path / "a.json", metal(**{G: 3e17}, uuid="0" * 1500))
    assert run("export", source, "--format", "lammps-ttm-mod", "-o", "ttm.txt").exit_code == 0
    script = f"""units metal
lattice fcc {(4 / IONS_PER_M3) ** (1 / 3) * 1e10}
region box block 0 20 0 20 0 20
create_box 1 box
create_atoms 1 box
mass 1 {MASS_AMU}
atom_modify sort 0 0
velocity all create 300 1
timestep 0.02
fix nve all nve
fix ttm all ttm/mod 1 ttm.txt 2 1 1 set 20000 outfile 25 te
thermo_style custom time temp
thermo 25
run 350
"""
    output = run_lammps(lammps, tmp_path, script).stdout
    times_ps, ti = np.loadtxt(output[output.index("Temp") : output.index("Loop time")].splitlines()[2:]).T
    te = np.array([np.loadtxt(f"te.{step}")[:, -1].mean() for step in range(25, 351, 25)])
    our_te, our_ti = relaxed(run, source, times_ps)
    assert our_te[-1] < 1.1 * our_ti[-1]
    # The temperature of 32,000 atoms scatters by 0.5 %.
    assert te == pytest.approx(our_te, rel=0.02)
    assert ti == pytest.approx(our_ti, rel=0.02)


def test_heat_spreads_in_lammps_ttm_mod_with_our_conductivity(lammps, run, tmp_path):
    rows = metal()
    rows = [row | {KAPPA: 4e-4 * row[C_E]} for row in rows]
    run("export", saved(tmp_path / "a.json", rows), "--format", "lammps-ttm-mod", "-o", "ttm.txt")
    fix = "fix ttm all ttm/mod 1 ttm.txt {grid}"
    diffusivity = diffusivity_in_lammps(lammps, tmp_path, fix, 10000)
    assert diffusivity == pytest.approx(4e-4, rel=0.01)
    in_other_units = (tmp_path / "in.lmp").read_text().replace("units metal", "units real")
    assert "requires metal units" in run_lammps(lammps, tmp_path, in_other_units).stdout


@settings(max_examples=6)
@given(st.integers(0, 1000))
def test_the_fit_of_ttm_mod_has_its_stated_error_and_is_positive_everywhere(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    temperatures = np.geomspace(random.uniform(100, 6000), random.uniform(1e4, 1e5), random.integers(2, 30))
    onset, gain = random.uniform(2e3, 2e4), random.uniform(0, 6)
    # A d band sets in.
    rows = metal(temperatures, **{C_E: lambda te: 70 * te * (1 + gain * np.exp(-onset / te)) / np.hypot(1, te / 2e4)})
    path = tmp_path_factory.mktemp("fit") / "ttm.txt"
    notes = WRITERS["lammps-ttm-mod"](Dataset("", rows, [[] for _ in rows]), path)
    inside = np.union1d(temperatures, np.geomspace(temperatures[0], temperatures[-1], 5000))
    errors = ttm_mod_heat_capacity(path, inside) / np.interp(inside, temperatures, column(rows, C_E)) - 1
    assert stated_errors("\n".join(notes), "C_e is a fit") == pytest.approx([errors.min(), errors.max()], abs=6e-4)
    assert (ttm_mod_heat_capacity(path, np.append(0, np.geomspace(1, 1e8, 5000))) > 0).all()


def test_ttm_mod_states_its_constants_over_the_chosen_range(run, tmp_path):
    source = saved(tmp_path / "a.json", metal(**{G: lambda te: 1e14 * te, KAPPA: 300}))
    outcome = run("export", source, "--format", "lammps-ttm-mod", "--fit-range", "4000K:6000K", "-o", "ttm.txt")
    text = (tmp_path / "ttm.txt").read_text()
    for said in (outcome.stderr, text.replace("\n# ", " ")):
        assert "mean of 5e+17 W/(m^3 K): over T_e = 4000 to 6000 K" in said
        assert stated_errors(said, "G is") == pytest.approx([5 / 6 - 1, 5 / 4 - 1], abs=6e-4)
        # C_e goes nearly as T_e, and so does D_e C_e.
        assert stated_errors(said, "kappa_e is") == pytest.approx([-0.2, 0.2], abs=0.01)
    gamma_p = float(re.search(r"gamma_p.*\n(.*)", text)[1])
    assert gamma_p == pytest.approx(MASS_AMU * 5e17 / (3 * IONS_PER_M3 * constants.k) * 1e-12)


def udkm_layer(path):
    import udkm1Dsim as ud

    exported = json.loads(path.read_text())
    density = exported["density_kg_per_m3"] * ud.u.kg / ud.u.m**3
    return ud.AmorphousLayer("Al", "Al", 1 * ud.u.nm, density, opt_pen_depth=1 * ud.u.mm, **exported["layer"])


def test_udkm1dsim_relaxes_as_we_do_after_a_pulse(run, tmp_path):
    """The film is far thinner than the light goes, and absorbs the energy that takes our C_e to 20,000 K."""
    import udkm1Dsim as ud

    rows = metal(**{G: lambda te: 1e17 * (1 + 4 * np.exp(-8000 / te))})
    source = saved(tmp_path / "a.json", rows)
    assert run("export", source, "--format", "udkm1dsim", "-o", "layer.json").exit_code == 0
    film = ud.Structure("film")
    film.add_sub_structure(udkm_layer(tmp_path / "layer.json"), 3)
    heat = ud.Heat(film, True, save_data=False, disp_messages=False, progress_bar=False, heat_diffusion=True)
    heat.intp_at_interface = 1
    heat.ode_options["rtol"] = 1e-7
    absorbed_J_per_m3 = np.trapezoid(column(rows, C_E)[:-1], TEMPERATURES_K[:-1])
    heat.excitation = {
        "fluence": [absorbed_J_per_m3 * 1e-3] * ud.u.J / ud.u.m**2,
        "delay_pump": [0] * ud.u.ps,
        "pulse_width": [0] * ud.u.ps,
        "multilayer_absorption": False,
    }
    times_ps = np.linspace(0, 19.95, 58)
    temperatures, _ = heat.get_temp_map(np.append(-1, times_ps) * ud.u.ps, 300)
    te, ti = temperatures[1:, 1].T
    our_te, our_ti = relaxed(run, source, times_ps, "--ion-heat-capacity", 3)
    assert our_te[-1] < 1.1 * our_ti[-1]
    assert te == pytest.approx(our_te, rel=1e-3)
    assert ti == pytest.approx(our_ti, rel=1e-3)


def test_udkm1dsim_gets_the_measured_specific_heat_of_a_crystal_below_its_debye_temperature(run, tmp_path):
    """Copper has 252 and 385 J/(kg K) at 100 and 300 K, and the law of Dulong and Petit gives it 393."""
    assert run("export", "atlas:Cu", "--format", "udkm1dsim", "-o", "layer.json").exit_code == 0
    lattice = udkm_layer(tmp_path / "layer.json").thermal.heat_capacity.functional[1]
    assert lattice(np.array([100.0, 300.0])) == pytest.approx([252, 385], rel=0.1)
    assert lattice(np.array([5000.0])) == pytest.approx(3 * constants.R / 0.063546, rel=2e-3)


def test_udkm1dsim_gets_a_long_table_with_the_stated_error(run, tmp_path):
    temperatures = np.linspace(0, 5e4, 501)
    rows = metal(temperatures, **{KAPPA: lambda te: 300 + 100 * np.sin(te / 3000)})
    outcome = run("export", saved(tmp_path / "a.json", rows), "--format", "udkm1dsim", "-o", "layer.json")
    thermal = udkm_layer(tmp_path / "layer.json").thermal
    errors = thermal.therm_cond.functional[0](temperatures[1:]) / column(rows, KAPPA)[1:] - 1
    assert stated_errors(outcome.stderr, "kappa_e is") == pytest.approx([errors.min(), errors.max()], abs=6e-4)
    assert "T_e = 100 to 50000 K" in json.loads((tmp_path / "layer.json").read_text())["notes"][0]
    beyond = thermal.heat_capacity.functional[0](np.array([50, 1e5])) * KG_PER_M3
    assert beyond == pytest.approx([rows[1][C_E] / 2, rows[-1][C_E] * 2])


def test_dl_poly_gets_bare_tables_and_no_conductivity_against_te(run, tmp_path):
    rows = metal(ti_K=900, flags=["few_kpoints"])
    (tmp_path / "CONTROL").write_text("mine")
    outcome = run("export", saved(tmp_path / "a.json", rows), "--format", "dl-poly", "-o", ".")
    for name, quantity in (("g.dat", G), ("Ce.dat", C_E)):
        expected = np.column_stack([TEMPERATURES_K, column(rows, quantity)])
        assert np.loadtxt(name, comments=None) == pytest.approx(expected)
    mean = 200 + 0.05 * (300 + 25000) / 2
    assert np.loadtxt("Ke.dat", comments=None) == pytest.approx([900, mean])
    control = (tmp_path / "CONTROL.ttm").read_text()
    for said in (outcome.stderr, control.replace("\n# ", " ")):
        assert stated_errors(said, "Ke.dat up at T_i") == pytest.approx([mean / 1450 - 1, mean / 215 - 1], abs=6e-4)
        assert "few_kpoints" in said
    assert float(re.search(r"\nttm_dens (\S+) ang\^-3", control)[1]) == pytest.approx(0.0603)
    assert (tmp_path / "CONTROL").read_text() == "mine"
    old_style = (tmp_path / "CONTROL.ttm-old-style").read_text()
    assert {"ttm metal", "ttm cetab", "ttm ketab", "ttm varg heterogeneous"} < set(old_style.splitlines())
    assert float(re.search(r"\nttm atomdens (\S+)", old_style)[1]) == pytest.approx(0.0603)
    assert "5.1.0 take CONTROL.ttm-old-style" in outcome.stderr


def test_a_folder_never_replaces_an_input(run, tmp_path):
    source = saved(tmp_path / "a.json", metal())
    run("export", source, "--format", "heat-capacity", "-o", "Ce.dat")
    before = (tmp_path / "Ce.dat").read_text()
    outcome = run("export", source, "--format", "dl-poly", "--heat-capacity", "Ce.dat", "-o", ".")
    assert "would be lost" in outcome.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["Ce.dat", "a.json"]
    assert (tmp_path / "Ce.dat").read_text() == before


@pytest.mark.parametrize(
    ("rows", "arguments", "cause"),
    [
        (metal(**{KAPPA: None}), "dl-poly", "--conductivity"),
        (metal(**{KAPPA: None}), "udkm1dsim", "--conductivity"),
        (metal([300]) + metal([900], **{KAPPA: None}), "lammps-ttm-mod", "--conductivity"),
        (metal(**{KAPPA: None}), "conductivity", "compute it"),
        (metal(**{C_E: None}), "dl-poly", "--heat-capacity"),
        (metal(**{KAPPA: 0}), "udkm1dsim", "not positive"),
        (metal(density_g_per_cm3=None, element=None), "udkm1dsim", "density_g_per_cm3"),
        (metal(element="Al-Cu"), "lammps-ttm-mod", "lacks the masses"),
        (metal(species={"H": {}, "D": {}}), "lammps-ttm-mod", "lacks the masses"),
        (metal() + metal(ti_K=900), "dl-poly --conductivity 300W/m/K", "--ti"),
        (metal(), "dl-poly --te 5000K", "needs a curve"),
        (metal(), "lammps-ttm-mod --fit-range 100K:1eV", "300 to 25000 K"),
        (metal(), "lammps-ttm-mod --fit-range 1eV:500K", "ascending"),
        (metal(), "lammps-ttm-mod --fit-range 1eV", "like 1000K:2eV"),
        (metal(), "udkm1dsim --fit-range 500K:1eV", "no use"),
        (metal(), "csv --conductivity 300W/m/K", "no use"),
        (metal(), "dl-poly --conductivity 300", "no unit"),
        (metal(), "dl-poly --conductivity kappa.dat", "neither a file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_take_one_line_and_write_nothing(run, tmp_path, rows, arguments, cause):
    source = saved(tmp_path / "a.json", rows)
    outcome = run("export", source, "--format", *arguments.split(), "-o", "out")
    assert (outcome.exit_code, len(outcome.stderr.splitlines()), list(tmp_path.iterdir())) == (1, 1, [source])
    assert cause in outcome.stderr
