"""Checks that imported cells are physically plausible, which they are not if units or columns were misread."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.geometry import minkowski_reduce
from scipy.spatial import cKDTree

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.physics.cells import cell_widths
from aiida_friction.physics.trajectory import ion_sphere_radius

DENSITY_RANGE_G_PER_CM3 = (1e-3, 1e3)
# Distances as shares of the usual one of a pair. Ions of a hot plasma come close now and then, but not in most frames.
_COINCIDENT = 0.025
OVERLAPPING = 0.1
_CLOSE = 0.35
_SHORTEST_BOND_ANGSTROM = 1.0
_DENSITY_DRIFT = 0.02
_FARTHEST_ANGSTROM = 1e9


def density_g_per_cm3(atoms: Atoms) -> float:
    return float(atoms.get_masses().sum() * units.AMU_GRAM * 1e24 / abs(np.linalg.det(atoms.cell[:])))


def require_sense(frames: Sequence[Atoms], origin: object) -> str | None:
    """Refuse frames that are not a plausible periodic material, and return a warning about close atoms, if any."""
    if not len(frames) or not len(frames[0]):
        raise FrictionError(f"{origin} holds no atoms: check that it is complete")
    for index, frame in enumerate(frames):
        place = f"frame {index} of {origin}" if len(frames) > 1 else str(origin)
        if not np.array_equal(frame.numbers, frames[0].numbers):
            raise FrictionError(f"{place} has other atoms than the first frame: remove that frame, or sort the atoms")
        _require_cell(frame, place)
    shares, distances = np.array([closest_pair(frame) for frame in frames]).T
    worst = int(shares.argmin())
    place = f"frame {worst} of {origin}" if len(frames) > 1 else str(origin)
    if shares[worst] < _COINCIDENT or np.median(shares) < OVERLAPPING:
        raise FrictionError(
            f"atoms in {place} lie on top of each other, {distances[worst]:.2g} Å apart: "
            "check for a repeated atom, and that the positions are in the units of the cell"
        )
    if shares[worst] < _CLOSE:
        return (
            f"two atoms in {place} are only {distances[worst]:.2g} Å apart: unless they are very hot, check the units"
        )
    return None


def _require_cell(frame: Atoms, place: str) -> None:
    is_finite = all((np.abs(lengths) < _FARTHEST_ANGSTROM).all() for lengths in (frame.positions, frame.cell[:]))
    if not (is_finite and abs(np.linalg.det(frame.cell[:])) > 1e-6 * frame.cell.lengths().prod()):
        raise FrictionError(
            f"{place} has no cell or bad positions: give a periodic structure, "
            'which in an XYZ file has Lattice="ax ay az bx by bz cx cy cz" in Å on its second line'
        )
    if not (frame.get_masses() > 0).all():
        raise FrictionError(f"{place} has an atom without a mass: give each a positive one, in amu")
    lowest, highest = DENSITY_RANGE_G_PER_CM3
    density = density_g_per_cm3(frame)
    if not lowest * (1 - 1e-6) <= density <= highest * (1 + 1e-6):
        raise FrictionError(
            f"{place} has a density of {density:.3g} g/cm³, outside {lowest:g} to {highest:g}: "
            "give lengths in Å, or let a LAMMPS dump state its units with `dump_modify units yes`"
        )


def closest_pair(atoms: Atoms) -> tuple[float, float]:
    """Return the closest pair's distance as a share of its usual one, and in Å. Periodic images count.

    The usual distance is the sum of the covalent radii, or in compressed matter that of the ion spheres.
    """
    cell = atoms.cell[:]
    if abs(np.linalg.det(cell)) < 0.5 * np.linalg.norm(cell, axis=1).prod():
        # Only in a compact cell does rounding find the nearest image.
        cell = np.array(minkowski_reduce(cell)[0])
    inverse = np.linalg.inv(cell)
    # A tiny negative number would wrap to 1, which the tree refuses.
    fractions = atoms.positions @ inverse % 1 % 1
    heights = cell_widths(cell)
    upright = fractions * heights % heights
    # The tree knows upright boxes alone, so a few of its neighbours are measured in the real cell.
    neighbours = cKDTree(upright, boxsize=heights).query(upright, range(1, min(len(atoms), 6) + 1))[1]
    offsets = fractions[neighbours] - fractions[:, None]
    distances = np.linalg.norm((offsets - offsets.round()) @ cell, axis=-1)
    distances[neighbours == np.arange(len(atoms))[:, None]] = np.linalg.norm(cell, axis=1).min()
    radii = covalent_radii[atoms.numbers]
    bonds = np.maximum(radii[neighbours] + radii[:, None], _SHORTEST_BOND_ANGSTROM)
    shares = distances / np.minimum(bonds, 2 * ion_sphere_radius(cell, len(atoms)))
    return float(shares.min()), float(distances.flat[shares.argmin()])


def density_drift(frames: Sequence[Atoms], origin: object) -> str | None:
    """Return a warning if the density varies between the frames."""
    densities = [density_g_per_cm3(frame) for frame in frames]
    if max(densities) <= (1 + _DENSITY_DRIFT) * min(densities):
        return None
    return (
        f"the density of {origin} varies between {min(densities):.3g} and {max(densities):.3g} g/cm³, so the average "
        "would mix different state points: keep only the frames of one density"
    )
