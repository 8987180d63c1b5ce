"""The smallest sizes that should meet a target error. Hartree atomic units, but for the names that say otherwise."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aiida_friction import units
from aiida_friction.physics import error_model
from aiida_friction.physics.bands import Valence, empty_range
from aiida_friction.physics.cells import cell_widths
from aiida_friction.physics.electron_gas import fermi_energy, gas_chemical_potential
from aiida_friction.physics.finite_size import ShellEffect, interpolation_range, is_plasma, sees_kpoints
from aiida_friction.physics.kpoints import CRYSTAL_SHIFT, QUARTER_SHIFT, mesh_for_supercell, shifted_points

# A small liquid freezes into any lattice that fits its cell, even a tilted one: Cu does with 26, 31, 35 or 40 atoms.
_ATOM_COUNTS = (6, 9, 14, 18, 29, 43, 64, 96, 150, 220)
_FEWEST_DEGENERATE_ATOMS = 9
_MOST_SNAPSHOTS = 40
_MOST_KPOINTS = 1000

# The shares of the target error that each part may take; their squares add up to about one.
_CELL_SHARE = 0.4
_SNAPSHOT_SHARE = 0.6
_KPOINT_SHARE = 0.45
_CUTOFF_SHARE = 0.2

_FEWEST_CALIBRATING_PAIRS = 6000
# pw.x's Davidson method needs twice as many plane waves as bands.
_WAVES_FOR_EACH_BAND = 2.3


@dataclass(frozen=True)
class Matter:
    """What the sizes depend on, for each atom."""

    valence: Valence
    volume: float
    is_crystal: bool

    @property
    def fermi_energy(self) -> float:
        return fermi_energy(self.valence.free / self.volume)

    @property
    def has_d_band(self) -> bool:
        return self.valence.bound_states > 0

    @property
    def atom_counts(self) -> list[int]:
        # Liquid copper freezes with 14 or 15 atoms all the same.
        return [13 if count == 14 and self.has_d_band else count for count in _ATOM_COUNTS]

    def bands(self, atoms: int, temperature: float) -> int:
        return self.valence.times(atoms).bands(atoms * self.volume, temperature)


def cell_error(matter: Matter, temperature: float, atoms: int) -> float:
    """Return the relative error to expect of a cell's size."""
    if matter.has_d_band:
        of_one_atom = error_model.EXPECTED_CELL_ERRORS["d band"]
    else:
        of_one_atom = error_model.EXPECTED_CELL_ERRORS["hot plasma" if temperature > matter.fermi_energy else "free"]
    has_few_phonons = matter.is_crystal and not is_plasma(matter.fermi_energy, temperature)
    crystal_factor = error_model.DIAGONAL_SHARE_OF_CRYSTAL / error_model.DIAGONAL_SHARE_OF_LIQUID
    return of_one_atom * (crystal_factor if has_few_phonons else 1) / atoms


def atoms_needed(matter: Matter, temperature: float, accuracy: float) -> int:
    fewest = _ATOM_COUNTS[0] if temperature > matter.fermi_energy else _FEWEST_DEGENERATE_ATOMS
    # With a d band, atoms are by far the most expensive size.
    share = _CELL_SHARE * (1.5 if matter.has_d_band else 1)
    wanted = max(cell_error(matter, temperature, 1) / (share * accuracy), fewest)
    return next((count for count in matter.atom_counts if count >= 0.85 * wanted), _ATOM_COUNTS[-1])


def atoms_affordable(matter: Matter, temperature: float, aluminium_atoms: int) -> int:
    """Return the most atoms that take no more bands than this many of liquid aluminium at 1 eV."""
    aluminium = Matter(Valence(3, 3, 0), volume=129, is_crystal=False)
    limit = aluminium.bands(aluminium_atoms, 1 / units.HARTREE_EV)
    counts = (*matter.atom_counts, aluminium_atoms)
    return max((count for count in counts if matter.bands(count, temperature) <= limit), default=0)


def snapshots_needed(matter: Matter, temperature: float, atoms: int, accuracy: float) -> int:
    """Return the count at which the scatter of the snapshots and of their calibrations is small enough."""
    # Hot electrons hardly notice where the other ions are.
    scale = error_model.SNAPSHOT_ERROR_OF_HOT_PLASMA if temperature > matter.fermi_energy else 1.0
    measured, assumed = error_model.EXPECTED_SNAPSHOT_VARIANCES

    def error(count: int) -> float:
        return scale * math.sqrt((measured / count + assumed / count**2) / atoms)

    return next(
        (count for count in range(2, _MOST_SNAPSHOTS) if error(count) <= _SNAPSHOT_SHARE * accuracy), _MOST_SNAPSHOTS
    )


def mesh_shift(matter: Matter) -> tuple[float, float, float]:
    return CRYSTAL_SHIFT if matter.is_crystal else QUARTER_SHIFT


def next_supercell(cell: np.ndarray, supercell: float) -> float:
    """Return the width of the next finer mesh; it lies a little below that mesh's, so that rounding cannot move it."""
    widths = cell_widths(cell)
    mesh = mesh_for_supercell(cell, supercell) if supercell else np.zeros(3)
    reached = (mesh * widths).min()
    return 0.99 * float((mesh_for_supercell(cell, 1.02 * reached + 1e-3) * widths).min())


@lru_cache(maxsize=200)
def _shell_effect(
    cell: tuple[float, ...], mesh: tuple[int, ...], shift: tuple[float, ...], electrons: float
) -> ShellEffect:
    points = shifted_points(np.array(mesh), shift)
    return ShellEffect(np.reshape(cell, (3, 3)), points, np.ones(len(points)), electrons)


def _first_supercell(matter: Matter, cell: np.ndarray, suffices: Callable[[float, int, ShellEffect], bool]) -> float:
    electrons = round(matter.valence.free * abs(np.linalg.det(cell)) / matter.volume, 6)
    supercell = next_supercell(cell, 0)
    while True:
        mesh, finer = mesh_for_supercell(cell, supercell), next_supercell(cell, supercell)
        shells = _shell_effect(tuple(cell.ravel()), tuple(mesh), mesh_shift(matter), electrons)
        if suffices(supercell, int(mesh.prod()), shells) or mesh_for_supercell(cell, finer).prod() > _MOST_KPOINTS:
            return supercell
        supercell = finer


def _free_share(matter: Matter, temperature: float) -> float:
    """Return the share of the states at the chemical potential that show a shell effect, which d states do not."""
    shares = (1, error_model.FREE_SHARE_BESIDE_D_BAND)
    return float(np.interp(temperature, error_model.D_BAND_ONSET, shares)) if matter.has_d_band else 1


def nscf_supercell(matter: Matter, cell: np.ndarray, temperature: float, accuracy: float) -> float:
    """Return the width of cell times mesh at which the k-points' error is small enough, once corrected."""
    atoms, speed = abs(np.linalg.det(cell)) / matter.volume, math.sqrt(2 * matter.fermi_energy)
    of_one_kpoint = error_model.EXPECTED_PAIR_ERRORS["d band" if matter.has_d_band else "free"] / atoms
    # More pairs take part as T_e grows, but a d band that joins in has elements that scatter all the more.
    thermal_factor = min((error_model.D_BAND_ONSET[0] / temperature) ** error_model.PAIR_ERROR_POWER, 1.5)
    of_one_kpoint *= max(thermal_factor, 1) if matter.has_d_band else thermal_factor
    of_one_kpoint *= 1 if matter.is_crystal else error_model.PAIR_ERROR_OF_LIQUID

    def suffices(supercell: float, kpoints: int, shells: ShellEffect) -> bool:
        is_smooth = not sees_kpoints(supercell, matter.fermi_energy, temperature)
        is_interpolated = not is_smooth and interpolation_range(supercell, matter.fermi_energy) < empty_range(
            temperature
        )
        flight = np.array(supercell / speed / 2)
        left = error_model.SHELL_EFFECT_OF_ELEMENTS * shells.relative_error(
            flight, temperature / error_model.SLOWER_DAMPING
        )
        uncorrected = 0 if is_interpolated else shells.relative_error(flight, temperature)
        from_pairs = 0 if is_smooth else of_one_kpoint / math.sqrt(kpoints)
        from_shells = _free_share(matter, temperature) * math.hypot(left, uncorrected)
        return math.hypot(from_shells, from_pairs) <= _KPOINT_SHARE * accuracy

    return _first_supercell(matter, cell, suffices)


def scf_supercell(matter: Matter, cell: np.ndarray, temperature: float, accuracy: float) -> float:
    """Return the width at which the calibration's k-points screen as converged ones do, and have transitions enough."""
    bands = matter.bands(round(abs(np.linalg.det(cell)) / matter.volume), temperature)

    def suffices(_supercell: float, kpoints: int, shells: ShellEffect) -> bool:
        error = (
            error_model.SHELL_EFFECT_ON_SCREENING
            * _free_share(matter, temperature)
            * shells.relative_error(np.zeros(()), temperature)
        )
        return bool(error <= _KPOINT_SHARE * accuracy) and kpoints * bands**2 >= _FEWEST_CALIBRATING_PAIRS

    return _first_supercell(matter, cell, suffices)


def cutoff_for_accuracy(cutoff_of_one_per_cent: float, accuracy: float) -> float:
    """Return the cutoff of a potential whose error falls as the third power of the last wave number."""
    return cutoff_of_one_per_cent * max(0.01 / (_CUTOFF_SHARE * accuracy), 0.5) ** (2 / 3)


def cutoff_for_bands_Ry(bands: int, volume: float) -> float:
    """Return the cutoff whose plane waves are enough for pw.x to find this many bands."""
    return (6 * np.pi**2 * _WAVES_FOR_EACH_BAND * bands / volume) ** (2 / 3)


def thermal_cutoff_Ry(matter: Matter, atoms: int, temperature: float) -> float:
    """Return the cutoff that hot electrons need; scattering spreads a state over twice its momentum."""
    potential = gas_chemical_potential(matter.valence.free / matter.volume, temperature)
    for_scattering = 8 * (max(potential, 0) + 3 * temperature)
    return max(1.1 * for_scattering, cutoff_for_bands_Ry(matter.bands(atoms, temperature), atoms * matter.volume))
