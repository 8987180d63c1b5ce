"""The friction, the coupling and the conductivities from the sampled integrals, in Hartree atomic units.

    G = 3 k_B Σ_a Γ_a / Ω,    λ⟨ω²⟩ = G Ω / (π k_B ḡ),    ḡ = Σ_spins ∫ g (−∂p/∂ε) dε

The conductivities are the variational solution of the Boltzmann equation with one relaxation time τ for each spin
and stratum of energy. At low T_e that is Ziman's formula. They are averaged over the three directions.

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
    quantum, of_charge, of_heat = np.moveaxis(integrals.thermal, 2, 0)
    electrical, _ = _conductivities(sampler, of_charge, volume)
    _, thermal = _conductivities(sampler, of_heat, volume)
    return {
        "friction": of_atoms.mean(axis=1),
        "coupling": 3 * of_atoms.sum(axis=1) / volume,
        "species_friction": of_atoms @ members.T / members.sum(axis=1),
        "spin_coupling": np.pi * (spins @ integrals.friction.sum(axis=2)).T / volume,
        "quantum_coupling": np.pi * quantum.sum(axis=0) / volume,
        "second_moment": integrals.friction.sum(axis=(0, 2)) / density_of_states,
        "mass_enhancement": integrals.mass_enhancement.sum(axis=(0, 2)) / density_of_states,
        "mass_enhancement_by_frequency": integrals.mass_enhancement.sum(axis=0) / density_of_states,
        "electrical_conductivity": electrical,
        "thermal_conductivity": thermal,
        "relaxation_time": 3 * volume * electrical / sampler.current_weights.sum(),
    }


def _normalised(sampler: Sampler, integrals: Integrals) -> Integrals:
    """Scale each stratum so that its sampled weight is the exact one."""
    exact = np.array([stratum.shares @ sampler.pair_weights[stratum.spin] for stratum in sampler.strata])
    return Integrals(*((values.T * exact / integrals.weight).T for values in integrals))


def _conductivities(sampler: Sampler, scattering: np.ndarray, volume: float) -> tuple[np.ndarray, np.ndarray]:
    """Return σ and κ_e (model, T_i) from the scattering integrals (stratum, model, T_i)."""
    spectrum = sampler.spectrum
    currents = np.array([stratum.shares * sampler.current_weights[stratum.spin] for stratum in sampler.strata])
    # A stratum whose few states at a band edge have only met themselves has no scattering to show.
    rates = 2 * np.pi * scattering / np.maximum(currents.sum(axis=1), 1e-300)[:, None, None]
    times = np.divide(1, rates, out=np.zeros(rates.shape), where=rates > 0)
    excitations = spectrum.energies - spectrum.potential
    zeroth, first, second = (np.tensordot(currents @ excitations**power, times, 1) / (3 * volume) for power in range(3))
    return zeroth, (second - first * (first / np.maximum(zeroth, 1e-300))) / spectrum.temperature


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
