import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from aiida_friction.errors import FrictionError
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.nonlocal_part import radial_projectors
from aiida_friction.forces.pseudo_atom import PseudoAtomForces, PseudoAtoms
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.io.pseudopotentials.model_potentials import coulomb_upf
from aiida_friction.io.results import read_report
from aiida_friction.physics.projections import on_channels
from aiida_friction.problem import pose_problem
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import Settings
from tests.support.pw_runs import rattled_cell, run_input, run_pw

pytestmark = pytest.mark.slow

ONE_KPOINT = "crystal\n1\n0.21 0.33 0.12 1"
MAGNETIC = {"nspin": 2, "starting_magnetization(1)": 0.6}


def small_run(folder, pseudos, volume, te_eV=1, kpoints=ONE_KPOINT, control=None, **system):
    cell, positions = rattled_cell(2, volume, shear=0.1, rattle=0.25)
    species = list(pseudos) if len(pseudos) == 2 else None
    options = {"species": species, "pseudos": pseudos, "kpoints": kpoints, "te_eV": te_eV, "control": control}
    return run_pw(folder, cell, positions, system=system, **options)


@pytest.fixture(scope="module")
def nonlocal_run(tmp_path_factory, pseudo_dir):
    """Enough bands for several blocks on each k-point."""
    options = {"pseudos": {"Al": pseudo_dir / "Al.pz-vbc.UPF"}, "te_eV": 4, "system": {"nbnd": 60}}
    kpoints = "crystal\n2\n0.21 0.33 0.12 1\n-0.37 0.09 0.42 1"
    return run_pw(tmp_path_factory.mktemp("nonlocal"), *rattled_cell(shear=0.1), kpoints=kpoints, **options)


@pytest.mark.parametrize(
    ("files", "volume", "options"),
    [
        pytest.param({"C": "C.UPF"}, 40, {"ecutwfc": 30}, id="UPF 1"),
        pytest.param({"Mg": "Mg.pz-n-vbc.UPF"}, 150, {"kpoints": "gamma"}, id="core correction, gamma"),
        pytest.param({"Si": "Si.rel-pbe-rrkj.UPF"}, 120, {}, id="fully relativistic, PBE"),
        pytest.param({"H": "H.pbe-kjpaw.UPF"}, 14, {"ecutwfc": 30, "ecutrho": 180, "te_eV": 4}, id="PAW"),
        pytest.param(
            {"Al": "Al.pz-vbc.UPF", "Cu": "Cu.pz-d-rrkjus.UPF"},
            100,
            {"ecutwfc": 22, "ecutrho": 130, "nbnd": 14},
            id="alloy",
        ),
        pytest.param(
            {"Fe": "Fe.pz-nd-rrkjus.UPF"},
            95,
            {"ecutwfc": 22, "ecutrho": 130, "nbnd": 15, "te_eV": 0.2, "input_dft": "BLYP", **MAGNETIC},
            id="ultrasoft, two spins, BLYP",
        ),
    ],
)
def test_each_kind_solves_our_hamiltonian_and_meets_the_sum_rule(tmp_path, pseudo_dir, files, volume, options):
    folder = small_run(tmp_path, {name: pseudo_dir / file for name, file in files.items()}, volume, **options)
    report = compute_friction(folder, Settings(sum_rules=True))
    result, system = report.results[0].values, report.system.values
    assert result["screening"] == report.settings["screening"][0] == "pseudo-atom"
    assert "uncalibrated" in result["flags"]
    assert system["hamiltonian_residual_eV"] < 0.01
    # Σ_a f_nm = (ε_m − ε_n)⟨n|∇|m⟩ holds as far as the atoms are spherical.
    assert result["sum_rule_error"] < 0.15
    assert "screened_at_run_te" not in result["flags"]
    if system["spins"] == 2:
        assert "screened_at_run_te" in compute_friction(folder, Settings(te_eV=0.6)).results[0].values["flags"]
        up, down = report.system.arrays["eigenvalues_eV"]
        assert (down - up)[2:10].mean() > 1


def test_the_nonlocal_force_is_the_derivative_of_the_files_own_operator(nonlocal_run):
    run, step = read_save_folder(nonlocal_run), 0.01
    pseudo, file = run.pseudos["Al"], run.wavefunctions(1)
    functions = radial_projectors(pseudo, run.cutoff)
    couplings = on_channels(functions.momenta, pseudo.text.numbers("PP_DIJ").reshape(2, 2) / 2)
    states, vectors = file.coefficients(np.arange(20)), file.miller() @ run.reciprocal + run.kpoints[1]

    def operator(position):
        projections = states @ next(functions.at(vectors, position[None], run.volume))
        return projections.conj() @ couplings @ projections.T

    expected = np.array([operator(run.positions[2] - d) - operator(run.positions[2] + d) for d in step * np.eye(3)])
    part = PseudoAtoms(run, 20, MemoryBudget(2000)).nonlocal_part
    ours = part.elements(1, 20).force(2, slice(None), slice(None))
    assert ours == pytest.approx(expected / (2 * step), abs=2e-3 * float(abs(ours).max()))


def test_the_truncated_kernel_gives_the_force_on_the_whole_grid(tmp_path):
    run = read_save_folder(small_run(tmp_path, {"H": coulomb_upf("H")}, 200, 0.2, ecutwfc=16, **MAGNETIC))
    model = PseudoAtomForces(pose_problem(run, Settings(screening="pseudo-atom")), MemoryBudget(2000))
    model.prepare()
    rows, columns = np.triu_indices(6)
    atoms, direction = PseudoAtoms(run, 6, MemoryBudget(2000)), np.array([[0, 0, 0], [0, 1, 0]])
    forces = [atoms.local_force(spin, "H", direction) for spin in (0, 1)]
    assert abs(forces[0] - forces[1]).max() > 0.01 * abs(forces[0]).max()
    for spin, force in enumerate(forces):
        file = run.wavefunctions(spin)
        orbitals = np.zeros((6, *force.shape), complex)
        orbitals[:, *file.miller().T] = file.coefficients(np.arange(6))
        orbitals = np.fft.ifftn(orbitals, axes=(1, 2, 3), norm="forward").reshape(6, -1)
        exact = (orbitals.conj() * force.ravel() @ orbitals.T / force.size)[rows, columns]
        assert model.elements(spin, rows, columns)[0, :, 1, 1] == pytest.approx(exact, abs=2e-3 * abs(exact).max())


@pytest.mark.parametrize("name", ["al14", "cu9"])
def test_the_reference_cases(shared, pseudo_dir, tmp_path, name):
    text = (shared / f"reference/{name}/scf.in").read_text()
    (tmp_path / "scf.in").write_text(text.replace("pseudo_dir='.'", f"pseudo_dir='{pseudo_dir}'"))
    run_input(tmp_path, "scf")
    values = compute_friction(tmp_path, Settings(t_star_fs=1)).results[0].values
    expected = json.loads((shared / f"reference/{name}/expected.json").read_text())
    assert values["friction_per_fs"] == pytest.approx(expected["pseudo_atom_friction_per_fs"], rel=0.02)
    assert values["per_atom_friction_per_fs"] == pytest.approx(expected["pseudo_atom_per_atom_friction_per_fs"], 0.03)


@pytest.mark.parametrize("kind", ["local", "paw"])
def test_screenings_listed_together_are_those_listed_apart(tmp_path, pseudo_dir, kind):
    pseudo = pseudo_dir / "H.pbe-kjpaw.UPF" if kind == "paw" else coulomb_upf("H")
    folder = small_run(tmp_path, {"H": pseudo}, 25, 4, ecutwfc=25, ecutrho=150)

    def frictions(**options):
        results = compute_friction(folder, Settings(te_eV=(3, 4), t_star_fs=0.2, **options)).results
        return [(item.values["screening"], item.values["friction_per_fs"]) for item in results]

    names = ("tf", "pseudo-atom", "rpa")
    apart = [pair for name in names for pair in frictions(screening=name)]
    assert frictions(screening=names) == [(name, pytest.approx(value, rel=4e-3)) for name, value in apart]
    assert frictions()[0][0] == {"local": "rpa", "paw": "pseudo-atom"}[kind]
    assert frictions(paw_formula="all-channels")[0][0] == "rpa"


def test_a_named_default_reaches_the_command_line():
    assert Settings().screening == Settings(screening="rpa").screening == ("rpa",)
    assert Settings().to_arguments() == []
    named = Settings(screening="rpa", paw_formula="all-channels")
    assert named.to_arguments() == ["--screening", "rpa", "--paw-formula", "all-channels"]


def test_threads_ranks_checkpoints_and_the_memory_bound_change_nothing(nonlocal_run, mpirun, tmp_path):
    serial = compute_friction(nonlocal_run, Settings(tensor=True), threads=1, checkpoint=tmp_path)
    tensor, values = serial.results[0].arrays["tensor_per_fs"], serial.results[0].values
    assert serial.system.values["blocks"] >= 4
    assert np.einsum("axax->a", tensor) / 3 == pytest.approx(values["per_atom_friction_per_fs"], rel=1e-4)
    assert serial.results[0].arrays["tensor_eigenvalues_per_fs"].min() > 0

    resumed = compute_friction(nonlocal_run, Settings(tensor=True), checkpoint=tmp_path)
    assert resumed.system.values["resumed_blocks"] == serial.system.values["blocks"]
    command = [sys.executable, "-m", "aiida_friction", "compute", nonlocal_run, "--tensor", "-o", tmp_path / "r.h5"]
    subprocess.run([*mpirun, *command], capture_output=True, check=True, timeout=300)
    threaded = compute_friction(nonlocal_run, Settings(tensor=True), threads=3)
    for report in (resumed, threaded, read_report(tmp_path / "r.h5")):
        assert report.results[0].arrays["tensor_per_fs"] == pytest.approx(tensor, rel=1e-9)

    with pytest.raises(FrictionError, match="needs at least") as refusal:
        compute_friction(nonlocal_run, Settings(max_memory_MB=10))
    needed = int(re.search(r"--max-memory (\d+)MB", str(refusal.value))[1])
    code = "from aiida_friction.cli import main; main(standalone_mode=False); print(open('/proc/self/status').read())"
    command = [sys.executable, "-c", code, "compute", nonlocal_run, "--max-memory", f"{needed}MB"]
    status = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024 <= needed * 1e6


def test_hubbard_u_and_a_meta_gga_are_refused(tmp_path, pseudo_dir, nonlocal_run):
    folder = shutil.copytree(nonlocal_run, tmp_path / "tpss.save")
    xml = folder / "data-file-schema.xml"
    xml.write_text(re.sub("<functional>.*</functional>", "<functional>TPSS</functional>", xml.read_text()))
    with pytest.raises(FrictionError, match=r"TPSS.*self-consistent"):
        compute_friction(folder)
    if not read_save_folder(nonlocal_run).pw_version.startswith("6"):
        pytest.skip("later versions take Hubbard U in a card")
    hubbard = {"lda_plus_u": True, "Hubbard_U(1)": 3.0, "ecutwfc": 16, "nbnd": 15}
    with pytest.raises(FrictionError, match=r"Hubbard U.*self-consistent"):
        compute_friction(small_run(tmp_path / "u", {"Cu": pseudo_dir / "Cu.pz-d-rrkjus.UPF"}, 89, **hubbard))


def test_a_term_that_we_lack_or_another_runs_density_is_noticed(tmp_path, pseudo_dir):
    pseudos = {"Al": pseudo_dir / "Al.pz-vbc.UPF"}
    field = {"edir": 3, "emaxpos": 0.7, "eopreg": 0.3}
    weak, strong = (
        small_run(tmp_path / str(size), pseudos, 112, control={"tefield": True}, eamp=size, **field)
        for size in (0.004, 0.05)
    )
    assert "hamiltonian_residual" in compute_friction(weak).results[0].values["flags"]
    with pytest.raises(FrictionError, match="miss the Hamiltonian"):
        compute_friction(strong)
    plain = small_run(tmp_path / "plain", pseudos, 112)
    for path in strong.glob("charge-density.*"):
        shutil.copy(path, plain)
    with pytest.raises(FrictionError, match="another run's"):
        compute_friction(plain)
    for path in plain.glob("charge-density.*"):
        path.unlink()
    with pytest.raises(FrictionError, match="charge-density"):
        compute_friction(plain)


def test_molecules_and_perfect_crystals_are_flagged(tmp_path, pseudo_dir):
    random = np.random.default_rng(1)
    cell, centres = rattled_cell(4, 110.0, rattle=0.3)
    axes = random.normal(size=(4, 3))
    bonds = 0.7 * axes / np.linalg.norm(axes, axis=1, keepdims=True)
    options = {"pseudos": {"H": pseudo_dir / "H.pz-vbc.UPF"}, "system": {"ecutwfc": 25, "nbnd": 12}, "te_eV": 0.3}
    fluid = run_pw(tmp_path / "H2", cell, np.vstack([centres - bonds, centres + bonds]), kpoints=ONE_KPOINT, **options)
    report = compute_friction(fluid, Settings(screening="pseudo-atom"))
    assert "pseudo_atom_misfit" in report.results[0].values["flags"]

    def crystal(rattle):
        folder = run_pw(tmp_path / str(rattle), *rattled_cell(rattle=rattle), kpoints=ONE_KPOINT, te_eV=1)
        atoms = PseudoAtoms(read_save_folder(folder), 20, MemoryBudget(2000))
        return [notice.flag for notice in atoms.notices()], atoms.form_factors(0)["Al"](np.array([0.82, 1.16]))

    (perfect, _), (cold, screened), (warm, expected) = crystal(0), crystal(0.02), crystal(0.15)
    assert (perfect, cold, warm) == (["pseudo_atom_undetermined"], [], [])
    assert screened == pytest.approx(expected, rel=0.1)
