"""Molecular dynamics with an ASE calculator in the place of pw.x."""

import importlib
import threading
from contextlib import ExitStack
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import calcfunction
from ase import Atoms
from ase import units as ase_units
from ase.calculators.calculator import get_calculator_class
from ase.calculators.emt import EMT
from ase.data import atomic_numbers, reference_states
from ase.md.verlet import VelocityVerlet

from aiida_friction.calculations.embedded_atom import EmbeddedAtom
from aiida_friction.calculations.linear_response import LinearResponse
from aiida_friction.calculations.structures import masses_amu, with_positions
from aiida_friction.errors import FrictionError

#: Keeps the names of a calculator's files apart from the other inputs of `run_calculator`.
FILE_PREFIX = "file_"
LINEAR_RESPONSE = "linear-response"
EAM = "eam"
_EMT_D_METALS = {"Ni", "Cu", "Pd", "Ag", "Pt", "Au"}
# ASE also has parameters for H, C, N and O, but says that they are not for any serious use.
_EMT_METALS = {*_EMT_D_METALS, "Al"}
# EMT was fitted to the cold crystals. These bounds, in their volume and in eV, keep it to solids and liquids near them.
_EMT_VOLUMES = (0.85, 1.35)
_EMT_HOTTEST_EV = 0.3
#: A run in the foreground sets this on Ctrl-C. A stage holds the event loop, so nothing else could end it early.
stop_requested = threading.Event()


def emt_suits(structure: orm.StructureData, ti_eV: float, pure_aluminium_too: bool = False) -> bool:
    """Whether EMT is the default for this material."""
    symbols = _symbols(structure)
    if not ((pure_aluminium_too or set(symbols) & _EMT_D_METALS) and set(symbols) <= _EMT_METALS):
        return False
    states: list[Any] = [reference_states[atomic_numbers[symbol]] for symbol in symbols]
    expansion = structure.get_cell_volume() / sum(state["a"] ** 3 / 4 for state in states)
    return _EMT_VOLUMES[0] <= expansion <= _EMT_VOLUMES[1] and ti_eV <= _EMT_HOTTEST_EV


def calculator_factory(name: str, structure: orm.StructureData | None = None) -> Any:
    """Return the class or function of one of ASE's names, or of `module:name`."""
    if name == LINEAR_RESPONSE:
        return LinearResponse
    if name.lower() == EAM:
        return EmbeddedAtom
    module, _, attribute = name.partition(":")
    try:
        factory = (
            getattr(importlib.import_module(module), attribute) if attribute else get_calculator_class(name.lower())
        )
    except (ImportError, AttributeError, ValueError) as error:
        raise FrictionError(
            f"cannot load the calculator {name!r} ({error}): give one of ASE's, such as emt or eam, or MODULE:NAME"
        ) from error
    if factory is EMT and structure is not None and (lacking := set(_symbols(structure)) - _EMT_METALS):
        raise FrictionError(
            f"EMT has no parameters for {', '.join(sorted(lacking))} that are fit for use, only for "
            f"{', '.join(sorted(_EMT_METALS))}: name another calculator, or set md.calculator to null for pw.x"
        )
    return factory


@calcfunction
def run_calculator(structure: orm.StructureData, parameters: orm.Dict, **files: orm.SinglefileData) -> dict[str, Any]:
    """Return the outputs of a `MdCalculation`, from Andersen dynamics that starts with Maxwell velocities.

    `parameters` has `calculator`, `arguments`, `steps`, `time_step_fs`, `temperature_K`, `collision_steps` and `seed`.
    The path of each input `file_NAME` becomes the calculator's argument NAME.
    """
    start = [site.position for site in structure.sites]
    atoms = Atoms(_symbols(structure), start, masses=masses_amu(structure), cell=structure.cell, pbc=True)
    with ExitStack() as stack:
        paths = {
            name.removeprefix(FILE_PREFIX): str(stack.enter_context(file.as_path())) for name, file in files.items()
        }
        atoms.calc = calculator_factory(parameters["calculator"], structure)(**(parameters["arguments"] | paths))
        positions, temperatures, energies = _integrate(atoms, parameters.get_dict())
    steps = parameters["steps"]
    trajectory = orm.TrajectoryData()
    trajectory.set_trajectory(
        symbols=structure.get_site_kindnames(),
        positions=positions[:steps],
        cells=np.tile(structure.cell, (steps, 1, 1)),
        times=np.arange(steps) * parameters["time_step_fs"] / 1000,
        pbc=structure.pbc,
    )
    trajectory.set_array("temperatures_K", temperatures[:steps])
    trajectory.set_array("total_energies_eV", energies[:steps])
    return {"output_trajectory": trajectory, "output_structure": with_positions(structure, positions[steps])}


def _integrate(atoms: Atoms, parameters: dict[str, Any]) -> tuple[np.ndarray, ...]:
    random, temperature = np.random.default_rng(parameters["seed"]), parameters["temperature_K"]
    thermal_speeds = np.sqrt(ase_units.kB * temperature / atoms.get_masses())

    def collide(probability: float) -> None:
        struck = random.random((len(atoms), 1)) < probability
        drawn = random.normal(size=(len(atoms), 3)) * thermal_speeds[:, None]
        atoms.set_velocities(np.where(struck, drawn, atoms.get_velocities()))

    collide(1)
    dynamics = VelocityVerlet(atoms, parameters["time_step_fs"] * ase_units.fs)
    # ASE's own Andersen collides in mid-step, which heats the configurations by half the probability of a collision.
    dynamics.attach(collide, probability=1 / parameters["collision_steps"])
    # Holding the centre of mass during the collisions would cool a small cell, so its drift is taken out afterwards.
    centre, frames = atoms.get_center_of_mass(), []
    for _ in dynamics.irun(parameters["steps"]):
        if stop_requested.is_set():
            raise KeyboardInterrupt
        if not atoms.get_temperature() < 100 * temperature:
            raise FrictionError("the ions have run away: shorten the time step, or take another calculator")
        drift = atoms.get_center_of_mass() - centre
        frames.append((atoms.positions - drift, atoms.get_temperature(), atoms.get_total_energy()))
    return tuple(np.array(column) for column in zip(*frames, strict=True))


def _symbols(structure: orm.StructureData) -> list[str]:
    symbols = {kind.name: kind.symbol for kind in structure.kinds}
    return [symbols[name] for name in structure.get_site_kindnames()]
