"""G of an fcc, bcc or hcp crystal from the phonon linewidths of ph.x, which shares none of our code.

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
    #: The c/a of an hcp crystal, whose meshes have two thirds as many points along c.
    axial_ratio: float | None = None

    @property
    def sites(self) -> list[tuple[float, ...]]:
        return [(1 / 3, 2 / 3, 1 / 4), (2 / 3, 1 / 3, 3 / 4)] if self.lattice == "hcp" else [(0, 0, 0)]

    def mesh(self, size: int) -> tuple[int, int, int]:
        return size, size, 2 * size // 3 if self.lattice == "hcp" else size

    @property
    def ions_per_m3(self) -> float:
        return 1e3 * self.density_g_per_cm3 / (self.mass_amu * constants.atomic_mass)


def _pw_input(crystal: Crystal, mesh: int, saves_levels: bool) -> str:
    hexagonal_atoms = 4 / (np.sqrt(3) * (crystal.axial_ratio or 1))
    ibrav, atoms_in_cube = {"fcc": (2, 4), "bcc": (3, 2), "hcp": (4, hexagonal_atoms)}[crystal.lattice]
    lattice_constant_angstrom = 1e10 * (atoms_in_cube / crystal.ions_per_m3) ** (1 / 3)
    height = f"C={lattice_constant_angstrom * crystal.axial_ratio}, " if crystal.axial_ratio else ""
    positions = "\n".join(f"{crystal.element} {' '.join(map(str, site))}" for site in crystal.sites)
    return f"""&control outdir='.', pseudo_dir='.' /
&system ibrav={ibrav}, A={lattice_constant_angstrom}, {height}nat={len(crystal.sites)}, ntyp=1, la2F=.{saves_levels}.,
  ecutwfc={crystal.cutoff_Ry}, ecutrho={crystal.density_cutoff_Ry},
  occupations='smearing', smearing='mp', degauss=0.03 /
&electrons conv_thr=1e-10 /
ATOMIC_SPECIES
{crystal.element} {crystal.mass_amu} pseudo.upf
ATOMIC_POSITIONS crystal
{positions}
K_POINTS automatic
{" ".join(map(str, crystal.mesh(mesh)))} 0 0 0
"""


def _ph_input(crystal: Crystal, wave_vector: int) -> str:
    first, second, third = crystal.mesh(crystal.q_mesh)
    return f"""linewidths
&inputph outdir='.', fildyn='dyn', fildvscf='dvscf', tr2_ph=1e-13,
  ldisp=.true., nq1={first}, nq2={second}, nq3={third}, start_q={wave_vector}, last_q={wave_vector},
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
    """Return one wave vector, the size of its star, and the half widths of its modes for each smearing."""
    widths_GHz = np.array(re.findall(r"gamma=\s*(\S+) GHz", output), dtype=float).reshape(_WIDTHS, -1)
    components = re.findall(r"Calculation of q =(.*)", output)[0].split()
    # Where −q is not in the star of q, ph.x lists its star beside that one.
    stars = 2 if "In addition there is the -q list" in output else 1
    return {
        "q_2pi_over_a": [float(component) for component in components],
        "star": stars * int(re.findall(r"Number of q in the star =\s*(\d+)", output)[0]),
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
    while sum(point["star"] for point in wave_vectors) < np.prod(crystal.mesh(crystal.q_mesh)):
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
