"""The one-centre terms: matrix elements inside a sphere of the projector augmented-wave (PAW) method.

    f_nm = Σ_ij ⟨ψ̃_n|p_i⟩ ⟨φ_i|∇V|φ_j⟩ ⟨p_j|ψ̃_m⟩,    dV/dr = (Z − Q(r))/r² + dv_xc/dr

Here ψ̃ are the smooth states, p_i the projectors and φ_i the all-electron partial waves of Blöchl, Phys. Rev. B 50,
17953 (1994). V is the Kohn-Sham potential in the sphere, with the nuclear charge Z, the electronic charge Q within the
radius r, and the exchange-correlation potential v_xc. This is the second term of Eq. (34) of Simoni and Daligault.

V is approximated as spherical, and as moving rigidly with its atom. Relativistic terms are left out. The partial waves
for angular momenta that the dataset lacks are our own addition.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_simpson, lebedev_rule, solve_ivp
from scipy.interpolate import CubicSpline, PPoly

from aiida_friction.physics.exchange_correlation import derivatives
from aiida_friction.physics.form_factor import simpson_weights
from aiida_friction.physics.projections import channels, real_harmonics

_EXTRA_MOMENTA = 2
# The kinetic energies in Ha of the added partial waves at the surface of the sphere. They span the valence and the low
# conduction bands.
_KINETIC_ENERGIES = (0.2, 1.0)


@dataclass(frozen=True)
class PawDataset:
    """A PAW dataset on its radial mesh. Projectors and partial waves are stored as r times their radial part."""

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

    The partial waves of the dataset come first. They end at some angular momentum l, but the force couples l to l + 1,
    so solutions of the radial equation are added for two more l. `listed` marks the channels of the dataset itself.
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
        self.smooth_waves = np.concatenate([dataset.smooth_waves[:, inside], smooth])
        self.listed = channels(self.momenta)[0] < len(dataset.momenta)
        padded = np.pad(projectors * self.weights, ((0, 0), (self._first, len(dataset.radii) - count)))
        #: The projectors on the dataset's mesh, times the weights of their quadrature.
        self.weighted_projectors = np.concatenate([dataset.projectors * simpson_weights(dataset.spacing), padded])

    def gradient_correction(self) -> np.ndarray:
        """Return ⟨φ_i|∇|φ_j⟩ − ⟨φ̃_i|∇|φ̃_j⟩, shape (3, channel, channel)."""
        centrifugal = np.where(self.momenta[:, None] > self.momenta, -(self.momenta + 1), self.momenta)
        true, smooth = (
            (waves * self.weights) @ self._derivative(waves).T
            + centrifugal * ((waves * self.weights / self.radii) @ waves.T)
            for waves in (self.waves, self.smooth_waves)
        )
        return self._vector_operator(true - smooth)

    def force(self, slope: np.ndarray) -> np.ndarray:
        """Return ⟨φ_i|∇V|φ_j⟩ over the sphere for a spherical V with this dV/dr, shape (3, channel, channel)."""
        return self._vector_operator((self.waves * self.weights * slope) @ self.waves.T)

    def valence_density(self, occupations: np.ndarray) -> np.ndarray:
        """Return the spherical part of the density, given Σ_n p_n ⟨ψ̃_n|p_i⟩⟨p_j|ψ̃_n⟩."""
        functions, harmonics = channels(self.momenta)
        waves = self.waves[functions]
        spherical_occupations = occupations * (harmonics[:, None] == harmonics)
        radial_charge = ((spherical_occupations @ waves) * waves).sum(axis=0)
        return radial_charge / (4 * np.pi * self.radii**2)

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
            # The radial equation is written for y = u/r^(l+1) as a function of ln r, because y stays of order one.
            radius, (y, slope) = np.exp(log_radius), state.reshape(2, -1)
            return np.concatenate(
                [slope, 2 * radius**2 * (potential(radius) - energies) * y - (2 * momentum + 1) * slope]
            )

        logs, start = np.log(np.maximum(self.radii, 1e-8)), np.repeat([1.0, 0.0], len(energies))
        solution = solve_ivp(rates, logs[[0, -1]], start, t_eval=logs, rtol=1e-8, atol=1e-12)
        y, slope = solution.y.reshape(2, len(energies), -1)
        y, slope = y / y[:, -1:], slope[:, -1] / y[:, -1]
        # The smooth wave is a + b x² + c x⁴, with the same value and first two derivatives as y at the surface.
        curvature = -2 * self.radius**2 * np.array(_KINETIC_ENERGIES) - (2 * momentum + 1) * slope
        polynomials = np.linalg.solve([[1, 1, 1], [0, 2, 4], [0, 4, 16]], [y[:, -1], slope, curvature]).T
        smooth = polynomials @ x ** np.array([[0], [2], [4]]) * x ** (momentum + 1)
        # The projectors give most weight to the region near the surface, where the smooth state equals the true one.
        weighted = smooth * x**8
        projectors = np.linalg.solve((weighted * self.weights) @ smooth.T, weighted)
        return np.array([y * x ** (momentum + 1), smooth, projectors])

    def _vector_operator(self, radial: np.ndarray) -> np.ndarray:
        """Multiply radial integrals by ⟨Y_i|r̂|Y_j⟩."""
        directions, weights = lebedev_rule(17)
        functions, harmonics = channels(self.momenta)
        values = real_harmonics(self.momenta.max(), directions.T)[harmonics]
        return np.einsum("ip,xp,jp->xij", values * weights, directions, values) * radial[np.ix_(functions, functions)]
