"""Detects a band gap at the chemical potential, and chooses an energy window that does not bridge it.

    σ² = E_g T_e/2,    t* = √(π/(E_g T_e))

Here E_g is the gap in the Kohn-Sham eigenvalues, σ the width of the Gaussian that replaces the delta function of the
Kubo formula, and t* the corresponding integration time. In a material with a gap, only thermally excited carriers take
up energy from slow ions, so Γ is proportional to e^{−E_g/2T_e}. The Gaussian also admits transitions across the gap,
with the weight e^{−E_g²/2σ²}. The width above makes that weight e^{−E_g/T_e}, which is negligible in comparison.

The gap is taken on the given k-points, so it is an upper bound of the Kohn-Sham gap. The choice of σ is our own.
"""

import numpy as np

from aiida_friction.physics.band_interpolation import Levels

# If the gap is narrower than this many T_e, over 5 % of the states at the band edges hold carriers, and the material is
# treated as a metal.
NARROWEST_GAP_IN_TE = 6


def band_gap(levels: Levels, spins: int, electrons: float) -> float:
    """Return the gap above the bands that are filled at T_e = 0, or 0 if they overlap with the empty bands.

    Each spin has its own rows in `levels`. The number of its filled bands is the median number of eigenvalues below μ.
    """
    by_spin = levels.energies.reshape(spins, -1, levels.energies.shape[1])
    filled = np.median((by_spin < levels.potential).sum(axis=2), axis=1).astype(int)
    if abs(filled.sum() * 2 / spins - electrons) > 1e-6 or filled.max() == by_spin.shape[2]:
        return 0.0
    spin_channels = list(zip(by_spin, filled, strict=True))
    valence_maximum = max(energies[:, :count].max(initial=-np.inf) for energies, count in spin_channels)
    conduction_minimum = min(energies[:, count:].min() for energies, count in spin_channels)
    return max(float(conduction_minimum - valence_maximum), 0.0)


def time_resolving_gap(gap: float, temperature: float) -> float:
    """Return the integration time t* at which the Gaussian delta function has the width √(E_g T_e/2)."""
    return float(np.sqrt(np.pi / (gap * temperature)))
