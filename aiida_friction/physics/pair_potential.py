"""The pair potential between ions whose electrons respond linearly, as in a hot plasma.

    φ_ab(r) = Z_a Z_b/r + 1/(2π²) ∫ q² v_a(q) v_b(q) χ(q) sin(qr)/(qr) dq
    χ(q) = χ₀/[1 − (4π/q² + K_xc) χ₀]

Species a has the valence charge Z_a and the form factor v_a. χ is the static density response of the uniform electron
gas at T_e, χ₀ the Lindhard function, and K_xc the exchange-correlation kernel in the local-density approximation. This
is the textbook result of second-order perturbation theory in the pseudopotential, so it requires weak electron-ion
scattering. The force is cut off smoothly at 4.5 ion-sphere radii.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid

from aiida_friction.physics.cells import cell_widths, integer_box
from aiida_friction.physics.electron_gas import lindhard
from aiida_friction.physics.screening import exchange_correlation_kernel
from aiida_friction.physics.trajectory import ion_sphere_radius

# The force is faded out between these distances, in ion-sphere radii.
_FADING = (3.5, 4.5)
_RADIAL_POINTS = 900


class PairPotentials:
    """The energy and forces of a periodic cell, whose atom i is of the species `species[i]`."""

    def __init__(
        self,
        cell: np.ndarray,
        species: np.ndarray,
        charges: Sequence[float],
        form_factors: Sequence[Callable[[np.ndarray], np.ndarray]],
        temperature: float,
    ) -> None:
        self._cell, self._inverse, self._species = cell, np.linalg.inv(cell), species
        sphere = ion_sphere_radius(cell, len(species))
        start, self._reach = sphere * np.array(_FADING)
        repeats = np.floor(self._reach / cell_widths(cell) + 0.5).astype(int)
        self._images = integer_box(repeats) @ cell
        density = np.take(charges, species).sum() / abs(np.linalg.det(cell))

        q = (np.arange(1500) + 0.5) * 0.03 / sphere
        ideal = lindhard(q, density, temperature)
        interaction = 4 * np.pi / q**2 + exchange_correlation_kernel(density, temperature)
        response = ideal / (1 - interaction * ideal)
        potentials = np.array([form_factor(q) for form_factor in form_factors])
        self._step = self._reach / _RADIAL_POINTS
        radii = self._step * np.arange(1, _RADIAL_POINTS + 2)
        angles = np.outer(q, radii)
        # −d/dr of sin(qr)/(qr)
        slopes = (np.sin(angles) / angles - np.cos(angles)) / radii
        induced = (potentials[:, None] * potentials * q**2 * response) @ slopes * (q[1] - q[0]) / (2 * np.pi**2)
        fading = np.cos(np.pi / 2 * np.clip((radii - start) / (self._reach - start), 0, 1)) ** 2
        self._forces = (np.multiply.outer(np.outer(charges, charges), radii**-2) + induced) * fading
        self._energies = cumulative_trapezoid(self._forces[..., ::-1], dx=self._step, initial=0)[..., ::-1]

    def energy_and_forces(self, positions: np.ndarray) -> tuple[float, np.ndarray]:
        first, second = np.triu_indices(len(positions), 1)
        fractions = positions @ self._inverse
        nearest = ((fractions[first] - fractions[second] + 0.5) % 1 - 0.5) @ self._cell
        squares = (nearest**2).sum(axis=1)[:, None] + 2 * nearest @ self._images.T + (self._images**2).sum(axis=1)
        pairs, images = np.nonzero(squares < self._reach**2)
        offsets, distances = nearest[pairs] + self._images[images], np.sqrt(squares[pairs, images])
        first, second = first[pairs], second[pairs]
        place, share = np.divmod(np.maximum(distances / self._step - 1, 0), 1)

        def interpolated(table: np.ndarray) -> np.ndarray:
            inner, outer = (table[self._species[first], self._species[second], place.astype(int) + n] for n in (0, 1))
            return inner + share * (outer - inner)

        pair_forces = offsets * (interpolated(self._forces) / distances)[:, None]
        forces = np.zeros_like(positions)
        np.add.at(forces, first, pair_forces)
        np.subtract.at(forces, second, pair_forces)
        return float(interpolated(self._energies).sum()), forces
