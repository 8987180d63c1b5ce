"""A pw.x input file, rewritten with other keywords and positions."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aiida_friction.errors import FrictionError
from aiida_friction.io.save_folder import SaveFolder
from aiida_friction.io.text import read_text

_CARDS = "ATOMIC_SPECIES|ATOMIC_POSITIONS|K_POINTS|CELL_PARAMETERS|"
_CARDS += "HUBBARD|OCCUPATIONS|CONSTRAINTS|ATOMIC_FORCES|ATOMIC_VELOCITIES"


@dataclass(frozen=True)
class PwInput:
    """The namelists, and the text of each card."""

    namelists: dict[str, dict[str, Any]]
    cards: dict[str, str]
    folder: Path

    @classmethod
    def read(cls, path: Path) -> "PwInput":
        from ase.io.espresso import read_fortran_namelist

        text = read_text(path)
        start = re.search(rf"^\s*({_CARDS})\b(?!\s*=)", text, re.MULTILINE | re.IGNORECASE)
        try:
            # ASE wants each namelist's name and end on lines of their own.
            spread = re.sub(r"^(\s*&\w+)", r"\1\n", text[: start.start() if start else 0], flags=re.MULTILINE)
            namelists = read_fortran_namelist(
                io.StringIO(re.sub(r"(?<=[\s,])/\s*$", "\n/", spread, flags=re.MULTILINE))
            )[0]
        except (ValueError, LookupError):
            namelists = {}
        if not (start and "system" in namelists):
            raise FrictionError(f"{path} is no pw.x input: give the input file of the nscf run")
        parts = re.split(rf"^\s*(?=(?:{_CARDS})\b)", text[start.start() :], flags=re.MULTILINE | re.IGNORECASE)
        cards = {re.split(r"\W", part)[0].upper(): part.rstrip() for part in parts if part.strip()}
        return cls(
            {name: {key.lower(): value for key, value in values.items()} for name, values in namelists.items()},
            cards,
            path.parent,
        )

    @property
    def save_folder(self) -> Path:
        """Where the run has left its results, if it was started in the input's folder."""
        control = self.namelists.get("control", {})
        return self.folder / str(control.get("outdir", ".")) / f"{control.get('prefix', 'pwscf')}.save"

    def rewritten(self, changes: Mapping[str, Mapping[str, Any]], run: SaveFolder, positions: Any) -> str:
        """Return the text with changed keywords (None drops one) and with these positions in bohr."""
        lines = []
        for name in ("control", "system", "electrons"):
            values = self.namelists.get(name, {}) | dict(changes.get(name, {}))
            lines += [
                f"&{name}",
                *(f"  {key} = {_spelled(value)}" for key, value in values.items() if value is not None),
                "/",
            ]
        atoms = (f"{name} {x:.12f} {y:.12f} {z:.12f}" for name, (x, y, z) in zip(run.species, positions, strict=True))
        cards = self.cards | {"ATOMIC_POSITIONS": "\n".join(["ATOMIC_POSITIONS bohr", *atoms])}
        return "\n".join([*lines, *cards.values(), ""])


def _spelled(value: Any) -> str:
    if isinstance(value, bool):
        return ".true." if value else ".false."
    return f"'{value}'" if isinstance(value, str) else repr(value)
