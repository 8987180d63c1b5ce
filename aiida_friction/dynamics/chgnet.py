"""CHGNet, a machine-learned potential for the whole periodic table, and the range in which we let it move the ions.

B. Deng et al., Nat. Mach. Intell. 5, 1031 (2023). It was trained on spin-polarised PBE calculations of cold crystals.
"""

import contextlib
import importlib.util
import io
import warnings
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_numbers, covalent_radii

from aiida_friction import units
from aiida_friction.dynamics.potential import ForceField, NeighbourList, Potential
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.densities import ambient_density_g_per_cm3

#: Naming the weights keeps a later release of the package from changing them.
MODEL = "0.3.0"
_HEAVIEST_ELEMENT = 94
# These bounds keep it to solids and liquids near ambient pressure; W melts at 0.32 eV. The volumes are relative to
# those of the elements' crystals, and liquid Si, at 0.91, is the densest.
_HOTTEST_EV, _VOLUMES = 0.5, (0.8, 1.4)
# Within this share of the distance between neighbours, its energy falls again in most metals instead of rising.
_CLOSEST_APPROACH = 0.4


def require_chgnet() -> None:
    if importlib.util.find_spec("chgnet") is None:
        raise FrictionError(
            "CHGNet is not installed: install PyTorch's build for the CPU, and then run `pip install '.[chgnet]'` in "
            "the folder of aiida-friction"
        )


def _ambient_volume(symbol: str) -> float | None:
    """Return the volume of an atom in Å³, in the element's crystal or else in its liquid."""
    density = ambient_density_g_per_cm3(symbol, is_liquid=False) or ambient_density_g_per_cm3(symbol, is_liquid=True)
    return density and 1e24 * atomic_masses[atomic_numbers[symbol]] * units.AMU_GRAM / density


def chgnet_obstacle(symbols: list[str], volume: float, ti_eV: float) -> str | None:
    """Return why CHGNet must not move these atoms in a cell of this volume in Å³, if there is a reason."""
    if heavy := [symbol for symbol in symbols if atomic_numbers[symbol] > _HEAVIEST_ELEMENT]:
        return f"it was not trained on {heavy[0]}"
    if ti_eV > _HOTTEST_EV:
        return f"it was trained on cold crystals, and T_i = {ti_eV:.3g} eV is above our limit of {_HOTTEST_EV:g} eV"
    volumes = {symbol: _ambient_volume(symbol) for symbol in set(symbols)}
    if unknown := sorted(symbol for symbol, known in volumes.items() if known is None):
        return f"{unknown[0]} has no tabulated density as a solid or a liquid, by which its range could be checked"
    expansion = volume / sum(volumes[symbol] or 0 for symbol in symbols)
    if not _VOLUMES[0] <= expansion <= _VOLUMES[1]:
        return (
            f"it was trained near ambient pressure, and the volume is {expansion:.2f} times that of the elements, "
            f"outside our range of {_VOLUMES[0]:g} to {_VOLUMES[1]:g}"
        )
    return None


class Chgnet(Potential):
    """CHGNet on the processor. It stops the dynamics if two ions come closer than it can describe."""

    def force_field(self, atoms: Atoms) -> ForceField:
        require_chgnet()
        from chgnet.model import CHGNet
        from pymatgen.core import Structure

        with contextlib.redirect_stdout(io.StringIO()):
            model = CHGNet.load(model_name=MODEL, use_device="cpu", verbose=False)
        cell, symbols = atoms.cell[:], atoms.get_chemical_symbols()
        # In a close-packed arrangement, neighbours are 2^(1/6) times the cube root of their volume apart.
        neighbour_distance = 2 ** (1 / 6) * (atoms.get_volume() / len(atoms)) ** (1 / 3)
        radii = covalent_radii[atoms.numbers]
        core_radii = _CLOSEST_APPROACH * neighbour_distance / 2 * radii / radii.mean()
        close_pairs = NeighbourList(cell, 2 * core_radii.max())

        def energy_and_forces(positions: np.ndarray) -> tuple[float, np.ndarray]:
            pairs = close_pairs.pairs(positions)
            overlapping = pairs.distances < core_radii[pairs.centres] + core_radii[pairs.neighbours]
            if overlapping.any():
                raise FrictionError(
                    f"two ions have come within {pairs.distances[overlapping].min():.2f} Å, where CHGNet no longer "
                    "repels them: lower md.melt_temperature_eV or md.step_fraction, or take --dynamics pw"
                )
            structure = Structure(cell, symbols, positions, coords_are_cartesian=True, to_unit_cell=True)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                prediction: Any = model.predict_structure(structure, task="ef")
            return len(symbols) * float(prediction["e"]), np.asarray(prediction["f"], float)

        return energy_and_forces
