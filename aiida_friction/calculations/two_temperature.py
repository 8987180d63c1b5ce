"""The two-temperature relaxation, with provenance."""

from aiida import orm
from aiida.engine import calcfunction
from pydantic import PositiveFloat

from aiida_friction.calculations.strict import StrictModel
from aiida_friction.results.dataset import Dataset

FORMAT_VERSION = 1


class RelaxationParameters(StrictModel):
    """The start of the relaxation, and which rows of the table to use if it has several curves."""

    initial_te_K: PositiveFloat
    initial_ti_K: PositiveFloat
    duration_ps: PositiveFloat | None = None
    ion_heat_capacity_kB: PositiveFloat | None = None
    extrapolate: bool = False
    screening: str | None = None
    ti_eV: float | None = None
    density_g_per_cm3: float | None = None


@calcfunction
def relax_temperatures(table: orm.Dict, parameters: orm.Dict) -> orm.ArrayData:
    """Return `time_ps`, `te_K` and `ti_K` for the `table` output of a sweep.

    Without `ti_eV`, G and C_e follow T_i where the table has several.
    """
    given, rows = RelaxationParameters.from_node(parameters), table["rows"]
    dataset = Dataset("the table", rows, [[] for _ in rows])
    dataset = dataset.select(screening=given.screening, ti_eV=given.ti_eV, density_g_per_cm3=given.density_g_per_cm3)
    dataset = dataset.all_curves()
    result = dataset.relaxation(
        given.initial_te_K, given.initial_ti_K, given.duration_ps, given.ion_heat_capacity_kB, given.extrapolate
    )
    curves = orm.ArrayData({"time_ps": result.times * 1e12, "te_K": result.electrons, "ti_K": result.ions})
    curves.base.attributes.set_many(
        {
            "format_version": FORMAT_VERSION,
            "extrapolated": result.extrapolated,
            "warnings": dataset.warnings + result.warnings,
            "screening": dataset.points[0]["screening"],
            "table_ti_eV": [curve.points[0].get("ti_eV") for curve in dataset.curves_by_ti()],
        }
    )
    return curves
