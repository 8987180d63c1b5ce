"""Estimates the errors that a periodic cell and its k-points leave in Γ, for nearly free electrons.

    t_H = 2π/Δ,    δD/D = Σ_{R≠0} ⟨cos k·R⟩ sin(k_F R)/(k_F R)

The Heisenberg time t_H is the time at which the discreteness of the spectrum becomes visible, for a mean spacing Δ of
the eigenvalues near μ. The second formula is the shell effect: the oscillation of the density of states D that a finite
mesh of k-points leaves. R are the lattice vectors, k_F is the Fermi wave number, and the mean is over the k-points. It
follows from the Poisson summation formula for free electrons.

Each term is damped by x/sinh x with x = π T_e R/v_F, where v_F is the Fermi velocity, and by e^{−R/2ℓ} with a nominal
mean free path ℓ. The use of these textbook results as an error estimate is our own.
"""

import numpy as np

from aiida_friction.physics import error_model
from aiida_friction.physics.cells import cell_widths, integer_box
from aiida_friction.physics.electron_gas import fermi_window

# The sum over lattice vectors ends at this value of k_F R.
_LONGEST_ORBIT = 150.0
#: The density of states at μ is evaluated at no less than this T_e (0.27 eV), since at a lower one a coarse mesh may
#: have no eigenvalue in the thermal window.
COUNTING_TEMPERATURE = 0.01


def is_plasma(fermi_energy: float, temperature: float) -> bool:
    """Whether T_e is so high that the Fermi surface is washed out, and plane waves describe the electrons."""
    return temperature > 0.2 * fermi_energy


def sees_kpoints(supercell: float, fermi_energy: float, temperature: float) -> bool:
    """Whether over a seventh of the shell effect survives at T_e, for a Born-von Kármán supercell of this width."""
    damping = np.pi * temperature * supercell / np.sqrt(2 * fermi_energy)
    return bool(damping < 4) and not is_plasma(fermi_energy, temperature)


def interpolation_range(supercell: float, fermi_energy: float) -> float:
    """Return how far above μ the bands must reach for the interpolation between the k-points.

    That is twice the spread of a free-electron eigenvalue over the part of the Brillouin zone around one k-point.
    """
    spread = 0.27 * np.sqrt(2 * fermi_energy) * 2 * np.pi / supercell
    return float(2 * spread)


def heisenberg_time(eigenvalues: np.ndarray, weights: np.ndarray, potential: float, temperature: float) -> float:
    """Return the Heisenberg time t_H = 2π/Δ, where 1/Δ is the thermally averaged density of states of one spin."""
    return float(np.pi * weights @ fermi_window(eigenvalues, potential, temperature).sum(axis=1))


class ShellEffect:
    """The relative error of Γ from the lattice vectors R whose phases e^{ik·R} the k-points fail to average to zero.

    Vectors of the same length add coherently, and the phases of different lengths are treated as random. The scatter
    between k-points cannot replace this estimate, because the points of a shifted mesh often all err in one direction.
    `connected` is false for an axis that a vacuum interrupts, since no electron travels along it.
    """

    def __init__(
        self,
        cell: np.ndarray,
        crystal_kpoints: np.ndarray,
        weights: np.ndarray,
        electrons: float,
        connected: np.ndarray | bool = True,
    ) -> None:
        self._fermi_momentum = (3 * np.pi**2 * max(electrons, 2) / abs(np.linalg.det(cell))) ** (1 / 3)
        reach = _LONGEST_ORBIT / self._fermi_momentum / cell_widths(cell)
        counts = np.minimum(reach, 40).astype(int) * connected
        steps = [np.arange(-count, count + 1) for count in counts]
        first, second, third = (
            np.exp(2j * np.pi * np.outer(n, k)) for n, k in zip(steps, crystal_kpoints.T, strict=True)
        )
        mean_cosines = np.array([((row * weights / weights.sum() * second) @ third.T).real for row in first])
        phases = self._fermi_momentum * np.linalg.norm(integer_box(counts) @ cell, axis=1)
        kept = (phases > 0) & (phases < _LONGEST_ORBIT)
        phases = phases[kept]
        terms = mean_cosines.ravel()[kept] * np.exp(-phases / error_model.FREE_PATH / 2) / phases
        self._amplitudes = np.bincount(phases.astype(int), terms, 1)

    def relative_error(self, times: np.ndarray, temperature: float) -> np.ndarray:
        flight_times = (np.arange(len(self._amplitudes)) + 0.5) / self._fermi_momentum**2
        thermal = np.minimum(np.pi * temperature * flight_times, 100)
        # Γ is proportional to the density of states at short times, and to its square after the time of flight R/v_F.
        power = 1 + np.minimum(times[..., None] / flight_times, 1)
        return np.linalg.norm(self._amplitudes * thermal / np.sinh(thermal) * power, axis=-1) / np.sqrt(2)
