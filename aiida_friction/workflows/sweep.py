"""Γ and G_ei over electron and ion temperatures and densities."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from aiida import orm
from aiida.engine import ExitCode

from aiida_friction.calculations.averages import collect_points, point_label
from aiida_friction.calculations.friction import settings_of
from aiida_friction.errors import FrictionError
from aiida_friction.settings import Settings, require_choice
from aiida_friction.workflows import reuse
from aiida_friction.workflows.basics import failure_of
from aiida_friction.workflows.case_inputs import (
    Inputs,
    example_structure,
    md_inputs,
    needs_md,
    plain_inputs,
    with_friction,
)
from aiida_friction.workflows.coupling import CouplingWorkChain, check_cases, with_aliases
from aiida_friction.workflows.planning.cases import planned, with_sizes
from aiida_friction.workflows.planning.outlook import point_count
from aiida_friction.workflows.planning.refinement import budget_seconds, next_refinement, why_worse, worst_point
from aiida_friction.workflows.screenings import snapshot_settings
from aiida_friction.workflows.study import StudyWorkChain

MODES = ("self-consistent", "fixed-spectrum")
MAX_POINTS = 5000
_MOST_ROUNDS = 5


class Point(NamedTuple):
    """One result of a sweep: its output name, the case that computes it, its label there, and its digest."""

    name: str
    case: str
    label: str
    te_eV: float
    key: str


def _unplanned_cases(inputs: Mapping[str, Any]) -> Iterator[tuple[str, str, list[float], Inputs]]:
    """Yield each coupling run: the name of its density and T_i, its own name, its T_e, and its inputs."""
    fixed = inputs["mode"].value == "fixed-spectrum"
    # Each T_e can start from the density of a cooler one.
    electrons = sorted(set(inputs["te_eV"].get_list()))
    groups = [electrons] if fixed else [[te] for te in electrons]
    densities, ions = (
        list(dict.fromkeys(inputs[port].get_list())) if port in inputs else [None]
        for port in ("densities_g_per_cm3", "ti_eV")
    )
    for density, ti, temperatures in itertools.product(densities, ions, groups):
        te = ti if fixed else temperatures[0]
        case = plain_inputs(inputs["coupling"])
        case |= {port: orm.Float(value) for port, value in (("density_g_per_cm3", density), ("ti_eV", ti)) if value}
        case["te_eV"] = orm.Float(te)
        if needs_md(case):
            case["md"]["te_eV"] = orm.Float(te if inputs["md_at_each_te"] else ti)
            if inputs["md_at_each_te"] and case["md"].get("parameters", {}).get("calculator_production"):
                # Only pw.x knows of T_e, unless the plasma is hot.
                case["md"]["parameters"] = orm.Dict({**case["md"]["parameters"], "calculator_production": None})
        state = "".join(
            f"{prefix}{value:.10g}_".replace(".", "p").replace("-", "m")
            for prefix, value in (("rho", density), ("ti", ti))
            if value
        )
        name = f"{state}fixed" if fixed else point_label(f"{state}te", te)
        yield state, name, temperatures, with_friction(case, te_eV=temperatures)


def _grid(inputs: Mapping[str, Any]) -> Iterator[tuple[Point, Inputs]]:
    """Yield each point with the planned inputs of the coupling run that computes it.

    The T_e of a fixed spectrum share one run, whose sizes depend on all of them. A point's digest has those sizes, so
    that its result serves only a sweep that would plan the same.
    """
    for state, name, temperatures, unplanned in _unplanned_cases(inputs):
        case = planned(unplanned)
        calculators = reuse.calculator_versions(md_inputs(case, example_structure(case))) if needs_md(case) else {}
        screenings = snapshot_settings(case["snapshot"], case["snapshot"]["friction"]["parameters"]).screening
        for te, screening in itertools.product(temperatures, screenings):
            label = point_label(screening, te)
            alone = with_friction(case, te_eV=[te], screening=[screening])
            key = reuse.fingerprint(alone | {"calculators": calculators})
            yield Point(f"{state}{label}", name, label, te, key), case


def known_results(inputs: Mapping[str, Any], program_version: Callable[[], str] | None = None) -> dict[str, orm.Node]:
    """Return, by output name, the results that earlier sweeps have finished with the friction program of today."""
    names = {point.key: point.name for point, _ in _grid(inputs)} if inputs["reuse"] and inputs["clean_workdir"] else {}
    friction = inputs["coupling"]["snapshot"]["friction"]
    return reuse.finished_points(names, program_version or (lambda: reuse.reusable_version(friction)))


def sweep_cases(inputs: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Inputs]:
    """Return the coupling runs that the points not yet known need."""
    cases: dict[str, Inputs] = {}
    temperatures: dict[str, set[float]] = {}
    for point, case in _grid(inputs):
        if point.name not in known:
            temperatures.setdefault(point.case, set()).add(point.te_eV)
            cases[point.case] = with_friction(case, te_eV=sorted(temperatures[point.case]))
    return cases


def _validate_temperatures(values: orm.List | None, _: Any) -> str | None:
    try:
        Settings(te_eV=None if values is None else tuple(values.get_list()))
    except FrictionError as error:
        return str(error)
    return None


def _validate_inputs(inputs: Mapping[str, Any], _: Any) -> str | None:
    coupling, fixed = inputs["coupling"], inputs["mode"].value == "fixed-spectrum"
    try:
        require_choice("mode", inputs["mode"].value, MODES)
    except FrictionError as error:
        return str(error)
    if "ti_eV" not in inputs and (fixed or needs_md(coupling)):
        return "the molecular dynamics and the fixed-spectrum mode need the ion temperature: give `ti_eV`"
    if not needs_md(coupling) and (len(inputs.get("ti_eV", [])) > 1 or inputs["md_at_each_te"]):
        return (
            "given snapshots or a given trajectory belong to one T_i, and no molecular dynamics is run for them: "
            "give one T_i without `md_at_each_te`, or start from an element or a structure"
        )
    if needs_md(coupling) and not coupling.get("md"):
        return "the molecular dynamics needs `coupling.md`"
    if fixed and inputs["md_at_each_te"]:
        return (
            "in the fixed-spectrum mode all T_e share one molecular dynamics run: use the self-consistent mode with "
            "`md_at_each_te`"
        )
    if coupling["snapshot"].get("variations") or settings_of(coupling["snapshot"]["friction"]).te_eV:
        return "the sweep chooses the friction jobs and their T_e: leave `variations` and the friction's `te_eV` out"
    densities = inputs.get("densities_g_per_cm3", [1])
    if not len(densities) or not all(isinstance(value, int | float) and value > 0 for value in densities):
        return "`densities_g_per_cm3` must hold positive numbers"
    if len(inputs["te_eV"]) * len(inputs.get("ti_eV", [1])) * len(densities) > MAX_POINTS:
        return f"the sweep has more than {MAX_POINTS} state points: split it into several"
    return check_cases(sweep_cases(inputs, {}).values())


def define_sweep_outputs(spec: Any) -> None:
    """Add the outputs and the exit codes that the sweeps of snapshots and of crystals share."""
    spec.output_namespace(
        "results",
        valid_type=orm.Dict,
        dynamic=True,
        help="One result for each state point (density, T_i, T_e) and screening model.",
    )
    spec.output(
        "table",
        valid_type=orm.Dict,
        help="A table with the main quantities of all state points, and the reasons for any failures.",
    )
    spec.exit_code(401, "ERROR_ALL_POINTS_FAILED", "No state point gave a result. The first failed in {failure}")
    spec.exit_code(
        501,
        "WARNING_SOME_POINTS_FAILED",
        "The runs {names} did not succeed. Run the same sweep again to compute only what is missing.",
    )


class SweepWorkChain(StudyWorkChain):
    """Computes the electron-ion coupling from snapshots over electron temperatures, ion temperatures and densities. It
    runs the molecular dynamics once for each density and T_i, and `friction.coupling` at each T_e. State points that
    have finished before are reused.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        cls.define_study(spec, varied=("te_eV", "ti_eV", "density_g_per_cm3"))
        spec.input(
            "te_eV", valid_type=orm.List, validator=_validate_temperatures, help="The electron temperatures T_e, in eV."
        )
        spec.input(
            "ti_eV",
            valid_type=orm.List,
            required=False,
            validator=_validate_temperatures,
            help="The ion temperatures T_i, in eV.",
        )
        spec.input(
            "densities_g_per_cm3",
            valid_type=orm.List,
            required=False,
            help="The mass densities of the cells that are built from `coupling.element`.",
        )
        spec.input(
            "mode",
            valid_type=orm.Str,
            default=lambda: orm.Str(MODES[0]),
            help="`self-consistent` computes the Kohn-Sham states anew at each T_e. `fixed-spectrum` computes them "
            "once, at T_e = T_i, and changes only their occupations.",
        )
        spec.input(
            "md_at_each_te",
            valid_type=orm.Bool,
            default=lambda: orm.Bool(False),
            help="Run separate molecular dynamics at each electron temperature. Otherwise all T_e share one "
            "trajectory, which is computed at T_e = T_i.",
        )
        spec.inputs.validator = _validate_inputs
        spec.outline(cls.setup, *cls.run_cases(), cls.results)
        define_sweep_outputs(spec)

    @classmethod
    def get_builder_from_protocol(
        cls,
        pw_code: Any,
        friction_code: Any,
        *,
        te_eV: list[float],
        ti_eV: list[float] | None = None,
        densities_g_per_cm3: list[float] | None = None,
        mode: str = MODES[0],
        md_at_each_te: bool = False,
        **material: Any,
    ) -> Any:
        """Return a builder; `material` takes the other arguments of `CouplingWorkChain.get_builder_from_protocol`."""
        density = densities_g_per_cm3[0] if densities_g_per_cm3 else None
        # Each point is planned anew for its own temperatures.
        coupling = CouplingWorkChain.get_builder_from_protocol(
            pw_code, friction_code, te_eV=1, density_g_per_cm3=density, **material
        )
        lists = {"te_eV": te_eV, "ti_eV": ti_eV, "densities_g_per_cm3": densities_g_per_cm3}
        builder = cls.get_builder()
        builder._update(
            {port: orm.List([float(value) for value in values]) for port, values in lists.items() if values is not None}
        )
        builder._update(
            coupling={
                port: value
                for port, value in coupling._inputs(prune=True).items()
                if port not in ("te_eV", "density_g_per_cm3")
            }
        )
        builder.mode, builder.md_at_each_te = mode, md_at_each_te
        return builder

    @cached_property
    def _first_cases(self) -> dict[str, Inputs]:
        return sweep_cases(self.inputs, self.ctx.known)

    @cached_property
    def _refined_cases(self) -> dict[str, Inputs]:
        return {}

    def case(self, name: str) -> Inputs:
        if name not in self.ctx.refinements:
            return self._first_cases[name]
        if name not in self._refined_cases:
            refinement = self.ctx.refinements[name]
            self._refined_cases[name] = with_sizes(self.case(refinement["after"]), refinement["sizes"])
        return self._refined_cases[name]

    def shares_ground_states(self) -> bool:
        return len(self._first_cases) > 1 or any(map(budget_seconds, self._first_cases.values()))

    def superseded_cases(self) -> set[str]:
        return {refinement["after"] for refinement in self.ctx.refinements.values()}

    def known_points(self) -> int:
        return self.ctx.known_points

    def setup(self) -> None:
        self.ctx.known = known_results(self.inputs, self.program_version)
        all_points = {(point.case, point.te_eV) for point, _ in _grid(self.inputs)}
        self.ctx.known_points = len(all_points) - sum(map(point_count, self._first_cases.values()))
        # The later rounds of the cases, and the round whose results count for each.
        self.ctx.refinements, self.ctx.best = {}, {name: name for name in self._first_cases}
        self.report(
            f"{len(self.ctx.known)} result(s) of earlier sweeps are reused, and {len(self._first_cases)} run(s) are "
            "needed"
        )
        self.begin(list(self._first_cases))

    def _worst_point(self, name: str) -> Mapping[str, Any]:
        return worst_point(result.get_dict() for result in self.ctx.children[name].outputs.results.values())

    def inspect_case(self, name: str) -> None:
        """Run a case again with a larger size, if it has missed its target and the budget allows."""
        child = self.ctx.children[name]
        done = self.ctx.refinements.get(name, {"first": name, "round": 1, "spent_seconds": 0})
        first = done["first"]
        if not child.is_finished_ok:
            if name != first:
                self.report(f"{first} keeps its earlier result, as {name} failed in {failure_of(child)}")
            return
        point = self._worst_point(name)
        if name != first and (reason := why_worse(point, self._worst_point(self.ctx.best[first]))):
            self.report(f"{first} keeps its earlier result, as {name} {reason}")
        else:
            self.ctx.best[first] = name
        seconds_left = budget_seconds(self.case(first)) - done["spent_seconds"]
        if done["round"] >= _MOST_ROUNDS or seconds_left <= 0:
            return
        reuses = self.inputs.reuse.value and self.inputs.clean_workdir.value
        if step := next_refinement(self.case(name), point, seconds_left, reuses):
            following = f"{first}_round{done['round'] + 1}"
            self.ctx.refinements[following] = {
                "first": first,
                "after": name,
                "round": done["round"] + 1,
                "sizes": step.sizes,
                "spent_seconds": done["spent_seconds"] + step.core_seconds,
            }
            self.ctx.pending.insert(0, following)
            self.report(f"{first}: {step.reason}")

    def results(self) -> ExitCode | None:
        failed, points = self.failures(list(self._first_cases)), dict(self.ctx.known)
        for point, _ in _grid(self.inputs):
            if point.name in points:
                continue
            outputs = self.ctx.children[self.ctx.best[point.case]].outputs
            if "results" in outputs:
                points[point.name] = outputs.results[point.label]
                if point.case not in failed:
                    points[point.name].base.extras.set(reuse.POINT_EXTRA, point.key)
        if not points:
            return self.exit_codes.ERROR_ALL_POINTS_FAILED.format(failure=next(iter(failed.values())))
        self.report_mixed_versions(points)
        self.out("results", with_aliases(self.inputs.coupling, points))
        self.out("table", collect_points(orm.Dict(failed), **points))
        for name, reason in failed.items():
            self.report(f"{name} failed in {reason}")
        return self.exit_codes.WARNING_SOME_POINTS_FAILED.format(names=", ".join(failed)) if failed else None
