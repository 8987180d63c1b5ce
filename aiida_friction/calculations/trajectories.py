"""Joins segments of molecular dynamics, and selects snapshots."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from aiida import orm
from aiida.engine import calcfunction
from ase import Atoms

from aiida_friction import units
from aiida_friction.calculations.structures import hubbard_of, kinds_of, masses_amu, structure_at
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.cell_checks import OVERLAPPING, closest_pair, density_drift, require_sense
from aiida_friction.io.materials.species import element_and_mass, name_in_label
from aiida_friction.io.text import warn
from aiida_friction.physics.trajectory import decorrelation_frames, has_void, is_crystal, pair_distribution

STAGES = ("melt", "equilibration", "production")
FORMAT_VERSION = 1


class PlanRow(NamedTuple):
    """One segment in the plan of `join_segments`."""

    name: str
    stage: str
    time_step_fs: float
    target_K: float
    #: The source of the forces: `pw.x`, or the name of an ASE calculator.
    mover: str = "pw.x"
    #: The temperature of the configurations over the kinetic one that the segment has recorded.
    temperature_share: float = 1.0
    #: Whether the cell as a whole may have wandered, which is then undone.
    drifts: bool = False


def trajectory_from_frames(frames: Sequence[Atoms], frame_interval_fs: float | None = None) -> orm.TrajectoryData:
    """Return a trajectory of equilibrated frames from another code, with the masses of the first."""
    if warning := require_sense(frames, "the trajectory"):
        warn(warning)
    first = structure_at(*kinds_of(frames[0]), frames[0].cell, frames[0].positions)
    trajectory = orm.TrajectoryData()
    trajectory.set_trajectory(
        symbols=first.get_site_kindnames(),
        positions=np.array([frame.positions for frame in frames]),
        cells=np.array([frame.cell[:] for frame in frames]),
        times=np.arange(len(frames)) * frame_interval_fs / 1000 if frame_interval_fs else None,
        pbc=first.pbc,
    )
    trajectory.base.attributes.set_many({"format_version": FORMAT_VERSION, "kinds": first.base.attributes.get("kinds")})
    return trajectory


def frame_structure(trajectory: orm.TrajectoryData, index: int) -> orm.StructureData:
    """Return one frame, with the kinds that the trajectory records or else those of its symbols."""
    cell, positions = trajectory.get_array("cells")[index], trajectory.get_positions()[index]
    hubbard = trajectory.base.attributes.get("hubbard", None)
    return structure_at(_kinds(trajectory), trajectory.symbols, cell, positions, hubbard)


def _kinds(trajectory: orm.TrajectoryData) -> list[orm.Kind]:
    if stored := trajectory.base.attributes.get("kinds", None):
        return [orm.Kind(raw=raw) for raw in stored]
    kinds = []
    for label in dict.fromkeys(trajectory.symbols):
        name = name_in_label(label)
        if name is None:
            raise FrictionError(
                f"the trajectory's symbol {label!r} is not an element: build the trajectory with trajectory_from_frames"
            )
        element, mass = element_and_mass(name)
        # An element takes the mass in AiiDA's own table, as in any other structure of its.
        isotope = {} if name == element else {"mass": mass}
        kinds.append(orm.Kind(name=label, symbols=element, **isotope))
    return kinds


def _without_overlaps(frames: list[Atoms], candidates: np.ndarray) -> np.ndarray:
    """Pass over the frames in which two ions overlap, where no pseudopotential holds."""

    def has_no_overlap(index: int) -> bool:
        return closest_pair(frames[index])[0] >= OVERLAPPING

    usable = list(filter(has_no_overlap, candidates))
    if len(usable) < len(candidates):
        warn(f"ions overlap in {len(candidates) - len(usable)} of the independent frames, so these frames are skipped")
    # A trajectory without a usable frame has been refused.
    return np.array(usable or [next(filter(has_no_overlap, reversed(range(len(frames)))))])


def checked_frames(trajectory: orm.TrajectoryData) -> list[Atoms]:
    """Return the frames, or refuse a trajectory whose cells make no sense."""
    kinds = {kind.name: kind for kind in _kinds(trajectory)}
    symbols, masses = zip(*((kinds[name].symbol, kinds[name].mass) for name in trajectory.symbols), strict=True)
    numbers = Atoms(symbols).numbers
    frames = [
        Atoms(numbers, positions, masses=masses, cell=cell, pbc=True)
        for positions, cell in zip(trajectory.get_positions(), trajectory.get_array("cells"), strict=True)
    ]
    require_sense(frames, "the trajectory")
    return frames


@calcfunction
def join_segments(structure: orm.StructureData, plan: orm.List, **segments: orm.TrajectoryData) -> dict[str, Any]:
    """Join the segments named in `plan`, whose rows are lists of the fields of `PlanRow`."""
    rows = [PlanRow(*row) for row in plan]
    parts = [segments[row.name] for row in rows]
    counts = [part.numsteps for part in parts]
    stages = np.repeat([STAGES.index(row.stage) for row in rows], counts)
    steps_fs = np.repeat([row.time_step_fs for row in rows], counts)
    targets = np.repeat([row.target_K for row in rows], counts)
    joined = {
        name: np.concatenate([part.get_array(name) for part in parts])
        for name in ("positions", "cells", "temperatures_K", "total_energies_eV")
    }
    joined["temperatures_K"] *= np.repeat([row.temperature_share for row in rows], counts)
    if any(row.drifts for row in rows):
        centres = np.average(joined["positions"], axis=1, weights=masses_amu(structure))
        joined["positions"] -= (centres - centres[0])[:, None]
    trajectory = orm.TrajectoryData()
    times_ps = (np.cumsum(steps_fs) - steps_fs) / 1000
    trajectory.set_trajectory(
        parts[0].symbols, joined.pop("positions"), cells=joined.pop("cells"), times=times_ps, pbc=structure.pbc
    )
    joined |= {"stages": stages, "target_temperatures_K": targets}
    for name, array in joined.items():
        trajectory.set_array(name, array)
    trajectory.base.attributes.set_many(
        {"format_version": FORMAT_VERSION, "kinds": structure.base.attributes.get("kinds")}
    )
    # If the source of the forces changes within a stage, the last one is recorded.
    trajectory.base.attributes.set("movers", {row.stage: row.mover for row in rows})
    if hubbard := hubbard_of(structure):
        trajectory.base.attributes.set("hubbard", hubbard)
    return {"trajectory": trajectory}


@calcfunction
def select_snapshots(trajectory: orm.TrajectoryData, count: orm.Int, phase: orm.Str) -> dict[str, Any]:
    """Return up to `count` production frames, spread out and a decorrelation time or more apart."""
    names = trajectory.get_arraynames()
    frames = np.arange(trajectory.numsteps)
    if "stages" in names:
        frames = frames[trajectory.get_array("stages") == STAGES.index("production")]
    # Our own dynamics keeps its cell, and its ions come as close as their potential lets them.
    imported = [] if "stages" in names else checked_frames(trajectory)
    positions, cell = trajectory.get_positions()[frames], trajectory.get_array("cells")[frames[-1]]
    liquid = phase.value == "liquid"
    crystal = is_crystal(positions[len(frames) // 2 :], cell)
    lag = decorrelation_frames(positions, cell, diffusing=not crystal)
    available = (len(frames) - 1) // lag + 1 if lag else 1
    candidates = frames[np.linspace(len(frames) - 1, 0, available).round().astype(int)]
    if imported:
        candidates = _without_overlaps(imported, candidates)
    # Each next frame is the farthest from those before, so a larger count keeps the snapshots of a smaller one.
    chosen = candidates[:1]
    while len(chosen) < min(count.value, len(candidates)):
        distance_to_chosen = np.abs(candidates[:, None] - chosen).min(axis=1)
        chosen = np.append(chosen, candidates[distance_to_chosen.argmax()])
    chosen = np.sort(chosen)

    notices = {}
    if imported and (drift := density_drift(imported, "the trajectory")):
        notices["density_drift"] = drift
    if lag is None and len(frames) > 1:
        notices["short_trajectory"] = (
            f"the positions of the ions stay correlated over all {len(frames)} frames, so only one snapshot is "
            "independent: run more production steps"
        )
    elif len(chosen) < count.value:
        notices["short_trajectory"] = (
            f"the {len(frames)} production frames hold only {len(chosen)} independent snapshot(s), of {count.value} "
            "asked for: run more production steps"
        )
    if liquid and crystal:
        notices["still_crystal"] = (
            "the cell should be liquid, but its ions form a crystal: melt it for longer, choose a number of atoms "
            "that fits no lattice, or use --phase solid"
        )
    if not liquid and not crystal:
        notices["melted"] = (
            "the cell should be solid, but it shows no Bragg peaks, so it has melted: lower T_i, or use --phase liquid"
        )
    if has_void(positions[len(frames) // 2 :], cell):
        notices["void"] = (
            "the ions have clustered and left a void, so the result is not that of a uniform material at this "
            "density: use more atoms, set `md.kpoint` to baldereschi, or check that the density is not below that of "
            "the liquid"
        )
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION, "frames": chosen.tolist(), "crystal": crystal}
    summary |= {"decorrelation_frames": lag, "decorrelation_time_fs": None}
    if lag and "times" in names:
        times = trajectory.get_array("times")
        summary["decorrelation_time_fs"] = float(times[frames[lag]] - times[frames[0]]) * 1000
    if "target_temperatures_K" in names:
        mean, target = (
            float(trajectory.get_array(name)[frames].mean()) for name in ("temperatures_K", "target_temperatures_K")
        )
        summary["mean_temperature_K"] = mean
        # The energy of N ions varies by 1/√(3N), and the thermostat renews it in about 200 steps.
        independent_samples = max(len(frames) / 200, 1)
        three_deviations = 3 / np.sqrt(3 * positions.shape[1] * independent_samples)
        if abs(mean / target - 1) > max(0.1, three_deviations):
            notices["temperature_off"] = (
                f"the mean ion temperature was {mean / units.EV_KELVIN:.3g} eV instead of "
                f"{target / units.EV_KELVIN:.3g} eV: equilibrate for longer, or shorten the time step"
            )
    radii, distribution = pair_distribution(positions, cell)
    return {
        "snapshots": {f"frame_{frame:06d}": frame_structure(trajectory, frame) for frame in chosen},
        "selection": orm.Dict({**summary, "flags": list(notices), "warnings": list(notices.values())}),
        "pair_distribution": orm.ArrayData({"radius_angstrom": radii, "pair_distribution": distribution}),
    }
