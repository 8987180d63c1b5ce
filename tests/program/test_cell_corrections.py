"""What a small cell and coarse k-points miss, against exact limits and larger real runs."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit

from aiida_friction.calculations.structures import _liquid_sites
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.pseudo_atom import PseudoAtoms
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.io.pseudopotentials.model_potentials import coulomb_upf
from aiida_friction.physics.band_interpolation import fine_offsets, mesh_of
from aiida_friction.physics.core_levels import atomic_shells
from aiida_friction.physics.distant_collisions import DistantCollisions
from aiida_friction.physics.electron_gas import chemical_potential, heat_capacity
from aiida_friction.physics.kpoints import CRYSTAL_SHIFT, quarter_shifted, shifted_points
from aiida_friction.physics.screening import inverse_dielectric
from aiida_friction.problem import pose_problem
from aiida_friction.program.driver import compute_friction
from aiida_friction.program.sums.band_sums import velocities_of
from aiida_friction.settings import Settings
from tests.support.pw_runs import kpoints_card, rattled_cell, run_pw
from tests.support.synthetic import plane_wave_run

pytestmark = pytest.mark.slow

QUARTER = kpoints_card([(0.25, 0.25, 0.25)])


def values_of(folder, **settings):
    return compute_friction(folder, Settings(**settings), threads=1).results[0].values


def hydrogen(folder, atoms, te_eV, cutoff_Ry, bands):
    """At 1 g/cm³."""
    side = (11.295 * atoms) ** (1 / 3)
    options = {"system": {"ecutwfc": cutoff_Ry, "nbnd": bands}, "electrons": {"conv_thr": 1e-6, "diago_david_ndim": 2}}
    positions = side * _liquid_sites(atoms)[1]
    return run_pw(
        folder, side * np.eye(3), positions, pseudos={"H": coulomb_upf("H")}, kpoints=QUARTER, te_eV=te_eV, **options
    )


@pytest.mark.parametrize("edges", [(3.0, 3.0, 3.0), (2.6, 3.1, 4.2)])
def test_a_small_cell_of_hot_plane_waves_gives_the_born_integral(tmp_path, edges):
    cell, electrons, temperature = np.diag(edges), 3, 3.0
    kpoints = np.full((1, 3), np.pi / 2) / edges
    run = plane_wave_run(
        cell, np.ones((1, 3)), kpoints, 230, electrons, temperature, 45, upf=coulomb_upf("H"), mass_amu=1
    )
    folder = run.write(tmp_path / "gas")

    def density(potential):
        return quad(lambda k: k**2 * expit((potential - k**2 / 2) / temperature), 0, 20)[0] / np.pi**2

    potential = brentq(lambda mu: density(mu) - electrons / np.prod(edges), -30, 5)
    kappa_squared = 4 * np.pi * (density(potential + 1e-3) - density(potential - 1e-3)) / 2e-3

    def integrand(q):
        return q**3 * (4 * np.pi / (q**2 + kappa_squared)) ** 2 * expit((potential - q**2 / 8) / temperature)

    born_per_fs = quad(integrand, 0, 40, points=[1, 5])[0] / (12 * np.pi**3) / 1822.8885 * 41.341373
    result, plain = values_of(folder, screening="tf"), values_of(folder, screening="tf", t_star_fs=0.02)
    assert result["friction_per_fs"] == pytest.approx(born_per_fs, abs=result["friction_error_per_fs"])
    assert result["friction_error_per_fs"] < 0.08 * born_per_fs
    assert result["uncorrected_friction_per_fs"] < 0.75 * born_per_fs
    corrected = result["uncorrected_friction_per_fs"] + sum(result["corrections_per_fs"].values())
    assert corrected == pytest.approx(result["friction_per_fs"])
    # The sum of Simoni and Daligault is not corrected, and the missing corrections count in its error.
    assert (
        plain["friction_per_fs"]
        == plain["uncorrected_friction_per_fs"]
        == pytest.approx(plain["paper_friction_per_fs"])
    )
    assert plain["friction_per_fs"] + 1.5 * plain["friction_error_per_fs"] > born_per_fs
    assert "distant_collisions" in plain["flags"]


@pytest.fixture(scope="module")
def hot_hydrogen(tmp_path_factory):
    return {atoms: hydrogen(tmp_path_factory.mktemp("H"), atoms, 40, 48, 22 * atoms) for atoms in (3, 9)}


def test_two_cells_of_hot_hydrogen_agree_once_corrected(hot_hydrogen):
    small, large = (values_of(folder, screening="pseudo-atom") for folder in hot_hydrogen.values())
    assert small["friction_per_fs"] == pytest.approx(large["friction_per_fs"], rel=0.04)
    assert small["uncorrected_friction_per_fs"] < 0.9 * large["uncorrected_friction_per_fs"]


def test_an_insulator_and_a_gas_of_atoms_get_no_distant_collisions_of_a_metal(tmp_path):
    """Helium at 1 g/cm³ has a gap of over 10 eV, and its ions keep most of their electrons at 4 eV."""
    side, shares = (2 * 45.0) ** (1 / 3), {}
    options = {"pseudos": {"He": coulomb_upf("He")}, "kpoints": QUARTER, "electrons": {"conv_thr": 1e-6}}
    for te_eV, bands in ((0.3, 8), (4, 16)):
        system = {"ecutwfc": 40, "nbnd": bands}
        folder = run_pw(
            tmp_path / str(te_eV), side * np.eye(3), side * _liquid_sites(2)[1], te_eV=te_eV, system=system, **options
        )
        ours = values_of(folder, screening="pseudo-atom")["corrections_per_fs"]["distant_collisions"]
        density, temperature = 4 / side**3, te_eV / 27.2114

        def screened(q, density=density, temperature=temperature):
            return 8 * np.pi / q**2 * inverse_dielectric("rpa", q, density, temperature)

        of_a_metal = DistantCollisions(side * np.eye(3), density, temperature, screened).missing(np.array([400.0]))[0]
        shares[te_eV] = ours / (of_a_metal / (4.0026 * 1822.89) * 41.341)
    assert abs(shares[0.3]) < 1e-3
    assert 0 < shares[4] < 0.3


def test_sampled_pairs_give_the_sum_over_all(hot_hydrogen):
    sampled, whole = (
        compute_friction(hot_hydrogen[9], Settings(tolerance=0.005, diagnostics=every_pair), threads=1).results[0]
        for every_pair in (False, True)
    )
    noise = sampled.values["errors_per_fs"]["sampled_pairs"]
    assert whole.values["errors_per_fs"]["sampled_pairs"] == 0 < noise < 0.02 * whole.values["friction_per_fs"]
    assert sampled.values["friction_per_fs"] == pytest.approx(whole.values["friction_per_fs"], abs=3 * noise)
    assert sampled.values["per_atom_friction_per_fs"] == pytest.approx(whole.values["per_atom_friction_per_fs"], 0.03)
    assert sampled.arrays["g_per_fs2"] == pytest.approx(
        whole.arrays["g_per_fs2"], abs=0.03 * whole.values["g0_per_fs2"]
    )


def test_the_stated_error_of_the_cutoff_is_about_the_true_one(tmp_path):
    folders = (hydrogen(tmp_path / str(cutoff), 6, 3, cutoff, 14) for cutoff in (22, 150))
    low, high = (compute_friction(folder, Settings(screening="pseudo-atom")).results[0] for folder in folders)
    # At one t*, so that only the cutoff differs.
    converged = np.interp(low.values["t_star_fs"], high.arrays["window_time_fs"], high.arrays["smooth_integral_per_fs"])
    true_error = converged - low.values["friction_per_fs"]
    assert true_error / 2.5 < low.values["errors_per_fs"]["cutoff"] < 2.5 * true_error
    assert high.values["errors_per_fs"]["cutoff"] < 0.005 * high.values["friction_per_fs"]


@pytest.mark.parametrize(("name", "cutoff_Ry", "bands"), [("Al.pz-vbc.UPF", 12, 8), ("Cu.pz-d-rrkjus.UPF", 25, 16)])
def test_the_velocity_is_the_slope_of_the_bands(tmp_path, pseudo_dir, name, cutoff_Ry, bands):
    cell, positions = rattled_cell(atoms=2, volume_per_atom=85, shear=0.1)
    kpoints = np.array([0.13, 0.21, 0.34]) + np.outer([0, 1, -1], [0.003, 0.006, -0.003])
    options = {
        "system": {"ecutwfc": cutoff_Ry, "ecutrho": 6 * cutoff_Ry, "nbnd": bands},
        "kpoints": kpoints_card(kpoints),
    }
    run = read_save_folder(run_pw(tmp_path, cell, positions, pseudos={name[:2]: pseudo_dir / name}, **options))
    step = run.kpoints[1] - run.kpoints[2]
    slopes = (run.eigenvalues[1] - run.eigenvalues[2]) / np.linalg.norm(step)
    problem, nonlocal_part = pose_problem(run, Settings()), PseudoAtoms(run, bands, MemoryBudget(2000)).nonlocal_part

    def error(part):
        speeds = np.einsum(
            "x,xnn->n", step / np.linalg.norm(step), velocities_of(problem, part, 0, slice(None))[0]
        ).real
        return np.linalg.norm(speeds - slopes) / np.linalg.norm(slopes)

    assert error(nonlocal_part) < 0.02 < error(None) / 2


def test_free_electrons_on_a_coarse_mesh_have_sommerfelds_heat_capacity(tmp_path):
    side, temperature, errors = 12.4, 0.004, []
    kpoints = (np.argwhere(np.ones((3, 3, 3))) - 1) * 2 * np.pi / (3 * side)
    for electrons in (34, 40, 46):
        run = plane_wave_run(side * np.eye(3), np.ones((1, 3)), kpoints, 60, electrons, temperature, 2)
        fermi_energy = (3 * np.pi**2 * electrons / side**3) ** (2 / 3) / 2
        sommerfeld = np.pi**2 / 2 * electrons * temperature / fermi_energy
        potential = chemical_potential(run.eigenvalues, 2 / 27, electrons, temperature)
        on_the_mesh = heat_capacity(run.eigenvalues, 2 / 27, potential, temperature)
        values = values_of(run.write(tmp_path / str(electrons)), tolerance=0.1)
        interpolated = values["electron_heat_capacity_J_per_m3K"] / 1.380649e-23 * (side * 5.291772e-11) ** 3
        errors.append(np.array([interpolated, on_the_mesh]) / sommerfeld - 1)
    with_interpolation, without = np.abs(errors).max(axis=0)
    assert with_interpolation < 0.15 < without / 2


def test_two_unlike_meshes_on_a_copper_crystal_agree_within_their_errors(tmp_path, pseudo_dir):
    crystal = rattled_cell(volume_per_atom=79.3, rattle=0.15)
    common = {"pseudos": {"Cu": pseudo_dir / "Cu.pz-d-rrkjus.UPF"}, "te_eV": 0.1}
    system = {"ecutwfc": 20, "ecutrho": 120, "nbnd": 30}
    run_pw(tmp_path / "real", *crystal, system=system, electrons={"conv_thr": 1e-6}, **common)
    shutil.copytree(tmp_path / "real", tmp_path / "shifted")
    meshes = {
        "real": "automatic\n4 4 4 0 0 0",
        "shifted": kpoints_card(shifted_points(np.array([3, 3, 3]), CRYSTAL_SHIFT)),
    }
    nscf = {"calculation": "nscf", "system": system, "electrons": {"diago_thr_init": 1e-6}, **common}
    real, shifted = (
        values_of(run_pw(tmp_path / name, *crystal, kpoints=mesh, **nscf), tolerance=0.02)
        for name, mesh in meshes.items()
    )
    error = np.hypot(*(result["errors_per_fs"]["kpoints"] for result in (real, shifted)))
    assert abs(real["friction_per_fs"] - shifted["friction_per_fs"]) < error < 0.6 * shifted["friction_per_fs"]
    # ph.x gives 0.87e17 with this file on 6³ wave vectors, and four atoms must own up to how few phonons they have.
    assert shifted["coupling_W_per_m3K"] == pytest.approx(0.87e17, abs=2 * shifted["coupling_error_W_per_m3K"])
    assert real["electron_heat_capacity_J_per_m3K"] == pytest.approx(
        shifted["electron_heat_capacity_J_per_m3K"], rel=0.15
    )


def test_hot_copper_is_not_read_off_before_its_d_band_is_resolved(tmp_path, pseudo_dir):
    """The integral rests near 0.2 fs, a quarter below where the transitions within the d band then take it."""
    system = {"ecutwfc": 20, "ecutrho": 120, "nbnd": 48}
    options = {"pseudos": {"Cu": pseudo_dir / "Cu.pz-d-rrkjus.UPF"}, "te_eV": 2.5, "electrons": {"conv_thr": 1e-6}}
    mesh = kpoints_card(shifted_points(np.array([2, 2, 1]), CRYSTAL_SHIFT))
    run_pw(tmp_path, *rattled_cell(volume_per_atom=79.3, rattle=0.15), system=system, kpoints=mesh, **options)
    values = values_of(tmp_path, broadening_eV=0.5)
    assert values["friction_per_fs"] == pytest.approx(
        values["broadened_friction_per_fs"], abs=values["friction_error_per_fs"]
    )
    assert values["friction_error_per_fs"] < 0.25 * values["friction_per_fs"]


def test_a_coarse_mesh_of_aluminium_is_corrected_towards_a_fine_one(tmp_path):
    side = (9 * 129) ** (1 / 3)
    meshes = {"coarse": "automatic\n2 2 2 0 0 0", "fine": kpoints_card(quarter_shifted(np.array([3, 3, 3])))}
    options = {"te_eV": 0.1, "system": {"ecutwfc": 6, "nbnd": 34}, "electrons": {"conv_thr": 1e-5}}
    cell = side * np.eye(3), side * _liquid_sites(9)[1]
    folders = (run_pw(tmp_path / name, *cell, kpoints=mesh, **options) for name, mesh in meshes.items())
    # The shell effect is large under a window of 1 eV, which is that of 0.825 fs.
    coarse, fine = (
        compute_friction(folder, Settings(tolerance=0.02, broadening_eV=1)).results[0] for folder in folders
    )
    corrected, truth = (
        np.interp(0.825, item.arrays["window_time_fs"], item.arrays["smooth_integral_per_fs"])
        for item in (coarse, fine)
    )
    uncorrected = coarse.values["broadened_friction_per_fs"] + coarse.values["corrections_per_fs"]["distant_collisions"]
    assert abs(corrected - truth) < 0.7 * abs(uncorrected - truth)
    assert coarse.values["friction_per_fs"] == pytest.approx(
        fine.values["friction_per_fs"], abs=2 * coarse.values["friction_error_per_fs"]
    )


@given(
    st.tuples(*[st.integers(1, 5)] * 3),
    st.sampled_from([(0, 0, 0), (0.5, 0.5, 0.5), (0.25, 0.25, 0.25), CRYSTAL_SHIFT]),
    st.integers(0, 99),
)
def test_the_offsets_turn_any_mesh_into_one_three_times_as_fine(size, shift, seed):
    cell = 7 * np.eye(3) + np.random.default_rng(seed).uniform(-2, 2, (3, 3))
    points = shifted_points(np.array(size), shift)
    offsets = fine_offsets(cell, mesh_of(points, cell)) @ cell.T / (2 * np.pi)
    steps = ((points[:, None] + offsets).reshape(-1, 3) - points[0]) * 3 * size
    assert steps == pytest.approx(steps.round(), abs=1e-6)
    assert len(np.unique(steps.round() % (3 * np.array(size)), axis=0)) == 27 * len(points)


@pytest.mark.parametrize(("atomic_number", "shell", "level"), [(13, (2, 1), -2.564018), (30, (3, 2), -0.398944)])
def test_core_levels_are_those_of_the_nist_atomic_reference_data(atomic_number, shell, level):
    (found,) = (item.energy for item in atomic_shells(atomic_number) if item[:2] == shell)
    assert found == pytest.approx(level, abs=0.003)


def test_an_excited_core_is_flagged(aluminium):
    results = compute_friction(aluminium.path, Settings(te_eV=(3, 30))).results
    assert ["frozen_core_excited" in result.values["flags"] for result in results] == [False, True]
