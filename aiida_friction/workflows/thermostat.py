"""The input that makes pw.x's Andersen dynamics sample the configurations at the temperature asked for."""

from typing import Any

import numpy as np


def configurational_share(collision_steps: int) -> float:
    """Return the temperature of the configurations over that of the velocities.

    pw.x redraws the velocity of half a step before, and then adds a whole step's force. Each collision so brings half
    a step's impulse too much, which acts as a force stronger by 1/(1 − p/2) at the probability p of a collision.
    """
    return 1 - 0.5 / collision_steps


def andersen_namelist(temperature_K: float, collision_steps: int) -> dict[str, Any]:
    """Return the IONS keywords for configurations at this temperature."""
    bath_K = temperature_K / configurational_share(collision_steps)
    return {"ion_temperature": "andersen", "tempw": bath_K, "nraise": collision_steps}


def anchor(masses: np.ndarray) -> list[list[bool]]:
    """Return the `FIXED_COORDS` that hold one coordinate of the heaviest ion.

    With all ions free, pw.x takes out the momentum that a collision gives the cell, which cools an ion of mass m by
    1/(1 + m/M); no `tempw` makes up for that in a mixture. With any coordinate fixed it leaves the momentum alone, and
    since only the distances between the ions matter, fixing one restricts no configuration.
    """
    fixed = np.zeros((len(masses), 3), bool)
    fixed[masses.argmax(), 0] = True
    return fixed.tolist()
