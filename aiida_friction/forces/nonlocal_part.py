"""The force and the velocity from the non-local pseudopotential, recovered from the Kohn-Sham equation.

    (ε_m − T − V − V₀) ψ_m = Σ_ai β_ai c_{ai,m}
    f_nm^a = Σ_i (⟨n|∇β_ai⟩ c_{ai,m} + c*_{ai,n} ⟨∇β_ai|m⟩)

T is the kinetic energy, V the local potential without its mean, and V₀ the constant that pw.x adds to it. The β_ai are
the projectors of atom a. The first line is solved for the amplitudes c by least squares, and its residual measures how
well the Hamiltonian has been rebuilt. In the notation of Vanderbilt, Phys. Rev. B 41, 7892 (1990), c = (D − ε q)⟨β|ψ⟩.

Recovering c in this way is our own method. It needs neither D nor the augmentation charges q, so it holds for
norm-conserving, ultrasoft and PAW pseudopotentials alike. The approximation in f is that the projectors move rigidly
with their atom, while D stays fixed.
"""

import math
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.linalg

from aiida_friction.errors import FrictionError
from aiida_friction.forces.kohn_sham import phases
from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.io.pseudopotentials.projectors import read_projectors
from aiida_friction.io.pseudopotentials.upf import Pseudopotential
from aiida_friction.physics.form_factor import simpson_weights
from aiida_friction.physics.pair_density import SphereTransform
from aiida_friction.physics.projections import RadialProjectors, channels

BANDS_AT_ONCE = 32
_WAVES_AT_ONCE = 2048
# The step in 1/bohr of the finite difference of the projectors with respect to k. They vary over about 1/bohr.
_MOMENTUM_STEP = 0.02


def _bands_at_once(waves: int) -> int:
    """Return the size of a batch of bands. It is large in a small basis, as each batch rebuilds the projectors."""
    return max(BANDS_AT_ONCE, 1_000_000 // waves)


def radial_projectors(pseudo: Pseudopotential, cutoff: float) -> RadialProjectors:
    """Return the projectors of a non-local pseudopotential for states up to this energy."""
    projectors = read_projectors(pseudo)
    weighted = projectors.functions * simpson_weights(pseudo.spacing)
    return RadialProjectors(projectors.momenta, pseudo.radii, weighted, np.sqrt(2 * cutoff))


def apply_potential(potential: np.ndarray, miller: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return the coefficients of V ψ, for V on a grid that is fine enough."""
    transform = SphereTransform(miller, potential.shape)
    return np.array([transform.to_waves(transform.to_grid(state) * potential) for state in states], states.dtype)


@dataclass(frozen=True, eq=False)
class NonlocalElements:
    """The amplitudes c (band, channel), and ⟨∇β|ψ⟩ and ⟨∂β/∂k|ψ⟩ (3, band, channel), of one k-point.

    The second and the third are named `slopes` and `momentum_slopes`. The channels of atom a are `channels[a]`.
    """

    amplitudes: np.ndarray
    slopes: np.ndarray
    momentum_slopes: np.ndarray
    channels: list[slice]

    def force(self, atom: int, bras: slice, kets: slice) -> np.ndarray:
        """Return Σ_i ⟨n|∇β_ai⟩ c_{ai,m} and its adjoint, shape (3, n, m)."""
        amplitudes, slopes = self.amplitudes[:, self.channels[atom]], self.slopes[..., self.channels[atom]]
        return slopes[:, bras].conj() @ amplitudes[kets].T + amplitudes[bras].conj() @ slopes[:, kets].swapaxes(1, 2)

    def velocity(self) -> np.ndarray:
        """Return the non-local part of ⟨n|∂(H − εS)/∂k|m⟩, shape (3, n, m)."""
        half = self.momentum_slopes.conj() @ self.amplitudes.T
        return half + half.conj().swapaxes(1, 2)


class _Projectors:
    """The projectors of all atoms at one k-point, a few plane waves at a time."""

    def __init__(self, run: SaveFolder, radial: dict[str, RadialProjectors], k: int) -> None:
        self.miller = run.wavefunctions(k).miller()
        self.vectors = self.miller @ run.reciprocal + run.kpoints[k]
        self._radial, self._volume = radial, run.volume
        self._shapes = self._shapes_at(self.vectors)
        # The phase e^{ik·R} of an atom's projectors cancels between ⟨n|∇β⟩ and c.
        self._atoms = [
            (name, phases(run, self.miller, -position).astype(np.complex64))
            for name, position in zip(run.species, run.positions, strict=True)
            if name in radial
        ]
        self._count = sum(self._shapes[name].shape[1] for name, _ in self._atoms)
        overlaps = np.zeros((self._count, self._count), complex)
        for _, bras in self._chunks(self._shapes):
            overlaps += bras.T @ bras.conj()
        try:
            self._factorised = scipy.linalg.cho_factor(overlaps, overwrite_a=True) if self._count else None
        except np.linalg.LinAlgError as error:
            raise FrictionError(
                "there are too few plane waves to distinguish the non-local projectors from each other: raise ecutwfc"
            ) from error

    def _shapes_at(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        return {name: item.at_origin(vectors, self._volume) for name, item in self._radial.items()}

    def _chunks(self, shapes: dict[str, np.ndarray]) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield plane waves and β*(k + G) on them, shape (G, channel)."""
        for start in range(0, len(self.miller) if self._atoms else 0, _WAVES_AT_ONCE):
            waves = slice(start, start + _WAVES_AT_ONCE)
            yield waves, np.hstack([phase[waves, None] * shapes[name][waves] for name, phase in self._atoms])

    def shape_slopes(self) -> list[dict[str, np.ndarray]]:
        """Return, for each axis, the derivative of each species' projectors by k."""
        steps = _MOMENTUM_STEP * np.concatenate([np.eye(3), -np.eye(3)])
        shifted = self._shapes_at((self.vectors + steps[:, None]).reshape(-1, 3))
        slopes = {}
        for name, shapes in shifted.items():
            ahead, behind = shapes.reshape(2, 3, len(self.vectors), -1)
            slopes[name] = (ahead - behind) / (2 * _MOMENTUM_STEP)
        return [{name: values[axis] for name, values in slopes.items()} for axis in range(3)]

    def project(self, states: np.ndarray, shapes: dict[str, np.ndarray] | None = None) -> np.ndarray:
        """Return ⟨β|ψ⟩, shape (state, channel), or the same with other shapes in the place of β."""
        result = np.zeros((len(states), self._count), complex)
        for waves, bras in self._chunks(shapes or self._shapes):
            result += states[:, waves] @ bras
        return result

    def amplitudes(self, projections: np.ndarray) -> np.ndarray:
        """Return the c for which Σ β c comes closest to the states with these projections."""
        return scipy.linalg.cho_solve(self._factorised, projections.T).T if self._count else projections

    def outside(self, states: np.ndarray) -> np.ndarray:
        """Return the part of the states that is orthogonal to all projectors."""
        amplitudes = self.amplitudes(self.project(states)).astype(np.complex64)
        result = states.copy()
        for waves, bras in self._chunks(self._shapes):
            result[:, waves] -= amplitudes @ bras.conj().T
        return result


class NonlocalPart:
    """The non-local part of a run, given its local potentials (spin, grid) without their means."""

    def __init__(self, run: SaveFolder, potentials: np.ndarray) -> None:
        self._run, self._potentials = run, potentials
        self._radial = {
            name: radial_projectors(pseudo, run.cutoff)
            for name, pseudo in run.pseudos.items()
            if pseudo.kind != "local"
        }
        for functions in self._radial.values():
            # The projectors of a file are often so nearly parallel that single precision could not separate them.
            functions.orthonormalise()
        counts = {name: len(channels(functions.momenta)[0]) for name, functions in self._radial.items()}
        edges = np.cumsum([0, *(counts.get(name, 0) for name in run.species)]).tolist()
        self.atom_channels = [slice(first, last) for first, last in pairwise(edges)]
        self.channel_count: int = edges[-1]
        # The elements of a k-point stay cached for as long as some thread is using them.
        self._held = threading.local()
        self._k_locks = [threading.Lock() for _ in run.kpoints]
        self._alive: weakref.WeakValueDictionary[int, NonlocalElements] = weakref.WeakValueDictionary()

    def memory_bytes(self, bands: int) -> int:
        """Return the memory of one call of `elements` or `check`, with its result."""
        file = self._run.wavefunctions(0)
        waves = file.stored * (1 + file.gamma_only)
        batch = min(_bands_at_once(waves), max(bands, BANDS_AT_ONCE))
        states = waves * (64 * batch + 8 * len(self._run.species) + 1200)
        projectors = self.channel_count * (48 * self.channel_count + 24 * _WAVES_AT_ONCE + 88 * bands)
        return states + projectors + 40 * self._potentials[0].size

    def check(self, bands: int) -> float:
        """Find V₀ of each spin, and return the residual of the eigenvalue equation in Ha, on a sample of states."""
        run = self._run
        sample = np.unique(np.linspace(0, bands - 1, BANDS_AT_ONCE).astype(int))
        if not run.empty_bands_converged:
            sample = sample[sample < max(run.electrons / 2, 1)]
        self._constants, residuals = [], []
        for k in range(0, len(run.kpoints), len(run.kpoints) // run.spins):
            projectors = _Projectors(run, self._radial, k)
            states = run.wavefunctions(k).coefficients(sample, dtype=np.complex64)
            unexplained = projectors.outside(self._remainders(k, sample, states, projectors))
            states = projectors.outside(states)
            constant = float(np.vdot(states, unexplained).real / np.vdot(states, states).real)
            self._constants.append(constant)
            residuals.append(np.linalg.norm(unexplained - constant * states) / np.sqrt(len(sample)))
        return float(max(residuals))

    def elements(self, k: int, bands: int) -> NonlocalElements:
        """Return the elements of the lowest bands; `check` must have run."""
        with self._k_locks[k]:
            elements = self._alive.get(k) or self.elements_of(k, np.arange(bands))
            self._alive[k] = self._held.elements = elements
        return elements

    def elements_of(self, k: int, bands: np.ndarray) -> NonlocalElements:
        """Return the elements of any bands, computed anew."""
        file, projectors = self._run.wavefunctions(k), _Projectors(self._run, self._radial, k)
        amplitudes = np.empty((len(bands), self.channel_count), np.complex64)
        slopes, momentum_slopes = np.empty((2, 3, len(bands), self.channel_count), np.complex64)
        shape_slopes = projectors.shape_slopes()
        gradient = (1j * projectors.vectors.T[:, None]).astype(np.complex64)
        batch_count = math.ceil(len(bands) / _bands_at_once(len(projectors.miller)))
        for part in np.array_split(np.arange(len(bands)), batch_count):
            states = file.coefficients(bands[part], dtype=np.complex64)
            remainders = self._remainders(k, bands[part], states, projectors)
            remainders -= self._constants[self._run.spin_of(k)] * states
            # ⟨∇β|ψ⟩ = −⟨β|∇ψ⟩
            projected = projectors.project(np.vstack([remainders, *(-gradient * states)])).reshape(4, len(part), -1)
            amplitudes[part], slopes[:, part] = projectors.amplitudes(projected[0]), projected[1:]
            momentum_slopes[:, part] = [projectors.project(states, shapes) for shapes in shape_slopes]
        return NonlocalElements(amplitudes, slopes, momentum_slopes, self.atom_channels)

    def projections(self, k: int, bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ⟨β|ψ⟩ and the amplitudes c of these bands, each of shape (band, channel)."""
        projectors = _Projectors(self._run, self._radial, k)
        states = self._run.wavefunctions(k).coefficients(bands, dtype=np.complex64)
        remainders = self._remainders(k, bands, states, projectors) - self.constant(self._run.spin_of(k)) * states
        return projectors.project(states), projectors.amplitudes(projectors.project(remainders))

    def constant(self, spin: int) -> float:
        """Return V₀; `check` must have run."""
        return self._constants[spin]

    def angular_momenta(self, species: str) -> np.ndarray:
        """Return l of each radial projector of a species, in the order of its channels."""
        return self._radial[species].momenta if species in self._radial else np.zeros(0, int)

    def _remainders(self, k: int, bands: np.ndarray, states: np.ndarray, projectors: _Projectors) -> np.ndarray:
        """Return (ε − T − V) ψ."""
        kinetic = (projectors.vectors**2).sum(axis=1) / 2
        free = (self._run.eigenvalues[k, bands, None] - kinetic).astype(np.float32) * states
        return free - apply_potential(self._potentials[self._run.spin_of(k)], projectors.miller, states)
