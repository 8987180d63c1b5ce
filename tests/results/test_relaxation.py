import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from aiida_friction.errors import FrictionError
from aiida_friction.physics.electron_gas import chemical_potential, heat_capacity
from aiida_friction.physics.two_temperature import Coefficients, relax
from aiida_friction.results.dataset import Dataset
from tests.support.sweeps import C_E, IONS_PER_M3, KELVIN_PER_EV, metal


def test_constant_coefficients_give_an_exponential():
    result = relax(Coefficients(np.array([100, 1e5]), np.full(2, 3e17), np.full(2, 5e5)), 1e6, 2e4, 1e3)
    decay = np.exp(-3e17 * (1 / 5e5 + 1 / 1e6) * result.times)
    assert result.electrons - result.ions == pytest.approx(19e3 * decay, rel=1e-6)
    assert decay[-1] == pytest.approx(1e-3, rel=1e-5)


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_energy_is_conserved(seed):
    random = np.random.default_rng(seed)
    table = Coefficients(np.geomspace(300, 5e4, 5), random.uniform(1e16, 1e18, 5), random.uniform(1e4, 3e6, 5))
    te, ti = random.uniform(300, 5e4, 2)
    result = relax(table, 1.2e6, te, ti)
    for index in (40, -1):
        given_up = quad(table.heat_capacity, result.electrons[index], te, points=table.temperatures)[0]
        assert given_up == pytest.approx(1.2e6 * (result.ions[index] - ti), rel=1e-5)


def test_a_table_is_never_left_silently():
    table = Coefficients(np.array([1e4, 2e4]), np.full(2, 3e17), np.array([1e5, 2e5]))
    with pytest.raises(FrictionError, match="--extrapolate"):
        relax(table, 1e6, 2e4, 300)
    assert relax(table, 1e6, 2e4, 300, extrapolate=True).extrapolated
    assert not relax(table, 1e6, 2e4, 300, duration=1e-14).extrapolated


@pytest.mark.parametrize(("temperature", "per_electron"), [(0.01, np.pi**2 / 2 * 0.01), (100, 1.5)])
def test_the_heat_capacity_of_free_electrons_has_its_limits(temperature, per_electron):
    energies = np.linspace(0, 1 + 30 * temperature, 200_001)
    weights = 1.5 * np.sqrt(energies) * energies[1]
    potential = chemical_potential(energies, weights, 1, temperature)
    assert heat_capacity(energies, weights, potential, temperature) == pytest.approx(per_electron, rel=1e-3)


def test_the_command_gives_the_same_from_a_file_and_its_table(result_file, run, tmp_path):
    start = ["--initial-te", "2eV", "--initial-ti", "0.5eV"]
    assert "screening rpa, the best" in run("relax", result_file, *start, "-o", tmp_path / "a.csv").stderr
    run("export", result_file, "-o", tmp_path / "table.csv")
    for source, name in ((result_file, "a.csv"), (tmp_path / "table.csv", "b.csv")):
        assert run("relax", source, "--screening", "tf", *start, "-o", tmp_path / name).exit_code == 0
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    _, te, ti = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)[-1]
    assert 5803 < ti < te < 1.01 * ti


@pytest.mark.parametrize(
    ("phase", "per_ion"), [("solid", 3), ("bcc", 3), ("liquid", 1.5), (None, 1.5), ("crystal", None)]
)
def test_the_ions_take_up_the_energy_with_the_heat_capacity_of_their_phase(phase, per_ion):
    # An Einstein crystal of 60 meV, whose energy is known exactly.
    phonons = {"phonon_energies_meV": [30, 60], "phonon_density_of_states_per_meV": [0, 0.1]} if not per_ion else {}
    rows = [row | {"phase": phase} | phonons for row in metal(**{C_E: lambda te: 100 * te})]
    result = Dataset("table", rows, [[] for _ in rows]).relaxation(5000, 100)
    einstein_K, ions = 0.06 * KELVIN_PER_EV, result.ions[[0, -1]]
    energies_K = per_ion * ions if per_ion else 3 * einstein_K / np.expm1(einstein_K / ions)
    released = 50 * (5000**2 - result.electrons[-1] ** 2)
    assert np.diff(energies_K)[0] * 1.380649e-23 * IONS_PER_M3 == pytest.approx(released, rel=1e-6)
