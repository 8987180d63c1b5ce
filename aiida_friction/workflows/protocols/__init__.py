"""The protocols `fast`, `balanced` and `stringent`, and the inputs that follow from them."""

import math
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml
from aiida import orm
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge

from aiida_friction.calculations.patterns import PatternParameters
from aiida_friction.calculations.resources import on_one_machine, rank_count, with_default_resources
from aiida_friction.dynamics.calculators import EAM
from aiida_friction.errors import FrictionError
from aiida_friction.io.text import warn
from aiida_friction.settings import SELF_CONSISTENT, DisplacementSettings, Settings, require_choice
from aiida_friction.workflows.md_plan import MdParameters
from aiida_friction.workflows.planning.cases import Plan, sizes_of
from aiida_friction.workflows.planning.sizes import cutoff_for_accuracy
from aiida_friction.workflows.protocols.pseudos import Choice, choose_pseudos
from aiida_friction.workflows.pw_inputs import normalised
from aiida_friction.workflows.pw_keywords import material_keywords
from aiida_friction.workflows.screenings import protocol_screenings, pseudo_atom_obstacle

_NUMBERS = ("_Ry", "_factor", "_ratio", "_angstrom", "_per_atom", "atoms", "_count")
# The overrides that apply only to molecular dynamics with pw.x.
_PW_DYNAMICS = ("md_pw", "md_cutoff_Ry", "md_cutoff_factor", "md_threshold_Ry_per_atom")
# Valence electrons for each atom; d metals and whatever has semicore states reach this.
_MANY_ELECTRONS = 8


def protocol_values(
    protocol: str | None = None, overrides: Mapping[str, Any] | None = None, many_electrons: bool = False
) -> dict[str, Any]:
    """Return the values of protocols.yaml for a protocol, with the overrides merged in."""
    data = yaml.safe_load((files(__name__) / "protocols.yaml").read_text(encoding="utf-8"))
    protocol = protocol or data["default_protocol"]
    require_choice("protocol", protocol, list(data["protocols"]))
    values = recursive_merge(data["default_inputs"], data["protocols"][protocol])
    for_many_electrons = values.pop("many_electrons", {})
    values = recursive_merge(values, for_many_electrons if many_electrons else {})
    for key, value in (overrides or {}).items():
        require_choice("override", key, list(data["default_inputs"]))
        if key in ("accuracy", "refinement_budget"):
            Plan.from_dict({"accuracy": 0.1, key: value})
        elif key.endswith(_NUMBERS):
            is_left_open = value is None and data["default_inputs"][key] is None
            is_positive = isinstance(value, int | float) and value > 0
            if not (is_left_open or is_positive):
                raise FrictionError(f"the override `{key}` cannot be {value!r}: give a positive number")
        elif key == "magnetization":
            _require_magnetization(value)
        elif key not in ("functional", "friction_with_mpi", "soft_pseudos") and not isinstance(value, Mapping):
            raise FrictionError(f"the override `{key}` cannot be {value!r}: give a mapping")
        if key.endswith("_pw") and not all(isinstance(namelist, Mapping) for namelist in value.values()):
            raise FrictionError(
                f"the override `{key}` holds namelists: write it like {{ELECTRONS: {{mixing_beta: 0.3}}}}"
            )
        values = recursive_merge(values, {key: normalised(value) if key.endswith("_pw") else value})
    MdParameters.from_dict(values["md"])
    Settings.from_dict(values["friction"])
    DisplacementSettings.from_dict(values["displacements"])
    PatternParameters.from_dict(values["calibration"])
    return values


def _require_magnetization(value: Any) -> None:
    is_mapping = isinstance(value, Mapping) and all(isinstance(start, int | float) for start in value.values())
    if not (value is None or is_mapping):
        raise FrictionError(
            f"the override `magnetization` cannot be {value!r}: give a number for each kind, as in magnetization.Fe=0.5"
        )


def _magnetization_of_kinds(structure: orm.StructureData, given: Mapping[str, float]) -> dict[str, float]:
    """Return the starting magnetisations by kind. An element that is no kind's name stands for all of its kinds."""
    names = structure.get_kind_names()
    for name in given:
        require_choice("kind", name, list(dict.fromkeys([*names, *(kind.symbol for kind in structure.kinds)])))
    of_elements = {kind.name: given[kind.symbol] for kind in structure.kinds if kind.symbol in set(given) - set(names)}
    return of_elements | {name: start for name, start in given.items() if name in names}


class Protocol:
    """A protocol applied to one material."""

    def __init__(
        self,
        structure: orm.StructureData,
        protocol: str | None = None,
        overrides: Mapping[str, Any] | None = None,
        pseudos: Any = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        values = protocol_values(protocol, overrides)
        self._structure, self._options = structure, dict(options or {})
        self._pseudos = choose_pseudos(structure, pseudos, values["functional"], bool(values["soft_pseudos"]))
        valences = [self._pseudos[name].node.z_valence for name in structure.get_site_kindnames()]
        self._values = protocol_values(protocol, overrides, sum(valences) >= _MANY_ELECTRONS * len(valences))
        self._overrides = dict(overrides or {})
        self.snapshot_count: int = self._values["snapshot_count"]
        self._magnetization = _magnetization_of_kinds(structure, self._values["magnetization"] or {})

    def plan(self, case: Mapping[str, Any], free_atoms: bool) -> orm.Dict:
        """Return the `plan` of coupling inputs from this protocol: the sizes that nobody has set are free."""
        values, current = self._values, sizes_of(case)
        given = {name for name in current if self._overrides.get(name) is not None}
        if not free_atoms:
            given.add("atoms")
        for name, steps in (("cutoff_Ry", ("scf", "nscf")), ("md_cutoff_Ry", ("md",))):
            if any("ecutwfc" in values[f"{step}_pw"].get("SYSTEM", {}) for step in steps):
                given.add(name)
        plan = {name: values[name] for name in ("accuracy", "refinement_budget")}
        plan["sizes"] = {name: value for name, value in current.items() if name not in given}
        plan |= {f"least_{name}": current[name] for name in ("cutoff_Ry", "md_cutoff_Ry") if name in current}
        if "accuracy" not in self._overrides:
            plan |= {"usual_atoms": values["atoms"], "usual_snapshot_count": values["snapshot_count"]}
        return orm.Dict(Plan.from_dict(plan).model_dump())

    def md_inputs(self, pw_code: Any, friction_code: Any = None) -> dict[str, Any]:
        """Return the inputs of `MdWorkChain` without the structure and the temperatures."""
        parameters = dict(self._values["md"])
        if "kpoint" in self._overrides.get("md", {}) or not self._overrides.keys().isdisjoint(_PW_DYNAMICS):
            parameters["auto_beyond_d_metals"] = self._overrides.get("md", {}).get("auto_beyond_d_metals", False)
        arguments = parameters.get("calculator_arguments", {})
        is_eam = "potential" in arguments and str(parameters.get("calculator")).lower() in ("auto", EAM)
        if is_eam and (needless := sorted(set(arguments) - {"potential"})):
            warn(
                "an EAM file states its own form and elements, so no further argument is needed: leave out the "
                f"argument {', '.join(needless)}"
            )
        # A file that the calculator reads belongs to the provenance.
        paths = {name: Path(value).expanduser() for name, value in arguments.items() if isinstance(value, str | Path)}
        stored = {name: orm.SinglefileData(path.absolute()) for name, path in paths.items() if path.is_file()}
        if stored:
            parameters["calculator_arguments"] = {name: arguments[name] for name in arguments if name not in stored}
        inputs = {"pw": self._pw("md", pw_code, "md_"), "parameters": orm.Dict(parameters)}
        if friction_code is not None and parameters.get("calculator"):
            inputs["calculator_job"] = self._serial_job(_code(friction_code))
        return inputs | ({"calculator_files": stored} if stored else {})

    def snapshot_inputs(self, pw_code: Any, friction_code: Any) -> dict[str, Any]:
        """Return the inputs of `SnapshotWorkChain` without the structure and the temperature."""
        values, code = self._values, _code(friction_code)
        inputs: dict[str, Any] = {step: {"pw": self._pw(step, pw_code, "")} for step in ("scf", "nscf")}
        # Any width will do to stand for one that is still to be planned.
        inputs |= {name: orm.Float(values[name] or 1) for name in ("scf_supercell_angstrom", "nscf_supercell_angstrom")}
        if not any(
            self._overrides.get(name) for name in ("scf_supercell_angstrom", "nscf_supercell_angstrom", "nscf_pw")
        ):
            inputs["skip_needless_nscf"] = orm.Bool(True)
        inputs["calibration"] = orm.Dict(values["calibration"])
        local = all(choice.kind == "local" for choice in self._pseudos.values())
        # A user who gives settings for the displacement of single atoms wants self-consistent screening.
        can_calibrate = local or "displacements" not in self._overrides
        can_calibrate &= pseudo_atom_obstacle(inputs["scf"]["pw"], self._structure) is None
        parameters = {"screening": protocol_screenings(inputs["scf"]["pw"], can_calibrate), **values["friction"]}
        friction, options = {"code": code, "parameters": orm.Dict(parameters)}, self._job_options(code)
        displaces = SELF_CONSISTENT in Settings.from_dict(parameters).screening
        if displaces or (not local and isinstance(_code(pw_code), orm.InstalledCode)):
            friction |= {"pw_code": _code(pw_code), "displacements": orm.Dict(values["displacements"])}
        if displaces:
            options["withmpi"] = False
        elif not (code.with_mpi or values["friction_with_mpi"]):
            options = on_one_machine(code.computer, options)
        return {**inputs, "friction": friction | {"metadata": {"options": options}}}

    def _serial_job(self, code: Any) -> dict[str, Any]:
        """Return the inputs of a job without MPI. A code that insists on MPI cannot run one, and gets none."""
        if code.with_mpi:
            return {}
        return {"code": code, "metadata": {"options": on_one_machine(code.computer, self._job_options(code))}}

    def _job_options(self, code: Any) -> dict[str, Any]:
        options = with_default_resources(code.computer, {"max_wallclock_seconds": 12 * 3600, **self._options})
        ranks = rank_count(code.computer, options)
        options.setdefault("withmpi", ranks > 1 if code.with_mpi is None else code.with_mpi)
        return options

    def _plans_cutoff(self, prefix: str) -> bool:
        is_given = not self._overrides.keys().isdisjoint((f"{prefix}cutoff_Ry", f"{prefix}cutoff_factor"))
        return "accuracy" in self._overrides and not is_given and not self._values[f"{prefix}cutoff_Ry"]

    def _pw(self, step: str, pw_code: Any, prefix: str) -> dict[str, Any]:
        values, code, choices = self._values, _code(pw_code), self._pseudos.values()
        recommended = max(choice.cutoff or float("inf") for choice in choices)
        cutoff = values[f"{prefix}cutoff_Ry"] or recommended * values[f"{prefix}cutoff_factor"]
        if self._plans_cutoff(prefix) and all(choice.one_per_cent_cutoff for choice in choices):
            hardest = max(choice.one_per_cent_cutoff or 0 for choice in choices)
            cutoff = math.ceil(cutoff_for_accuracy(hardest, values["accuracy"]))
        if cutoff == float("inf"):
            cutoff = values["cutoff_Ry"]
        if not cutoff:
            name = next(choice.node.filename for choice in choices if not choice.cutoff)
            raise FrictionError(
                f"{name} recommends no cutoff: find one with `aiida-friction cutoff {name}`, "
                "and give it as `cutoff_Ry` (--cutoff in the commands)"
            )
        ratio = values["density_cutoff_ratio"] or max(map(_density_cutoff_ratio, choices))
        system: dict[str, Any] = {"ecutwfc": float(cutoff), "ecutrho": float(ratio * cutoff)}
        system |= material_keywords(values["md_pw"]) | material_keywords(values["scf_pw"])
        if values["functional"]:
            system["input_dft"] = values["functional"]
        if self._magnetization:
            system |= {"nspin": 2, "starting_magnetization": dict(self._magnetization)}
        threshold = len(self._structure.sites) * values[f"{'md' if step == 'md' else 'scf'}_threshold_Ry_per_atom"]
        parameters = {"SYSTEM": system, "ELECTRONS": {"conv_thr": threshold}}
        if step == "nscf":
            scf = values["scf_pw"]
            system |= {key: value for key, value in scf.get("SYSTEM", {}).items() if key != "nbnd"}
            # The displaced scf runs of self-consistent screening start from this input.
            parameters["ELECTRONS"] |= {
                key: value for key, value in scf["ELECTRONS"].items() if key.startswith(("mixing_", "electron_maxstep"))
            }
        return {
            "code": code,
            "pseudos": {name: choice.node for name, choice in self._pseudos.items()},
            "parameters": orm.Dict(recursive_merge(parameters, values[f"{step}_pw"])),
            "metadata": {"options": self._job_options(code)},
        }


def _density_cutoff_ratio(pseudo: Choice) -> float:
    """Return the ecutrho/ecutwfc that a pseudopotential recommends, or else the usual one for its kind."""
    if pseudo.cutoff and pseudo.density_cutoff:
        return max(pseudo.density_cutoff / pseudo.cutoff, 4)
    return 8 if pseudo.kind in ("ultrasoft", "paw") else 4


def _code(code: Any) -> Any:
    return orm.load_code(code) if isinstance(code, str | int) else code
