"""The electrical and thermal conductivity of the electrons, by Kubo and Greenwood.

A state's diffusivity is the integral of its velocity correlation, here damped at a rate η:

    D_n(η) = ⅓ Σ_m |v_nm|² η/(η² + (ε_m − ε_n)²)

A cell's levels are too far apart to let η go to zero. But at each energy 1/D is nearly linear in η, as in Drude's
D = v²/3(η + 1/τ), and that line is followed to η = 0. With L_j = Σ (−∂p/∂ε)(ε − μ)^j D(ε)/Ω,

    σ = L₀        κ = (L₂ − L₁²/L₀)/T_e
"""

from typing import NamedTuple

import numpy as np

from aiida_friction.physics.band_interpolation import Levels
from aiida_friction.physics.electron_gas import fermi_window

#: The η at which the diffusivities are kept, an octave apart from 0.02 eV.
DAMPINGS = 7.35e-4 * 2.0 ** np.arange(13)
_BINS_IN_A_WIDTH = 4
# No state is let fly for longer than this many times 1/η, where noise would take the line below zero.
_LONGEST_FLIGHT = 30


class Transport(NamedTuple):
    electrical: float
    thermal: float
    free_path: float


def state_diffusivities(energies: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Return D_n(η) (band, damping) from the velocities (3, n, m)."""
    squares = (np.abs(velocities) ** 2).mean(axis=0)
    gaps = (energies[:, None] - energies) ** 2
    return np.column_stack([(squares * damping / (damping**2 + gaps)).sum(axis=1) for damping in DAMPINGS])


def transport(
    states: Levels,
    diffusivities: np.ndarray,
    levels: Levels,
    temperature: float,
    volume: float,
    damping: float,
    width: float,
) -> Transport:
    """Return the coefficients from the line through this damping and twice it.

    `diffusivities` (k, band, damping) belong to `states`, and are smoothed over this width in energy. `levels` are the
    same states or finer ones.
    """
    from scipy.ndimage import gaussian_filter1d  # slow to import, and seldom asked for

    step, lowest = width / _BINS_IN_A_WIDTH, states.energies.min()
    bins = np.rint((states.energies - lowest) / step).astype(int).ravel()
    weights = np.repeat(states.weights, states.energies.shape[1])

    def smoothed(values: np.ndarray) -> np.ndarray:
        return (
            gaussian_filter1d(np.bincount(bins, weights * values.ravel()), _BINS_IN_A_WIDTH, mode="constant") + 1e-200
        )

    def inverse_diffusivity(rate: float) -> np.ndarray:
        index, share = divmod(float(np.clip(np.log2(rate / DAMPINGS[0]), 0, len(DAMPINGS) - 1.001)), 1)
        below, above = (counts / smoothed(diffusivities[..., int(index) + n]) for n in (0, 1))
        # Linear in η, as Drude's is.
        return below + (2**share - 1) * (above - below)

    counts = smoothed(np.ones(len(bins)))
    near, far = inverse_diffusivity(damping), inverse_diffusivity(2 * damping)
    # Where bands end, 1/D falls with η, and the line would overshoot.
    slopes = np.maximum(far - near, 0) / damping
    undamped = np.maximum(near - slopes * damping, near / _LONGEST_FLIGHT)
    axis = lowest + step * np.arange(len(counts))
    activity = levels.weights[:, None] * fermi_window(levels.energies, levels.potential, temperature)
    flows = activity * np.interp(levels.energies, axis, 1 / undamped) / volume
    electrical = flows.sum() + 1e-300
    carried = (flows * levels.energies).sum() / electrical
    thermal = (flows * (levels.energies - carried) ** 2).sum() / temperature
    # The slope is 3/v², and the free path 3D/v.
    mean_diffusivity = electrical * volume / (activity.sum() + 1e-300)
    mean_slope = (flows * np.interp(levels.energies, axis, slopes)).sum() / electrical
    return Transport(float(electrical), float(thermal), float(mean_diffusivity * np.sqrt(3 * mean_slope)))
