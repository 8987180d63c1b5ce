"""The estimators of the friction rate Γ, each of which is a kernel K(ω) on the transition energies.

    g(t) = Σ_i s_i cos ω_i t,    Γ = Σ_i s_i K(ω_i)

Here g is the force autocorrelation function, Eq. (39) of Simoni and Daligault, and transition i has the energy ω_i and
the strength s_i. In an infinite system K is π δ(ω). The spectrum of a finite cell is discrete, so the delta function is
approximated by a kernel of finite width, and the time integral of g is done analytically:

    K = sin(ω t*)/ω         the integral of g up to the time t*, their Eq. (38)
    K = τ/(1 + ω²τ²)        the integral of g e^{−t/τ}, which they mention in Sec. III A
    K = t* e^{−ω²t*²/π}     the integral of g e^{−πt²/4t*²}, which is our default
"""

from collections.abc import Callable

import numpy as np

Kernel = Callable[[np.ndarray], np.ndarray]


def integral_kernel(time: float) -> Kernel:
    """Return the kernel for the integral of g(t) from zero to this time."""
    return lambda frequencies: time * np.sinc(frequencies * time / np.pi)


def window_kernel(first: float, last: float) -> Kernel:
    """Return the kernel for the mean of the running integral of g(t) between two times."""
    centre, half = (first + last) / 2, (last - first) / 2
    return lambda frequencies: integral_kernel(centre)(frequencies) * np.sinc(frequencies * half / np.pi)


def damped_kernel(time: float) -> Kernel:
    """Return the kernel for the integral of g(t) e^{−t/τ}, which is a Lorentzian delta function."""
    return lambda frequencies: time / (1 + (frequencies * time) ** 2)


def smooth_width(time: float) -> float:
    """Return the width of the Gaussian kernel with the same K(0), and so finite-size error, as an integral up to t*."""
    return float(np.sqrt(np.pi / 2) / time)


def smooth_kernel(time: float) -> Kernel:
    """Return the kernel for the integral of g(t) under a Gaussian window of area t*. It has no side lobes."""
    return gaussian_kernel(smooth_width(time))


def gaussian_kernel(width: float, centre: float = 0.0) -> Kernel:
    """Return the kernel for the friction γ(ω) at ω = `centre`, with a Gaussian of the standard deviation `width`."""

    def kernel(frequencies: np.ndarray) -> np.ndarray:
        peaks = sum(np.exp(-(((frequencies + shift) / width) ** 2) / 2) for shift in (centre, -centre))
        return np.sqrt(np.pi / 8) / width * peaks

    return kernel
