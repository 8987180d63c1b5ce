import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from scipy.special import roots_legendre

from aiida_friction.errors import FrictionError
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.paw import PawForces
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.io.pseudopotentials.projectors import read_paw, read_projectors
from aiida_friction.io.pseudopotentials.upf import read_upf
from aiida_friction.physics.exchange_correlation import functional_name
from aiida_friction.physics.interstitial import outside_mask
from aiida_friction.physics.one_centre import Sphere
from aiida_friction.physics.projections import channels, on_channels, real_harmonics
from aiida_friction.problem import pose_problem
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import Settings
from benchmarks.paw_sum_rule import sum_rule
from tests.support.datasets import aluminium_paw
from tests.support.pw_runs import rattled_cell, run_pw

pytestmark = pytest.mark.slow

FORMULA = Settings(screening="rpa")

COPPER, IRON = "Cu.pbe-kjpaw.UPF", "Fe.pbesol-spn-kjpaw_psl.1.0.0.UPF"
ONE_KPOINT = "crystal\n1\n0.21 0.33 0.12 1"


def copper_run(folder, pseudo_dir, rotation=None, **system):
    """The two spheres overlap."""
    cell, positions = rattled_cell(2, 80.0, seed=3, shear=0.1, rattle=0.2)
    rotation = np.eye(3) if rotation is None else rotation
    system = {"ecutwfc": 30, "ecutrho": 180, "nbnd": 18, **system}
    options = {
        "pseudos": {"Cu": pseudo_dir / COPPER},
        "kpoints": ONE_KPOINT,
        "te_eV": 1,
        "electrons": {"conv_thr": 1e-8},
    }
    return run_pw(folder, cell @ rotation, positions @ rotation, system=system, **options)


@pytest.fixture(scope="module")
def copper(tmp_path_factory, pseudo_dir):
    return copper_run(tmp_path_factory.mktemp("copper"), pseudo_dir)


def friction(folder, **options):
    return (
        compute_friction(folder, Settings(screening="rpa", damping_fs=0.5, **options))
        .results[0]
        .values["per_atom_friction_per_fs"]
    )


def overlap_correction(sphere):
    """Return ⟨φ_i|φ_j⟩ − ⟨φ̃_i|φ̃_j⟩."""
    true, smooth = ((waves * sphere.weights) @ waves.T for waves in (sphere.waves, sphere.smooth_waves))
    return on_channels(sphere.momenta, true - smooth)


def assert_orthonormal(folder):
    model = PawForces(pose_problem(read_save_folder(folder), Settings()), MemoryBudget(2000))
    model.prepare()
    file = model.problem.run.wavefunctions(0)
    states = file.coefficients(np.arange(file.bands))
    overlaps = states.conj() @ states.T
    assert abs(overlaps - np.eye(file.bands)).max() > 1e-3
    for sphere, projections in zip(model.spheres, model.projections[0], strict=True):
        overlaps += (projections * sphere.listed).conj() @ overlap_correction(sphere) @ projections.T
    assert overlaps == pytest.approx(np.eye(file.bands), abs=1e-4)


def test_all_electron_states_are_orthonormal(copper):
    assert_orthonormal(copper)


def test_rotation_and_a_finer_grid_change_nothing(copper, tmp_path, pseudo_dir):
    rotated = copper_run(tmp_path, pseudo_dir, Rotation.from_rotvec([0.3, -1, 0.5]).as_matrix())
    assert friction(rotated) == pytest.approx(friction(copper), rel=2e-3)
    assert friction(copper, tolerance=1e-5) == pytest.approx(friction(copper), rel=2e-3)


def test_two_spins_without_a_moment_equal_one(copper, tmp_path, pseudo_dir):
    two = copper_run(tmp_path, pseudo_dir, nspin=2, **{"starting_magnetization(1)": 0.0})
    assert friction(two) == pytest.approx(friction(copper), rel=2e-3)


def test_every_result_has_its_sum_rule_and_the_densities_hold_their_electrons(copper):
    report = compute_friction(copper, Settings(screening="rpa", atoms=[1], diagnostics=True))
    everything = compute_friction(copper, FORMULA).results[0].values
    by_pseudo_atoms = [compute_friction(copper, Settings(atoms=atoms)).results[0].values for atoms in (None, [1])]
    assert by_pseudo_atoms[0]["sum_rule_error"] == pytest.approx(by_pseudo_atoms[1]["sum_rule_error"], rel=1e-5)
    assert by_pseudo_atoms[0]["sum_rule_error"] < everything["sum_rule_error"]
    assert report.results[0].values["sum_rule_error"] == pytest.approx(everything["sum_rule_error"], rel=1e-5)
    assert report.results[0].values["atoms"] == [1]
    arrays, radii = report.system.arrays, report.system.values["radii"]["Cu"]
    inside = arrays["radius_bohr"] <= radii["r_n_bohr"]
    valence = np.trapezoid(arrays["radial_valence_density_per_bohr"][0, inside], arrays["radius_bohr"][inside])
    assert valence == pytest.approx(11, rel=0.02)
    assert np.trapezoid(arrays["radial_core_density_per_bohr"][0], arrays["radius_bohr"]) == pytest.approx(18, rel=0.03)


def test_a_dataset_without_partial_waves_is_refused_by_name(copper, tmp_path):
    path = shutil.copytree(copper, tmp_path / "run") / "Cu.upf"
    path.write_text(re.sub(r"<PP_FULL_WFC.*</PP_FULL_WFC>", "", path.read_text(), flags=re.DOTALL))
    with pytest.raises(FrictionError, match=r"Cu\.upf has no all-electron partial waves"):
        compute_friction(path.parent, FORMULA)


def test_magnetic_iron_with_semicore_states(tmp_path, pseudo_dir):
    system = {"ecutwfc": 45, "ecutrho": 270, "nbnd": 26, "nspin": 2, "starting_magnetization(1)": 0.2}
    options = {
        "pseudos": {"Fe": pseudo_dir / IRON},
        "kpoints": ONE_KPOINT,
        "electrons": {"conv_thr": 1e-5, "mixing_beta": 0.4},
    }
    folder = run_pw(tmp_path, *rattled_cell(2, 79.5, rattle=0.2), te_eV=0.3, system=system, **options)
    assert_orthonormal(folder)
    assert compute_friction(folder, FORMULA).results[0].values["sum_rule_error"] < 0.5


@pytest.mark.skipif(not shutil.which("ld1.x"), reason="needs ld1.x")
def test_with_the_true_potential_between_the_spheres_aluminium_meets_the_sum_rule(tmp_path):
    options = {"pseudos": {"Al": aluminium_paw(tmp_path / "ld1")}, "kpoints": ONE_KPOINT}
    folder = run_pw(tmp_path, *rattled_cell(), system={"ecutwfc": 25, "ecutrho": 150}, **options)
    assert_orthonormal(folder)
    with_jellium, _, with_true_potential, _ = sum_rule(folder, "all-channels")
    assert with_true_potential == pytest.approx(1, abs=0.05)
    assert compute_friction(folder, FORMULA).results[0].values["sum_rule_ratio"] == pytest.approx(
        with_jellium, rel=1e-3
    )


@pytest.mark.parametrize(("name", "functional"), [(COPPER, "PBE"), (IRON, "PBESOL")])
def test_the_potential_in_the_sphere_is_that_of_the_free_atom(pseudo_dir, name, functional):
    pseudo = read_upf(pseudo_dir / name)
    dataset = read_paw(pseudo)
    sphere = Sphere(replace(dataset, radius=1.2))
    filling = dataset.occupations
    valence = filling @ sphere.waves[: len(filling)] ** 2 / (4 * np.pi * sphere.radii**2)
    slope = sphere.potential_slopes(valence[None], functional_name(functional))[0]
    # The radial equation gives the potential back from a nodeless partial wave, up to relativistic terms.
    index = list(dataset.momenta).index(2)
    wave = CubicSpline(sphere.radii, sphere.waves[index])
    radii = np.array([0.3, 0.5, 0.8, 1.1])
    potential = wave(radii, 2) / wave(radii) / 2 - 3 / radii**2
    rise = CubicSpline(sphere.radii, slope).antiderivative()(radii)
    assert np.diff(rise) == pytest.approx(np.diff(potential), rel=0.01)


def test_one_centre_integrals_match_quadrature_in_three_dimensions(pseudo_dir):
    sphere = Sphere(read_paw(read_upf(pseudo_dir / COPPER)))
    (x, radial_weights), (cosines, polar_weights) = roots_legendre(80), roots_legendre(8)
    radii, radial_weights = sphere.radius * ((x + 1) / 2) ** 2, radial_weights * sphere.radius * (x + 1) / 2
    r, cosine, azimuth = (
        grid.ravel() for grid in np.meshgrid(radii, cosines, np.arange(14) * np.pi / 7, indexing="ij")
    )
    weights = np.repeat(np.outer(radial_weights * radii**2, polar_weights), 14) * np.pi / 7
    points = r[:, None] * np.column_stack(
        [np.sqrt(1 - cosine**2) * np.cos(azimuth), np.sqrt(1 - cosine**2) * np.sin(azimuth), cosine]
    )
    functions, harmonics = channels(sphere.momenta)

    def orbitals(waves, at):
        radial = CubicSpline(sphere.radii, waves / sphere.radii, axis=1)(np.linalg.norm(at, axis=1))
        return radial[functions] * real_harmonics(sphere.momenta.max(), at)[harmonics]

    def along(axis, function):
        step = 1e-5 * r[:, None] * np.eye(3)[axis]
        return (function(points + step) - function(points - step)) / (2e-5 * r)

    values = orbitals(sphere.waves, points)
    for axis in range(3):
        force = (
            values * weights * along(axis, lambda at: -np.exp(-np.linalg.norm(at, axis=1)) / np.linalg.norm(at, axis=1))
        ) @ values.T
        slope = np.exp(-sphere.radii) * (1 + sphere.radii) / sphere.radii**2
        assert sphere.force(slope)[axis] == pytest.approx(force, abs=1e-4 * abs(force).max())
    true, smooth = (
        (orbitals(waves, points) * weights) @ along(0, lambda at, waves=waves: orbitals(waves, at)).T
        for waves in (sphere.waves, sphere.smooth_waves)
    )
    assert sphere.gradient_correction()[0] == pytest.approx(true - smooth, abs=1e-3 * abs(true).max())


def test_the_mask_has_the_volume_and_centre_of_overlapping_spheres():
    cell, positions = 9 * np.eye(3) + 0.7, np.array([[0.2, 0.1, 0.3], [3.2, 0.1, 0.3]])
    mask = outside_mask(cell, (21, 21, 21), positions, np.full(2, 2.0))
    lens = np.pi / 12 * (4 * 2 + 3) * (2 * 2 - 3) ** 2
    assert (1 - mask.mean()) * np.linalg.det(cell) == pytest.approx(2 * 4 * np.pi / 3 * 8 - lens, rel=1e-3)
    wave = np.exp(2j * np.pi * np.arange(21) / 21) @ (1 - mask).mean(axis=(1, 2))
    assert np.angle(wave) == pytest.approx(2 * np.pi * (positions.mean(axis=0) @ np.linalg.inv(cell))[0], abs=1e-3)


def test_projectors_of_both_upf_versions_are_read(pseudo_dir):
    old = read_projectors(read_upf(pseudo_dir / "Rh.pbe-rrkjus_lb.UPF"))
    assert old.momenta.tolist() == [1, 2, 2]
    assert old.charges[1, 2] == old.charges[2, 1] != 0
