"""The Kubo sum over the transitions between Kohn-Sham states, resolved by transition energy.

    g_a(t) = 1/(3 M_a) Σ_k W_k Σ_x Σ_{n≠m} (p_m − p_n)/(ε_n − ε_m) |f_nm^{ax}(k)|² cos((ε_n − ε_m) t)

This is the autocorrelation function of the screened force on atom a with the mass M_a, Eq. (39) of Simoni and
Daligault. The f_nm^{ax} are the force matrix elements along the axis x, p the Fermi-Dirac occupations, and W_k the
weights of the k-points. The same sum with the total force on all atoms is their G(t), Eq. (48).

The sum is truncated at the bands of the run, and is stored on the frequency grid of `physics/spectrum.py`. The diagonal
(intraband) terms n = m, which Simoni and Daligault leave out, are stored separately.
"""

import numpy as np
import scipy.sparse

from aiida_friction.forces.model import ForceModel
from aiida_friction.physics.electron_gas import band_pair_weights
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.problem import Problem, pair_weights
from aiida_friction.program.execution.blocks import Block
from aiida_friction.program.execution.checkpoint import Sums
from aiida_friction.program.execution.streaming import Contribution
from aiida_friction.program.sums.pair_sampling import PairSampling

ELEMENT_BINS = 100


def thermal_weights(problem: Problem, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the factor (pair, variant) of |f_nm|² in M g(t)."""
    states = [(variant.potential, variant.temperature) for variant in problem.variants]
    weights = {state: band_pair_weights(problem.eigenvalues[k], rows, columns, *state) for state in set(states)}
    return (pair_weights(problem.run, k, rows, columns) * np.array([weights[state] for state in states])).T


def variant_elements(mixing: np.ndarray, components: np.ndarray) -> np.ndarray:
    """Return the elements of one variant from its row of `ForceModel.mixing`."""
    flat = np.ascontiguousarray(components, np.complex64).view(np.float32).reshape(len(components), -1)
    return (mixing.astype(np.float32) @ flat).view(np.complex64).reshape(components.shape[1:])


def _squares(vectors: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(vectors, np.complex64).view(np.float32)
    return np.einsum("...x,...x->...", parts, parts)


class TransitionSums:
    """The strengths s of g(t) = Σ s cos ωt on a frequency grid, in the following arrays.

        atoms      (ω, variant, atom): the spectrum of each atom
        totals     (ω, variant, 3): those of the total force, of its exact value and of their difference
        scatter    (ω, variant, species): the spectrum with each species' mean |f|²/3M squared
        groups     (ω, variant, species, group): the mean of each species within each of the `kpoint_groups`
        noise      (ω, variant, species): the variance that the sampling of pairs leaves in each species' mean
        elements   (bin, variant): Σ|f|² against transition energy, with the number of terms in `counts`

    The first four have one more row after the last frequency, which holds the diagonal terms n = m.
    """

    label = "friction"

    def __init__(
        self, model: ForceModel, grid: FrequencyGrid, with_totals: bool, sampling: PairSampling | None = None
    ) -> None:
        self._model, self._problem, self._grid, self._sampling = model, model.problem, grid, sampling
        self._species, self._groups = len(self._problem.members), int(self._problem.kpoint_groups.max()) + 1
        self._channels = {"atoms": len(self._problem.atoms), "scatter": self._species}
        if with_totals:
            self._channels["totals"] = 3
        # Variants that differ only in T_e often share their force.
        self._forces, self._force_of = np.unique(model.mixing, axis=0, return_inverse=True)

    def memory_bytes(self, block: int) -> tuple[int, int]:
        """Return the memory of the sums and their evaluation, and what each thread adds to that of the model."""
        variants, components = self._model.mixing.shape
        channels, atoms = sum(self._channels.values()), len(self._problem.atoms)
        shared = self._grid.size * (16 * variants * (channels + self._species * (self._groups + 1)) + 4000)
        computed = min(block**2, self._sampling.wanted + block) if self._sampling else block**2
        elements = computed * (24 * atoms * (components + 2) + 8 * channels * len(self._forces))
        spectra = 24 * min(4 * block**2, self._grid.size) * variants * channels
        each = elements + spectra + block**2 * (60 * variants + 400)
        return shared, each + (self._model.gradient_bytes(block) if "totals" in self._channels else 0)

    def identity(self) -> str:
        return f"{self._grid} {self._channels} {self._groups} {self._sampling and self._sampling.wanted}"

    def zeros(self) -> Sums:
        variants = len(self._problem.variants)
        sums = {name: np.zeros((self._grid.size + 1, variants, count)) for name, count in self._channels.items()}
        sums["noise"] = np.zeros((self._grid.size, variants, self._species))
        sums["groups"] = np.zeros((self._grid.size + 1, variants, self._species, self._groups))
        return {**sums, "elements": np.zeros((ELEMENT_BINS, variants)), "counts": np.zeros(ELEMENT_BINS)}

    def contribution(self, block: Block) -> Contribution:
        problem, (rows, columns) = self._problem, block.pairs()
        gaps = problem.eigenvalues[block.k, columns] - problem.eigenvalues[block.k, rows]
        own = np.arange(len(rows))
        source_pairs, neighbours = self._sampling.donors(block.k, rows, columns) if self._sampling else (own, own)
        computed, sources = np.unique(source_pairs, return_inverse=True)
        strengths = self._strengths(block.k, rows[computed], columns[computed])
        weights = thermal_weights(problem, block.k, rows, columns)

        off_diagonal = rows < columns
        touched, deposit = self._grid.deposit(np.abs(gaps))
        points = np.append(touched, self._grid.size)
        onto_points = scipy.sparse.vstack([deposit * off_diagonal, ~off_diagonal[None]], format="csr")
        spectra = {name: np.empty((len(points), len(problem.variants), size)) for name, size in self._channels.items()}
        for variant, force in enumerate(self._force_of):
            entries = onto_points.data * weights[onto_points.indices, variant]
            layout = (entries, sources[onto_points.indices], onto_points.indptr)
            from_computed = scipy.sparse.csr_array(layout, shape=(len(points), len(computed)))
            for name, spectrum in spectra.items():
                spectrum[:, variant] = from_computed @ strengths[name][force]

        means = (strengths["atoms"] @ problem.species_means)[self._force_of].swapaxes(0, 1)
        places = np.rint(np.abs(gaps[computed]) / self._grid.step).astype(int)
        # The total thermal weight of the pairs that take their |f|² from each computed pair.
        interpolated_weights = scipy.sparse.csr_array((source_pairs != own, (sources, own))) @ weights
        # The error of that |f|² is estimated from its difference to the nearest other computed pair.
        differences = means - means[sources[neighbours[computed]]]
        noise = (interpolated_weights[..., None] * differences) ** 2 / 2

        relative_energies = np.abs(gaps[computed]) / self._grid.frequencies[-1]
        bins = (relative_energies * ELEMENT_BINS).astype(int)[off_diagonal[computed]]
        mean_squares = (strengths["atoms"] * problem.masses[problem.atoms]).mean(axis=2)[self._force_of].T

        def add(sums: Sums) -> None:
            for name, spectrum in spectra.items():
                sums[name][points] += spectrum
            sums["groups"][points, :, :, problem.kpoint_groups[block.k]] += spectra["atoms"] @ problem.species_means
            np.add.at(sums["noise"], places, noise)
            np.add.at(sums["elements"], bins, mean_squares[off_diagonal[computed]])
            np.add.at(sums["counts"], bins, 1)

        return add

    def _strengths(self, k: int, rows: np.ndarray, columns: np.ndarray) -> dict[str, np.ndarray]:
        """Return |f|²/3M of each channel, shape (force, pair, channel)."""
        problem = self._problem
        components, summed = self._model.elements_and_total(k, rows, columns)
        squares = np.array([_squares(variant_elements(force, components)) for force in self._forces])
        of_atoms = squares / (3 * problem.masses[problem.atoms])
        strengths = {"atoms": of_atoms, "scatter": (of_atoms @ problem.species_means) ** 2}
        if "totals" in self._channels:
            gaps = problem.eigenvalues[k, columns] - problem.eigenvalues[k, rows]
            total = np.array([variant_elements(force, summed) for force in self._forces])
            exact = np.broadcast_to(gaps[:, None] * self._model.gradients(k, rows, columns), total.shape)
            strengths["totals"] = _squares(np.stack([total, exact, total - exact], axis=2)) / (3 * problem.masses.sum())
        return strengths
