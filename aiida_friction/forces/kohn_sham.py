"""Rebuilds the local Kohn-Sham potential of a run from its electron density.

    V(G) = Σ_s v_s(|G|) S_s(G)/Ω + 4π ρ(G)/G² + v_xc[ρ + ρ_core](G)

Species s has the local form factor v_s and the structure factor S_s. ρ is the valence density, ρ_core the density of
the non-linear core correction, and v_xc the exchange-correlation potential. This is Eq. (18) of Simoni and Daligault in
reciprocal space, without the constant term G = 0. The form factors are interpolated from tables, and v_xc is evaluated
on a grid that may differ from that of pw.x. `nonlocal_part.py` measures the resulting error.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.io.pseudopotentials.upf import Pseudopotential
from aiida_friction.physics.exchange_correlation import derivatives, functional_name
from aiida_friction.physics.form_factor import local_form_factor, simpson_weights

_POINTS_AT_ONCE = 16384


def local_part(pseudo: Pseudopotential) -> Callable[[np.ndarray], np.ndarray]:
    """Return v(q) of a pseudopotential's local part."""
    return lambda q: local_form_factor(q, pseudo.radii, pseudo.spacing, pseudo.potential, pseudo.valence)


def phases(run: SaveFolder, miller: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return e^{−iG·R}. It is computed as a product over the three axes, which needs far fewer exponentials."""
    reach = np.abs(miller).max()
    numbers = np.arange(-reach, reach + 1)
    first, second, third = np.exp(-1j * np.outer(run.reciprocal @ position, numbers))
    return first[miller[:, 0] + reach] * second[miller[:, 1] + reach] * third[miller[:, 2] + reach]


def structure_factor(run: SaveFolder, species: str, miller: np.ndarray) -> np.ndarray:
    """Return Σ_a e^{−iG·R_a} over the atoms of one species."""
    total = np.zeros(len(miller), complex)
    for position in run.positions[run.atoms_of(species)]:
        total += phases(run, miller, position)
    return total


def potential_bytes(run: SaveFolder, plane_waves: int) -> int:
    """Return the memory that `local_potential` takes for a density of this many plane waves."""
    return 40_000_000 + (150 + 500 * run.spins) * plane_waves


def density_grid(miller: np.ndarray) -> tuple[int, ...]:
    """Return the smallest grid that holds these plane waves and is quick to transform."""
    return tuple(scipy.fft.next_fast_len(int(extent) + 1, real=True) for extent in np.ptp(miller, axis=0))


def local_potential(
    run: SaveFolder, miller: np.ndarray, densities: np.ndarray, grid: tuple[int, ...] | None = None
) -> np.ndarray:
    """Return the local Kohn-Sham potential V(G) (spin, G), without its mean, from ρ(G) (spin, G).

    The exchange-correlation part is evaluated on `grid`, by default on the `density_grid`.
    """
    lengths = np.linalg.norm(miller @ run.reciprocal, axis=1)
    q = np.linspace(lengths[lengths > 0].min(), lengths.max(), 3000)
    # The Hartree and the ionic potential, both times G².
    charge = 4 * np.pi * densities.sum(axis=0)
    core = np.zeros(len(miller), complex)
    for name, pseudo in run.pseudos.items():
        structure = structure_factor(run, name, miller) / run.volume
        charge += structure * np.interp(lengths, q, q**2 * local_part(pseudo)(q))
        if pseudo.core_correction:
            shells = 4 * np.pi * pseudo.radii**2 * pseudo.text.numbers("PP_NLCC") * simpson_weights(pseudo.spacing)
            momenta = np.linspace(0, q[-1], 1500)
            table = [np.sinc(momentum * pseudo.radii / np.pi) @ shells for momentum in momenta]
            core += structure * np.interp(lengths, momenta, table)
    electrostatic = charge / np.maximum(lengths, 1e-10) ** 2
    with_cores = densities + core / len(densities)
    exchange_correlation = _exchange_correlation(run, miller, with_cores, grid or density_grid(miller))
    return (electrostatic + exchange_correlation) * (lengths > 0)


def _exchange_correlation(
    run: SaveFolder, miller: np.ndarray, densities: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Return v_xc(G) = ∂e/∂n − ∇·∂e/∂∇n."""
    functional, gradient = functional_name(run.functional), 1j * (miller @ run.reciprocal).T

    def to_space(values: np.ndarray) -> np.ndarray:
        box = np.zeros(shape, complex)
        box[*miller.T] = values
        return scipy.fft.ifftn(box, norm="forward", overwrite_x=True).real.ravel()

    def to_waves(field: np.ndarray) -> np.ndarray:
        return scipy.fft.fftn(field.reshape(shape), norm="forward")[*miller.T]

    local = np.array([to_space(density) for density in densities])
    flux = np.array([[to_space(axis * density) for axis in gradient] for density in densities])
    # To save memory, the derivatives overwrite the density and its gradient, a few points at a time.
    for start in range(0, local.shape[1], _POINTS_AT_ONCE):
        part = np.s_[..., start : start + _POINTS_AT_ONCE]
        local[part], flux[part] = derivatives(functional, local[part], flux[part])
    potentials = np.array([to_waves(field) for field in local])
    for potential, fields in zip(potentials, flux, strict=True):
        for axis, field in zip(gradient, fields, strict=True):
            potential -= axis * to_waves(field)
    return potentials
