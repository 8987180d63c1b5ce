"""The tables that ship with the package. NAME.yaml has the options of a sweep, and NAME.json its JSON export."""

import math
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.lattices import measured_lattice
from aiida_friction.io.materials.species import symbol_of_name
from aiida_friction.io.tabular.tables import read_table
from aiida_friction.results.atlas.caveats import notes_on, with_short_warnings
from aiida_friction.results.dataset import Dataset
from aiida_friction.results.interpolation import row_at
from aiida_friction.settings import CALIBRATED, CRYSTAL, SELF_CONSISTENT

#: Marks every row of the atlas, and so all that is exported from it.
FLAG = "from_atlas"
FOLDER = Path(__file__).parent
_PREFIX = "atlas:"
# Handbooks differ by this much in the density of a metal.
_SAME_DENSITY = 0.005


@dataclass(frozen=True)
class Entry:
    #: A symbol, or the formula of a compound.
    element: str
    #: `solid` or `liquid`.
    phase: str

    @property
    def source(self) -> str:
        return f"{_PREFIX}{self.element}" + ("" if self.phase == "solid" else f":{self.phase}")

    @property
    def settings_file(self) -> Path:
        return FOLDER / f"{self.element}-{self.phase}.yaml"

    @property
    def snapshot_settings_file(self) -> Path:
        """The options with which molecular dynamics checks this crystal. Only a few crystals have such a file."""
        return FOLDER / "snapshots" / f"{self.element}.yaml"

    @property
    def table_file(self) -> Path:
        return self.settings_file.with_suffix(".json")

    def dataset(self) -> Dataset:
        rows = [row | {"flags": [FLAG, *row["flags"]]} for row in with_short_warnings(read_table(self.table_file))]
        is_element = self.phase == "solid" and symbol_of_name(self.element) is not None
        lattice = measured_lattice(self.element) if is_element else None
        return Dataset(self.source, rows, [[] for _ in rows], lattice=lattice)

    def notes(self) -> list[str]:
        """Return what a user of the table should know, although nothing is wrong with it."""
        return notes_on(read_table(self.table_file))


def entries() -> list[Entry]:
    """Return the tables that there are, by element, and the solid first."""
    found = [Entry(*path.stem.split("-")) for path in FOLDER.glob("*.json")]
    return sorted(found, key=lambda entry: (entry.element, entry.phase != "solid"))


def is_named_by(source: str | Path) -> bool:
    return str(source).lower().startswith(_PREFIX)


def find_entry(source: str) -> Entry:
    """Return the table of a name such as `atlas:Au`, `atlas:gold:solid`, `atlas:Cu3Au` or `atlas:Al:liquid`."""
    name = unicodedata.normalize("NFKC", source[len(_PREFIX) :])
    material, _, phase = (part.strip() for part in name.replace("-", ":").partition(":"))
    material = (symbol_of_name(material) or material).lower()
    phase = "solid" if phase.lower() in ("", CRYSTAL) else phase.lower()
    for entry in entries():
        if (entry.element.lower(), entry.phase) == (material, phase):
            return entry
    known = ", ".join(entry.source for entry in entries())
    raise FrictionError(f"the atlas has no {source}: take one of {known}, or compute it with `aiida-friction sweep`")


def select(dataset: Dataset, **wanted: Any) -> Dataset:
    """Return the rows of a table of the atlas as `Dataset.select` does, but at any T_e within its range."""
    first = dataset.points[0]
    # The calibrated force of snapshots stands for the self-consistent one, which a crystal has itself.
    if {wanted.get("screening"), first["screening"]} == {CALIBRATED, SELF_CONSISTENT}:
        del wanted["screening"]
    if math.isclose(wanted.get("density_g_per_cm3") or 0, first["density_g_per_cm3"], rel_tol=_SAME_DENSITY):
        del wanted["density_g_per_cm3"]
    if (te_eV := wanted.pop("te_eV", None)) is not None:
        dataset = replace(dataset, points=[row_at(dataset.curve(), te_eV, dataset.label)], snapshots=[[]])
    return dataset.select(**wanted)
