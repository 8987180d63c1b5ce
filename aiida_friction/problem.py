"""The central data model: a pw.x run together with the settings of a calculation, checked against each other.

    Σ_k W_k Σ_n p(ε_nk; μ, T_e) = N_e

`pose_problem` solves this textbook condition for the chemical potential μ at each electron temperature T_e. The ε_nk
are the Kohn-Sham eigenvalues of the run, W_k the weights of its k-points, p the Fermi function and N_e the number of
electrons. The approximation is that the eigenvalues stay those of the run, even at a T_e other than its smearing.

A variant is one screening model at one T_e. The friction program gives one result for each variant of a `Problem`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.density import read_density
from aiida_friction.io.espresso.save_folder import SaveFolder, is_integer
from aiida_friction.physics.electron_gas import chemical_potential, fermi_energy
from aiida_friction.physics.finite_size import ShellEffect, heisenberg_time
from aiida_friction.physics.kpoints import lattice_classes
from aiida_friction.physics.vacuum import connected_axes, vacuum_share
from aiida_friction.physics.valence import conduction_electrons, has_d_band
from aiida_friction.settings import Settings

_KINDS_BY_GENERALITY = ("local", "norm-conserving", "ultrasoft", "paw")
# The sp band of a noble metal has up to this many times the density of states of free electrons.
_SP_BAND_ENHANCEMENT = 1.4
_MOST_KPOINT_GROUPS = 16


@dataclass(frozen=True)
class Variant:
    """One screening model at one electron temperature. `potential` is the chemical potential at that temperature."""

    screening: str
    temperature: float
    potential: float


@dataclass(frozen=True, eq=False)
class Problem:
    """What to compute, in Hartree atomic units.

    `atoms` holds the indices of the atoms whose friction is wanted, whereas `masses` has an entry for every atom of the
    cell.
    """

    run: SaveFolder
    settings: Settings
    atoms: np.ndarray
    masses: np.ndarray
    eigenvalues: np.ndarray
    variants: list[Variant]
    #: The share of the cell that is vacuum, as beside a slab.
    vacuum_share: float = 0.0

    @property
    def matter_volume(self) -> float:
        """The volume without any vacuum, which sets the density of the uniform electron gas in the jellium models."""
        return self.run.volume * (1 - self.vacuum_share)

    @property
    def kind(self) -> str:
        """The most general kind among the pseudopotentials."""
        return most_general_kind(self.run)

    def with_settings(self, settings: Settings) -> "Problem":
        """Return the problem for settings that differ only in their screenings."""
        states = dict.fromkeys((variant.temperature, variant.potential) for variant in self.variants)
        variants = [Variant(screening, *state) for screening in settings.screening for state in states]
        return replace(self, settings=settings, variants=variants)

    @cached_property
    def atom_weights(self) -> np.ndarray:
        """The weight of each chosen atom in the mean, such that each species counts with its concentration."""
        chosen = [self.run.species[atom] for atom in self.atoms]
        weights = np.array([self.run.species.count(name) / chosen.count(name) for name in chosen])
        return weights / weights.sum()

    @cached_property
    def members(self) -> dict[str, np.ndarray]:
        """The indices into `atoms` for each species that has a chosen atom, in the order of the run."""
        chosen = np.array(self.run.species)[self.atoms]
        return {name: np.flatnonzero(chosen == name) for name in dict.fromkeys(self.run.species) if name in chosen}

    @cached_property
    def species_means(self) -> np.ndarray:
        """The matrix (atom, species) that turns values of the chosen atoms into the mean of each of `members`."""
        places = np.arange(len(self.atoms))
        return np.column_stack([np.isin(places, members) / len(members) for members in self.members.values()])

    @cached_property
    def kpoint_classes(self) -> np.ndarray:
        """A label for each k-point, shared by both spins and by the points that are equivalent in the lattice."""
        return lattice_classes(self.run.kpoints, self.run.reciprocal)

    @cached_property
    def kpoint_groups(self) -> np.ndarray:
        """A label for each k-point; the jackknife leaves out all points with one label at a time."""
        return self.kpoint_classes % _MOST_KPOINT_GROUPS

    @cached_property
    def free_fermi_energy(self) -> float:
        """The Fermi energy of the conduction electrons, treated as a free gas."""
        return fermi_energy(max(free_electrons(self.run), 1) / self.matter_volume)

    @cached_property
    def cold_potential(self) -> float:
        """The chemical potential of these eigenvalues at room temperature."""
        return chemical_potential(self.eigenvalues, self.run.weights[:, None], self.run.electrons, 1e-3)

    @cached_property
    def kpoint_stars(self) -> np.ndarray:
        """The k-points in crystal axes, with the images that pw.x has left out for symmetry."""
        run = self.run
        rotations = run.rotations if run.reduced_by_symmetry else np.eye(3)[None]
        return np.concatenate([run.crystal_kpoints @ rotation.T for rotation in rotations])

    @cached_property
    def _shells(self) -> ShellEffect:
        stars = self.kpoint_stars
        return shell_effect(self.run, stars, np.resize(self.run.weights, len(stars)), self.vacuum_share)

    def shell_error(self, variant: Variant, times: np.ndarray) -> np.ndarray:
        """Return the relative error that the shell effect of the k-points leaves in the integral up to these times."""
        share = free_share(self.run, variant.potential, variant.temperature, self.vacuum_share)
        return share * self._shells.relative_error(times, variant.temperature)

    def feels_d_band(self, variant: Variant) -> bool:
        """Whether the density of states in the thermal window is higher than an sp band alone could give."""
        return free_share(self.run, variant.potential, variant.temperature, self.vacuum_share) < 1

    def is_d_metal(self, species: str) -> bool:
        """Whether a species is a transition or noble metal whose pseudopotential has its d electrons."""
        from ase.data import atomic_numbers

        pseudo = self.run.pseudos[species]
        return has_d_band(atomic_numbers.get(pseudo.element, 0)) and pseudo.valence > 2


def pose_problem(run: SaveFolder, settings: Settings) -> Problem:
    """Check that the run provides what the settings ask for, and return the problem with all defaults filled in."""
    check_run(run)
    available = run.eigenvalues.shape[1]
    if (settings.bands or 0) > available:
        raise FrictionError(
            f"the run has {available} bands, not {settings.bands}: ask for fewer bands, or rerun pw.x with a larger "
            "nbnd"
        )
    eigenvalues = run.eigenvalues[:, : settings.bands]
    if 2 * eigenvalues.shape[1] <= run.electrons + 1e-6:
        raise FrictionError(
            f"all {eigenvalues.shape[1]} bands are full, so there are no transitions: run an nscf with a larger nbnd"
        )
    atoms = np.array(settings.atoms or range(len(run.species)))
    if atoms.max() >= len(run.species):
        raise FrictionError(f"there is no atom {atoms.max()}: choose indices from 0 to {len(run.species) - 1}")
    masses = _masses(run, settings)
    potentials = {
        temperature: chemical_potential(eigenvalues, run.weights[:, None], run.electrons, temperature)
        for temperature in _temperatures(run, settings)
    }
    variants = [Variant(screening, *state) for screening in settings.screening for state in potentials.items()]
    return Problem(run, settings, atoms, masses, eigenvalues, variants, vacuum_share_of(run))


def vacuum_share_of(run: SaveFolder) -> float:
    if (density := read_density(run)) is None:
        return 0.0
    miller, spin_densities = density
    return vacuum_share(run.cell, len(run.species), miller, spin_densities.sum(axis=0))


def most_general_kind(run: SaveFolder) -> str:
    return max((pseudo.kind for pseudo in run.pseudos.values()), key=_KINDS_BY_GENERALITY.index)


def standard_mass_amu(element: str) -> float | None:
    """Return the standard atomic weight, or None for a name that is no element."""
    from ase.data import atomic_masses, atomic_numbers

    return float(atomic_masses[atomic_numbers[element]]) if element in atomic_numbers else None


def pair_weights(run: SaveFolder, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the weight of each pair of states n ≤ m at one k-point. A pair n ≠ m counts twice, once for each order.

    The eigenvalues of a finite cell repel each other, so the pairs n ≠ m lack the weight of one state near ω = 0. The
    diagonal (intraband) terms n = m restore it. Where k and −k are equivalent the states are real, and the diagonal
    terms are twice as large as the others, so they count half.
    """
    real = is_integer(2 * run.crystal_kpoints[k])
    diagonal_weight = 0.5 if real else 1.0
    return np.where(rows < columns, 2.0, diagonal_weight) * run.weights[k]


def bound_electrons(run: SaveFolder) -> np.ndarray:
    """Return each atom's valence electrons in semicore and d shells."""
    from ase.data import atomic_numbers

    bound = {
        name: max(pseudo.valence - conduction_electrons(atomic_numbers[pseudo.element]), 0)
        for name, pseudo in run.pseudos.items()
        if atomic_numbers.get(pseudo.element)
    }
    return np.array([bound.get(name, 0.0) for name in run.species])


def free_electrons(run: SaveFolder) -> float:
    """Return the electrons of the cell outside semicore and d shells."""
    return run.electrons - float(bound_electrons(run).sum())


def shell_effect(run: SaveFolder, crystal_kpoints: np.ndarray, weights: np.ndarray, vacuum: float = 0.0) -> ShellEffect:
    """Return the shell effect of these k-points on the nearly free electrons of a cell with this share of vacuum."""
    electrons_if_filled = free_electrons(run) / (1 - vacuum)
    connected = connected_axes(run.cell, run.positions, vacuum)
    return ShellEffect(run.cell, crystal_kpoints, weights, electrons_if_filled, connected)


def free_share(run: SaveFolder, potential: float, temperature: float, vacuum: float = 0.0) -> float:
    """Return the fraction of the states near μ that is nearly free. Only those show a shell effect."""
    electrons = max(free_electrons(run), 2)
    if electrons >= run.electrons:
        return 1.0
    matter_volume = run.volume * (1 - vacuum)
    free_density_of_states = 1.5 * electrons / fermi_energy(electrons / matter_volume)
    density_of_states = heisenberg_time(run.eigenvalues, run.weights, potential, temperature) / np.pi
    return min(1.0, _SP_BAND_ENHANCEMENT * free_density_of_states / max(density_of_states, 1e-300))


def check_run(run: SaveFolder) -> None:
    """Raise an error for a run from which no friction can be computed, whatever the settings."""
    if run.calculation not in ("scf", "nscf"):
        raise FrictionError(
            f"{run.path} is from a '{run.calculation}' run, whose states do not sample the Brillouin zone at the "
            "stored positions: run an scf and an nscf on this structure"
        )
    if not run.converged:
        raise FrictionError(f"the pw.x run in {run.path} was stopped or did not converge: finish it first")
    if run.fixed_magnetisation:
        raise FrictionError(
            "the run fixes the magnetisation, so its two spins have different chemical potentials: rerun pw.x "
            "without tot_magnetization"
        )
    if run.special_filling:
        raise FrictionError(
            f"the run uses {run.special_filling}, so its electrons are not a fixed number in equilibrium at one "
            "chemical potential: rerun pw.x without it"
        )
    if run.reduced_by_symmetry and run.atom_images.min() < 0:
        raise FrictionError(
            f"the k-points are reduced by symmetry, but {run.path} does not list which atoms are equivalent: rerun "
            "the nscf with nosym = .true."
        )
    for k in range(len(run.kpoints)):
        run.wavefunctions(k)


def _temperatures(run: SaveFolder, settings: Settings) -> list[float]:
    if settings.te_eV:
        return [te / units.HARTREE_EV for te in settings.te_eV]
    if not run.temperature:
        raise FrictionError("the run has no Fermi-Dirac smearing, so T_e is unknown: give it, as in --te 0.1eV")
    return [run.temperature]


def _masses(run: SaveFolder, settings: Settings) -> np.ndarray:
    for name in settings.masses_amu or ():
        if name not in run.species:
            raise FrictionError(
                f"the run has no species {name!r}: give masses for {', '.join(sorted(set(run.species)))}"
            )
    masses = {**run.masses_amu, **(settings.masses_amu or {})}
    for name, pseudo in run.pseudos.items():
        if not masses[name] > 0:
            masses[name] = standard_mass_amu(pseudo.element) or 0.0
        if not masses[name]:
            raise FrictionError(f"the run gives species {name} no mass: give it in amu, as in --masses {name}=26.98")
    return np.array([masses[name] for name in run.species]) * units.AMU_ELECTRON_MASSES
