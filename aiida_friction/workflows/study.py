"""What sweeps and convergence studies share: many coupling runs on as few MD and scf runs as can be."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from aiida import orm
from aiida.engine import while_

from aiida_friction.calculations.averages import mixed_versions_warning
from aiida_friction.calculations.structures import build_cell
from aiida_friction.workflows import basics, ground_states, reuse
from aiida_friction.workflows.case_inputs import CELL_PORTS, Inputs, example_structure, md_inputs, needs_md
from aiida_friction.workflows.case_inputs import plain_inputs as plain_inputs
from aiida_friction.workflows.case_inputs import with_friction as with_friction
from aiida_friction.workflows.children import SLOTS_EXTRA, ParentWorkChain
from aiida_friction.workflows.coupling import CouplingWorkChain
from aiida_friction.workflows.md import MdWorkChain
from aiida_friction.workflows.planning import cost, outlook
from aiida_friction.workflows.planning.feasibility import core_warnings


def md_key(case: Inputs) -> str | None:
    """Return what tells the MD runs of cases apart, or None if a case needs none."""
    return reuse.fingerprint(md_inputs(case, example_structure(case))) if needs_md(case) else None


def _snapshot_count(case: Inputs) -> int:
    return len(case.get("snapshots", ())) or case["snapshot_count"].value


class StudyWorkChain(ParentWorkChain):
    """Runs the cases named in `ctx.pending`, each as soon as its dynamics has ended and a slot is free.

    `ctx.ground_states` has the scf folders that finished cases have kept, in their order, for as long as another case
    may start from them. `ctx.sources` names the case whose folders each running one was given.
    """

    @classmethod
    def define_study(cls, spec: Any, varied: tuple[str, ...] = ()) -> None:
        hidden = ("clean_workdir", "max_concurrent", "reuse", "earlier_scf", "keep_scf", *varied)
        spec.expose_inputs(CouplingWorkChain, "coupling", exclude=hidden)
        spec.inputs["coupling"].validator = None
        basics.add_common_inputs(spec, concurrent=True)

    @classmethod
    def run_cases(cls) -> tuple[Any, ...]:
        """Return the steps of the outline that run all pending cases."""
        return (while_(cls.has_cases_left)(cls.start_children, cls.wait_for_any, cls.inspect_children),)

    def case(self, name: str) -> Inputs:
        """Return the coupling inputs of a case; they are rebuilt, as a checkpoint holds no unstored nodes."""
        raise NotImplementedError

    def inspect_case(self, name: str) -> None:
        """Look at a case that has ended, and maybe add others to `ctx.pending`."""

    def shares_ground_states(self) -> bool:
        """Whether a case gains from the scf of another on the same snapshots."""
        return False

    def must_wait(self, name: str) -> bool:
        """Whether a case had better wait for one that is running."""
        return False

    def may_add_cases(self) -> bool:
        """Whether more cases may come once none is pending."""
        return False

    def superseded_cases(self) -> set[str]:
        """Return the cases whose points a later one computes again."""
        return set()

    def known_points(self) -> int:
        """Return how many points need no case."""
        return 0

    def begin(self, names: list[str]) -> None:
        self.ctx.pending, self.ctx.ground_states, self.ctx.sources = list(names), [], {}
        self._note_outlook()
        for warning in dict.fromkeys(warning for name in names for warning in core_warnings(self.case(name))):
            self.report(f"warning: {warning}")

    @cached_property
    def _md_names(self) -> dict[str, str | None]:
        return {}

    def _md_name(self, name: str) -> str | None:
        if name not in self._md_names:
            key = md_key(self.case(name))
            self._md_names[name] = key and f"md_{key[:12]}"
        return self._md_names[name]

    def has_cases_left(self) -> bool:
        return bool(self.ctx.pending or self.ctx.running)

    def start_children(self) -> None:
        limit = basics.job_limit(self.inputs, self.inputs.coupling.snapshot.nscf.pw)
        ready: list[str] = []
        for name in list(self.ctx.pending):
            if self.taken_slots() + len(ready) >= limit:
                break
            md_name = self._md_name(name)
            if md_name and md_name not in self.ctx.children:
                self._start_md(md_name, self.case(name), limit)
            if md_name in self.ctx.running or self.must_wait(name):
                continue
            if md_name and not self.ctx.children[md_name].is_finished_ok:
                self.ctx.pending.remove(name)
                self.ctx.children[name], self.ctx.running[name] = self.ctx.children[md_name], 0
            else:
                ready.append(name)
        for index, name in enumerate(ready):
            # A run's last snapshot leaves its other slots idle, so it gets several only if no other run waits.
            share = max((limit - self.taken_slots()) // (len(ready) - index), 1)
            self._start_coupling(name, share)
        if not self.ctx.pending:
            self._share_out(limit)
        self._note_outlook()

    @cached_property
    def _planned_runs(self) -> dict[str, outlook.Run]:
        return {}

    def _note_outlook(self) -> None:
        runs = self._planned_runs
        for name in (*self.ctx.children, *self.ctx.pending):
            if name not in runs and not name.startswith("md_"):
                case = self.case(name)
                runs[name] = outlook.planned_run(case, cost.snapshot_jobs(case), outlook.point_count(case))
                if (md_name := self._md_name(name)) and md_name not in runs:
                    runs[md_name] = outlook.planned_run(case, cost.dynamics_jobs(case), points=0)
        started = {name: child.pk for name, child in self.ctx.children.items()}
        superseded = self.superseded_cases()
        current = [
            run._replace(pk=started.get(name), points=0 if name in superseded else run.points)
            for name, run in runs.items()
        ]
        outlook.store(self, self.inputs.coupling, current, self.known_points())

    def _start_md(self, md_name: str, case: Inputs, limit: int) -> None:
        cell = case["structure"] if "structure" in case else build_cell(*(case[port] for port in CELL_PORTS))
        inputs = {**md_inputs(case, cell), "clean_workdir": self.inputs.clean_workdir}
        # Its jobs may have more cores than those of the snapshots.
        slots = math.ceil(limit / basics.job_limit(self.inputs, case["md"]["pw"]))
        self.start(md_name, MdWorkChain, inputs, slots=slots)

    def _start_coupling(self, name: str, share: int) -> None:
        self.ctx.pending.remove(name)
        case = dict(self.case(name))
        if md_name := self._md_name(name):
            case = {port: value for port, value in case.items() if port not in (*CELL_PORTS[:3], "structure", "md")}
            case["trajectory"] = self.ctx.children[md_name].outputs.trajectory
        slots = min(share, _snapshot_count(case))
        case |= {
            "max_concurrent": orm.Int(slots),
            "clean_workdir": self.inputs.clean_workdir,
            "reuse": self.inputs.reuse,
        }
        if self.shares_ground_states():
            case["keep_scf"] = orm.Bool(True)
            if source := self._source(name):
                self.ctx.sources[name], case["earlier_scf"] = source[0], source[1]
        self.start(name, CouplingWorkChain, case, reusable=self.inputs.clean_workdir.value, slots=slots)

    def _source(self, name: str) -> Any:
        """Return the name and the scf folders of the case on the same snapshots that is nearest below in T_e."""
        te_eV = self.case(name)["te_eV"].value
        alike = [item for item in reversed(self.ctx.ground_states) if self._md_name(item[0]) == self._md_name(name)]
        cooler = [item for item in alike if self.case(item[0])["te_eV"].value <= te_eV]
        return max(cooler, key=lambda item: self.case(item[0])["te_eV"].value, default=None)

    def _share_out(self, limit: int) -> None:
        """Give the slots that no case waits for to the runs that have snapshots for them."""
        couplings = [name for name, slots in self.ctx.running.items() if slots and not name.startswith("md_")]
        while self.taken_slots() < limit:
            couplings = [name for name in couplings if self.ctx.running[name] < _snapshot_count(self.case(name))]
            if not couplings:
                return
            name = min(couplings, key=self.ctx.running.get)
            self.ctx.running[name] += 1
            self.ctx.children[name].base.extras.set(SLOTS_EXTRA, self.ctx.running[name])

    def inspect_children(self) -> None:
        for name in self.collect():
            child = self.ctx.children[name]
            if not name.startswith("md_"):
                self.ctx.sources.pop(name, None)
                # The folders of a run that was reused belong to another study.
                if child.pk in self.ctx.submitted and (folders := ground_states.kept_folders(child)):
                    self.ctx.ground_states.append([name, folders])
                self.inspect_case(name)
        if not self.may_add_cases():
            self.release_ground_states()

    def release_ground_states(self) -> None:
        """Delete the scf folders that no running case has and no pending one would take."""
        if not self.ctx.ground_states:
            return
        wanted = {
            *self.ctx.sources.values(),
            *(source[0] for name in self.ctx.pending if (source := self._source(name))),
        }
        before = self.ctx.ground_states
        self.ctx.ground_states = [item for item in before if item[0] in wanted]
        kept = {folder.pk for _, folders in self.ctx.ground_states for folder in folders.values()}
        spare = {folder.pk: folder for _, folders in before for folder in folders.values() if folder.pk not in kept}
        if self.inputs.clean_workdir:
            basics.clean_jobs(
                self, [job for folder in spare.values() for job in ground_states.jobs_of_ground_state(folder)]
            )

    def report_mixed_versions(self, points: Mapping[str, orm.Dict]) -> None:
        if warning := mixed_versions_warning(points.values()):
            self.report(f"warning: {warning}")

    def failures(self, names: list[str]) -> dict[str, str]:
        children = {name: self.ctx.children[name] for name in names}
        return {name: basics.failure_of(child) for name, child in children.items() if not child.is_finished_ok}
