"""The friction, the coupling and the conductivities from the sampled integrals, in Hartree atomic units.

    G = 3 k_B Σ_a Γ_a / Ω,    λ⟨ω²⟩ = G Ω / (π k_B ḡ),    ḡ = Σ_spins ∫ g (−∂p/∂ε) dε

Here Γ_a is the friction rate of atom a, Ω the volume of the primitive cell, g the density of states of one spin and p
the Fermi function. The relation between the coupling G and the second moment λ⟨ω²⟩ of the Eliashberg function is that
of Allen, Phys. Rev. Lett. 59, 1460 (1987).

The conductivities are the variational solution of the Boltzmann equation with one relaxation time τ for each spin and
stratum of energy. At low T_e that is Ziman's formula. They are averaged over the three directions. With the band
velocity v, and the scattering term of `kernels.py`,

    1/τ = 2π g ⟨scattering⟩/⟨v²⟩,    L_n = Σ_spins ∫ (−∂p/∂ε) (ε − μ)ⁿ g ⟨v²⟩ τ dε / 3Ω
    σ = L_0,    κ_e = (L_2 − L_1²/L_0) / T_e
"""

from collections.abc import Sequence

import numpy as np

from aiida_friction.crystal.sampling import Integrals, Sampler

Observables = dict[str, np.ndarray]


def mean_of(rounds: Sequence[Integrals]) -> Integrals:
    return Integrals(*(np.mean(values, axis=0) for values in zip(*rounds, strict=True)))


def observables(sampler: Sampler, integrals: Integrals, volume: float, species: Sequence[str]) -> Observables:
    """Return each quantity with the model as its first axis, and T_i, the species or the spin as any second one."""
    spectrum, integrals = sampler.spectrum, _normalised(sampler, integrals)
    of_atoms = np.pi / 3 * integrals.friction.sum(axis=0)
    members = np.array([[name == other for other in species] for name in dict.fromkeys(species)])
    spins = np.array([stratum.spin for stratum in sampler.strata]) == np.arange(len(spectrum.electrons))[:, None]
    density_of_states = spectrum.thermal_density_of_states
    transport = conductivities(sampler, integrals, volume)
    return transport | {
        "friction": of_atoms.mean(axis=1),
        "coupling": 3 * of_atoms.sum(axis=1) / volume,
        "species_friction": of_atoms @ members.T / members.sum(axis=1),
        "spin_coupling": np.pi * (spins @ integrals.friction.sum(axis=2)).T / volume,
        "quantum_coupling": np.pi * integrals.thermal[:, :, 0].sum(axis=0) / volume,
        "second_moment": integrals.friction.sum(axis=(0, 2)) / density_of_states,
        "mass_enhancement": integrals.mass_enhancement.sum(axis=(0, 2)) / density_of_states,
        "mass_enhancement_by_frequency": integrals.mass_enhancement.sum(axis=0) / density_of_states,
        "relaxation_time": 3 * volume * transport["electrical_conductivity"] / sampler.current_weights.sum(),
    }


def _normalised(sampler: Sampler, integrals: Integrals) -> Integrals:
    """Scale each stratum so that its sampled weight is the exact one."""
    exact = np.array([stratum.shares @ sampler.pair_weights[stratum.spin] for stratum in sampler.strata])
    return Integrals(*((values.T * exact / integrals.weight).T for values in integrals))


def conductivities(sampler: Sampler, integrals: Integrals, volume: float, strata_per_time: int = 1) -> Observables:
    """Return σ and κ_e (model, T_i), with one relaxation time for this many neighbouring strata."""
    spectrum, strata = sampler.spectrum, sampler.strata
    groups = [(stratum.spin, index // strata_per_time) for index, stratum in enumerate(strata)]
    starts = [groups.index(group) for group in dict.fromkeys(groups)]
    currents = np.add.reduceat([stratum.shares * sampler.current_weights[stratum.spin] for stratum in strata], starts)
    scattering = np.add.reduceat(_normalised(sampler, integrals).thermal[:, :, 1:], starts)
    # At a band edge, a stratum may have so few states that each was paired only with itself. It then has no scattering
    # rate, and is left out.
    times = np.zeros(scattering.shape)
    np.divide(currents.sum(axis=1)[:, None, None, None], 2 * np.pi * scattering, out=times, where=scattering > 0)
    excitations = spectrum.energies - spectrum.potential
    integrals_by_power = [np.tensordot(currents @ excitations**power, times, 1) for power in range(3)]
    moments = np.array(integrals_by_power) / (3 * volume)
    # The charge current and the heat current have different relaxation times, and so each has its own L_n.
    (of_charge, _, _), (zeroth, first, second) = np.moveaxis(moments, 2, 0)
    thermal = (second - first * (first / np.maximum(zeroth, 1e-300))) / spectrum.temperature
    return {"electrical_conductivity": of_charge, "thermal_conductivity": thermal}


def sampling_errors(
    sampler: Sampler, rounds: Sequence[Integrals], volume: float, species: Sequence[str]
) -> Observables:
    """Return the standard errors by the jackknife over the rounds."""
    count, mean = len(rounds), mean_of(rounds)
    samples = []
    for left_out in rounds:
        others = Integrals(*((count * whole - part) / (count - 1) for whole, part in zip(mean, left_out, strict=True)))
        samples.append(observables(sampler, others, volume, species))
    return {name: np.sqrt(count - 1) * np.std([sample[name] for sample in samples], axis=0) for name in samples[0]}
