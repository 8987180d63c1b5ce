"""Static screening by the uniform electron gas."""

import numpy as np

from aiida_friction.physics.electron_gas import lindhard


def inverse_dielectric(screening: str, q: np.ndarray, density: float, temperature: float) -> np.ndarray:
    """Return 1/ε(q) for q > 0."""
    if screening == "none":
        return np.ones_like(q)
    response = lindhard({"rpa": q, "tf": np.zeros(1)}[screening], density, temperature)
    return 1 / (1 - 4 * np.pi / q**2 * response)
