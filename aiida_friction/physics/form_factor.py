"""The form factor v(q), which is the Fourier transform of a local pseudopotential v(r).

    v(q) = (4π/q) ∫ [r v(r) + Z erf(r)] sin(qr) dr − 4πZ e^{−q²/4}/q²

Z is the valence charge. The Coulomb tail is split off as the potential of a Gaussian charge, whose transform is known,
and the short-ranged remainder is integrated by Simpson's rule. The only approximation is that v(r) = −Z/r beyond 10
bohr. Both follow pw.x, so that the potential is the one of the run. It is v_ie in Eq. (32) of Simoni and Daligault.
"""

import numpy as np
from scipy.special import erf

# pw.x takes the potential to be Coulombic beyond this radius, whatever the file holds there.
_RADIAL_CUTOFF = 10.0


def simpson_weights(spacing: np.ndarray) -> np.ndarray:
    """Return the weights of Simpson's rule on a mesh with dr/di = `spacing`; an even mesh loses its last point."""
    count = len(spacing) - 1 + len(spacing) % 2
    weights = np.zeros(len(spacing))
    weights[:count] = np.where(np.arange(count) % 2, 4 / 3, 2 / 3)
    weights[[0, count - 1]] = 1 / 3
    return weights * spacing


def local_form_factor(
    q: np.ndarray, radii: np.ndarray, spacing: np.ndarray, potential: np.ndarray | None, valence: float
) -> np.ndarray:
    """Return v(q) = ∫ v(r) e^{−iq·r} d³r for q > 0. No `potential` means the bare −Z/r."""
    coulomb = -4 * np.pi * valence / q**2
    if potential is None:
        return coulomb
    inside = slice(np.searchsorted(radii, _RADIAL_CUTOFF, side="right") + 2)
    radii = radii[inside]
    short_range = (radii * potential[inside] + valence * erf(radii)) * simpson_weights(spacing[inside])
    transform = np.concatenate([np.sin(np.outer(part, radii)) @ short_range for part in np.array_split(q, 8)])
    return 4 * np.pi * transform / q + coulomb * np.exp(-(q**2) / 4)
