"""The electrical conductivity σ and the electronic thermal conductivity κ_e, by the Kubo-Greenwood formula.

    D_n(η) = ⅓ Σ_m |v_nm|² η/(η² + (ε_m − ε_n)²)
    L_j = Σ_k W_k Σ_n (−∂p/∂ε) (ε_n − μ)^j D(ε_n)/Ω
    σ = L₀,    κ_e = (L₂ − L₁²/L₀)/T_e

The diffusivity D_n of state n is the time integral of its velocity autocorrelation function, damped at the rate η. The
v_nm are velocity matrix elements, and D(ε) is the mean of D_n over the states near ε. The electrons are treated as
independent Kohn-Sham particles, so electron-electron scattering is left out. The source is Greenwood, Proc. Phys. Soc.
71, 585 (1958); see also Eq. (15) of Simoni and Daligault.

The eigenvalues of a finite cell are too far apart for the limit η → 0. At each energy, however, 1/D is nearly linear in
η, as in the Drude form D = v²/[3(η + 1/τ)] with the relaxation time τ. So 1/D is extrapolated linearly to η = 0. This
extrapolation is our own.
"""

from typing import NamedTuple

import numpy as np

from aiida_friction.physics.band_interpolation import Levels
from aiida_friction.physics.electron_gas import fermi_window

#: The damping rates η at which the diffusivities are stored. They double from 0.02 eV on.
DAMPINGS = 7.35e-4 * 2.0 ** np.arange(13)
_BINS_IN_A_WIDTH = 4
# The extrapolation may raise a diffusivity by at most this factor, since noise could otherwise make 1/D negative.
_LARGEST_EXTRAPOLATION = 30


class Transport(NamedTuple):
    electrical: float
    thermal: float
    free_path: float


def state_diffusivities(energies: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Return D_n(η) (band, damping) from the velocities (3, n, m)."""
    squares = (np.abs(velocities) ** 2).mean(axis=0)
    squared_gaps = (energies[:, None] - energies) ** 2
    return np.column_stack([(squares * damping / (damping**2 + squared_gaps)).sum(axis=1) for damping in DAMPINGS])


def transport(
    states: Levels,
    diffusivities: np.ndarray,
    levels: Levels,
    temperature: float,
    volume: float,
    damping: float,
    width: float,
) -> Transport:
    """Return σ, κ_e and the mean free path, extrapolated to η = 0 from `damping` and twice that rate.

    `diffusivities` (k, band, damping) belong to `states`, and are smoothed over `width` in energy. The thermal average
    is taken over `levels`, which are either the same states or those of a finer mesh.
    """
    from scipy.ndimage import gaussian_filter1d  # slow to import, and seldom asked for

    step, lowest = width / _BINS_IN_A_WIDTH, states.energies.min()
    bins = np.rint((states.energies - lowest) / step).astype(int).ravel()
    weights = np.repeat(states.weights, states.energies.shape[1])

    def smoothed(values: np.ndarray) -> np.ndarray:
        histogram = np.bincount(bins, weights * values.ravel())
        return gaussian_filter1d(histogram, _BINS_IN_A_WIDTH, mode="constant") + 1e-200

    def inverse_diffusivity(rate: float) -> np.ndarray:
        position = float(np.clip(np.log2(rate / DAMPINGS[0]), 0, len(DAMPINGS) - 1.001))
        index, share = divmod(position, 1)
        below, above = (counts / smoothed(diffusivities[..., int(index) + n]) for n in (0, 1))
        # The interpolation between the stored rates is linear in η, like the Drude form.
        return below + (2**share - 1) * (above - below)

    counts = smoothed(np.ones(len(bins)))
    near, far = inverse_diffusivity(damping), inverse_diffusivity(2 * damping)
    # Near a band edge 1/D falls with η, and the extrapolation would overshoot, so the slope is kept non-negative.
    slopes = np.maximum(far - near, 0) / damping
    undamped = np.maximum(near - slopes * damping, near / _LARGEST_EXTRAPOLATION)
    axis = lowest + step * np.arange(len(counts))
    thermal_weights = levels.weights[:, None] * fermi_window(levels.energies, levels.potential, temperature)
    contributions = thermal_weights * np.interp(levels.energies, axis, 1 / undamped) / volume
    electrical = contributions.sum() + 1e-300
    mean_energy = (contributions * levels.energies).sum() / electrical
    thermal = (contributions * (levels.energies - mean_energy) ** 2).sum() / temperature
    # In the Drude form the slope of 1/D is 3/v², and the mean free path is 3D/v.
    mean_diffusivity = electrical * volume / (thermal_weights.sum() + 1e-300)
    mean_slope = (contributions * np.interp(levels.energies, axis, slopes)).sum() / electrical
    return Transport(float(electrical), float(thermal), float(mean_diffusivity * np.sqrt(3 * mean_slope)))
