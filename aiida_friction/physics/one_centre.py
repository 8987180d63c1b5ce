"""Matrix elements inside a PAW sphere."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_simpson, lebedev_rule, solve_ivp
from scipy.interpolate import CubicSpline, PPoly

from aiida_friction.physics.exchange_correlation import derivatives
from aiida_friction.physics.form_factor import simpson_weights
from aiida_friction.physics.projections import channels, on_channels, real_harmonics

_EXTRA_MOMENTA = 2
# At the surface of the sphere, in Ha; two energies span the valence and the low conduction bands.
_KINETIC_ENERGIES = (0.2, 1.0)


@dataclass(frozen=True)
class PawDataset:
    """A dataset on its radial mesh; projectors and partial waves are r times their radial part."""

    radii: np.ndarray
    spacing: np.ndarray
    radius: float
    nuclear_charge: int
    core_density: np.ndarray
    occupations: np.ndarray
    momenta: np.ndarray
    projectors: np.ndarray
    waves: np.ndarray
    smooth_waves: np.ndarray


class Sphere:
    """The all-electron state inside one sphere, as Σ_i ⟨p_i|ψ̃⟩ φ_i.

    The dataset's partial waves come first. They end at some l, while the force couples l to l + 1, so solutions of the
    radial equation are added for two more l; `listed` marks the channels of the dataset itself.
    """

    def __init__(self, dataset: PawDataset) -> None:
        self.dataset = dataset
        count = int(np.abs(dataset.radii - dataset.radius).argmin()) + 1
        self._first = 1 - count % 2  # Simpson's rule takes an odd number of points
        inside = slice(self._first, count)
        self.radii, self._spacing = dataset.radii[inside], dataset.spacing[inside]
        self.radius = float(self.radii[-1])
        self.weights = simpson_weights(self._spacing)
        self.core_density = dataset.core_density[inside]
        valence = dataset.occupations @ dataset.waves[:, inside] ** 2 / (4 * np.pi * self.radii**2)
        potential = CubicSpline(self.radii, self.potential_slopes(valence[None], "PZ")[0]).antiderivative()
        extra = [
            momentum
            for momentum in range(dataset.momenta.max() + _EXTRA_MOMENTA + 1)
            if momentum not in dataset.momenta
        ]
        waves, smooth, projectors = np.concatenate(
            [self._missing_channel(momentum, potential) for momentum in extra], axis=1
        )
        self.momenta = np.concatenate([dataset.momenta, np.repeat(extra, len(_KINETIC_ENERGIES))])
        self.waves = np.concatenate([dataset.waves[:, inside], waves])
        self._smooth_waves = np.concatenate([dataset.smooth_waves[:, inside], smooth])
        self.listed = channels(self.momenta)[0] < len(dataset.momenta)
        padded = np.pad(projectors * self.weights, ((0, 0), (self._first, len(dataset.radii) - count)))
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
        """Return dV/dr of V_KS for each spin, from the nucleus, the core and this valence (spin, r)."""
        densities = valence + self.core_density / len(valence)
        enclosed = cumulative_simpson(4 * np.pi * self.radii**2 * densities.sum(axis=0) * self._spacing, initial=0)
        local, flux = derivatives(functional, densities, self._derivative(densities)[:, None])
        exchange_correlation = local - self._derivative(self.radii**2 * flux[:, 0]) / self.radii**2
        return (self.dataset.nuclear_charge - enclosed) / self.radii**2 + self._derivative(exchange_correlation)

    def _derivative(self, values: np.ndarray) -> np.ndarray:
        return np.gradient(values, axis=-1, edge_order=2) / self._spacing

    def _missing_channel(self, momentum: int, potential: PPoly) -> np.ndarray:
        """Return partial waves in the free atom's potential, their smooth counterparts, and projectors."""
        x = self.radii / self.radius
        energies = potential(self.radius) + np.array(_KINETIC_ENERGIES)

        def rates(log_radius: float, state: np.ndarray) -> np.ndarray:
            # For y = u/r^(l+1) against ln r, which stays of order one.
            radius, (y, slope) = np.exp(log_radius), state.reshape(2, -1)
            return np.concatenate(
                [slope, 2 * radius**2 * (potential(radius) - energies) * y - (2 * momentum + 1) * slope]
            )

        logs, start = np.log(np.maximum(self.radii, 1e-8)), np.repeat([1.0, 0.0], len(energies))
        y, slope = solve_ivp(rates, logs[[0, -1]], start, t_eval=logs, rtol=1e-8, atol=1e-12).y.reshape(
            2, len(energies), -1
        )
        y, slope = y / y[:, -1:], slope[:, -1] / y[:, -1]
        # a + b x² + c x⁴ has the same value and first two derivatives at the surface.
        surface = [y[:, -1], slope, -2 * self.radius**2 * np.array(_KINETIC_ENERGIES) - (2 * momentum + 1) * slope]
        smooth = (
            np.linalg.solve([[1, 1, 1], [0, 2, 4], [0, 4, 16]], surface).T
            @ x ** np.array([[0], [2], [4]])
            * x ** (momentum + 1)
        )
        # Near the surface the smooth state equals the true one, so that is where it is fitted.
        weighted = smooth * x**8
        return np.array(
            [y * x ** (momentum + 1), smooth, np.linalg.solve((weighted * self.weights) @ smooth.T, weighted)]
        )

    def _vector_operator(self, radial: np.ndarray) -> np.ndarray:
        """Multiply radial integrals by ⟨Y_i|r̂|Y_j⟩."""
        directions, weights = lebedev_rule(17)
        functions, harmonics = channels(self.momenta)
        values = real_harmonics(self.momenta.max(), directions.T)[harmonics]
        return np.einsum("ip,xp,jp->xij", values * weights, directions, values) * radial[np.ix_(functions, functions)]
