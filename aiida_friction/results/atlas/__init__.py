"""The tables that ship with the package. NAME.yaml has the options of a sweep, and NAME.json its JSON export."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aiida_friction.errors import FrictionError
from aiida_friction.io.lattices import measured_lattice
from aiida_friction.io.tables import read_table
from aiida_friction.results.dataset import Dataset

#: Marks every row of the atlas, and so all that is exported from it.
FLAG = "from_atlas"
FOLDER = Path(__file__).parent
_PREFIX = "atlas:"


@dataclass(frozen=True)
class Entry:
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
    def table_file(self) -> Path:
        return self.settings_file.with_suffix(".json")

    def dataset(self) -> Dataset:
        rows = [self._marked(row) for row in read_table(self.table_file)]
        lattice = measured_lattice(self.element) if self.phase == "solid" else None
        return Dataset(self.source, rows, [[] for _ in rows], lattice=lattice)

    def _marked(self, row: dict[str, Any]) -> dict[str, Any]:
        note = (
            f"{self.source} is a table that ships with aiida-friction, made with version {row['program_version']}, "
            f"and no run of yours: `aiida-friction sweep {self.source}` makes it again"
        )
        return row | {"flags": [FLAG, *row["flags"]], "warnings": [note, *row["warnings"]]}


def entries() -> list[Entry]:
    """Return the tables that there are, by element, and the solid first."""
    found = [Entry(*path.stem.split("-")) for path in FOLDER.glob("*.json")]
    return sorted(found, key=lambda entry: (entry.element, entry.phase != "solid"))


def is_named_by(source: str | Path) -> bool:
    return str(source).lower().startswith(_PREFIX)


def find_entry(source: str) -> Entry:
    """Return the table of `atlas:Au`, `atlas:Au:solid` or `atlas:Au:liquid`."""
    element, _, phase = source[len(_PREFIX) :].replace("-", ":").partition(":")
    wanted = Entry(element.strip().capitalize(), phase.strip().lower() or "solid")
    if wanted not in entries():
        known = ", ".join(entry.source for entry in entries())
        raise FrictionError(
            f"the atlas has no {source}: take one of {known}, or compute it with `aiida-friction sweep`"
        )
    return wanted
