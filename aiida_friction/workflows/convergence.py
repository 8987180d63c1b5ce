"""The convergence of the friction coefficient Γ with one numerical parameter, or its dependence on a model."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from aiida import orm
from aiida.engine import ExitCode, WorkChain, while_

from aiida_friction.calculations.friction import settings_of
from aiida_friction.calculations.verdict import MODELS, first_converged, judge_convergence
from aiida_friction.errors import FrictionError
from aiida_friction.physics.cells import cell_widths
from aiida_friction.physics.exchange_correlation import functional_name
from aiida_friction.settings import require_choice
from aiida_friction.workflows import basics, pw_inputs
from aiida_friction.workflows.case_inputs import Inputs, example_structure, plain_inputs, with_friction
from aiida_friction.workflows.coupling import CouplingWorkChain, check_cases
from aiida_friction.workflows.protocols.pseudos import choose_pseudos
from aiida_friction.workflows.screenings import protocol_screenings
from aiida_friction.workflows.study import StudyWorkChain

#: How each parameter grows in a refinement; a mesh grows by at least one point.
_GROWTH = {"bands": 1.25, "kpoints": 1.2, "cutoff": 1.3, "atoms": 2, "snapshots": 2}
PARAMETERS = (*_GROWTH, *MODELS)
# These take one nscf run for all their values.
_SHARED = ("bands", "screening")


# Two values can agree by chance, so a refinement needs two larger values that confirm the one that it recommends.
CONFIRMING_VALUES = 2


def _grown(parameter: str, values: list[Any], count: int) -> list[Any]:
    values = list(values)
    while len(values) < count:
        values.append(math.ceil(values[-1] * _GROWTH[parameter]))
    return values


def first_values(inputs: Mapping[str, Any]) -> list[Any]:
    """Return the values that a study starts with."""
    parameter, values = inputs["parameter"].value, inputs["values"].get_list()
    if parameter in MODELS:
        return values
    if not inputs["refine"]:
        return sorted(values)
    count = inputs["max_values"].value if parameter in _SHARED else CONFIRMING_VALUES + 1
    return _grown(parameter, sorted(values), count)


def _supercell(case: Inputs, size: int) -> float:
    return size * float(cell_widths(example_structure(case).cell).min())


def _varied(inputs: Mapping[str, Any], index: int, value: Any) -> tuple[Inputs, dict[str, Any]]:
    """Return the coupling inputs at one value, and the protocol overrides that stand for it."""
    case, parameter = plain_inputs(inputs["coupling"]), inputs["parameter"].value
    if parameter in _SHARED:
        settings = {parameter: value if parameter == "bands" else [value]}
        overrides = {"nscf_pw": {"SYSTEM": {"nbnd": value}}} if parameter == "bands" else {}
        return with_friction(case, **settings), overrides
    if parameter in ("atoms", "snapshots"):
        port = {"atoms": "atoms", "snapshots": "snapshot_count"}[parameter]
        return case | {port: orm.Int(value)}, {port: value}
    if parameter == "kpoints":
        case["snapshot"]["nscf"].pop("kpoints", None)
        case["snapshot"]["nscf_supercell_angstrom"] = orm.Float(_supercell(case, value))
        return case, {"nscf_supercell_angstrom": _supercell(case, value)}
    for job in (case["snapshot"]["scf"]["pw"], case["snapshot"]["nscf"]["pw"]):
        if parameter == "cutoff":
            job["parameters"] = pw_inputs.resized_parameters(job, value)
            continue
        parameters = pw_inputs.job_parameters(job)
        system = parameters["SYSTEM"]
        if pseudos := inputs.get("pseudos", {}).get(f"value_{index}"):
            job["pseudos"] = dict(pseudos)
            system.pop("input_dft", None)
        else:
            system["input_dft"] = value
        job["parameters"] = orm.Dict(parameters)
    return case, {"cutoff_Ry": value} if parameter == "cutoff" else {}


def convergence_cases(inputs: Mapping[str, Any], values: list[Any]) -> dict[str, Inputs]:
    """Return the coupling runs of these values."""
    cases = {f"value_{index}": _varied(inputs, index, value)[0] for index, value in enumerate(values)}
    if inputs["parameter"].value not in _SHARED:
        return cases
    first = cases.pop("value_0")
    first["snapshot"]["variations"] = {name: case["snapshot"]["friction"]["parameters"] for name, case in cases.items()}
    if inputs["parameter"].value == "bands":
        nscf = first["snapshot"]["nscf"]["pw"]
        parameters = pw_inputs.job_parameters(nscf)
        parameters["SYSTEM"]["nbnd"] = max(values)
        nscf["parameters"] = orm.Dict(parameters)
    return {"value_0": first}


def _validate_inputs(inputs: Mapping[str, Any], _: Any) -> str | None:
    parameter, values, coupling = inputs["parameter"].value, inputs["values"].get_list(), inputs["coupling"]
    try:
        require_choice("parameter", parameter, PARAMETERS)
        kinds = (str,) if parameter in MODELS else (int, float) if parameter == "cutoff" else (int,)
        if not all(type(value) in kinds and (parameter in MODELS or value > 0) for value in values):
            return f"the values of `{parameter}` must be {'names' if parameter in MODELS else 'positive whole numbers'}"
        if len(set(values)) < len(values) or len(values) < (1 if inputs["refine"] else 2):
            return "a convergence study compares values: give two or more different values, or one to refine from"
        if parameter in MODELS and inputs["refine"]:
            return f"a {parameter} is a choice of model and cannot be refined: list the values"
        if parameter == "snapshots" and coupling.get("snapshots"):
            return "the number of snapshots cannot be varied when they are given one by one: start from a trajectory"
        if coupling["snapshot"].get("variations"):
            return "the study chooses the friction jobs: leave `variations` out"
        structure = example_structure(coupling)
        electrons = sum(
            getattr(coupling["snapshot"]["nscf"]["pw"]["pseudos"].get(name), "z_valence", 0)
            for name in structure.get_site_kindnames()
        )
        if parameter == "bands" and min(values) <= electrons / 2:
            return (
                f"{min(values)} bands are all full, which leaves no empty states for transitions: start above "
                f"{electrons / 2:g}"
            )
        cases = convergence_cases(inputs, first_values(inputs))
        for case in cases.values():
            settings_of(case["snapshot"]["friction"])
        return check_cases(cases.values())
    except FrictionError as error:
        return str(error)


def _calibrate_only_if_all_can(builder: Any, overrides: Mapping[str, Any], functionals: list[Any]) -> None:
    """Give a study of functionals the default screening of the one that the pseudo-atoms cannot treat."""
    if "screening" in overrides.get("friction", {}):
        return
    try:
        for name in filter(str.isalnum, map(str, functionals)):
            functional_name(name)
    except FrictionError:
        snapshot = builder.coupling.snapshot
        screenings = protocol_screenings(snapshot.nscf.pw, can_calibrate=False)
        snapshot.friction.parameters = orm.Dict({**snapshot.friction.parameters, "screening": screenings})


def define_verdict(spec: Any) -> None:
    """Add the inputs, outputs and exit codes that every convergence study has."""
    spec.input(
        "tolerance",
        valid_type=orm.Float,
        default=lambda: orm.Float(0.02),
        validator=basics.validate_positive,
        help="A value counts as converged if its friction coefficient Γ, and that of every larger value, is within "
        "this relative difference of Γ at the last value.",
    )
    spec.input(
        "refine",
        valid_type=orm.Bool,
        default=lambda: orm.Bool(False),
        help="Keep adding larger values of the parameter until Γ has converged within `tolerance`.",
    )
    spec.input(
        "max_values",
        valid_type=orm.Int,
        default=lambda: orm.Int(6),
        validator=basics.validate_positive,
        help="The largest number of values that a study with `refine` computes.",
    )
    spec.output_namespace(
        "results",
        valid_type=orm.Dict,
        dynamic=True,
        help="One result for each value of the parameter, screening model and electron temperature.",
    )
    spec.output(
        "table",
        valid_type=orm.Dict,
        help="Γ and G_ei for each value of the parameter, with the relative deviation of Γ from that at the last "
        "value.",
    )
    spec.output(
        "recommended",
        valid_type=orm.Dict,
        help="Whether the study has converged, the cheapest converged value, and the protocol overrides that select "
        "it.",
    )
    spec.exit_code(
        401, "ERROR_ALL_VALUES_FAILED", "No value of the parameter gave a result. The first failed in {failure}"
    )
    spec.exit_code(
        501,
        "WARNING_SOME_VALUES_FAILED",
        "Some values of the parameter are missing from the table. The first failed in {failure}",
    )
    spec.exit_code(
        502,
        "WARNING_NOT_CONVERGED",
        "Γ has not converged to {tolerance:.1%} by {parameter} = {value}: add larger values, or loosen the tolerance.",
    )


class FinishedValue(NamedTuple):
    """One value of a study's parameter, the protocol overrides that select it, and its results by output name."""

    value: Any
    overrides: dict[str, Any]
    points: dict[str, orm.Dict]


def output_verdict(study: WorkChain, finished: list[FinishedValue], failed: dict[str, str]) -> ExitCode | None:
    """Attach the outputs of `define_verdict` to a study, and return its exit code. `failed` maps runs to reasons."""
    first_failure = next(iter(failed.values()), None)
    if not finished:
        return study.exit_codes.ERROR_ALL_VALUES_FAILED.format(failure=first_failure)
    parameter, tolerance = study.inputs.parameter.value, study.inputs.tolerance.value
    description = {
        "parameter": parameter,
        "tolerance": tolerance,
        "witnesses": CONFIRMING_VALUES if study.inputs.refine else 1,
        "steps": [[step.value, step.overrides, list(step.points)] for step in finished],
        "failed": failed,
    }
    points = {name: point for step in finished for name, point in step.points.items()}
    verdict = judge_convergence(orm.Dict(description), **points)
    study.out_many({"results": points, **verdict})
    if failed:
        return study.exit_codes.WARNING_SOME_VALUES_FAILED.format(failure=first_failure)
    if parameter not in MODELS and not verdict["recommended"]["converged"]:
        last_value = study.ctx.tried[-1]
        return study.exit_codes.WARNING_NOT_CONVERGED.format(tolerance=tolerance, parameter=parameter, value=last_value)
    return None


class ConvergenceWorkChain(StudyWorkChain):
    """Tests how the friction coefficient Γ from snapshots converges with one parameter.

    It computes a list of values, or adds larger ones until Γ has converged within a tolerance.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        cls.define_study(spec, varied=("plan",))
        spec.input("parameter", valid_type=orm.Str, help=f"The parameter to vary, one of {', '.join(PARAMETERS)}.")
        spec.input(
            "values",
            valid_type=orm.List,
            help="The values of the parameter. A cutoff is in Ry, and a k-point mesh is given by its points along "
            "the shortest axis of the cell.",
        )
        define_verdict(spec)
        spec.input_namespace(
            "pseudos",
            dynamic=True,
            required=False,
            help="In a study of functionals, the pseudopotentials of the values that have their own, under "
            "`value_INDEX.KIND`. INDEX counts the values from 0, and KIND is the name of a species.",
        )
        spec.inputs.validator = _validate_inputs
        spec.outline(
            cls.setup, while_(cls.has_cases_left)(*cls.run_cases(), cls.refine), cls.release_ground_states, cls.results
        )

    @classmethod
    def get_builder_from_protocol(
        cls, pw_code: Any, friction_code: Any, *, parameter: str, values: list[Any], **coupling: Any
    ) -> Any:
        """Return a builder; `coupling` takes the arguments of `CouplingWorkChain.get_builder_from_protocol`.

        A functional is a name for pw.x's `input_dft`, or else a UPF file or family, which brings its own.
        """
        builder = cls.get_builder()
        inputs = CouplingWorkChain.get_builder_from_protocol(pw_code, friction_code, **coupling)._inputs(prune=True)
        # The sizes are planned once, and only the parameter changes.
        for port in ("self_consistent_alias", "plan"):
            inputs.pop(port, None)
        inputs["snapshot"].pop("skip_needless_nscf", None)
        if parameter == "screening" and "self-consistent" in values:
            friction, pw = inputs["snapshot"]["friction"], inputs["snapshot"]["nscf"]["pw"]
            friction.setdefault("pw_code", pw["code"])
            friction["metadata"] = {"options": {**pw["metadata"]["options"], "withmpi": False}}
        builder._update(coupling=inputs)
        builder.parameter, builder["values"] = parameter, orm.List(list(values))
        if parameter == "functional":
            _calibrate_only_if_all_can(builder, coupling.get("overrides") or {}, values)
            sources = {f"value_{index}": value for index, value in enumerate(values) if not str(value).isalnum()}
            choices = {
                name: choose_pseudos(example_structure(inputs), source, None) for name, source in sources.items()
            }
            builder.pseudos = {
                name: {kind: choice.node for kind, choice in kinds.items()} for name, kinds in choices.items()
            }
        return builder

    def cases(self) -> dict[str, Inputs]:
        return convergence_cases(self.inputs, self.ctx.tried)

    def case(self, name: str) -> Inputs:
        if name not in self._known_cases:
            self._known_cases.update(self.cases())
        return self._known_cases[name]

    @cached_property
    def _known_cases(self) -> dict[str, Inputs]:
        return {}

    def shares_ground_states(self) -> bool:
        return self.inputs.parameter.value == "kpoints"

    def must_wait(self, name: str) -> bool:
        """All meshes take over the scf of the first that is not known yet."""
        if not self.shares_ground_states() or self.ctx.ground_states:
            return False
        return name != self.ctx.pending[0] or any(other.startswith("value_") for other in self.ctx.running)

    def may_add_cases(self) -> bool:
        return self.inputs.refine.value

    def setup(self) -> None:
        self.ctx.tried = first_values(self.inputs)
        self.begin(list(self.cases()))

    def _steps(self) -> dict[int, list[orm.Dict]]:
        """Return the results of each value that has them all; a mean over other snapshots would not compare."""
        shared, steps = self.inputs.parameter.value in _SHARED, {}
        for index in range(len(self.ctx.tried)):
            child = self.ctx.children["value_0" if shared else f"value_{index}"]
            if child.is_finished_ok or (shared and "results" in child.outputs):
                points = child.outputs.variations[f"value_{index}"] if shared and index else child.outputs.results
                distinct = {point.pk: point for point in points.values()}
                steps[index] = sorted(distinct.values(), key=lambda point: (point["screening"], point["te_eV"]))
        return steps

    def refine(self) -> None:
        parameter, count = self.inputs.parameter.value, len(self.ctx.tried)
        if not self.inputs.refine or count >= self.inputs.max_values.value or self.failures(list(self.cases())):
            return
        steps: list[Any] = list(self._steps().values())
        if first_converged(parameter, steps, self.inputs.tolerance.value, CONFIRMING_VALUES) is None:
            self.ctx.tried = _grown(parameter, self.ctx.tried, count + 1)
            self.ctx.pending = [f"value_{count}"]

    def results(self) -> ExitCode | None:
        finished = []
        for index, points in self._steps().items():
            value = self.ctx.tried[index]
            _, overrides = _varied(self.inputs, index, value)
            named = {f"value_{index}_{place}": point for place, point in enumerate(points)}
            finished.append(FinishedValue(value, overrides, named))
        self.report_mixed_versions({name: point for step in finished for name, point in step.points.items()})
        return output_verdict(self, finished, self.failures(list(self.cases())))
