"""Matrix elements inside a PAW sphere."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_simpson, lebedev_rule

from aiida_friction.physics.exchange_correlation import derivatives
from aiida_friction.physics.form_factor import simpson_weights
from aiida_friction.physics.projections import channels, on_channels, real_harmonics

_EXTRA_MOMENTA = 2
_EXTRA_FUNCTIONS = 3


@dataclass(frozen=True)
class PawDataset:
    """A dataset on its radial mesh; projectors and partial waves are r times their radial part."""

    radii: np.ndarray
    spacing: np.ndarray
    radius: float
    nuclear_charge: int
    core_density: np.ndarray
    momenta: np.ndarray
    projectors: np.ndarray
    waves: np.ndarray
    smooth_waves: np.ndarray


class Sphere:
    """The all-electron state inside one sphere, as Σ_i ⟨p_i|ψ̃⟩ φ_i.

    The dataset's partial waves come first. Above its highest l the state is the smooth one, which orthonormal
    polynomials expand; `listed` marks the channels of the dataset itself.
    """

    def __init__(self, dataset: PawDataset) -> None:
        self.dataset = dataset
        count = int(np.abs(dataset.radii - dataset.radius).argmin()) + 1
        self._first = 1 - count % 2  # Simpson's rule takes an odd number of points
        inside = slice(self._first, count)
        self.radii, self._spacing = dataset.radii[inside], dataset.spacing[inside]
        self.radius = float(self.radii[-1])
        self.weights = simpson_weights(self._spacing)
        extra = [
            momentum
            for momentum in range(dataset.momenta.max() + _EXTRA_MOMENTA + 1)
            if momentum not in dataset.momenta
        ]
        polynomials = np.concatenate([self._polynomials(momentum) for momentum in extra])
        self.momenta = np.concatenate([dataset.momenta, np.repeat(extra, _EXTRA_FUNCTIONS)])
        self.waves = np.concatenate([dataset.waves[:, inside], polynomials])
        self._smooth_waves = np.concatenate([dataset.smooth_waves[:, inside], polynomials])
        self.core_density = dataset.core_density[inside]
        self.listed = channels(self.momenta)[0] < len(dataset.momenta)
        padded = np.pad(polynomials * self.weights, ((0, 0), (self._first, len(dataset.radii) - count)))
        #: The projectors on the dataset's mesh, times the weights of their quadrature.
        self.weighted_projectors = np.concatenate([dataset.projectors * simpson_weights(dataset.spacing), padded])

    def overlap_correction(self) -> np.ndarray:
        """Return ⟨φ_i|φ_j⟩ − ⟨φ̃_i|φ̃_j⟩."""
        true, smooth = ((waves * self.weights) @ waves.T for waves in (self.waves, self._smooth_waves))
        return on_channels(self.momenta, true - smooth)

    def gradient_correction(self) -> np.ndarray:
        """Return ⟨φ_i|∇|φ_j⟩ − ⟨φ̃_i|∇|φ̃_j⟩, shape (3, channel, channel)."""
        centrifugal = np.where(self.momenta[:, None] > self.momenta, -(self.momenta + 1), self.momenta)
        true, smooth = (
            (waves * self.weights) @ self._derivative(waves).T
            + centrifugal * ((waves * self.weights / self.radii) @ waves.T)
            for waves in (self.waves, self._smooth_waves)
        )
        return self._vector_operator(true - smooth)

    def force(self, slope: np.ndarray) -> np.ndarray:
        """Return ⟨φ_i|∇V|φ_j⟩ over the sphere for a spherical V with this dV/dr, shape (3, channel, channel)."""
        return self._vector_operator((self.waves * self.weights * slope) @ self.waves.T)

    def valence_density(self, occupations: np.ndarray) -> np.ndarray:
        """Return the spherical part of the density, given Σ_n p_n ⟨ψ̃_n|p_i⟩⟨p_j|ψ̃_n⟩."""
        functions, harmonics = channels(self.momenta)
        waves = self.waves[functions]
        return (((occupations * (harmonics[:, None] == harmonics)) @ waves) * waves).sum(axis=0) / (
            4 * np.pi * self.radii**2
        )

    def potential_slopes(self, valence: np.ndarray, functional: str) -> np.ndarray:
        """Return dV/dr of the Kohn-Sham potential of each spin, from the nucleus, the core and this valence (spin, r)."""
        densities = valence + self.core_density / len(valence)
        enclosed = cumulative_simpson(4 * np.pi * self.radii**2 * densities.sum(axis=0) * self._spacing, initial=0)
        local, flux = derivatives(functional, densities, self._derivative(densities)[:, None])
        exchange_correlation = local - self._derivative(self.radii**2 * flux[:, 0]) / self.radii**2
        return (self.dataset.nuclear_charge - enclosed) / self.radii**2 + self._derivative(exchange_correlation)

    def _derivative(self, values: np.ndarray) -> np.ndarray:
        return np.gradient(values, axis=-1, edge_order=2) / self._spacing

    def _polynomials(self, momentum: int) -> np.ndarray:
        powers = (self.radii / self.radius) ** (momentum + 1 + 2 * np.arange(_EXTRA_FUNCTIONS)[:, None])
        return np.linalg.solve(np.linalg.cholesky((powers * self.weights) @ powers.T), powers)

    def _vector_operator(self, radial: np.ndarray) -> np.ndarray:
        """Multiply radial integrals by ⟨Y_i|r̂|Y_j⟩."""
        directions, weights = lebedev_rule(17)
        functions, harmonics = channels(self.momenta)
        values = real_harmonics(self.momenta.max(), directions.T)[harmonics]
        return np.einsum("ip,xp,jp->xij", values * weights, directions, values) * radial[np.ix_(functions, functions)]
