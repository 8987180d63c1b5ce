"""The results of a crystal that share one self-consistent ground state."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, while_

from aiida_friction.calculations.crystal import PHONON_RUNS, CrystalCalculation, crystal_points
from aiida_friction.calculations.crystal_cells import displace_one_atom
from aiida_friction.workflows import basics
from aiida_friction.workflows.case_inputs import plain_inputs
from aiida_friction.workflows.children import SLOTS_EXTRA, ParentWorkChain
from aiida_friction.workflows.crystal import steps
from aiida_friction.workflows.crystal.checks import input_notices, input_problem
from aiida_friction.workflows.crystal.plan import CrystalPlan, Sizes, first_sizes, has_spin
from aiida_friction.workflows.crystal.refinement import next_round
from aiida_friction.workflows.crystal.steps import Step
from aiida_friction.workflows.protocols.families import families_of
from aiida_friction.workflows.pw_base import PwBaseWorkChain, last_failure
from aiida_friction.workflows.remote import folder_exists

# In Bohr magnetons per atom. A magnet with less has lost its moment, and goes on without spin at half the cost.
_VANISHED_MOMENT = 0.02
_MOST_SUM_ATTEMPTS = 3


def _validate_temperatures(values: orm.List, _: Any) -> str | None:
    if not all(isinstance(value, int | float) for value in values.get_list()):
        return "give the temperatures as numbers in eV"
    return next(filter(None, (basics.validate_temperature(orm.Float(value)) for value in values.get_list())), None)


class CrystalWorkChain(ParentWorkChain):
    """Computes the electron-phonon coupling of a perfect crystal from one self-consistent ground state. It runs pw.x on
    the primitive cell and on supercells with a displaced atom, and evaluates the Kubo formula for each T_e and T_i.

    If a result misses the target accuracy, it is computed again with a larger value of the numerical parameter that
    contributes most to its uncertainty.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        hidden = (
            "clean_workdir",
            "kpoints",
            "kpoints_distance",
            "kpoints_force_parity",
            "pw.structure",
            "pw.parent_folder",
        )
        spec.expose_inputs(PwBaseWorkChain, namespace="scf", exclude=hidden)
        spec.expose_inputs(CrystalCalculation, namespace="friction", include=("code", "metadata"))
        spec.inputs["scf"].validator = spec.inputs["friction"].validator = None
        spec.input("structure", valid_type=orm.StructureData, help="The primitive cell of the crystal.")
        spec.input(
            "smearing_eV",
            valid_type=orm.Float,
            validator=basics.validate_temperature,
            help="The electron temperature (Fermi-Dirac smearing) of the self-consistent pw.x runs, in eV.",
        )
        temperatures = {"valid_type": orm.List, "validator": _validate_temperatures}
        spec.input(
            "te_eV",
            help="The electron temperatures at which the coupling is evaluated, in eV. If the list is empty, only "
            "the runs for the phonons are made.",
            **temperatures,
        )
        spec.input("ti_eV", help="The ion temperatures at which the coupling is evaluated, in eV.", **temperatures)
        spec.input(
            "plan",
            valid_type=orm.Dict,
            required=False,
            validator=CrystalPlan.validate_node,
            help="The target accuracy and the numerical parameters, with the keys of a protocol's `crystal`.",
        )
        for name, text in PHONON_RUNS.items():
            spec.input_namespace(name, valid_type=orm.FolderData, dynamic=True, required=False, help=text)
            spec.output_namespace(
                name,
                valid_type=orm.FolderData,
                dynamic=True,
                required=False,
                help=f"The retrieved files of this run's displaced supercells, for the input `{name}` of a run at a "
                "higher T_e.",
            )
        basics.add_common_inputs(spec, concurrent=True)
        spec.inputs.validator = lambda inputs, _: input_problem(inputs)
        spec.outline(
            cls.setup,
            while_(cls.has_work_left)(cls.start_steps, cls.wait_for_any, cls.inspect_steps),
            cls.results,
        )
        spec.output_namespace(
            "results",
            valid_type=orm.Dict,
            dynamic=True,
            required=False,
            help="One result for each pair of electron and ion temperatures.",
        )
        spec.exit_code(401, "ERROR_PW_FAILED", "The pw.x step {step} failed in {failure}")
        spec.exit_code(403, "ERROR_SUM_FAILED", "The Kubo sum failed in {failure}")

    @cached_property
    def _first_sizes(self) -> Sizes:
        return first_sizes(self.inputs)

    @cached_property
    def _known_sizes(self) -> dict[tuple[float, ...], Sizes]:
        return {}

    def _sizes(self) -> Sizes:
        """Each step of the outline asks for the sizes, and finding their meshes is slow."""
        key = tuple(value for _, value in sorted(self.ctx.sizes.items()))
        return self._known_sizes.setdefault(key, replace(self._first_sizes, **self.ctx.sizes))

    def setup(self) -> None:
        self.ctx.sizes, self.ctx.spent_seconds = self._first_sizes.to_dict(), 0.0
        # Whether a magnet keeps its moment is known after its first scf.
        self.ctx.with_spin = has_spin(self.inputs.scf.pw)
        self.ctx.is_spin_settled = not (self.ctx.with_spin and len(self.inputs.te_eV))
        self.ctx.sums, self.ctx.needs_sum, self.ctx.failed_sums = 0, bool(len(self.inputs.te_eV)), 0
        # The last round that has succeeded: its Kubo sum and sizes. And the step that has failed, if any.
        self.ctx.best_sum, self.ctx.best_sizes, self.ctx.failed = None, self.ctx.sizes, None

    def _steps(self) -> list[Step]:
        if not self.ctx.is_spin_settled:
            return [steps.scf_step(self._sizes(), with_spin=True)]
        return steps.pw_steps(self.inputs, self._sizes(), self.ctx.with_spin)

    def _is_done(self, name: str) -> bool:
        return name in self.ctx.children and name not in self.ctx.running

    def has_work_left(self) -> bool:
        if self.ctx.running or self.ctx.failed:
            return bool(self.ctx.running)
        return self.ctx.needs_sum or not all(self._is_done(step.name) for step in self._steps())

    def start_steps(self) -> None:
        if self.ctx.failed:
            return
        limit = max(basics.job_limit(self.inputs, self.inputs.scf.pw), self.node.base.extras.get(SLOTS_EXTRA, 0))
        wanted = self._steps()
        for step in wanted:
            is_ready = step.name not in self.ctx.children and (step.parent is None or self._is_done(step.parent))
            if is_ready and self.taken_slots() < limit:
                self._start_pw(step)
        if not self.ctx.running and self.ctx.needs_sum:
            self._start_sum(wanted)

    def _start_pw(self, step: Step) -> None:
        structure = self.inputs.structure
        if step.move:
            structure = displace_one_atom(structure, orm.Dict(step.move))
        inputs = plain_inputs(self.inputs.scf)
        inputs |= {"pw": steps.job_inputs(self.inputs, step, structure), "kpoints": steps.kpoints_of(step)}
        if step.parent:
            inputs["pw"]["parent_folder"] = self.ctx.children[step.parent].outputs.remote_folder
        # The bands are planned for the temperature, and the Kubo sum judges whether they suffice.
        handlers = inputs["handler_overrides"].get_dict() if "handler_overrides" in inputs else {}
        inputs["handler_overrides"] = orm.Dict(handlers | {"sanity_check_insufficient_bands": {"enabled": False}})
        self.start(step.name, PwBaseWorkChain, inputs)

    def _is_current(self, chain: orm.WorkChainNode) -> bool:
        """A finished pw.x step serves if its folder is still there. The phonons need only what was retrieved."""
        return not len(self.inputs.te_eV) or folder_exists(chain.outputs.remote_folder)

    def _outputs_of(self, wanted: list[Step], kind: str, port: str) -> dict[str, Any]:
        chains = [self.ctx.children[step.name] for step in wanted if step.kind == kind]
        return {f"run_{index}": chain.outputs[port] for index, chain in enumerate(chains)}

    def _start_sum(self, wanted: list[Step]) -> None:
        plan = self._first_sizes.plan
        parameters = {"te_eV": self.inputs.te_eV.get_list(), "ti_eV": self.inputs.ti_eV.get_list()}
        inputs = plain_inputs(self.inputs.friction)
        inputs["parameters"] = orm.Dict(parameters | {"accuracy": plan.accuracy, "max_memory_MB": plan.max_memory_MB})
        for port, kind in (("parent_folder", steps.NSCF), ("scf", steps.SCF), ("warmer_scf", steps.WARMER)):
            (inputs[port],) = self._outputs_of(wanted, kind, "remote_folder").values()
        for port, kind in (("displaced", steps.DISPLACED), ("coarse_displaced", steps.COARSE)):
            inputs[port] = self._outputs_of(wanted, kind, "remote_folder")
        inputs |= {port: dict(self.inputs[port]) for port in PHONON_RUNS if port in self.inputs}
        self.ctx.sums += 1
        self.start(f"{steps.SUM}_sum_{self.ctx.sums}", CrystalCalculation, inputs, reusable=False)

    def inspect_steps(self) -> None:
        for name in self.collect():
            child = self.ctx.children[name]
            if name.startswith(steps.SUM):
                self._inspect_sum(name)
            elif not child.is_finished_ok:
                self.ctx.failed = self.ctx.failed or name
            elif not self.ctx.is_spin_settled:
                moment = child.outputs.output_parameters["absolute_magnetization"] / len(self.inputs.structure.sites)
                self.ctx.is_spin_settled, self.ctx.with_spin = True, moment >= _VANISHED_MOMENT
                if not self.ctx.with_spin:
                    self.report(
                        "the crystal has no magnetic moment at this T_e, so the remaining runs are without spin "
                        "polarisation"
                    )

    def _inspect_sum(self, name: str) -> None:
        job = self.ctx.children[name]
        if not job.is_finished_ok:
            self.ctx.failed_sums += 1
            was_killed = job.exit_status == CrystalCalculation.exit_codes.ERROR_INTERRUPTED.status
            if not was_killed or self.ctx.failed_sums >= _MOST_SUM_ATTEMPTS:
                self.ctx.failed = name
            return
        self.ctx.best_sum, self.ctx.best_sizes = name, self.ctx.sizes
        results = job.outputs.output_parameters["results"]
        following = next_round(self.inputs, self._first_sizes, self._sizes(), self.ctx, results)
        self.ctx.needs_sum = following is not None
        if following:
            self.report(following.reason)
            self.ctx.sizes = following.sizes.to_dict()
            self.ctx.spent_seconds += following.core_seconds

    def results(self) -> ExitCode | None:
        if self.ctx.failed:
            child = self.ctx.children[self.ctx.failed]
            is_sum = self.ctx.failed.startswith(steps.SUM)
            failure = basics.failure_of(child) if is_sum else last_failure(child)
            if not self.ctx.best_sum:
                code = self.exit_codes.ERROR_SUM_FAILED if is_sum else self.exit_codes.ERROR_PW_FAILED
                return code.format(step=self.ctx.failed, failure=failure)
            self.report(f"keeping the earlier result, as {self.ctx.failed} failed in {failure}")
        self.ctx.sizes = self.ctx.best_sizes
        for port, kind in zip(PHONON_RUNS, (steps.DISPLACED, steps.COARSE), strict=True):
            for name, folder in self._outputs_of(self._steps(), kind, "retrieved").items():
                self.out(f"{port}.{name}", folder)
        if self.ctx.best_sum:
            output = self.ctx.children[self.ctx.best_sum].outputs.output_parameters
            self.out("results", crystal_points(orm.Dict(self._conditions()), output))
        if self.inputs.clean_workdir:
            self._clean()
        return None

    def _conditions(self) -> Mapping[str, Any]:
        families = {name: next(iter(families_of(node)), None) for name, node in self.inputs.scf.pw.pseudos.items()}
        return {
            "target_accuracy": self._first_sizes.plan.accuracy,
            "pseudopotential_families": families,
            "notices": [list(notice) for notice in input_notices(self.inputs)],
        }

    def _clean(self) -> None:
        """Delete the folders of all steps, also of those taken over, unless their own work chain was to keep them."""
        owned = [child for child in self.ctx.children.values() if child.caller.inputs.clean_workdir.value]
        jobs = [job for child in owned for job in (child, *child.called) if isinstance(job, orm.CalcJobNode)]
        basics.clean_jobs(self, jobs)
