"""What is refused before the first job of a crystal, and what is warned of from its inputs alone."""

from collections.abc import Iterator, Mapping
from typing import Any

from aiida_friction import units
from aiida_friction.crystal.lattice import Crystal
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.elements import magnetic_order, melting_point_K
from aiida_friction.workflows import pw_inputs
from aiida_friction.workflows.crystal import steps
from aiida_friction.workflows.crystal.plan import first_sizes, has_spin
from aiida_friction.workflows.screenings import pseudo_atom_obstacle

# Keywords of &SYSTEM that the method sets, or that would hold for only one of its two cells.
_RESERVED_KEYWORDS = ("nbnd", "nosym", "noinv", "nosym_evc", "tot_charge", "tot_magnetization", "nr1", "nr2", "nr3")
# Above this many, the structure is a snapshot of moving ions rather than a crystal.
_MOST_DISPLACEMENTS = 48


def input_problem(inputs: Mapping[str, Any]) -> str | None:
    """Return why a `CrystalWorkChain` could not run with these inputs."""
    pw, structure = inputs["scf"]["pw"], inputs["structure"]
    if problem := pw_inputs.check_pw_inputs("scf", pw, structure):
        return problem
    if obstacle := pseudo_atom_obstacle(pw, structure):
        return f"the electron-ion force in a crystal cannot be rebuilt from the density ({obstacle}): use --phase solid"
    for keyword in set(_RESERVED_KEYWORDS) & set(pw_inputs.job_parameters(pw)["SYSTEM"]):
        cure = "set crystal.bands instead" if keyword == "nbnd" else "leave it out"
        return (
            f"SYSTEM.{keyword} cannot be set for a crystal, since it would apply to both the primitive cell and the "
            f"supercell: {cure}"
        )
    if pw_inputs.job_settings(pw).get("GAMMA_ONLY"):
        return "a crystal needs meshes of k-points: leave the setting GAMMA_ONLY out"
    if inputs["friction"]["code"].with_mpi or inputs["friction"]["metadata"]["options"].get("withmpi"):
        return "the Kubo sum of a crystal runs on the threads of one process: run the friction code without MPI"
    try:
        return _size_problem(inputs)
    except FrictionError as error:
        return str(error)


def _size_problem(inputs: Mapping[str, Any]) -> str | None:
    sizes = first_sizes(inputs)
    crystal: Crystal = sizes.crystal
    if len(crystal.primitive().species) < len(crystal.species):
        return "the structure is not a primitive cell: give it to `friction.crystal_sweep`, which finds that cell"
    if len(sizes.displacements) > _MOST_DISPLACEMENTS:
        return (
            f"the structure has so little symmetry ({crystal.space_group.symbol}) that it needs "
            f"{len(sizes.displacements)} displaced runs: give the ideal crystal, or use --phase solid"
        )
    electrons = pw_inputs.valence_of(inputs["scf"]["pw"], inputs["structure"]).electrons
    if 2 * sizes.bands <= electrons + 1:
        return f"{sizes.bands} bands hold the {electrons:g} electrons but leave no empty band: raise crystal.bands"
    for job in steps.estimated_jobs(inputs, sizes):
        if job.room_for_bands < 1.2:
            needed = job.cutoff_Ry * (1.5 / job.room_for_bands) ** (2 / 3)
            return (
                f"electrons this hot need {job.bands} bands, for which a cutoff of {job.cutoff_Ry:g} Ry has too few "
                f"plane waves: give --cutoff {needed:.0f}Ry"
            )
    return None


def input_notices(inputs: Mapping[str, Any]) -> Iterator[tuple[str, str, float]]:
    """Yield the flag and text of each warning, and the least T_i in eV at which it holds."""
    symbols = sorted(inputs["structure"].get_symbols_set())
    for symbol in symbols:
        order = magnetic_order(symbol)
        if order and not has_spin(inputs["scf"]["pw"]):
            kind = "has local magnetic moments" if order == "local moments" else f"is {order}"
            text = (
                f"elemental {symbol} {kind}, but the crystal is computed without spin polarisation. Magnetic order "
                "changes the states near the Fermi energy, and so the electron-phonon coupling and the electronic "
                "heat capacity at low T_e. To include a collinear order, give a structure with one species (kind) "
                "for each sublattice, and set their `magnetization`"
            )
            yield "magnetic_order_left_out", text, 0.0
    if len(symbols) == 1 and (melting_K := melting_point_K(symbols[0])):
        text = (
            f"{symbols[0]} melts at {melting_K:g} K at ambient pressure, so above that T_i the result is that of a "
            "superheated harmonic crystal: use --phase liquid for the melt"
        )
        yield "above_melting_point", text, melting_K / units.EV_KELVIN
