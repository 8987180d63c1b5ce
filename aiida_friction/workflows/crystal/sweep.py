"""The coupling of a crystal over electron and ion temperatures and densities."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from aiida import orm
from aiida.engine import ExitCode, while_

from aiida_friction.calculations.averages import collect_points, point_label
from aiida_friction.calculations.crystal import PHONON_RUNS, crystal_label
from aiida_friction.calculations.crystal_cells import build_crystal, primitive_structure
from aiida_friction.errors import FrictionError
from aiida_friction.settings import require_choice
from aiida_friction.workflows import basics, reuse
from aiida_friction.workflows.case_inputs import Inputs, plain_inputs
from aiida_friction.workflows.children import SLOTS_EXTRA, ParentWorkChain
from aiida_friction.workflows.crystal import steps
from aiida_friction.workflows.crystal.checks import input_problem
from aiida_friction.workflows.crystal.ground_state import CrystalWorkChain
from aiida_friction.workflows.crystal.plan import CrystalPlan, cold_smearing_eV, first_sizes
from aiida_friction.workflows.crystal.protocol import sweep_inputs
from aiida_friction.workflows.planning import outlook
from aiida_friction.workflows.sweep import MAX_POINTS, MODES, define_sweep_outputs


class Point(NamedTuple):
    """One result: its output name, its state, the smearing of its ground state, and the digest of its inputs."""

    name: str
    density: float | None
    ti_eV: float
    te_eV: float
    smearing_eV: float
    key: str


class Case(NamedTuple):
    """One `CrystalWorkChain`. A hot one takes its phonons and its supercell from the `cold` case of its density."""

    density: float | None
    inputs: Inputs
    cold: str | None


def material_of(inputs: Mapping[str, Any]) -> str | orm.StructureData:
    return inputs["structure"] if "structure" in inputs else inputs["element"].value


def _prefix(density: float | None) -> str:
    return f"rho{density:.10g}_".replace(".", "p").replace("-", "m") if density else ""


def _case_name(density: float | None, smearing_eV: float) -> str:
    return _prefix(density) + point_label("te", smearing_eV)


def _points(inputs: Mapping[str, Any]) -> Iterator[Point]:
    cold_eV, is_fixed = cold_smearing_eV(inputs["crystal"]), inputs["mode"].value == "fixed-spectrum"
    densities = inputs["densities_g_per_cm3"].get_list() if "densities_g_per_cm3" in inputs else [None]
    electrons, ions = (sorted(set(inputs[port].get_list())) for port in ("te_eV", "ti_eV"))
    for density in dict.fromkeys(densities):
        shared = reuse.fingerprint(
            {**inputs["crystal"], "structure": primitive_structure(material_of(inputs), density)}
        )
        for ti, te in itertools.product(ions, electrons):
            smearing = cold_eV if is_fixed else max(te, cold_eV)
            label = crystal_label(ti, te)
            yield Point(_prefix(density) + label, density, ti, te, smearing, f"{shared}_{label}_{smearing:.10g}")


def known_results(inputs: Mapping[str, Any], program_version: Callable[[], str] | None = None) -> dict[str, orm.Node]:
    """Return, by output name, the results that earlier sweeps have finished with the friction program of today."""
    if not (inputs["reuse"] and inputs["clean_workdir"]):
        return {}
    names = {point.key: point.name for point in _points(inputs)}
    return reuse.finished_points(
        names, program_version or (lambda: reuse.reusable_version(inputs["crystal"]["friction"]))
    )


def sweep_cases(inputs: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Case]:
    """Return the runs that the points not yet known need, with the cold one of each density first."""
    cold_eV, cases = cold_smearing_eV(inputs["crystal"]), {}
    wanted = [point for point in _points(inputs) if point.name not in known]
    for density in dict.fromkeys(point.density for point in wanted):
        of_density = [point for point in wanted if point.density == density]
        structure = primitive_structure(material_of(inputs), density)
        # The hottest runs are the longest after the cold one, so they start first.
        for smearing in dict.fromkeys([cold_eV, *sorted((point.smearing_eV for point in of_density), reverse=True)]):
            points = [point for point in of_density if point.smearing_eV == smearing]
            case = plain_inputs(inputs["crystal"]) | {"structure": structure, "smearing_eV": orm.Float(smearing)}
            case |= {port: orm.List(sorted({getattr(point, port) for point in points})) for port in ("te_eV", "ti_eV")}
            cold = _case_name(density, cold_eV) if smearing > cold_eV else None
            cases[_case_name(density, smearing)] = Case(density, case, cold)
    return cases


def _with_supercell_of(phonon_runs: Mapping[str, orm.FolderData], plan: orm.Dict | None) -> orm.Dict:
    """Return the plan with the supercell of the cold crystal, since a change of supercell puts a step into G(T_e)."""
    job: Any = next(iter(phonon_runs.values())).creator
    return orm.Dict(CrystalPlan.from_node(plan).model_dump() | {"atoms": len(job.inputs.structure.sites)})


def sweep_problem(inputs: Mapping[str, Any], _: Any = None) -> str | None:
    """Return why a sweep could not run with these inputs."""
    if ("element" in inputs) == ("structure" in inputs):
        return "give either `element` or `structure`"
    lists = {port: inputs[port].get_list() for port in ("te_eV", "ti_eV", "densities_g_per_cm3") if port in inputs}
    for port, values in lists.items():
        if not values or not all(isinstance(value, int | float) and value > 0 for value in values):
            return f"`{port}` must hold positive numbers"
    if len(list(itertools.islice(itertools.product(*lists.values()), MAX_POINTS + 1))) > MAX_POINTS:
        return f"the sweep has more than {MAX_POINTS} state points: split it into several"
    for value in (*lists["te_eV"], *lists["ti_eV"]):
        if problem := basics.validate_temperature(orm.Float(value)):
            return problem
    try:
        require_choice("mode", inputs["mode"].value, MODES)
        return next(filter(None, (input_problem(case.inputs) for case in sweep_cases(inputs, {}).values())), None)
    except FrictionError as error:
        return str(error)


class CrystalSweepWorkChain(ParentWorkChain):
    """Computes the electron-phonon coupling of a perfect crystal over electron temperatures, ion temperatures and
    densities. It runs `friction.crystal` for each ground state, and reuses the state points that have finished before.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        varied = ("structure", "smearing_eV", "te_eV", "ti_eV", *PHONON_RUNS)
        spec.expose_inputs(CrystalWorkChain, "crystal", exclude=("clean_workdir", "max_concurrent", "reuse", *varied))
        spec.inputs["crystal"].validator = None
        spec.input(
            "element",
            valid_type=orm.Str,
            required=False,
            help="An element, which is computed in its measured crystal structure at room temperature. Give either "
            "this or `structure`.",
        )
        spec.input(
            "structure",
            valid_type=orm.StructureData,
            required=False,
            help="Any cell of an ordered crystal, which is reduced to the primitive cell. Give either this or "
            "`element`.",
        )
        spec.input("te_eV", valid_type=orm.List, help="The electron temperatures T_e, in eV.")
        spec.input("ti_eV", valid_type=orm.List, help="The ion temperatures T_i, in eV.")
        spec.input(
            "densities_g_per_cm3",
            valid_type=orm.List,
            required=False,
            help="The mass densities, to each of which the cell is scaled uniformly. By default the cell keeps its "
            "own density.",
        )
        spec.input(
            "mode",
            valid_type=orm.Str,
            default=lambda: orm.Str(MODES[0]),
            help="`self-consistent` computes the Kohn-Sham states anew at each T_e. `fixed-spectrum` uses those of "
            "the cold crystal, and changes only their occupations.",
        )
        basics.add_common_inputs(spec, concurrent=True)
        spec.inputs.validator = sweep_problem
        spec.outline(
            cls.setup,
            while_(cls.has_cases_left)(cls.start_cases, cls.wait_for_any, cls.inspect_cases),
            cls.results,
        )
        define_sweep_outputs(spec)

    @classmethod
    def get_builder_from_protocol(cls, pw_code: Any, friction_code: Any, **choices: Any) -> Any:
        """Return a builder. It takes the lists `te_eV` and `ti_eV`, and an `element` or a `structure`.

        It may take `densities_g_per_cm3`, `mode`, the `atoms` of the supercell, and `protocol`, `overrides`, `pseudos`,
        `options` and `accuracy` as `CouplingWorkChain.get_builder_from_protocol` does.
        """
        builder = cls.get_builder()
        builder._update(sweep_inputs(pw_code, friction_code, **choices))
        return builder

    def friction_inputs(self) -> Mapping[str, Any]:
        return self.inputs.crystal.friction

    @cached_property
    def _cases(self) -> dict[str, Case]:
        return sweep_cases(self.inputs, self.ctx.known)

    @cached_property
    def _planned_runs(self) -> dict[str, outlook.Run]:
        runs = {}
        for name, (density, inputs, _) in self._cases.items():
            title = f"T_e = {inputs['smearing_eV'].value:.4g} eV" + (f", {density:.4g} g/cm³" if density else "")
            jobs = steps.estimated_jobs(inputs, first_sizes(inputs))
            runs[name] = outlook.Run(title, len(inputs["te_eV"]) * len(inputs["ti_eV"]), outlook.step_costs(jobs))
        return runs

    def setup(self) -> None:
        self.ctx.known = known_results(self.inputs, self.program_version)
        self.ctx.pending, self.ctx.structures = list(self._cases), {}
        self._take_known_phonons()
        self.report(
            f"{len(self.ctx.known)} result(s) of earlier sweeps are reused, and {len(self.ctx.pending)} run(s) are "
            "needed"
        )

    def _take_known_phonons(self) -> None:
        """Give new hot points the phonons of the cold points that are known, whose run may have been refined."""
        cold_eV = cold_smearing_eV(self.inputs.crystal)
        for point in self._all_points:
            name = _case_name(point.density, point.smearing_eV)
            is_known_and_cold = point.smearing_eV == cold_eV and point.name in self.ctx.known
            if is_known_and_cold and name in self.ctx.pending and not len(self._cases[name].inputs["te_eV"]):
                creator = self.ctx.known[point.name].creator
                if creator and creator.caller and creator.caller.is_finished_ok:
                    self.ctx.children[name] = creator.caller
                    self.ctx.pending.remove(name)

    def has_cases_left(self) -> bool:
        return bool(self.ctx.pending or self.ctx.running)

    def _is_ready(self, name: str) -> bool:
        cold = self._cases[name].cold
        return cold is None or (cold in self.ctx.children and cold not in self.ctx.running)

    def start_cases(self) -> None:
        limit = basics.job_limit(self.inputs, self.inputs.crystal.scf.pw)
        ready = list(filter(self._is_ready, self.ctx.pending))
        for index, name in enumerate(ready):
            if (free := limit - self.taken_slots()) > 0:
                self._start_case(name, slots=max(free // (len(ready) - index), 1))
        if not self.ctx.pending and len(self.ctx.running) == 1:
            # The last run may use the slots that the others have left.
            self.ctx.children[next(iter(self.ctx.running))].base.extras.set(SLOTS_EXTRA, limit)
        started = {name: child.pk for name, child in self.ctx.children.items()}
        runs = [run._replace(pk=started.get(name)) for name, run in self._planned_runs.items()]
        outlook.store_runs(self, self.inputs.crystal.scf.pw, runs, len(self.ctx.known))

    def _start_case(self, name: str, slots: int) -> None:
        self.ctx.pending.remove(name)
        density, inputs, cold = self._cases[name]
        if cold and not self.ctx.children[cold].is_finished_ok:
            self.ctx.children[name], self.ctx.running[name] = self.ctx.children[cold], 0
            return
        if _prefix(density) not in self.ctx.structures:
            material = self.inputs.structure if "structure" in self.inputs else self.inputs.element
            self.ctx.structures[_prefix(density)] = build_crystal(material, orm.Float(density) if density else None)
        inputs = inputs | {"structure": self.ctx.structures[_prefix(density)], "max_concurrent": orm.Int(slots)}
        inputs |= {port: self.inputs[port] for port in ("clean_workdir", "reuse")}
        if cold:
            outputs = self.ctx.children[cold].outputs
            inputs |= {port: dict(outputs[port]) for port in PHONON_RUNS if port in outputs}
            inputs["plan"] = _with_supercell_of(inputs["phonons"], inputs.get("plan"))
        self.start(name, CrystalWorkChain, inputs, reusable=self.inputs.clean_workdir.value, slots=slots)

    def inspect_cases(self) -> None:
        """Mark the new results, so that a later sweep finds them even if this one is stopped."""
        ended = self.collect()
        for point in self._all_points:
            is_new = point.name not in self.ctx.known and _case_name(point.density, point.smearing_eV) in ended
            if is_new and (result := self._result(point)) is not None:
                result.base.extras.set(reuse.POINT_EXTRA, point.key)

    @cached_property
    def _all_points(self) -> list[Point]:
        return list(_points(self.inputs))

    def _result(self, point: Point) -> Any:
        """Return the point's result, or None if its run has failed."""
        if point.name in self.ctx.known:
            return self.ctx.known[point.name]
        child = self.ctx.children[_case_name(point.density, point.smearing_eV)]
        return child.outputs.results[crystal_label(point.ti_eV, point.te_eV)] if child.is_finished_ok else None

    def results(self) -> ExitCode | None:
        children = self.ctx.children
        failed = {name: basics.failure_of(child) for name, child in children.items() if not child.is_finished_ok}
        points = {point.name: result for point in self._all_points if (result := self._result(point)) is not None}
        if not points:
            return self.exit_codes.ERROR_ALL_POINTS_FAILED.format(failure=next(iter(failed.values())))
        self.out("results", points)
        self.out("table", collect_points(orm.Dict(failed), **points))
        for name, reason in failed.items():
            self.report(f"{name} failed in {reason}")
        return self.exit_codes.WARNING_SOME_POINTS_FAILED.format(names=", ".join(failed)) if failed else None
