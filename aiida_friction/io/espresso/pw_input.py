"""A pw.x input file, checked against its run and rewritten with other keywords and positions."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.namelists import read_namelists, write_namelist
from aiida_friction.io.espresso.pw_cards import split_cards
from aiida_friction.io.espresso.pw_match import differences, unrecorded_keywords
from aiida_friction.io.espresso.pw_record import PwRecord, read_record
from aiida_friction.io.espresso.save_folder import XML_NAME, SaveFolder
from aiida_friction.io.text import brief, read_text, warn

# The run's own cell, atoms and k-points take the place of these.
_GEOMETRY = (
    *("celldm", "a", "b", "c", "cosab", "cosac", "cosbc"),
    *("space_group", "uniqueb", "origin_choice", "rhombohedral", "nosym_evc"),
)
_KEPT_CARDS = ("HUBBARD", "OCCUPATIONS", "SOLVENTS")
_KEPT_NAMELISTS = ("ions", "cell", "fcp", "rism")


@dataclass(frozen=True)
class PwInput:
    """The namelists, with names and keys in lower case such as `celldm(1)`, and the text of each card."""

    namelists: dict[str, dict[str, Any]]
    cards: dict[str, str]
    folder: Path
    name: str = "the input"
    # The records of the runs that it was found to describe; one run is rewritten many times.
    _records: dict[SaveFolder, PwRecord] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def read(cls, path: Path) -> "PwInput":
        text = read_text(path)
        try:
            namelists, rest = read_namelists(text)
            cards = split_cards(rest)
        except ValueError as error:
            raise _unreadable(path, error) from error
        if not (cards and "system" in namelists):
            raise FrictionError(f"{path} is not a pw.x input: give the input file of the nscf run")
        return cls(namelists, cards, Path(path).parent, str(path))

    @property
    def save_folder(self) -> Path:
        """Where the run has left its results, if it was started in the input's folder."""
        control = self.namelists.get("control", {})
        name = f"{str(control.get('prefix', 'pwscf')).strip()}.save"
        if "outdir" in control:
            return self.folder / str(control["outdir"]).strip() / name
        # The run may have started before the variable was set.
        places = [self.folder / os.environ.get("ESPRESSO_TMPDIR", "").strip() / name, self.folder / name]
        return next((place for place in places if place.is_dir()), places[0])

    def require_describes(self, run: SaveFolder, any_kpoints: bool = False) -> None:
        """Refuse unless the input has the run's Hamiltonian, basis, occupations, atoms and k-points.

        With `any_kpoints`, the input of an scf also describes the nscf run that has overwritten it.
        """
        if run in self._records:
            return
        record = read_record(run.path / XML_NAME)
        try:
            found = list(differences(self.namelists, self.cards, run, record, any_kpoints))
        except FrictionError:
            raise
        except (ValueError, TypeError, LookupError, ArithmeticError) as error:
            raise _unreadable(self.name, error) from error
        if found:
            raise FrictionError(
                f"{self.name} does not describe the run in {run.path} ({'; '.join(found[:3])}): "
                "give the input of the last run there, or run pw.x again"
            )
        if keys := unrecorded_keywords(self.namelists):
            warn(f"pw.x does not record {', '.join(keys)}: make sure that {self.name} has the values of the run")
        self._records[run] = record

    def rewritten(
        self, changes: Mapping[str, Mapping[str, Any]], run: SaveFolder, positions: Any, kpoints: Any = None
    ) -> str:
        """Return the input of the run with changed keywords (None drops one) and with these positions in bohr.

        The cell, species, k-points, bands, grids and functional are those in the run's XML file, unless other
        `kpoints` are given, in crystal axes and of equal weight.
        """
        self.require_describes(run)
        record = self._records[run]
        if kpoints is None and run.reduced_by_symmetry:
            # Without that symmetry they would give another density, and no error.
            raise FrictionError(
                f"the k-points in {run.path} are reduced by a symmetry that moving an atom breaks: "
                "rerun pw.x with nosym = .true."
            )
        system = {key: value for key, value in self.namelists["system"].items() if key.split("(")[0] not in _GEOMETRY}
        system |= {"ibrav": 0, "nat": len(run.species), "ntyp": len(run.pseudo_files), **record.grids}
        system |= {"nbnd": run.eigenvalues.shape[1], "input_dft": run.functional}
        namelists = {"control": {}, "electrons": {}, **self.namelists, "system": system}
        names = ["control", "system", "electrons", *(name for name in _KEPT_NAMELISTS if name in namelists)]
        blocks = [write_namelist(name, namelists[name] | dict(changes.get(name, {}))) for name in names]
        # pw.x stops at a mass of 0 if the label names no element. The mass has no effect on an scf or nscf run.
        masses = {label: mass if mass > 0 else 1.0 for label, mass in run.masses_amu.items()}
        species = (f"{label} {masses[label]!r} {PurePosixPath(file).name}" for label, file in run.pseudo_files.items())
        atoms = (f"{label} {_row(position)}" for label, position in zip(run.species, positions, strict=True))
        blocks += ["ATOMIC_SPECIES", *species, "CELL_PARAMETERS bohr", *map(_row, run.cell)]
        blocks += ["ATOMIC_POSITIONS bohr", *atoms]
        blocks += [_kpoints_card(run, record) if kpoints is None else _listed(kpoints, np.ones(len(kpoints)))]
        blocks += [self.cards[name] for name in _KEPT_CARDS if name in self.cards]
        return "\n".join([*blocks, ""])


def _unreadable(name: object, error: Exception) -> FrictionError:
    return FrictionError(f"cannot read {name} ({brief(error)}): give the input file as pw.x ran it")


def _row(numbers: Any) -> str:
    return " ".join(f"{number:.14f}" for number in numbers)


def _one_spin(run: SaveFolder) -> slice:
    return slice(len(run.kpoints) // run.spins)


def _kpoints_card(run: SaveFolder, record: PwRecord) -> str:
    if record.gamma_only:
        return "K_POINTS gamma"
    if record.mesh and record.keywords["occupations"].startswith("tetrahedra"):  # They need the mesh itself.
        return f"K_POINTS automatic\n{' '.join(map(str, record.mesh))}"
    return _listed(run.crystal_kpoints[_one_spin(run)], run.weights[_one_spin(run)])


def _listed(kpoints: np.ndarray, weights: np.ndarray) -> str:
    return "\n".join(["K_POINTS crystal", str(len(kpoints)), *map(_row, np.column_stack([kpoints, weights]))])
