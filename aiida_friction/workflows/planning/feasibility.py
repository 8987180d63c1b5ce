"""Checks before the first job: whether a case can run at all, and whether the frozen-core approximation holds."""

import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from ase.data import atomic_numbers

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.pw_failure import NO_CHEMICAL_POTENTIAL_CURE
from aiida_friction.physics.core_levels import MOST_HOLES, core_holes, core_warning
from aiida_friction.physics.electron_gas import fermi_energy, gas_chemical_potential
from aiida_friction.physics.trajectory import ion_sphere_radius
from aiida_friction.workflows import pw_inputs
from aiida_friction.workflows.case_inputs import example_structure, md_temperature
from aiida_friction.workflows.planning import cost
from aiida_friction.workflows.planning.cases import cell_bohr
from aiida_friction.workflows.remote import pw_version
from aiida_friction.workflows.snapshot_inputs import friction_temperatures_eV

# pw.x looks for μ down to this many T_e below the lowest level: up to version 6.7, and later.
_OLD_REACH, _NEW_REACH = 2, 10
_FIRST_WITH_NEW_REACH = (6, 8)
_CAPABLE_CODES: set[str] = set()


def require_feasible(case: Mapping[str, Any]) -> None:
    """Refuse a case of which some job is bound to fail."""
    dynamics, snapshots = [job for job in cost.dynamics_jobs(case) if job.count], cost.snapshot_jobs(case)
    where = f"at T_e = {max(friction_temperatures_eV(case['snapshot'], case['te_eV'].value)):g} eV"
    for job in (*dynamics, *snapshots):
        # The count of plane waves scatters about its mean.
        if job.room_for_bands < 0.85:
            needed = job.cutoff_Ry * (1.15 / job.room_for_bands) ** (2 / 3)
            raise FrictionError(
                f"the {job.step} step {where} needs {job.bands} bands, for which {job.cutoff_Ry:g} Ry has too few "
                f"plane waves: raise its cutoff to {np.ceil(needed):g} Ry, or leave the cutoff out to have it chosen"
            )
    _require_room(case["snapshot"]["nscf"]["pw"], [*dynamics, *snapshots], cost.snapshot_disk_GB(snapshots), where)
    _require_chemical_potential(case, case["snapshot"]["scf"]["pw"], case["te_eV"].value)
    if dynamics:
        _require_chemical_potential(case, case["md"]["pw"], md_temperature(case))


def _require_room(job: Mapping[str, Any], jobs: list[cost.Job], disk_GB: float, where: str) -> None:
    """Refuse what does not fit this machine; of any other we know neither the memory nor the disk."""
    computer = job["code"].computer
    if (computer.transport_type, computer.scheduler_type) != ("core.local", "core.direct"):
        return
    cure = "use fewer atoms or a looser accuracy, or run on a cluster"
    largest = max(jobs, key=lambda item: item.memory_GB)
    memory_GB = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    if largest.memory_GB > memory_GB:
        raise FrictionError(
            f"the {largest.step} step {where} needs {largest.memory_GB:.0f} GB of memory, and this machine has "
            f"{memory_GB:.0f} GB: {cure}"
        )
    workdir = Path(computer.get_workdir())
    nearest = next(folder for folder in (workdir, *workdir.parents) if os.path.exists(folder))  # noqa: PTH110
    # AiiDA puts the user's name in place of a placeholder, so the folder above it need not be writable.
    if "{" not in str(workdir) and not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise FrictionError(
            f"the jobs of {computer.label} run in {workdir}, but {nearest} is read-only: make it writable, "
            "or take another computer"
        )
    free_GB = shutil.disk_usage(nearest).free / 1e9
    if disk_GB > free_GB:
        raise FrictionError(
            f"a snapshot {where} needs {disk_GB:.2g} GB of disk space in {workdir}, which has {free_GB:.2g} GB free: "
            f"{cure}"
        )


def _require_chemical_potential(case: Mapping[str, Any], job: Mapping[str, Any], te_eV: float) -> None:
    structure, temperature = example_structure(case), te_eV / units.HARTREE_EV
    valence = pw_inputs.valence_of(job, structure)
    density = valence.electrons * units.BOHR_ANGSTROM**3 / structure.get_cell_volume()
    sphere = ion_sphere_radius(cell_bohr(structure), len(structure.sites))
    deepest = max(
        _deepest_binding(atomic_numbers[node.element], node.z_valence, sphere) for node in job["pseudos"].values()
    )
    depth = -(gas_chemical_potential(density, temperature) + deepest) / temperature
    if depth > _NEW_REACH:
        raise FrictionError(
            f"no version of pw.x can find the chemical potential of a plasma this dilute at T_e = {te_eV:g} eV: use a "
            "formula for classical plasmas instead"
        )
    code = job["code"]
    if depth > _OLD_REACH and code.uuid not in _CAPABLE_CODES:
        version = pw_version(job)
        if version and version < _FIRST_WITH_NEW_REACH:
            raise FrictionError(
                f"{code.full_label} is pw.x {version[0]}.{version[1]}, which cannot find the chemical potential at "
                f"T_e = {te_eV:g} eV: {NO_CHEMICAL_POTENTIAL_CURE}"
            )
        _CAPABLE_CODES.add(code.uuid)


def _deepest_binding(atomic_number: int, valence: float, sphere_radius: float) -> float:
    """Return a generous bound on how far the lowest level lies below the continuum."""
    frozen = atomic_number - valence
    shell = 1 + sum(frozen >= closed for closed in (2, 10, 28, 60))
    # A state that enters a core feels more than the ion's charge, and the ion sphere's electrons lower the continuum.
    at_bare_ion = valence**2 / (2 * shell**2) * (2 if frozen else 1)
    return max(at_bare_ion - 1.5 * valence / sphere_radius, 0) + 0.1


def core_warnings(case: Mapping[str, Any]) -> Iterator[str]:
    """Yield a warning for each element whose frozen core the hottest T_e would excite."""
    job, structure = case["snapshot"]["nscf"]["pw"], example_structure(case)
    temperature = max(friction_temperatures_eV(case["snapshot"], case["te_eV"].value)) / units.HARTREE_EV
    density = pw_inputs.valence_of(job, structure).free * units.BOHR_ANGSTROM**3 / structure.get_cell_volume()
    # Bound valence electrons hold μ up, which the free gas of the others knows nothing of.
    is_free = not pw_inputs.valence_of(job, structure).bound_states
    shift = (gas_chemical_potential(density, temperature) - fermi_energy(density)) * is_free
    for element, valence in {node.element: node.z_valence for node in job["pseudos"].values()}.items():
        if (holes := core_holes(atomic_numbers[element], valence, temperature, shift)) > MOST_HOLES:
            yield core_warning(element, holes, temperature)
