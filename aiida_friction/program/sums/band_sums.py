"""The velocity matrix elements, which give the eigenvalues between the k-points and the conductivities.

    v_nm = ⟨n|∂(H − εS)/∂k|m⟩ = Σ_G c_n*(G) (k + G) c_m(G) + (non-local term)

H is the Kohn-Sham Hamiltonian, S the overlap operator, and c_n(G) are the plane-wave coefficients of state n. This is
the textbook velocity operator, with the non-local term from `forces/nonlocal_part.py`. It is passed on to
`physics/band_interpolation.py` and `physics/conductivity.py`. As an approximation, the interpolation mixes only the
bands from 25 eV below to 12 eV above the chemical potential.
"""

import numpy as np

from aiida_friction import units
from aiida_friction.forces.nonlocal_part import BANDS_AT_ONCE, NonlocalPart
from aiida_friction.physics.band_interpolation import interpolated_levels
from aiida_friction.physics.conductivity import DAMPINGS, state_diffusivities
from aiida_friction.problem import Problem
from aiida_friction.program.execution.blocks import Block
from aiida_friction.program.execution.checkpoint import Sums
from aiida_friction.program.execution.streaming import Contribution

# Eigenvalues that lie further below or above μ are not interpolated.
_INTERPOLATED_RANGE = (-25 / units.HARTREE_EV, 12 / units.HARTREE_EV)
# The wave number in 1/bohr below which plane waves belong to conduction electrons, and above which to a d shell.
_SLOW_WAVES = 1.5


def interpolated_bands(problem: Problem) -> slice:
    """Return the bands that the k·p Hamiltonian mixes to give the eigenvalues between the k-points."""
    potentials = [variant.potential for variant in problem.variants]
    centres = problem.eigenvalues.mean(axis=0)
    edges = (min(potentials) + _INTERPOLATED_RANGE[0], max(potentials) + _INTERPOLATED_RANGE[1])
    return slice(*np.searchsorted(centres, edges).tolist())


def velocities_of(
    problem: Problem, nonlocal_part: NonlocalPart | None, k: int, chosen: slice, at_once: int = BANDS_AT_ONCE
) -> tuple[np.ndarray, np.ndarray]:
    """Return ⟨n|∂H/∂k|m⟩ (3, n, m), and each state's weight at small wave numbers, which is 1 for local potentials."""
    run, bands = problem.run, np.arange(problem.eigenvalues.shape[1])[chosen]
    file = run.wavefunctions(k)
    momenta = (file.miller() @ run.reciprocal + run.kpoints[k]).astype(np.float32)
    is_slow = np.linalg.norm(momenta, axis=1) < _SLOW_WAVES
    velocities, free_weights = np.empty((3, len(bands), len(bands)), complex), np.ones(len(bands))
    parts = [slice(start, start + at_once) for start in range(0, len(bands), at_once)]
    for index, left in enumerate(parts):
        bras = file.coefficients(bands[left], dtype=np.complex64).conj()
        if nonlocal_part:
            free_weights[left] = (np.abs(bras[:, is_slow]) ** 2).sum(axis=1)
        for right in parts[index:]:
            kets = file.coefficients(bands[right], dtype=np.complex64)
            velocities[:, left, right] = [(bras * component) @ kets.T for component in momenta.T]
            velocities[:, right, left] = velocities[:, left, right].conj().swapaxes(1, 2)
    if nonlocal_part:
        elements = nonlocal_part.elements(k, problem.eigenvalues.shape[1])
        velocities += elements.velocity()[:, chosen, chosen]
    return velocities, free_weights


class BandSums:
    """Collects what follows from the velocities at each k-point.

    `fine_levels` (k, offset, band) are the eigenvalues at each k-point plus each offset, if there are offsets.
    `diffusivities` (k, band, damping) are those of the states, if the conductivity is requested. Both are computed with
    the first block of their k-point, so that they share its non-local elements with the force.
    """

    label = "bands"

    def __init__(self, problem: Problem, nonlocal_part: NonlocalPart | None, offsets: np.ndarray) -> None:
        self._problem, self._nonlocal_part, self._offsets = problem, nonlocal_part, offsets
        self._conducts = problem.settings.conductivity

    def memory_bytes(self, block: int) -> tuple[int, int]:
        problem, file = self._problem, self._problem.run.wavefunctions(0)
        bands, waves = problem.eigenvalues.shape[1], file.stored * (1 + file.gamma_only)
        shared = 16 * problem.eigenvalues.size * (len(self._offsets) + len(DAMPINGS))
        return shared, 200 * bands**2 + waves * (40 * max(block, BANDS_AT_ONCE) + 100)

    def identity(self) -> str:
        return repr(self._offsets.round(9).tolist())

    def zeros(self) -> Sums:
        kpoints, bands = self._problem.eigenvalues.shape
        sums = {"fine_levels": np.zeros((kpoints, len(self._offsets), bands))} if len(self._offsets) else {}
        return sums | ({"diffusivities": np.zeros((kpoints, bands, len(DAMPINGS)))} if self._conducts else {})

    def contribution(self, block: Block) -> Contribution:
        rows = self._of_kpoint(block) if block.opens_kpoint else {}

        def add(sums: Sums) -> None:
            for name, row in rows.items():
                sums[name][block.k] = row

        return add

    def _of_kpoint(self, block: Block) -> dict[str, np.ndarray]:
        energies, mixed, rows = self._problem.eigenvalues[block.k], interpolated_bands(self._problem), {}
        at_once = max(len(block.rows), len(block.columns), BANDS_AT_ONCE)
        chosen, within = (slice(None), mixed) if self._conducts else (mixed, slice(None))
        velocities, free_weights = velocities_of(self._problem, self._nonlocal_part, block.k, chosen, at_once)
        if self._conducts:
            rows["diffusivities"] = state_diffusivities(energies, velocities)
        if len(self._offsets):
            rows["fine_levels"] = np.tile(energies, (len(self._offsets), 1))
            rows["fine_levels"][:, mixed] = interpolated_levels(
                energies[mixed], velocities[:, within, within], free_weights[within], self._offsets
            )
        return rows
