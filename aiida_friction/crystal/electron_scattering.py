"""Estimates the T_e above which electron-electron scattering noticeably lowers the thermal conductivity κ_e.

    1/τ_ee = (√3 π²/128) ω_p [(π T_e)² + (ε − μ)²] / E_F²

This is the rate of Quinn and Ferrell, Phys. Rev. 112, 812 (1958), with the usual thermal term of a Fermi liquid. It
holds for the gas of conduction electrons with the plasma frequency ω_p and the Fermi energy E_F. The states that carry
heat have ⟨(ε − μ)²⟩ = 7π²T_e²/5. Where a d band adds final states, we multiply the rate by the ratio of the true
density of states to that of the gas. This gives only the order of magnitude, so it marks the range in which κ_e holds,
and is not included in κ_e.
"""

import numpy as np

from aiida_friction.physics.electron_gas import fermi_energy

#: Electron-electron scattering counts as noticeable from this fraction of the electron-phonon rate on.
NOTICEABLE_SHARE = 0.1


def onset_temperature(conduction_density: float, states_per_volume: float, phonon_relaxation_time: float) -> float:
    """Return the T_e at which 1/τ_ee reaches `NOTICEABLE_SHARE` of the electron-phonon rate."""
    gas_fermi_energy = fermi_energy(conduction_density)
    plasma_frequency = np.sqrt(4 * np.pi * conduction_density)
    gas_states = 1.5 * conduction_density / gas_fermi_energy
    per_squared_energy = np.sqrt(3) * np.pi**2 / 128 * plasma_frequency / gas_fermi_energy**2
    per_squared_temperature = per_squared_energy * np.pi**2 * (1 + 7 / 5) * max(1, states_per_volume / gas_states)
    return float(np.sqrt(NOTICEABLE_SHARE / (phonon_relaxation_time * per_squared_temperature)))
