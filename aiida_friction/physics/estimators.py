"""From transitions to Γ. Every estimator is a kernel K(ω) in Γ = Σ s K(ω), where g(t) = Σ s cos ωt."""

from collections.abc import Callable

import numpy as np

Kernel = Callable[[np.ndarray], np.ndarray]


def integral_kernel(time: float) -> Kernel:
    """The integral of g up to a time."""
    return lambda frequencies: time * np.sinc(frequencies * time / np.pi)


def window_kernel(first: float, last: float) -> Kernel:
    """The mean of the running integral between two times."""
    centre, half = (first + last) / 2, (last - first) / 2
    return lambda frequencies: integral_kernel(centre)(frequencies) * np.sinc(frequencies * half / np.pi)


def damped_kernel(time: float) -> Kernel:
    """The integral of g(t) e^{−t/τ}, which is a Lorentzian delta."""
    return lambda frequencies: time / (1 + (frequencies * time) ** 2)


def smooth_width(time: float) -> float:
    """The width of the Gaussian delta with the height, and so the finite-size error, of an integral to this time."""
    return float(np.sqrt(np.pi / 2) / time)


def smooth_kernel(time: float) -> Kernel:
    """The integral of g(t) under a Gaussian window whose area is this time; it has no side lobes."""
    return gaussian_kernel(smooth_width(time))


def gaussian_kernel(width: float, centre: float = 0.0) -> Kernel:
    """γ at the frequency `centre`, with a Gaussian delta of this standard deviation."""
    return lambda frequencies: (
        np.sqrt(np.pi / 8)
        / width
        * sum(np.exp(-(((frequencies + shift) / width) ** 2) / 2) for shift in (centre, -centre))
    )
