"""The numerical parameters (sizes) of a crystal's runs: its supercell, its k-point meshes and its bands."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from aiida_friction import units
from aiida_friction.calculations.crystal_cells import crystal_of
from aiida_friction.calculations.strict import StrictModel
from aiida_friction.crystal.kpoints import SupercellMesh, even_mesh, supercell_meshes
from aiida_friction.crystal.lattice import Crystal
from aiida_friction.crystal.phonons import displacements
from aiida_friction.crystal.spectrum import THERMAL_REACH
from aiida_friction.crystal.supercell import MAX_ATOMS, Displacement, Supercell, symmetric_supercells
from aiida_friction.errors import FrictionError
from aiida_friction.physics.bands import empty_range
from aiida_friction.workflows import pw_inputs

# The T_e at which `kpoint_mesh` and `supercell_kpoint_distance` hold. Hotter electrons need fewer k-points.
_REFERENCE_EV = 0.15
# The tetrahedra still need this share of the cold mesh, and the supercell this share of the cold distance.
_LEAST_MESH_SHARE, _LEAST_DISTANCE_SHARE = 0.5, 0.46
# The error of the supercell's mesh falls exponentially with T_e, and is measured below this one.
_MEASURED_BELOW_EV = 0.5
# The force constants converge more slowly than the force, so the cold supercell, which gives the phonons, takes this
# many times the k-points along each axis. With 3³ instead of 4³ points, the resistivity of Pt is a fifth lower.
_FOR_PHONONS = 1.3
# Refining multiplies the k-points along each axis, or the bands, by this.
_GROWTH = 1.4


class CrystalPlan(StrictModel):
    """The `plan` input. protocols.yaml explains its keys."""

    format_version: Literal[1] = 1
    accuracy: float = Field(0.03, gt=0, le=0.5)
    refinement_budget: float = Field(1.0, ge=0)
    atoms: int | None = Field(None, ge=2)
    image_distance: float = Field(2.1, gt=0)
    kpoint_mesh: float = Field(32, ge=4, le=200)
    supercell_kpoint_distance: float = Field(6.5, gt=0, le=100)
    bands: int | None = Field(None, ge=2)
    smearing_eV: float = Field(0.15, ge=0.01)
    magnetic_smearing_eV: float = Field(0.1, ge=0.01)
    step_bohr: float = Field(0.02, ge=0.002, le=0.08)
    max_memory_MB: float = Field(2000.0, gt=0)


def _thermal_share(smearing_eV: float) -> float:
    return float(np.clip((_REFERENCE_EV / smearing_eV) ** (1 / 3), _LEAST_DISTANCE_SHARE, 1))


def distance_share(smearing_eV: float, gives_phonons: bool) -> float:
    """Return the supercell's k-point distance at this T_e, over `supercell_kpoint_distance`."""
    return _thermal_share(smearing_eV) * (_FOR_PHONONS if gives_phonons else 1)


def mesh_share(smearing_eV: float) -> float:
    """Return the divisions of the dense mesh at this T_e, over `kpoint_mesh`."""
    return max(_thermal_share(smearing_eV), _LEAST_MESH_SHARE)


def cold_smearing_eV(inputs: Mapping[str, Any]) -> float:
    """Return the least smearing of the self-consistent runs; a lower T_e takes their bands and force."""
    plan = CrystalPlan.from_node(inputs.get("plan"))
    return plan.magnetic_smearing_eV if has_spin(inputs["scf"]["pw"]) else plan.smearing_eV


def gives_phonons(inputs: Mapping[str, Any]) -> bool:
    """Whether these inputs of a `CrystalWorkChain` are those of the cold crystal, whose phonons all T_e take."""
    return inputs["smearing_eV"].value <= cold_smearing_eV(inputs)


def has_spin(pw: Mapping[str, Any]) -> bool:
    return pw_inputs.job_parameters(pw)["SYSTEM"].get("nspin", 1) == 2


class Mesh(NamedTuple):
    size: list[int]
    shift: list[float]
    #: About how many points pw.x is left with after using the symmetry.
    irreducible: int

    @property
    def label(self) -> str:
        return "x".join(map(str, self.size)) + ("s" if any(self.shift) else "")


def _mesh(size: np.ndarray, shift: Any, points: int, rotations: np.ndarray) -> Mesh:
    has_inversion = (np.trace(rotations, axis1=1, axis2=2) == -3).any()
    general = points / (len(rotations) * (1 if has_inversion else 2))
    # The points on the faces of the irreducible wedge have fewer images.
    irreducible = min(round(general + 2.5 * general ** (2 / 3)), points)
    return Mesh(size.tolist(), list(map(float, shift)), max(irreducible, 1))


@dataclass(frozen=True, eq=False)
class Sizes:
    """What one round of pw.x runs at one smearing takes. The k-point distance is in units of `atomic_length`."""

    crystal: Crystal
    plan: CrystalPlan
    smearing_eV: float
    atoms: int
    divisions: float
    kpoint_distance: float
    bands: int

    @cached_property
    def supercell(self) -> Supercell:
        return next(cell for cell in symmetric_supercells(self.crystal) if cell.atom_count == self.atoms)

    @cached_property
    def displacements(self) -> list[Displacement]:
        return displacements(self.crystal, self.plan.step_bohr)

    @property
    def measures_supercell_mesh(self) -> bool:
        return self.smearing_eV < _MEASURED_BELOW_EV

    def primitive_mesh(self, divisions: float) -> Mesh:
        size = even_mesh(self.crystal, divisions)
        return _mesh(size, (0, 0, 0), int(size.prod()), self.crystal.space_group.rotations)

    @property
    def dense_mesh(self) -> Mesh:
        return self.primitive_mesh(self.divisions)

    @property
    def scf_mesh(self) -> Mesh:
        """It does not follow a refinement of the dense mesh, so that the scf need not be repeated."""
        return self.primitive_mesh(max(self.plan.kpoint_mesh * mesh_share(self.smearing_eV) / 2, 4))

    @cached_property
    def _supercell_meshes(self) -> tuple[SupercellMesh, SupercellMesh]:
        return supercell_meshes(self.supercell, self.kpoint_distance * self.crystal.atomic_length)

    def supercell_mesh(self, move: Displacement, is_coarse: bool = False) -> Mesh:
        group = self.crystal.space_group
        keeps_move = np.isclose(group.cartesian_rotations @ move.vector, move.vector, atol=1e-8).all(axis=1)
        remaining = group.rotations[keeps_move & (group.images[:, move.atom] == move.atom)]
        return _mesh(*self._supercell_meshes[is_coarse], remaining)

    def to_dict(self) -> dict[str, Any]:
        """Return what a refinement may change."""
        return {name: getattr(self, name) for name in ("atoms", "divisions", "kpoint_distance", "bands")}

    def refined(self, part: str) -> "Sizes | None":
        """Return the sizes that reduce one part of the error, or None if there are none."""
        if part == "bands":
            return replace(self, bands=math.ceil(_GROWTH * self.bands))
        if part == "kpoints":
            return replace(self, divisions=_GROWTH * self.divisions)
        if part == "supercell_kpoints":
            return replace(self, kpoint_distance=_GROWTH * self.kpoint_distance)
        larger = larger_supercell(self.supercell) if part == "supercell" and not self.plan.atoms else None
        return replace(self, atoms=larger.atom_count) if larger else None


def larger_supercell(supercell: Supercell) -> Supercell | None:
    """Return the smallest supercell in which the images are a tenth further apart."""
    wanted = 1.1 * supercell.image_distance
    return next((cell for cell in symmetric_supercells(supercell.crystal) if cell.image_distance > wanted), None)


def first_sizes(inputs: Mapping[str, Any]) -> Sizes:
    """Return the sizes that the inputs of a `CrystalWorkChain` begin with."""
    plan, structure = CrystalPlan.from_node(inputs.get("plan")), inputs["structure"]
    crystal, smearing_eV = crystal_of(structure), inputs["smearing_eV"].value
    hottest_eV = max([smearing_eV, *inputs["te_eV"].get_list()])
    # `band_count` reaches less far above μ than C_e needs, so it is given a higher temperature.
    reach_of_scf = empty_range(1, "scf") - empty_range(0, "scf")
    stretched_eV = hottest_eV * THERMAL_REACH / reach_of_scf
    return Sizes(
        crystal=crystal,
        plan=plan,
        smearing_eV=smearing_eV,
        atoms=_first_supercell(crystal, plan).atom_count,
        divisions=plan.kpoint_mesh * mesh_share(smearing_eV),
        kpoint_distance=plan.supercell_kpoint_distance * distance_share(smearing_eV, gives_phonons(inputs)),
        bands=plan.bands or pw_inputs.band_count(inputs["scf"]["pw"], structure, stretched_eV, "scf"),
    )


def _first_supercell(crystal: Crystal, plan: CrystalPlan) -> Supercell:
    candidates = symmetric_supercells(crystal)
    if plan.atoms:
        fitting = [cell for cell in candidates if cell.atom_count == plan.atoms]
        counts = ", ".join(str(cell.atom_count) for cell in candidates[:10] if cell.atom_count > 1)
        problem = f"no supercell with the crystal's symmetry has {plan.atoms} atoms: take one of {counts}"
    else:
        wanted = plan.image_distance * crystal.atomic_length
        fitting = [cell for cell in candidates if cell.image_distance >= wanted and cell.atom_count > 1]
        problem = (
            f"no supercell of up to {MAX_ATOMS} atoms keeps the images {wanted * units.BOHR_ANGSTROM:.3g} Å apart: "
            "lower crystal.image_distance, or use --phase solid"
        )
    if not fitting:
        raise FrictionError(problem)
    return fitting[0]
