"""The errors that a periodic cell and its k-points leave in Γ, estimated for nearly free electrons.

A cell with the level spacing Δ shows its discreteness at the Heisenberg time t_H = 2π/Δ. A mesh of k-points leaves
the shell effect δg/g = Σ_R ⟨cos k·R⟩ sin(k_F R)/(k_F R) in the density of states g, where R are the lattice vectors.
"""

import numpy as np

from aiida_friction.physics import error_model
from aiida_friction.physics.cells import cell_widths
from aiida_friction.physics.electron_gas import fermi_window

_LONGEST_ORBIT = 150.0
#: The levels of a cold cell are counted at this T_e, at which a coarse mesh still has some within reach of μ.
COUNTING_TEMPERATURE = 0.01


def is_plasma(fermi_energy: float, temperature: float) -> bool:
    """Whether plane waves describe the electrons, and no Fermi surface does."""
    return temperature > 0.2 * fermi_energy


def sees_kpoints(supercell: float, fermi_energy: float, temperature: float) -> bool:
    """Whether T_e leaves over a seventh of a mesh's shell effect, which it damps as x/sinh x with x = π T_e R/v_F."""
    damping = np.pi * temperature * supercell / np.sqrt(2 * fermi_energy)
    return bool(damping < 4) and not is_plasma(fermi_energy, temperature)


def interpolation_range(supercell: float, fermi_energy: float) -> float:
    """Return how far above μ the bands must reach to interpolate a mesh: twice the spread of a level over its share."""
    spread = 0.27 * np.sqrt(2 * fermi_energy) * 2 * np.pi / supercell
    return float(2 * spread)


def heisenberg_time(eigenvalues: np.ndarray, weights: np.ndarray, potential: float, temperature: float) -> float:
    """Return 2π over the spacing of the levels that take part: the time by which a cell shows its discreteness."""
    return float(np.pi * weights @ fermi_window(eigenvalues, potential, temperature).sum(axis=1))


class ShellEffect:
    """The relative error of Γ from the lattice vectors R that the k-points fail to average out.

    Each adds ⟨cos k·R⟩ sin(k_F R)/(k_F R) to the relative density of states of nearly free electrons, damped by
    scattering and temperature. Vectors of one length add coherently; the phases of different lengths count as random.
    The scatter between k-points cannot replace this: those of a shifted mesh are often all wrong the same way.
    """

    def __init__(self, cell: np.ndarray, crystal_kpoints: np.ndarray, weights: np.ndarray, electrons: float) -> None:
        self._fermi_momentum = (3 * np.pi**2 * max(electrons, 2) / abs(np.linalg.det(cell))) ** (1 / 3)
        reach = _LONGEST_ORBIT / self._fermi_momentum / cell_widths(cell)
        steps = [np.arange(-count, count + 1) for count in np.minimum(reach, 40).astype(int)]
        first, second, third = (
            np.exp(2j * np.pi * np.outer(n, k)) for n, k in zip(steps, crystal_kpoints.T, strict=True)
        )
        survivors = np.array([((row * weights / weights.sum() * second) @ third.T).real for row in first])
        vectors = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1) @ cell
        phases = self._fermi_momentum * np.linalg.norm(vectors, axis=-1)
        kept = (phases > 0) & (phases < _LONGEST_ORBIT)
        phases = phases[kept]
        self._amplitudes = np.bincount(
            phases.astype(int), survivors[kept] * np.exp(-phases / error_model.FREE_PATH / 2) / phases, 1
        )

    def relative_error(self, times: np.ndarray, temperature: float) -> np.ndarray:
        flights = (np.arange(len(self._amplitudes)) + 0.5) / self._fermi_momentum**2
        thermal = np.minimum(np.pi * temperature * flights, 100)
        # Γ goes as the density of states at first, and as its square once electrons have flown the distance R.
        power = 1 + np.minimum(times[..., None] / flights, 1)
        return np.linalg.norm(self._amplitudes * thermal / np.sinh(thermal) * power, axis=-1) / np.sqrt(2)
