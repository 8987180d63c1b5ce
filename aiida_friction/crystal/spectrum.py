"""The density of states around the chemical potential μ at one electron temperature, and the thermodynamics it gives.

    C_e = Σ_spins ∫ dε g(ε) (−∂p/∂ε) (ε − ε̄)² / T_e

p is the Fermi function, and ε̄ the mean of ε with the weight g (−∂p/∂ε). This is C_e with frozen eigenvalues.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp

from aiida_friction import units
from aiida_friction.crystal.kpoints import UnfoldedMesh
from aiida_friction.crystal.tetrahedra import Tetrahedra
from aiida_friction.physics.electron_gas import (
    chemical_potential,
    fermi_window,
    heat_capacity,
    occupations,
)

#: States further than this many k_B T_e from μ hold 0.05 % of C_e, for a constant density of states.
THERMAL_REACH = 12
# Bins resolve the Fermi function and the peaks of a d band, but need not be narrower than the phonons' energy.
_BINS_PER_TEMPERATURE = 4
_WIDEST_BIN = 0.05 / units.HARTREE_EV
_MOST_BINS = 3000
# Across a wide gap the Fermi function underflows. Any coupling near this floor is zero for all purposes.
_SMALLEST_WEIGHT = 1e-100


@dataclass(frozen=True, eq=False)
class ThermalSpectrum:
    """Bins of energy, in which `state_weights[spin]` (bin, state) are the tetrahedron weights of the states."""

    temperature: float
    potential: float
    edges: np.ndarray
    state_weights: list[scipy.sparse.csr_array]
    #: The electrons of each spin in the primitive cell.
    electrons: np.ndarray

    @property
    def energies(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def bin_width(self) -> float:
        return float(self.edges[1] - self.edges[0])

    @property
    def degeneracy(self) -> float:
        """How many electrons a state holds."""
        return 2 / len(self.state_weights)

    @property
    def state_counts(self) -> np.ndarray:
        """∫ g dε over each bin, shape (spin, bin)."""
        return np.array([weights.sum(axis=1) for weights in self.state_weights])

    @property
    def thermal_weights(self) -> np.ndarray:
        """−∂p/∂ε in each bin."""
        slopes = fermi_window(self.energies, self.potential, self.temperature)
        return np.maximum(slopes, _SMALLEST_WEIGHT)

    @property
    def thermal_density_of_states(self) -> float:
        """Σ_spins ∫ g (−∂p/∂ε) dε, which tends to g(E_F) of both spins."""
        return self.degeneracy * float(self.state_counts.sum(axis=0) @ self.thermal_weights)

    @property
    def frozen_heat_capacity(self) -> float:
        """C_e of the primitive cell in units of k_B."""
        counts = self.degeneracy * self.state_counts.sum(axis=0)
        return heat_capacity(self.energies, counts, self.potential, self.temperature)


class BandStructure:
    """The bands (spin, irreducible k-point, band) on one mesh, filled with the electrons of the primitive cell."""

    def __init__(self, mesh: UnfoldedMesh, reciprocal: np.ndarray, eigenvalues: np.ndarray, electrons: float) -> None:
        self.mesh, self._eigenvalues, self._electrons = mesh, eigenvalues, electrons
        self._spins = [Tetrahedra(mesh, reciprocal, of_spin) for of_spin in eigenvalues]
        self._degeneracy = 2 / len(eigenvalues)
        bottoms = np.sort(np.concatenate([spin.bottoms for spin in self._spins]))
        tops = np.sort(np.concatenate([spin.tops for spin in self._spins]))
        filled_bands = electrons / self._degeneracy
        highest_filled, lowest_empty = tops[int(np.ceil(filled_bands - 1e-6)) - 1], bottoms[int(filled_bands + 1e-6)]
        if highest_filled < lowest_empty:
            self._band_edges = (highest_filled, lowest_empty)
        else:
            fermi_energy = brentq(self._excess_electrons, lowest_empty - 1e-3, highest_filled + 1e-3, xtol=1e-10)
            self._band_edges = (fermi_energy, fermi_energy)
        self.fermi_energy = float(np.mean(self._band_edges))

    def _excess_electrons(self, energy: float) -> float:
        return self._degeneracy * sum(spin.states_below(energy) for spin in self._spins) - self._electrons

    @property
    def gap(self) -> float:
        """The gap between the eigenvalues of the mesh, which is zero in a metal."""
        if self._band_edges[0] == self._band_edges[1]:
            return 0.0
        eigenvalues = self._eigenvalues[:, np.unique(self.mesh.sources)]
        return float(
            eigenvalues[eigenvalues > self.fermi_energy].min() - eigenvalues[eigenvalues < self.fermi_energy].max()
        )

    @property
    def complete_up_to(self) -> float:
        """The energy above which states are missing."""
        return float(self._eigenvalues[:, :, -1].min())

    def at(self, temperature: float) -> ThermalSpectrum:
        edges = self._bin_edges(temperature)
        weights = [spin.bin_weights(edges) for spin in self._spins]
        counts = np.array([of_spin.sum(axis=1) for of_spin in weights])
        energies = (edges[1:] + edges[:-1]) / 2
        is_above = energies > self.fermi_energy

        def log_electrons_over_holes(potential: float) -> float:
            # Logarithms find μ within a gap too, where both are far below the rounding of the electron count.
            scaled, total = (potential - energies) / temperature, counts.sum(axis=0)
            electrons = logsumexp(log_expit(scaled[is_above]), b=total[is_above])
            return float(electrons - logsumexp(log_expit(-scaled[~is_above]), b=total[~is_above]))

        potential = brentq(log_electrons_over_holes, edges[0], edges[-1], xtol=1e-12)
        cold = np.array([spin.states_below(self.fermi_energy) for spin in self._spins])
        excited = counts @ (occupations(energies, potential, temperature) - ~is_above)
        return ThermalSpectrum(temperature, potential, edges, weights, self._degeneracy * (cold + excited))

    def _bin_edges(self, temperature: float) -> np.ndarray:
        """Return bins that cover the thermal window, with an edge at the Fermi energy of T_e = 0."""
        weights = self._degeneracy * self.mesh.weights(self._eigenvalues.shape[1])[:, None]
        rough_potential = chemical_potential(self._eigenvalues, weights, self._electrons, temperature)
        bounds = self.fermi_energy + np.array([-9, 9]) * temperature
        centres = (*self._band_edges, np.clip(rough_potential, *bounds))
        lowest, highest = min(centres) - THERMAL_REACH * temperature, max(centres) + THERMAL_REACH * temperature
        width = max(min(temperature / _BINS_PER_TEMPERATURE, _WIDEST_BIN), (highest - lowest) / _MOST_BINS)
        first, last = (np.array([lowest, highest]) - self.fermi_energy) / width
        return self.fermi_energy + width * np.arange(np.floor(first) - 1, np.ceil(last) + 2)
