"""The coefficients of a two-temperature model as Python functions of the temperature."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.tabular.columns import CONDUCTIVITY, COUPLING, HEAT_CAPACITY
from aiida_friction.physics.two_temperature import TABLE_MARGIN
from aiida_friction.results.dataset import Dataset
from aiida_friction.results.sources import load_dataset


class Table:
    """One material at one density and ion temperature.

    Each method takes a temperature in kelvin, or an array of them, and is linear between the rows of the table.
    """

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset.one_curve()
        #: The electron temperatures of the rows.
        self.te_K = self._dataset.column("te_eV") * units.EV_KELVIN
        self._columns: dict[str, np.ndarray] = {}

    def coupling_W_per_m3K(self, te_K: ArrayLike) -> np.ndarray:
        """Return the electron-ion coupling G."""
        return self.interpolate(COUPLING, te_K)

    def electron_heat_capacity_J_per_m3K(self, te_K: ArrayLike) -> np.ndarray:
        """Return the electronic heat capacity C_e."""
        return self.interpolate(HEAT_CAPACITY, te_K)

    def thermal_conductivity_W_per_mK(self, te_K: ArrayLike) -> np.ndarray:
        """Return the electronic thermal conductivity κ_e, which is an upper bound for hot electrons."""
        return self.interpolate(CONDUCTIVITY, te_K)

    def ion_heat_capacity_J_per_m3K(self, ti_K: ArrayLike) -> np.ndarray:
        """Return the heat capacity of the ions at their temperature, as `aiida-friction relax` takes it."""
        if not (np.asarray(ti_K) > 0).all():
            raise FrictionError("an ion temperature is not positive: give it in kelvin")
        per_ion = np.vectorize(self._dataset.ion_heat_capacity().at, otypes=[float])(ti_K)
        return per_ion * units.BOLTZMANN_J_PER_K * self._dataset.column("ion_density_per_m3")[0]

    def interpolate(self, key: str, te_K: ArrayLike) -> np.ndarray:
        """Return any numerical key of the results, such as `coupling_error_W_per_m3K` or `chemical_potential_eV`."""
        wanted, (lowest, highest) = np.asarray(te_K, dtype=float), self.te_K[[0, -1]]
        is_inside = (wanted >= lowest * (1 - TABLE_MARGIN)) & (wanted <= highest * (1 + TABLE_MARGIN))
        if not is_inside.all():
            raise FrictionError(
                f"{self._dataset.label} covers T_e = {lowest:.0f} to {highest:.0f} K, and not "
                f"{wanted[~is_inside].flat[0]:g} K: give temperatures in kelvin within that range"
            )
        if key not in self._columns:
            self._columns[key] = self._dataset.column(key)
        return np.interp(wanted, self.te_K, self._columns[key])


def load_table(source: str | Path | int, ti_K: float | None = None, density_g_per_cm3: float | None = None) -> Table:
    """Return a table of the atlas such as `atlas:Au`, a table in a file, or the results of a sweep by its PK or UUID.

    `ti_K` and `density_g_per_cm3` choose one state of a source that has several. Its warnings become Python warnings.
    """
    ti_eV = None if ti_K is None else ti_K / units.EV_KELVIN
    dataset = load_dataset(str(source)).select(ti_eV=ti_eV, density_g_per_cm3=density_g_per_cm3).one_curve()
    for warning in dataset.warnings:
        warnings.warn(f"{dataset.label}: {warning}", stacklevel=2)
    return Table(dataset)
