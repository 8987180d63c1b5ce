"""A gap in the Kohn-Sham spectrum at the chemical potential, and the window of energy that does not bridge it.

Across a gap E_g, only thermally excited carriers take up energy from slow ions, so Γ goes as e^{−E_g/2T_e}. A Gaussian
window of width σ also lets in the transitions across the gap, with the weight e^{−E_g²/2σ²}. With σ² = E_g T_e/2
that weight is e^{−E_g/T_e}, and so negligible beside the carriers.
"""

import numpy as np

from aiida_friction.physics.band_interpolation import Levels

# In a narrower gap, over 5 % of the states at the band edges hold carriers, and the window may be that of a metal.
NARROWEST_GAP_IN_TE = 6


def band_gap(levels: Levels, spins: int, electrons: float) -> float:
    """Return the gap above the bands that hold the electrons at T_e = 0, or 0 if those overlap with the next.

    Each spin has rows of its own, and the number of its filled bands is taken from μ.
    """
    by_spin = levels.energies.reshape(spins, -1, levels.energies.shape[1])
    filled = np.median((by_spin < levels.potential).sum(axis=2), axis=1).astype(int)
    if abs(filled.sum() * 2 / spins - electrons) > 1e-6 or filled.max() == by_spin.shape[2]:
        return 0.0
    top = max(energies[:, :count].max(initial=-np.inf) for energies, count in zip(by_spin, filled, strict=True))
    bottom = min(energies[:, count:].min() for energies, count in zip(by_spin, filled, strict=True))
    return max(float(bottom - top), 0.0)


def time_resolving_gap(gap: float, temperature: float) -> float:
    """Return the time of the smooth window whose width is √(E_g T_e/2)."""
    return float(np.sqrt(np.pi / (gap * temperature)))
