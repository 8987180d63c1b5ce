"""The heat capacity of the ions in the two-temperature model, for one ion and in units of k_B.

A harmonic crystal with the phonon density of states F has

    c(T_i) = ∫ F(ω) (x / sinh x)² dω,    x = ħω / 2k_B T_i,

which tends to 3 above the Debye temperature. Any other solid takes that limit. A liquid or a plasma takes 3/2, the
kinetic part, and so does a table that does not state its phase.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from aiida_friction import units

# Beyond this x, a mode holds nothing and sinh would overflow.
_FROZEN_OUT = 300


class IonHeatCapacity(NamedTuple):
    #: Takes T_i in K.
    at: Callable[[float], float]
    description: str
    is_from_phonons: bool = False


def constant_heat_capacity(value: float) -> IonHeatCapacity:
    return IonHeatCapacity(lambda _: value, f"{value:g} k_B for each ion")


def ion_heat_capacity(point: Mapping[str, Any]) -> IonHeatCapacity:
    """Return the best that a result or a row of a table tells."""
    energies_meV, density = point.get("phonon_energies_meV"), point.get("phonon_density_of_states_per_meV")
    if energies_meV and density:
        half_energies_K = np.array(energies_meV) * 1e-3 * units.EV_KELVIN / 2

        def harmonic(ti_K: float) -> float:
            x = np.minimum(half_energies_K / ti_K, _FROZEN_OUT)
            return 3 * float(np.average((x / np.sinh(x)) ** 2, weights=density))

        return IonHeatCapacity(harmonic, "that of the crystal's phonons", is_from_phonons=True)
    is_solid = point.get("phase") not in (None, "liquid")
    return constant_heat_capacity(3 if is_solid else 1.5)
