"""The force of Simoni and Daligault for datasets of the projector augmented-wave (PAW) method.

    f_nm^a = ∫ Π_out ψ̃_n* f_a^jellium ψ̃_m d³r + Σ_ij ⟨ψ̃_n|p_ai⟩ ⟨φ_ai|∇V_KS|φ_aj⟩ ⟨p_aj|ψ̃_m⟩

This is their Eq. (34). The mask Π_out is 1 outside all PAW spheres, and ψ̃ are the smooth states. The p_ai and φ_ai are
the projectors and the all-electron partial waves of atom a.

The formula makes three approximations, their Eq. (27). Outside the spheres, the force is that of a point ion screened
by the uniform electron gas (jellium). Inside the atom's own sphere, it is the gradient of the spherical Kohn-Sham
potential V_KS. Inside the other spheres, it is neglected. The formula `all-channels` is our own extension, which adds
partial waves of higher angular momenta.
"""

from dataclasses import replace

import numpy as np

from aiida_friction.forces.jellium import jellium_family
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.model import ForceModel, Notice
from aiida_friction.forces.spherical import SphericalForces
from aiida_friction.io.pseudopotentials.projectors import read_paw
from aiida_friction.io.results import Record
from aiida_friction.physics.electron_gas import chemical_potential, occupations
from aiida_friction.physics.exchange_correlation import functional_name
from aiida_friction.physics.interstitial import outside_mask, overlap_share, smooth_charge
from aiida_friction.physics.one_centre import Sphere
from aiida_friction.physics.projections import RadialProjectors
from aiida_friction.physics.screening import inverse_dielectric
from aiida_friction.problem import Problem

_MAX_OVERLAP = 0.03
_BANDS_AT_ONCE = 64


class _InterstitialForces(SphericalForces):
    """The screened force of point ions, masked inside every sphere."""

    def __init__(self, problem: Problem, radii: np.ndarray, budget: MemoryBudget) -> None:
        self._radii = radii
        charges = {
            name: lambda q, z=pseudo.valence: -4 * np.pi * z / q**2 for name, pseudo in problem.run.pseudos.items()
        }
        # The truncation errors are measured against the unmasked force, which is several times the masked one.
        tighter = replace(problem.settings, tolerance=max(problem.settings.tolerance / 4, 1e-5))
        family = jellium_family(problem, charges, self._screening)
        super().__init__(replace(problem, settings=tighter), [family], budget)

    def _screening(self, screening: str, q: np.ndarray, density: float, temperature: float) -> np.ndarray:
        # Spreading the bare charge within its sphere changes nothing outside, and allows a coarser grid.
        spread_charge = smooth_charge(q, float(self._radii.min()))
        return inverse_dielectric(screening, q, density, temperature) - 1 + spread_charge

    def _weight(self, shape: tuple[int, ...], origin: np.ndarray) -> np.ndarray:
        return outside_mask(self.problem.run.cell, shape, self.problem.run.positions - origin, self._radii)


class PawForces(ForceModel):
    """The two terms of the PAW formula. The formula named `paper` keeps only the dataset's own partial waves."""

    reports_sum_rule = True

    def __init__(self, problem: Problem, budget: MemoryBudget) -> None:
        super().__init__(problem)
        run = problem.run
        self._functional = functional_name(run.functional)
        self._species = {name: Sphere(read_paw(pseudo)) for name, pseudo in run.pseudos.items()}
        self.spheres = [self._species[name] for name in run.species]
        self._radii = np.array([sphere.radius for sphere in self.spheres])
        self._outside = _InterstitialForces(replace(problem, atoms=np.arange(len(run.species))), self._radii, budget)
        self.mixing = self._outside.mixing

    def memory_bytes(self, block: int) -> tuple[int, int]:
        shared, each = self._outside.memory_bytes(block)
        channels = np.array([len(sphere.listed) for sphere in self.spheres])
        file = self.problem.run.wavefunctions(0)
        stored = 8 * self.problem.eigenvalues.size * channels.sum() + 72 * (channels**2).sum()
        temporary = file.stored * (1 + file.gamma_only) * (8 * _BANDS_AT_ONCE + 50 * channels.max())
        return shared + int(stored + temporary), each + 24 * block**2 * (3 + len(channels) * (2 + self.mixing.shape[1]))

    def prepare(self) -> None:
        self._outside.prepare()
        run = self.problem.run
        projectors = {
            name: RadialProjectors(
                sphere.momenta, sphere.dataset.radii, sphere.weighted_projectors, np.sqrt(2 * run.cutoff)
            )
            for name, sphere in self._species.items()
        }
        #: ⟨p_i|ψ̃_n⟩ for each k-point and atom, shape (band, channel).
        self.projections = [self._project(k, projectors) for k in range(len(run.kpoints))]
        self._valence = self._valence_densities()
        self._gradients = {
            name: sphere.gradient_correction().astype(np.complex64) for name, sphere in self._species.items()
        }
        self._forces = []
        for sphere, valence in zip(self.spheres, self._valence, strict=True):
            kept = np.outer(sphere.listed, sphere.listed) if self.problem.settings.paw_formula == "paper" else 1
            slopes = sphere.potential_slopes(valence, self._functional)
            self._forces.append([(sphere.force(slope) * kept).astype(np.complex64) for slope in slopes])

    def elements(self, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.elements_and_total(k, rows, columns)[0]

    def elements_and_total(self, k: int, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        elements = self._outside.elements(k, rows, columns)
        # The first component has the weight 1 in every variant.
        elements[0] += self.one_centre_elements(k, rows, columns)
        return elements[:, :, self.problem.atoms], elements.sum(axis=2)

    def one_centre_elements(self, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the term from each atom's own sphere, shape (pair, atom, 3)."""
        spin = self.problem.run.spin_of(k)
        terms = [
            _between(atom, forces[spin], rows, columns)
            for atom, forces in zip(self.projections[k], self._forces, strict=True)
        ]
        return np.stack(terms, axis=1)

    def gradients(self, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        result = super().gradients(k, rows, columns)
        for name, projections in zip(self.problem.run.species, self.projections[k], strict=True):
            result += _between(projections, self._gradients[name], rows, columns)
        return result

    def densities_in_sphere(self, species: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        members = [
            valence.sum(axis=0)
            for name, valence in zip(self.problem.run.species, self._valence, strict=True)
            if name == species
        ]
        return self._species[species].radii, self._species[species].core_density, np.mean(members, axis=0)

    def describe(self) -> Record:
        record = self._outside.describe()
        record.values["sphere_radius_bohr"] = {name: sphere.radius for name, sphere in self._species.items()}
        return record

    def notices(self) -> list[Notice]:
        notices = [
            Notice(
                "paw_approximation",
                "the PAW formula screens point ions with a uniform electron gas between the spheres. That can make Γ "
                "wrong by tens of per cent, and with the formula `paper` by a factor of several in d metals. The "
                "stated error does not include this: use pseudo-atom or calibrated screening",
            )
        ]
        share = overlap_share(self.problem.run.cell, self.problem.run.positions, self._radii)
        if share > _MAX_OVERLAP:
            message = (
                f"{share:.0%} of the volume of the PAW spheres overlaps, and the all-electron states are inexact "
                "there: use a dataset with smaller spheres"
            )
            notices.append(Notice("overlapping_spheres", message))
        return notices

    def identity(self) -> str:
        return self._outside.identity()

    def _project(self, k: int, projectors: dict[str, RadialProjectors]) -> list[np.ndarray]:
        run = self.problem.run
        file, bands = run.wavefunctions(k), np.arange(self.problem.eigenvalues.shape[1])
        vectors = file.miller() @ run.reciprocal + run.kpoints[k]
        result = [np.empty((len(bands), len(sphere.listed)), np.complex64) for sphere in self.spheres]
        for start in range(0, len(bands), _BANDS_AT_ONCE):
            part = bands[start : start + _BANDS_AT_ONCE]
            coefficients = file.coefficients(part, dtype=np.complex64)
            for name, functions in projectors.items():
                atoms = run.atoms_of(name)
                for atom, matrix in zip(atoms, functions.at(vectors, run.positions[atoms], run.volume), strict=True):
                    result[atom][part] = coefficients @ matrix
        return result

    def _valence_densities(self) -> list[np.ndarray]:
        """Return each atom's spherical density (spin, r), at the temperature that the run's potential belongs to."""
        run, energies = self.problem.run, self.problem.eigenvalues
        temperature = run.temperature or self.problem.variants[0].temperature
        potential = chemical_potential(energies, run.weights[:, None], run.electrons, temperature)
        filling = run.weights[:, None] * occupations(energies, potential, temperature)
        densities = []
        for atom, sphere in enumerate(self.spheres):
            matrices = [
                ((atoms[atom].conj().T * p) @ atoms[atom]).real
                for atoms, p in zip(self.projections, filling, strict=True)
            ]
            of_spins = np.split(np.array(matrices), run.spins)
            densities.append(np.array([sphere.valence_density(of_spin.sum(axis=0)) for of_spin in of_spins]))
        return densities


def _between(projections: np.ndarray, operator: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return Σ_ij ⟨ψ̃_n|p_i⟩ O_ij ⟨p_j|ψ̃_m⟩ of a vector operator, shape (pair, 3)."""
    bras, kets = projections[rows.min() : rows.max() + 1], projections[columns.min() : columns.max() + 1]
    return (bras.conj() @ operator @ kets.T)[:, rows - rows.min(), columns - columns.min()].T
