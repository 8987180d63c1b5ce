"""The force of a rigid pseudo-atom, which is an ion together with its spherical screening cloud.

    V(r) ≈ Σ_a u_a(|r − R_a|),    f_nm^a = ⟨n|∇u_a(r − R_a)|m⟩ + (non-local term)

V is the self-consistent local Kohn-Sham potential of the run. `physics/spherical_fit.py` fits it by one screened
potential u for each species and spin, and `nonlocal_part.py` gives the non-local term. The approximation is that u
moves rigidly with its atom, so that the screening cloud does not deform. The calibration corrects the mean error of
that approximation. The construction is our own, and takes the place of Eqs. (7) and (8) of Simoni and Daligault.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.fft

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.forces.jellium import jellium_family
from aiida_friction.forces.kohn_sham import local_part, local_potential, phases, potential_bytes, structure_factor
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.model import Notice
from aiida_friction.forces.nonlocal_part import NonlocalPart
from aiida_friction.forces.spherical import FormFactor, PotentialFamily, SphericalForces
from aiida_friction.io.espresso.density import read_density
from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.io.results import Record
from aiida_friction.physics.exchange_correlation import functional_name
from aiida_friction.physics.pair_density import periodic_parts
from aiida_friction.physics.spherical_fit import fit_spherical_atoms
from aiida_friction.problem import Problem
from aiida_friction.settings import PSEUDO_ATOM_SCREENINGS

# Liquid metals and dense H have a misfit of up to 2.5 %, and fluids of H₂ and N₂ one of 3.8 % or more.
_POOR_MISFIT = 0.032
_POOR_RESIDUAL = 0.05 / units.HARTREE_EV
_REFUSED_RESIDUAL = 0.5 / units.HARTREE_EV
_ADVICE = "use --screening self-consistent, after `aiida-friction displace`"


def require_rebuildable(run: SaveFolder) -> None:
    """Raise an error if the run's Hamiltonian is more than its pseudopotentials and a known density functional."""
    if run.extra_terms:
        raise FrictionError(f"the pseudo-atom force lacks the run's {' and '.join(run.extra_terms)}: {_ADVICE}")
    functional_name(run.functional)


class PseudoAtoms:
    """The screened spherical potential u(q) of each spin and species, and the non-local part, of one run."""

    def __init__(self, run: SaveFolder, bands: int, budget: MemoryBudget) -> None:
        require_rebuildable(run)
        density = read_density(run)
        if density is None:
            raise FrictionError(f"the pseudo-atom force needs the charge-density file of {run.path}: copy it in")
        budget.reserve(potential_bytes(run, len(density[0])))
        potentials = local_potential(run, *density)
        lengths = np.linalg.norm(density[0] @ run.reciprocal, axis=1)
        # A longer G cannot connect two plane waves of the basis.
        couples_states = (lengths > 0) & (lengths <= 2 * np.sqrt(2 * run.cutoff))
        self._run, self._miller, self._lengths = run, density[0][couples_states], lengths[couples_states]
        self._shape = tuple(scipy.fft.next_fast_len(int(extent) + 1) for extent in np.ptp(self._miller, axis=0))
        structures = np.array([structure_factor(run, name, self._miller) for name in run.pseudos])
        self._fits = [
            fit_spherical_atoms(self._lengths, structures, row[couples_states], run.volume, len(run.species))
            for row in potentials
        ]
        self.misfit = max(fit.misfit for fit in self._fits)
        self.nonlocal_part = NonlocalPart(
            run, periodic_parts(self._miller, potentials[:, couples_states], self._shape, True)
        )
        budget.reserve(self.memory_bytes() + self.nonlocal_part.memory_bytes(bands))
        self.residual = self.nonlocal_part.check(bands)
        if self.residual > _REFUSED_RESIDUAL:
            raise FrictionError(
                "the states miss the Hamiltonian of the run's density by "
                f"{self.residual * units.HARTREE_EV:.2g} eV. Either the density file is another run's, or a term such "
                f"as an applied field is missing: rerun pw.x, or {_ADVICE}"
            )

    def memory_bytes(self) -> int:
        return self._miller.nbytes + self._lengths.nbytes + 4 * self._run.spins * int(np.prod(self._shape))

    def form_factors(self, spin: int) -> dict[str, FormFactor]:
        return {name: partial(self._fits[spin].form_factor, index) for index, name in enumerate(self._run.pseudos)}

    def local_force(self, spin: int, species: str, displacements: np.ndarray) -> np.ndarray:
        """Return Σ_a d_a·∇u(r − R_a) over the atoms of one species, on a grid; `displacements` has all atoms."""
        run = self._run
        vectors = self._miller @ run.reciprocal
        structure = np.zeros(len(vectors), complex)
        for atom in run.atoms_of(species):
            structure += 1j * (vectors @ displacements[atom]) * phases(run, self._miller, run.positions[atom])
        force = structure * self.form_factors(spin)[species](self._lengths) / run.volume
        return periodic_parts(self._miller, force[None], self._shape, real=True)[0]

    def notices(self) -> Iterator[Notice]:
        if any(fit.blind for fit in self._fits):
            yield Notice(
                "pseudo_atom_undetermined",
                "the potential of a perfect crystal determines the pseudo-atoms only at the Bragg peaks, so the "
                "force at other wave numbers is unknown and Γ may be wrong by any amount: use a thermal snapshot",
            )
        if self.misfit > _POOR_MISFIT:
            yield Notice(
                "pseudo_atom_misfit",
                f"a sum of spherical atoms deviates from the Kohn-Sham potential by {self.misfit:.1%}, as happens "
                "where bonds form, so the uncalibrated Γ and the values of single atoms are unreliable: check them "
                "with self-consistent screening",
            )
        if self.residual > _POOR_RESIDUAL:
            yield Notice(
                "hamiltonian_residual",
                f"the states miss the Hamiltonian of the run's density by {self.residual * units.HARTREE_EV:.2g} eV, "
                "which makes the force inaccurate: lower conv_thr and diago_thr_init",
            )


class PseudoAtomForces(SphericalForces):
    """The pseudo-atom force as the first component; jellium variants of local potentials share its pair densities."""

    def __init__(self, problem: Problem, budget: MemoryBudget) -> None:
        run, self._bands = problem.run, problem.eigenvalues.shape[1]
        self._pseudo_atoms = PseudoAtoms(run, self._bands, budget)
        self.nonlocal_part = self._pseudo_atoms.nonlocal_part
        indices = [index for index, item in enumerate(problem.variants) if item.screening in PSEUDO_ATOM_SCREENINGS]
        form_factors = [self._pseudo_atoms.form_factors(spin) for spin in range(run.spins)]
        families = [PotentialFamily(indices, form_factors, lambda q: np.ones((len(indices), len(q))))]
        if len(indices) < len(problem.variants):
            families.append(jellium_family(problem, {name: local_part(item) for name, item in run.pseudos.items()}))
        # Every result of a PAW run reports the sum rule, which needs the force on all atoms.
        self.reports_sum_rule = problem.kind == "paw"
        super().__init__(problem, families, budget, np.arange(len(run.species)) if self.reports_sum_rule else None)

    def memory_bytes(self, block: int) -> tuple[int, int]:
        shared, each = super().memory_bytes(block)
        part = self._pseudo_atoms.nonlocal_part
        each += 24 * block**2 * len(self._atoms) * self.mixing.shape[1] * self.reports_sum_rule
        if part.channel_count:
            each += part.memory_bytes(self._bands)
        return shared + self._pseudo_atoms.memory_bytes(), each

    def elements(self, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.elements_and_total(k, rows, columns)[0]

    def elements_and_total(self, k: int, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        elements = super().elements(k, rows, columns)
        if self._pseudo_atoms.nonlocal_part.channel_count:
            nonlocal_elements = self._pseudo_atoms.nonlocal_part.elements(k, self._bands)
            bras, kets = slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)
            for place, atom in enumerate(self._atoms):
                force = nonlocal_elements.force(atom, bras, kets)
                elements[0, :, place] += force[:, rows - bras.start, columns - kets.start].T
        chosen = elements[:, :, self.problem.atoms] if self.reports_sum_rule else elements
        return chosen, elements.sum(axis=2)

    def describe(self) -> Record:
        record = super().describe()
        record.values["pseudo_atom_misfit"] = self._pseudo_atoms.misfit
        record.values["hamiltonian_residual_eV"] = self._pseudo_atoms.residual * units.HARTREE_EV
        return record

    def notices(self) -> list[Notice]:
        return list(self._pseudo_atoms.notices())
