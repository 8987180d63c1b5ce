import numpy as np
import pytest

from aiida_friction.forces.kohn_sham import local_part
from aiida_friction.io.espresso.density import read_density
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.io.pseudopotentials.model_potentials import ashcroft_upf, coulomb_upf, goodwin_needs_heine_upf
from aiida_friction.io.pseudopotentials.upf import parse_upf
from aiida_friction.physics.pair_density import periodic_parts
from aiida_friction.program.driver import compute_friction
from aiida_friction.program.ground_state import local_potential
from aiida_friction.settings import Settings
from tests.support.pw_runs import rattled_cell, run_pw

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("functional", "spins"),
    [
        ("PZ", 1),
        ("PZ", 2),
        ("PW", 2),
        ("PBE", 1),
        ("PBE", 2),
        ("PBESOL", 2),
        ("REVPBE", 1),
        # With two spins, the PW91 potential of pw.x 6.7 is not quite the derivative of its energy.
        ("PW91", 1),
        ("BLYP", 2),
    ],
)
def test_our_kohn_sham_potential_gives_the_eigenvalues_of_pw(tmp_path, functional, spins):
    system = {"input_dft": functional, "ecutwfc": 14, "ecutrho": 84, "nbnd": 4, "nspin": spins}
    system |= {"starting_magnetization(1)": 0.8} if spins == 2 else {}
    options = {"pseudos": {"H": coulomb_upf("H")}, "kpoints": "gamma", "te_eV": 0.5, "system": system}
    run = read_save_folder(run_pw(tmp_path, 7 * np.eye(3), np.zeros((1, 3)), **options))
    miller, densities = read_density(run)
    assert spins == 1 or (densities[0, 0] - densities[1, 0]).real * run.volume > 0.5
    potentials = periodic_parts(miller, local_potential(run, miller, densities), (24, 24, 24), real=True)
    for k, potential in enumerate(potentials):
        file = run.wavefunctions(k)
        states = file.coefficients(np.arange(4))
        kinetic = abs(states) ** 2 @ ((file.miller() @ run.reciprocal) ** 2).sum(axis=1) / 2
        energies = kinetic + (abs(periodic_parts(file.miller(), states, (24, 24, 24))) ** 2 * potential).mean(
            axis=(1, 2, 3)
        )
        assert np.diff(energies) == pytest.approx(np.diff(run.eigenvalues[k]), abs=1e-4)


def test_with_all_bands_the_exact_total_force_reaches_the_laplacian(tmp_path):
    """Σ_m (ε_m − ε_n)|⟨n|∇|m⟩|² = ⟨n|∇²V|n⟩/2 needs a complete set of states."""
    options = {
        "kpoints": "crystal\n1\n0.21 0.33 0.12 1",
        "te_eV": 1,
        "system": {"ecutwfc": 40, "nbnd": 280},
        "electrons": {"diago_david_ndim": 2, "conv_thr": 1e-7},
    }
    report = compute_friction(run_pw(tmp_path, *rattled_cell(2, shear=0.1), **options), Settings(sum_rules=True))
    from_states = report.results[0].values["exact_total_force_g0_per_fs2"]
    assert from_states == pytest.approx(report.system.values["density_total_force_g0_per_fs2"], rel=0.02)


def test_the_generated_potentials_have_their_form_factors(tmp_path):

    q = np.linspace(0.3, 4, 30)
    empty_core = local_part(parse_upf("", ashcroft_upf("Al", 3, 1.12).encode()))(q)
    assert empty_core * q**2 == pytest.approx(-12 * np.pi * np.cos(1.12 * q), abs=0.1)
    model = ((3 - 0.1107 * 1.15) * np.cos(1.15 * q) + 0.1107 / q * np.sin(1.15 * q)) * np.exp(-((q / 3.5) ** 6))
    assert local_part(parse_upf("", goodwin_needs_heine_upf().encode()))(q) * q**2 == pytest.approx(
        -4 * np.pi * model, abs=0.01
    )
    folder = run_pw(tmp_path, *rattled_cell(2), pseudos={"Al": ashcroft_upf("Al", 3, 1.12)})
    assert compute_friction(folder).results[0].values["friction_per_fs"] > 0


@pytest.mark.parametrize("name", ["dlr_H2_gamma_lsda_hdf5", "postqe_Ni_lsda_hdf5", "postqe_Si_hdf5"])
def test_public_hdf5_densities_hold_their_electrons(shared, name):
    run = read_save_folder(shared / "data/qe-outputs" / name)
    _, densities = read_density(run)
    assert densities[:, 0].sum().real * run.volume == pytest.approx(run.electrons, rel=1e-5)
