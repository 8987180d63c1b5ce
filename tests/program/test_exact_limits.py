import json
import shutil

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import qmc

from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.io.pseudopotentials.model_potentials import coulomb_upf
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import Settings
from tests.support import brute_force
from tests.support.pw_runs import rattled_cell, run_input, run_pw
from tests.support.synthetic import SyntheticRun, plane_wave_run, sphere

pytestmark = pytest.mark.slow


def test_plane_waves_give_the_born_integral(tmp_path):
    """A proton screened as Yukawa's potential; nothing on the right-hand side comes from the package."""
    side, electrons, temperature, mass_amu = 13.0, 60, 0.04, 1.008
    kpoints = (qmc.Sobol(3, seed=0).random(32) - 0.5) * 2 * np.pi / side
    run = plane_wave_run(
        side * np.eye(3),
        np.ones((1, 3)),
        kpoints,
        110,
        electrons,
        temperature,
        1.5,
        upf=coulomb_upf("H"),
        mass_amu=mass_amu,
    )
    result = compute_friction(run.write(tmp_path / "gas"), Settings(screening="tf")).results[0].values

    def density(potential):
        return quad(lambda k: k**2 * expit((potential - k**2 / 2) / temperature), 0, 5)[0] / np.pi**2

    potential = brentq(lambda mu: density(mu) - electrons / side**3, 0, 1)
    kappa_squared = 4 * np.pi * (density(potential + 1e-4) - density(potential - 1e-4)) / 2e-4
    born = quad(
        lambda q: q**3 * (4 * np.pi / (q**2 + kappa_squared)) ** 2 * expit((potential - q**2 / 8) / temperature), 0, 8
    )
    friction_per_fs = born[0] / (12 * np.pi**3) / (mass_amu * 1822.8885) * 41.341373
    assert result["friction_per_fs"] == pytest.approx(friction_per_fs, rel=0.02)
    coupling = 3 / (side * 5.291772e-11) ** 3 * 1.380649e-23 * result["friction_per_fs"] * 1e15
    assert result["coupling_W_per_m3K"] == pytest.approx(coupling, rel=1e-6)
    assert "no_plateau" not in result["flags"]
    assert result["errors_per_fs"]["sampled_pairs"] > 0


def test_every_screening_and_temperature_matches_brute_force(aluminium):
    settings = Settings(screening=["rpa", "tf", "none"], te_eV=[0.05, 0.5, 2, 5], t_star_fs=0.7)
    for result in compute_friction(aluminium.path, settings).results[::3]:
        values = result.values
        exact = brute_force.per_atom_friction_per_fs(
            aluminium, 0.7, screening=values["screening"], te_eV=values["te_eV"]
        )
        assert values["per_atom_friction_per_fs"] == pytest.approx(exact, abs=2e-3 * exact.mean())


def test_the_tolerance_holds_for_a_hard_potential_and_sets_the_cost(tmp_path):
    cell, positions = rattled_cell(volume_per_atom=11.0, shear=0.1, rattle=0.3)
    options = {"pseudos": {"H": coulomb_upf("H")}, "masses": {"H": 1.008}, "kpoints": "crystal\n1\n0.21 0.33 0.12 1"}
    run = read_save_folder(run_pw(tmp_path, cell, positions, te_eV=8, system={"ecutwfc": 150, "nbnd": 14}, **options))
    exact = brute_force.per_atom_friction_per_fs(run, 0.05)
    grids = []
    for tolerance in (3e-2, 1e-3, 1e-4):
        report = compute_friction(run.path, Settings(t_star_fs=0.05, tolerance=tolerance))
        assert report.results[0].values["per_atom_friction_per_fs"] == pytest.approx(exact, rel=tolerance)
        grids.append(np.prod(report.system.values["grid"]))
    assert grids[0] < grids[1] <= grids[2]


def test_the_tensor_matches_brute_force_and_its_diagonal_the_atoms(aluminium):
    result = compute_friction(aluminium.path, Settings(tensor_times_fs=[0.3, 1.0], atoms=[3, 0, 1])).results[0]
    exact = brute_force.tensor_per_fs(aluminium, [0.3, 1.0], atoms=[3, 0, 1])
    assert result.arrays["tensor_running_integral_per_fs"] == pytest.approx(exact, abs=1e-3 * exact.max())
    tensor = result.arrays["tensor_per_fs"]
    assert np.array_equal(tensor, tensor.transpose(2, 3, 0, 1))
    assert np.einsum("axax->a", tensor) / 3 == pytest.approx(result.values["per_atom_friction_per_fs"], rel=1e-5)
    assert result.arrays["tensor_eigenvalues_per_fs"].sum() == pytest.approx(9 * result.values["friction_per_fs"], 1e-5)

    images = aluminium.positions[0] - aluminium.positions[3] + (np.argwhere(np.ones((5, 5, 5))) - 2) @ aluminium.cell
    bond = images[np.linalg.norm(images, axis=1).argmin()]
    axes = np.linalg.qr(np.column_stack([bond, np.eye(3)]))[0]
    along, *across = np.diag(axes.T @ tensor[0, :, 1] @ axes)
    assert result.arrays["pair_atoms"][0].tolist() == [3, 0]
    assert result.arrays["pair_distance_angstrom"][0] == pytest.approx(np.linalg.norm(bond) * 0.529177, rel=1e-5)
    assert result.arrays["pair_parallel_per_fs"][0] == pytest.approx(along)
    assert result.arrays["pair_perpendicular_per_fs"][0] == pytest.approx(np.mean(across))


def test_the_total_force_meets_the_sum_rule_where_screening_is_exact(tmp_path):
    """Independent electrons among protons, by dense diagonalisation, feel the bare force."""
    (cell, positions), kpoint, cutoff = rattled_cell(volume_per_atom=11.0, shear=0.1), np.array([0.2, 0.3, 0.1]), 30
    miller, kinetic = sphere(cell, kpoint, cutoff)
    transfers = (miller[:, None] - miller) @ (2 * np.pi * np.linalg.inv(cell).T)
    squares = (transfers**2).sum(axis=-1) + np.diag(np.full(len(miller), np.inf))
    potential = -4 * np.pi / np.linalg.det(cell) / squares * np.exp(-1j * transfers @ positions.T).sum(axis=-1)
    energies, vectors = np.linalg.eigh(np.diag(kinetic) + potential)
    spectrum = (kpoint[None], energies[None, :12], lambda k: (miller, vectors.T[:12]))
    folder = SyntheticRun(cell, positions, *spectrum, 4, 0.3, cutoff, coulomb_upf("H"), 1.008).write(tmp_path / "run")
    result = compute_friction(folder, Settings(screening="none", rescale=True)).results[0]
    assert result.values["sum_rule_error"] < 2e-3
    assert result.values["rescaled_friction_per_fs"] == pytest.approx(result.values["friction_per_fs"], rel=2e-3)


def test_the_total_force_is_the_sum_of_the_tensor(aluminium):
    result = compute_friction(aluminium.path, Settings(sum_rules=True, tensor=True, t_star_fs=0.2)).results[0]
    total = np.interp(0.2, result.arrays["time_fs"], result.arrays["total_force_integral_per_fs"])
    assert total == pytest.approx(np.einsum("axbx->", result.arrays["tensor_per_fs"]) / 12, rel=1e-4)


def test_damping_and_broadening_are_windows_on_the_correlation_function(aluminium):
    settings = Settings(damping_fs=0.5, broadening_eV=1.0, time_step_fs=0.002)
    result = compute_friction(aluminium.path, settings).results[0]
    times, correlation = result.arrays["time_fs"], result.arrays["g_per_fs2"]
    damped = np.trapezoid(correlation * np.exp(-times / 0.5), times)
    broadened = np.trapezoid(correlation * np.exp(-((times / 0.6582120) ** 2) / 2), times)
    assert result.values["friction_per_fs"] == pytest.approx(damped, rel=1e-4)
    assert result.values["broadened_friction_per_fs"] == pytest.approx(broadened, rel=1e-4)
    area = np.trapezoid(result.arrays["friction_spectrum_per_fs"], result.arrays["frequency_eV"] / 0.6582120)
    assert area * 2 / np.pi == pytest.approx(result.values["g0_per_fs2"], rel=0.01)


def test_the_16_atom_reference(shared, tmp_path):
    shutil.copytree(shared / "reference/al16", tmp_path / "run", copy_function=shutil.copyfile)
    (tmp_path / "run").chmod(0o755)
    shutil.copy(shared / "data/pseudo/al.lda.upf", tmp_path / "run")
    for step in ("scf", "nscf"):
        run_input(tmp_path / "run", step)
    expected = json.loads((shared / "reference/al16/expected.json").read_text())
    for result in compute_friction(tmp_path / "run", Settings(screening=list(expected), t_star_fs=1)).results:
        reference = expected[result.values["screening"]]
        assert result.values["g0_per_fs2"] == pytest.approx(reference["g0_per_fs2"], rel=3e-3)
        atoms = reference["per_atom_friction_per_fs_at_1fs"]
        assert result.values["per_atom_friction_per_fs"] == pytest.approx(atoms, rel=3e-3)
        for time, value in reference["running_integral_per_fs_at_t_fs"].items():
            computed = np.interp(float(time), result.arrays["time_fs"], result.arrays["running_integral_per_fs"])
            assert computed == pytest.approx(value, rel=3e-3)
