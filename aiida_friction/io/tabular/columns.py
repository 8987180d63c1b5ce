"""The columns of a table of G_ei(T_e), and the headings that stand for them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from aiida_friction.errors import FrictionError
from aiida_friction.io.tabular.unit_expressions import conversion
from aiida_friction.io.text import excerpt, plain_key

#: The statistical and the systematic parts of the errors of Γ and G_ei.
SPLIT_ERRORS = (
    *("friction_statistical_error_per_fs", "friction_systematic_error_per_fs"),
    *("coupling_statistical_error_W_per_m3K", "coupling_systematic_error_W_per_m3K"),
)
#: The columns of an exported table. Later versions may append more.
COLUMNS = (
    *("element", "density_g_per_cm3", "ion_density_per_m3", "ti_eV", "te_eV", "te_K", "screening"),
    *("friction_per_fs", "friction_error_per_fs", "coupling_W_per_m3K", "coupling_error_W_per_m3K"),
    *("electron_heat_capacity_J_per_m3K", "chemical_potential_eV", "flags", "uuid", "format_version"),
    *("electrical_conductivity_S_per_m", "electrical_conductivity_error_S_per_m"),
    *("thermal_conductivity_W_per_mK", "thermal_conductivity_error_W_per_mK"),
    *("electron_heat_capacity_error_J_per_m3K", "chemical_potential_error_eV"),
    *SPLIT_ERRORS,
)
TEXT_COLUMNS = ("element", "screening", "flags", "uuid")
COUPLING, HEAT_CAPACITY = "coupling_W_per_m3K", "electron_heat_capacity_J_per_m3K"
CONDUCTIVITY, CONDUCTIVITY_ERROR = "thermal_conductivity_W_per_mK", "thermal_conductivity_error_W_per_mK"
HEAT_CAPACITY_ERROR = "electron_heat_capacity_error_J_per_m3K"
#: The keys of a result that a query can filter on.
FILTERS = (
    *("element", "density_g_per_cm3", "te_eV", "ti_eV", "spectrum_te_eV", "phase"),
    *("screening", "estimator", "paw_formula"),
    *("atoms", "snapshots", "bands", "kpoints", "spins", "cutoff_Ry", "functional", "pseudopotential_kind"),
    *("pw_version", "program_version", "ion_dynamics"),
)
#: A spreadsheet runs a cell that starts so.
FORMULA = re.compile(r"'*\s*[-=+@]")


class Quantity(NamedTuple):
    """A column's unit, and what others call it, in lower case and without punctuation."""

    unit: str
    names: str


_COUPLING_NAMES = r"g(e|el)?(i|ion|p|ph)?|(e|el|electron)?(i|ion|ph|phonon)?coupling(factor|constant|parameter)?g?"
_CONDUCTIVITY_NAMES = r"(k|kappa|κ)(e|el)?|(electron(ic)?)?thermalconductivity((k|kappa|κ)e?)?"
QUANTITIES = {
    "te_eV": Quantity("eV", r"t(e|el|electron)?|(electron(ic)?)?temp(erature)?(te)?"),
    "ti_eV": Quantity("eV", r"t(i|ion|l|lattice|ph)|(ion|lattice)temp(erature)?"),
    COUPLING: Quantity("W/m3/K", _COUPLING_NAMES),
    "coupling_error_W_per_m3K": Quantity("W/m3/K", rf"(d|δ|σ|error)({_COUPLING_NAMES})|({_COUPLING_NAMES})err(or)?"),
    HEAT_CAPACITY: Quantity("J/m3/K", r"c(e|el)|(electron(ic)?)?heatcapacity(ce)?"),
    CONDUCTIVITY: Quantity("W/m/K", _CONDUCTIVITY_NAMES),
    CONDUCTIVITY_ERROR: Quantity("W/m/K", rf"(d|δ|σ|error)({_CONDUCTIVITY_NAMES})|({_CONDUCTIVITY_NAMES})err(or)?"),
    "chemical_potential_eV": Quantity("eV", r"mu|μ|chemicalpotential"),
    "density_g_per_cm3": Quantity("g/cm3", r"rho|ρ|(mass)?density"),
    "ion_density_per_m3": Quantity("1/m3", r"n(i|ion)|iondensity"),
}
_OWN = {name.lower().replace("_", ""): name for name in COLUMNS}
_NAME_AND_UNIT = re.compile(r"([^(\[/,]*?)(?:\s*[(\[/,]|\sin\s|\s(?=\d)|$)(.*)", re.DOTALL)


class Column(NamedTuple):
    """One of `COLUMNS`, and the factor from the table's unit to that of its name."""

    name: str
    factor: float = 1.0


def quantity_and_unit(heading: str) -> tuple[str | None, str]:
    """Return the column that a heading such as `G (10^17 W/m^3/K)` means, and the text of its unit."""
    without_argument = re.sub(r"\(\s*T_?\{?e?\}?\s*\)", "", heading[:200])
    match = _NAME_AND_UNIT.match(without_argument)
    assert match is not None  # The pattern takes any text.
    word = re.sub(r"[\W_]+", "", match[1].lower())
    name = next((name for name, quantity in QUANTITIES.items() if re.fullmatch(quantity.names, word)), None)
    unit = match[2].strip()
    # In n/m3 the slash belongs to the unit.
    return name, f"1/{unit}" if name == "ion_density_per_m3" and re.fullmatch(r"c?m\^?[3³]", unit) else unit


def columns_of(headings: Sequence[str], needed: str, origin: object) -> list[Column | None] | None:
    """Return what each heading means, or None if they are not a header with the needed column and its unit."""
    own = [_OWN.get(plain_key(heading).replace("_", "")) for heading in headings]
    taken = {"te_eV" if name == "te_K" else name for name in own}
    others = [(None, "") if name else quantity_and_unit(heading) for name, heading in zip(own, headings, strict=True)]
    others = [(name, unit) if unit and name not in taken else (None, "") for name, unit in others]
    named = {*taken, *(name for name, _ in others)}
    if not (needed in own or {needed, "te_eV"} <= named):
        return None
    columns: list[Column | None] = []
    for own_name, (name, unit), heading in zip(own, others, headings, strict=True):
        factor = conversion(unit, QUANTITIES[name].unit) if name else None
        if name and not factor and name in (needed, "te_eV"):
            raise FrictionError(
                f"cannot read the unit of {excerpt(heading)} in {origin}: write it like (10^4 K), (eV), "
                "(10^17 W/m^3/K), (J/m^3/K) or (W/m/K)"
            )
        if name == "te_eV" and "k" in unit.lower().replace("kev", ""):
            name, factor = "te_K", conversion(unit, "K")
        columns.append(Column(own_name) if own_name else Column(name, factor) if name and factor else None)
    names = [column.name for column in columns if column]
    if needed != CONDUCTIVITY and CONDUCTIVITY not in own and names.count(CONDUCTIVITY) > 1:
        # Of κ and κ_e neither is surely meant, but the other columns are still good.
        columns = [
            None if column and column.name in (CONDUCTIVITY, CONDUCTIVITY_ERROR) else column for column in columns
        ]
        names = [column.name for column in columns if column]
    if len(set(names)) < len(names):
        raise FrictionError(f"the header of {origin} names a column twice: keep one")
    return columns
