"""G of a cubic crystal from the phonon linewidths of ph.x, which shares none of our code.

A phonon of half width γ loses its energy at the rate 2γ, so G = 3 n_i k_B ⟨2γ⟩, averaged over all phonons.
"""

import re
import subprocess
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import constants

#: ph.x smears the Fermi surface by this many Ry times 1, 2, ...
_WIDTH_STEP_RY = 0.01
_WIDTHS = 5


@dataclass(frozen=True)
class Crystal:
    element: str
    mass_amu: float
    density_g_per_cm3: float
    cutoff_Ry: float
    density_cutoff_Ry: float
    #: The meshes of the phonons, of their self-consistent response, and of the Fermi surface. Each divides the next.
    q_mesh: int
    k_mesh: int
    fine_mesh: int
    lattice: str = "fcc"

    @property
    def ions_per_m3(self) -> float:
        return 1e3 * self.density_g_per_cm3 / (self.mass_amu * constants.atomic_mass)


def _pw_input(crystal: Crystal, mesh: int, saves_levels: bool) -> str:
    ibrav, atoms_in_cube = {"fcc": (2, 4), "bcc": (3, 2)}[crystal.lattice]
    lattice_constant_angstrom = 1e10 * (atoms_in_cube / crystal.ions_per_m3) ** (1 / 3)
    return f"""&control outdir='.', pseudo_dir='.' /
&system ibrav={ibrav}, A={lattice_constant_angstrom}, nat=1, ntyp=1, la2F=.{saves_levels}.,
  ecutwfc={crystal.cutoff_Ry}, ecutrho={crystal.density_cutoff_Ry},
  occupations='smearing', smearing='mp', degauss=0.03 /
&electrons conv_thr=1e-10 /
ATOMIC_SPECIES
{crystal.element} {crystal.mass_amu} pseudo.upf
ATOMIC_POSITIONS crystal
{crystal.element} 0 0 0
K_POINTS automatic
{mesh} {mesh} {mesh} 0 0 0
"""


def _ph_input(crystal: Crystal, wave_vector: int) -> str:
    mesh = crystal.q_mesh
    return f"""linewidths
&inputph outdir='.', fildyn='dyn', fildvscf='dvscf', tr2_ph=1e-13,
  ldisp=.true., nq1={mesh}, nq2={mesh}, nq3={mesh}, start_q={wave_vector}, last_q={wave_vector},
  electron_phonon='interpolated', el_ph_sigma={_WIDTH_STEP_RY}, el_ph_nsigma={_WIDTHS} /
"""


def _output(program: str, name: str, text: str, folder: Path) -> str:
    """Run a program of Quantum ESPRESSO, unless it has finished there before."""
    output = folder / f"{name}.out"
    if not (output.exists() and "JOB DONE" in output.read_text()):
        (folder / f"{name}.in").write_text(text)
        with output.open("w") as stream:
            subprocess.run([program, "-in", f"{name}.in"], cwd=folder, stdout=stream, check=True)
    return output.read_text()


def _wave_vector(output: str) -> dict[str, Any]:
    """Return one wave vector, the size of its star, and the half widths of its three modes for each smearing."""
    widths_GHz = np.array(re.findall(r"gamma=\s*(\S+) GHz", output), dtype=float).reshape(_WIDTHS, 3)
    components = re.findall(r"Calculation of q =(.*)", output)[0].split()
    return {
        "q_2pi_over_a": [float(component) for component in components],
        "star": int(re.findall(r"Number of q in the star =\s*(\d+)", output)[0]),
        "half_widths_GHz": widths_GHz.tolist(),
    }


def work_folder(crystal: Crystal, work: Path) -> Path:
    return work / f"phonons-{crystal.element}-{crystal.q_mesh}"


def linewidths(crystal: Crystal, pseudopotential: str, folder: Path) -> dict[str, Any]:
    """Run pw.x and ph.x with this text of a UPF file. A rerun in the folder goes on at the next wave vector."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "pseudo.upf").write_text(pseudopotential)
    _output("pw.x", "fine", _pw_input(crystal, crystal.fine_mesh, saves_levels=True), folder)
    _output("pw.x", "scf", _pw_input(crystal, crystal.k_mesh, saves_levels=False), folder)
    wave_vectors: list[dict[str, Any]] = []
    while sum(point["star"] for point in wave_vectors) < crystal.q_mesh**3:
        index = len(wave_vectors) + 1
        wave_vectors.append(_wave_vector(_output("ph.x", f"q{index}", _ph_input(crystal, index), folder)))
    widths_Ry = [round(_WIDTH_STEP_RY * (index + 1), 6) for index in range(_WIDTHS)]
    densities = re.findall(r"DOS = *(\S+) states/spin/Ry", (folder / "q1.out").read_text())
    return {
        "crystal": asdict(crystal),
        "smearing_Ry": widths_Ry,
        "states_per_spin_and_Ry": list(map(float, densities)),
        "wave_vectors": wave_vectors,
    }


def coupling_W_per_m3K(result: dict[str, Any]) -> np.ndarray:
    """Return G for each smearing of a result of `linewidths`."""
    points = result["wave_vectors"]
    stars = [point["star"] for point in points]
    of_each_wave_vector = np.mean([point["half_widths_GHz"] for point in points], axis=-1)
    half_width_per_s = 2 * np.pi * 1e9 * np.average(of_each_wave_vector, axis=0, weights=stars)
    return 3 * Crystal(**result["crystal"]).ions_per_m3 * constants.k * 2 * half_width_per_s
