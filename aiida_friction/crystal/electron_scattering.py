"""From which T_e on the electrons scatter off each other enough to lower the thermal conductivity.

    1/τ_ee = (√3 π²/128) ω_p [(π T_e)² + (ε − μ)²] / E_F²

is the rate of Quinn and Ferrell for the gas of conduction electrons, with the plasma frequency ω_p. The states that
carry heat have ⟨(ε − μ)²⟩ = 7π²T_e²/5. Where a d band adds final states, the rate is raised by the density of states
over that of the gas. This gives the order of magnitude, so it only marks the range of κ_e and is not added to it.
"""

import numpy as np

from aiida_friction.physics.electron_gas import fermi_energy

#: The share of the electron-phonon rate at which the electron-electron rate begins to count.
NOTICEABLE_SHARE = 0.1


def onset_temperature(conduction_density: float, states_per_volume: float, phonon_relaxation_time: float) -> float:
    """Return the T_e at which 1/τ_ee reaches `NOTICEABLE_SHARE` of the electron-phonon rate."""
    gas_fermi_energy = fermi_energy(conduction_density)
    plasma_frequency = np.sqrt(4 * np.pi * conduction_density)
    gas_states = 1.5 * conduction_density / gas_fermi_energy
    per_squared_energy = np.sqrt(3) * np.pi**2 / 128 * plasma_frequency / gas_fermi_energy**2
    per_squared_temperature = per_squared_energy * np.pi**2 * (1 + 7 / 5) * max(1, states_per_volume / gas_states)
    return float(np.sqrt(NOTICEABLE_SHARE / (phonon_relaxation_time * per_squared_temperature)))
