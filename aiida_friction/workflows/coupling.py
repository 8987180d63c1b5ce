"""The friction coefficient Γ and the electron-ion coupling G_ei of one state point, averaged over snapshots."""

from collections.abc import Iterable, Mapping
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, if_, while_

from aiida_friction.calculations.averages import average_snapshots
from aiida_friction.calculations.structures import PHASES, build_cell
from aiida_friction.calculations.trajectories import checked_frames, select_snapshots
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.cell_checks import require_sense
from aiida_friction.settings import CALIBRATED, SELF_CONSISTENT, require_choice
from aiida_friction.workflows import basics, reuse
from aiida_friction.workflows.case_inputs import example_structure, md_inputs, needs_md
from aiida_friction.workflows.children import SLOTS_EXTRA, ParentWorkChain
from aiida_friction.workflows.md import MdWorkChain, check_md_inputs
from aiida_friction.workflows.md_plan import PW
from aiida_friction.workflows.planning import cost, outlook
from aiida_friction.workflows.planning.cases import Plan
from aiida_friction.workflows.planning.feasibility import core_warnings, require_feasible
from aiida_friction.workflows.protocols.builders import coupling_inputs
from aiida_friction.workflows.protocols.families import families_of
from aiida_friction.workflows.snapshot import SnapshotWorkChain
from aiida_friction.workflows.snapshot_inputs import check_snapshot_inputs, wants_cooler_scf


def production_mover(trajectory: orm.TrajectoryData | None) -> str:
    """Return the source of the forces in the production stage: `pw.x`, an ASE calculator, or `imported`."""
    if trajectory is None or "stages" not in trajectory.get_arraynames():
        return "imported"
    return trajectory.base.attributes.get("movers", {}).get("production", PW)


def _has_one_arrangement(trajectory: orm.TrajectoryData | None, phase: str) -> bool:
    """Whether the snapshots come from a solid mixture that `build_cell` has arranged at random."""
    if trajectory is None or trajectory.creator is None or phase == "liquid" or len(set(trajectory.symbols)) < 2:
        return False
    joined = trajectory.creator.inputs
    builder = joined.structure.creator if "structure" in joined else None
    return builder is not None and builder.process_label == "build_cell"


def with_aliases(inputs: Mapping[str, Any], points: Mapping[str, orm.Dict]) -> dict[str, orm.Dict]:
    """Return the results, and with `self_consistent_alias` the calibrated ones under that name too."""
    if not inputs.get("self_consistent_alias"):
        return dict(points)
    alias = SELF_CONSISTENT.replace("-", "_")
    return {name.replace(CALIBRATED, alias): point for name, point in points.items()} | dict(points)


def _require_sensible_cells(inputs: Mapping[str, Any]) -> None:
    if "trajectory" in inputs:
        checked_frames(inputs["trajectory"])
    cells = {f"the snapshot {name}": cell for name, cell in inputs.get("snapshots", {}).items()}
    if "structure" in inputs:
        cells["the structure"] = inputs["structure"]
    for name, cell in cells.items():
        require_sense([cell.get_ase()], name)


def check_coupling_inputs(inputs: Mapping[str, Any], _: Any = None) -> str | None:
    """Return why these inputs could give no result."""
    return check_cases([inputs])


def check_cases(cases: Iterable[Mapping[str, Any]]) -> str | None:
    """Return why one of a study's runs could give no result. They share the given cells, which are checked once."""
    problems = (_check_case(case, with_cells=index == 0) for index, case in enumerate(cases))
    return next(filter(None, problems), None)


def _check_case(inputs: Mapping[str, Any], with_cells: bool) -> str | None:
    try:
        require_choice("phase", inputs["phase"].value, PHASES)
        structure = example_structure(inputs)
        if with_cells:
            _require_sensible_cells(inputs)
    except FrictionError as error:
        return str(error)
    if needs_md(inputs):
        if not inputs.get("md") or "ti_eV" not in inputs:
            return "the molecular dynamics lacks its inputs: give `md` and `ti_eV`"
        if problem := check_md_inputs({**inputs["md"], "ti_eV": inputs["ti_eV"]}, structure):
            return problem
    if problem := check_snapshot_inputs(inputs["snapshot"], structure):
        return problem
    try:
        require_feasible(inputs)
    except FrictionError as error:
        return str(error)
    return None


def _of_older_programs(chains: Mapping[str, orm.WorkChainNode]) -> dict[str, str]:
    """Return, with the reason, the finished snapshots that another version has made than the one that ran last."""
    if not chains:
        return {}
    newest = max((chain.outputs.output_parameters for chain in chains.values()), key=lambda output: output.ctime)
    current, reasons = newest["program_version"], {}
    for name, chain in chains.items():
        if others := reuse.program_versions(chain) - {current}:
            reasons[name] = (
                f"{chain.process_label}<{chain.pk}>: the friction program has changed from {min(others)} to {current} "
                "during the run: run it again"
            )
    return reasons


class CouplingWorkChain(ParentWorkChain):
    """Computes the electron-ion coupling of a liquid or a thermally disordered solid at one state point. It runs the
    molecular dynamics, selects snapshots, computes the friction coefficient of each, and averages them.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        optional = {
            "required": False,
            "populate_defaults": False,
            "help": "The inputs of the molecular dynamics, which are needed with `element` or `structure`.",
        }
        spec.expose_inputs(
            MdWorkChain,
            "md",
            exclude=("structure", "ti_eV", "te_eV", "melt", "clean_workdir"),
            namespace_options=optional,
        )
        spec.input(
            "md.te_eV",
            valid_type=orm.Float,
            required=False,
            validator=basics.validate_temperature,
            help="The electron temperature during the molecular dynamics, in eV. By default it is `te_eV`.",
        )
        spec.input(
            "md.melt",
            valid_type=orm.Bool,
            required=False,
            help="Whether the cell is melted before it is equilibrated. By default, only a liquid is melted.",
        )
        spec.expose_inputs(
            SnapshotWorkChain, "snapshot", exclude=("structure", "te_eV", "clean_workdir", "earlier_scf", "keep_scf")
        )
        spec.inputs["md"].validator = spec.inputs["snapshot"].validator = None
        spec.input(
            "element",
            valid_type=orm.Str,
            required=False,
            help="The material from which a cell is built: an element's symbol, D or T, or a composition such as "
            "C:1,H:2. Give exactly one of `element`, `structure`, `trajectory` and `snapshots`.",
        )
        spec.input(
            "density_g_per_cm3",
            valid_type=orm.Float,
            required=False,
            help="The mass density of the cell that is built from `element`.",
        )
        spec.input(
            "atoms",
            valid_type=orm.Int,
            required=False,
            help="The number of atoms in the cell that is built from `element`.",
        )
        spec.input(
            "phase",
            valid_type=orm.Str,
            default=lambda: orm.Str("liquid"),
            help=f"The phase of the material, one of {', '.join(PHASES)}. `solid` stands for the element's own "
            "lattice.",
        )
        spec.input(
            "structure",
            valid_type=orm.StructureData,
            required=False,
            help="A cell of your own, from which the molecular dynamics starts.",
        )
        spec.input(
            "trajectory",
            valid_type=orm.TrajectoryData,
            required=False,
            help="An equilibrated trajectory from which the snapshots are selected. No molecular dynamics is run.",
        )
        spec.input_namespace(
            "snapshots",
            valid_type=orm.StructureData,
            dynamic=True,
            required=False,
            help="Configurations of the ions that are used as the snapshots. No molecular dynamics is run.",
        )
        spec.input(
            "ti_eV",
            valid_type=orm.Float,
            required=False,
            validator=basics.validate_temperature,
            help="The ion temperature T_i, in eV.",
        )
        spec.input(
            "te_eV",
            valid_type=orm.Float,
            validator=basics.validate_temperature,
            help="The electron temperature T_e at which the Kohn-Sham states are computed, in eV.",
        )
        spec.input(
            "snapshot_count",
            valid_type=orm.Int,
            default=lambda: orm.Int(5),
            validator=basics.validate_positive,
            help="The number of snapshots that are selected from the trajectory.",
        )
        spec.input(
            "self_consistent_alias",
            valid_type=orm.Bool,
            required=False,
            help="Also list each result with calibrated screening under an output name that starts with "
            "`self_consistent_`, for scripts that expect that name. The protocols set this for non-local "
            "pseudopotentials.",
        )
        spec.input(
            "plan",
            valid_type=orm.Dict,
            required=False,
            validator=lambda node, _: None if node is None else Plan.validate_node(node),
            help="The target accuracy, and the numerical parameters that a sweep may raise to reach it. "
            "`get_builder_from_protocol` fills this in.",
        )
        spec.input_namespace(
            "earlier_scf",
            valid_type=orm.RemoteData,
            dynamic=True,
            required=False,
            help="For each snapshot, by its name, the folder of an earlier scf run to reuse or to start from. See "
            "`earlier_scf` of `friction.snapshot`.",
        )
        spec.input(
            "keep_scf",
            valid_type=orm.Bool,
            required=False,
            help="Keep the folder of each snapshot's scf run, so that a later run can start from it.",
        )
        basics.add_common_inputs(spec, concurrent=True)
        spec.inputs.validator = check_coupling_inputs
        spec.outline(
            cls.setup,
            if_(cls.needs_md)(cls.run_md, cls.wait_for_all),
            cls.choose_snapshots,
            while_(cls.has_snapshots_left)(cls.run_snapshots, cls.wait_for_snapshots, cls.collect_snapshots),
            cls.results,
        )
        spec.output_namespace(
            "results",
            valid_type=orm.Dict,
            dynamic=True,
            help="Γ, G_ei and C_e with their uncertainties, averaged over the snapshots. There is one result for "
            "each screening model and electron temperature.",
        )
        spec.output_namespace(
            "variations",
            dynamic=True,
            required=False,
            help="The averaged results for each entry of the input `snapshot.variations`.",
        )
        spec.output(
            "trajectory",
            valid_type=orm.TrajectoryData,
            required=False,
            help="The trajectory from which the snapshots were selected.",
        )
        spec.output(
            "selection",
            valid_type=orm.Dict,
            required=False,
            help="The indices of the selected frames, the decorrelation time, and any warnings about the trajectory.",
        )
        spec.output(
            "pair_distribution",
            valid_type=orm.ArrayData,
            required=False,
            help="The pair distribution function g(r) of the ions in the production stage.",
        )
        spec.exit_code(401, "ERROR_MD_FAILED", "The molecular dynamics failed in {failure}")
        spec.exit_code(402, "ERROR_ALL_SNAPSHOTS_FAILED", "No snapshot gave a result. The first failed in {failure}")
        spec.exit_code(501, "WARNING_SOME_SNAPSHOTS_FAILED", "The results leave out the failed snapshots {names}.")

    @classmethod
    def get_builder_from_protocol(
        cls,
        pw_code: Any,
        friction_code: Any,
        *,
        te_eV: float,
        ti_eV: float | None = None,
        element: str | None = None,
        density_g_per_cm3: float | None = None,
        atoms: int | None = None,
        phase: str = "liquid",
        structure: orm.StructureData | None = None,
        trajectory: orm.TrajectoryData | None = None,
        snapshots: Mapping[str, orm.StructureData] | None = None,
        protocol: str | None = None,
        overrides: Mapping[str, Any] | None = None,
        pseudos: Any = None,
        options: Mapping[str, Any] | None = None,
        accuracy: float | None = None,
    ) -> Any:
        """Return a builder that is ready to run; docs/how-to/python.md describes the arguments."""
        built: dict[str, Any] = {"element": element, "density_g_per_cm3": density_g_per_cm3, "atoms": atoms}
        given: dict[str, Any] = {"structure": structure, "trajectory": trajectory, "snapshots": snapshots}
        choices: dict[str, Any] = {"protocol": protocol, "overrides": overrides, "pseudos": pseudos, "options": options}
        inputs = coupling_inputs(
            pw_code,
            friction_code,
            te_eV=te_eV,
            ti_eV=ti_eV,
            phase=phase,
            accuracy=accuracy,
            **built,
            **given,
            **choices,
        )
        builder = cls.get_builder()
        builder._update(inputs)
        return builder

    def setup(self) -> None:
        # A sweep or a study has already given these warnings for all of its runs.
        if not self.node.caller:
            for warning in core_warnings(self.inputs):
                self.report(f"warning: {warning}")
        self._note_outlook(with_dynamics=True)

    def _note_outlook(self, with_dynamics: bool) -> None:
        if not self.node.caller:
            jobs = (cost.dynamics_jobs(self.inputs) if with_dynamics else []) + cost.snapshot_jobs(self.inputs)
            run = outlook.planned_run(self.inputs, jobs, outlook.point_count(self.inputs))
            outlook.store(self, self.inputs, [run._replace(pk=self.node.pk)])

    def needs_md(self) -> bool:
        return needs_md(self.inputs)

    def run_md(self) -> None:
        cell = self.inputs.get("structure")
        if cell is None:
            cell = build_cell(*(self.inputs[name] for name in ("element", "density_g_per_cm3", "atoms", "phase")))
        self.start("md", MdWorkChain, {**md_inputs(self.inputs, cell), "clean_workdir": self.inputs.clean_workdir})

    def choose_snapshots(self) -> ExitCode | None:
        trajectory = self.inputs.get("trajectory")
        if self.needs_md():
            self.collect()
            md = self.ctx.children["md"]
            if not md.is_finished_ok:
                return self.exit_codes.ERROR_MD_FAILED.format(failure=basics.failure_of(md))
            trajectory = md.outputs.trajectory
        if trajectory is None:
            self.ctx.snapshots = dict(self.inputs.snapshots)
        else:
            chosen = select_snapshots(trajectory, self.inputs.snapshot_count, self.inputs.phase)
            self.ctx.snapshots = dict(chosen.pop("snapshots"))
            self.out_many({"trajectory": trajectory, **chosen})
            for warning in chosen["selection"]["warnings"]:
                self.report(f"warning: {warning}")
        self.ctx.pending = sorted(self.ctx.snapshots)
        self._note_outlook(with_dynamics=False)
        return None

    def has_snapshots_left(self) -> bool:
        return bool(self.ctx.pending or self.ctx.running)

    def run_snapshots(self) -> None:
        limit = max(
            basics.job_limit(self.inputs, self.inputs.snapshot.nscf.pw), self.node.base.extras.get(SLOTS_EXTRA, 0)
        )
        shared = {port: self.inputs[port] for port in ("te_eV", "clean_workdir", "keep_scf") if port in self.inputs}
        while self.ctx.pending and self.taken_slots() < limit:
            name = self.ctx.pending.pop(0)
            inputs = {**self.inputs.snapshot, **shared, "structure": self.ctx.snapshots[name]}
            # The shift of the Kohn-Sham eigenvalues with T_e hardly differs between snapshots, so only the last one
            # measures it. That frame is also selected when more snapshots are asked for.
            is_last = name == max(self.ctx.snapshots)
            if is_last and wants_cooler_scf(self.inputs.snapshot, inputs["structure"], self.inputs.te_eV.value):
                inputs["self_consistent_heat_capacity"] = orm.Bool(True)
            elif inputs.get("self_consistent_heat_capacity"):
                del inputs["self_consistent_heat_capacity"]
            if name in self.inputs.get("earlier_scf", {}):
                inputs["earlier_scf"] = self.inputs.earlier_scf[name]
            # A user who keeps the wavefunctions needs them, and an earlier run may have deleted its own.
            self.start(f"snapshot_{name}", SnapshotWorkChain, inputs, reusable=self.inputs.clean_workdir.value)

    def wait_for_snapshots(self) -> None:
        if self.ctx.pending:
            self.wait_for_any()
        else:
            self.wait_for_all()

    def collect_snapshots(self) -> None:
        self.collect()

    def _conditions(self) -> dict[str, Any]:
        pseudos = self.inputs.snapshot.nscf.pw.pseudos
        return {
            "ti_eV": self.inputs.ti_eV.value if "ti_eV" in self.inputs else None,
            "phase": self.inputs.phase.value,
            "target_accuracy": self.inputs.plan["accuracy"] if "plan" in self.inputs else None,
            "ion_dynamics": production_mover(self.outputs.get("trajectory")),
            "one_arrangement": _has_one_arrangement(self.outputs.get("trajectory"), self.inputs.phase.value),
            "pseudopotential_families": {name: ", ".join(families_of(node)) or None for name, node in pseudos.items()},
        }

    def results(self) -> ExitCode | None:
        chains = {name: self.ctx.children[f"snapshot_{name}"] for name in sorted(self.ctx.snapshots)}
        failed = {name: basics.failure_of(chain) for name, chain in chains.items() if not chain.is_finished_ok}
        failed |= _of_older_programs({name: chain for name, chain in chains.items() if name not in failed})
        succeeded = {f"snapshot_{name}": chain.outputs for name, chain in chains.items() if name not in failed}
        if not succeeded:
            return self.exit_codes.ERROR_ALL_SNAPSHOTS_FAILED.format(failure=next(iter(failed.values())))
        common = {"conditions": orm.Dict(self._conditions() | {"failed_snapshots": failed})}
        if "selection" in self.outputs:
            common["selection"] = self.outputs["selection"]
        if "level_shifts" in (last := succeeded[max(succeeded)]):
            common["level_shifts"] = last.level_shifts
        points = average_snapshots(**common, **{name: item.output_parameters for name, item in succeeded.items()})
        self.out("results", with_aliases(self.inputs, points))
        for variation in self.inputs.snapshot.get("variations", {}):
            points = average_snapshots(
                **common, **{name: item.variations[variation] for name, item in succeeded.items()}
            )
            self.out(f"variations.{variation}", points)
        return self.exit_codes.WARNING_SOME_SNAPSHOTS_FAILED.format(names=", ".join(failed)) if failed else None
