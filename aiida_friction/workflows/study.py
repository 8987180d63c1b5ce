"""What sweeps and convergence studies share: many coupling runs on as few MD runs as can be."""

from collections.abc import Mapping
from typing import Any

from aiida import orm
from aiida.engine import while_

from aiida_friction.calculations.averages import mixed_versions_warning
from aiida_friction.calculations.structures import build_cell
from aiida_friction.workflows import _common, _reuse
from aiida_friction.workflows.coupling import CouplingWorkChain, example_structure, md_inputs, needs_md
from aiida_friction.workflows.md import MdWorkChain

Inputs = dict[str, Any]
_CELL_PORTS = ("element", "density_g_per_cm3", "atoms", "phase")


def plain_inputs(inputs: Mapping[str, Any]) -> Inputs:
    """Return nested inputs as dictionaries that may be changed, sharing the nodes."""
    return {key: plain_inputs(value) if isinstance(value, Mapping) else value for key, value in inputs.items()}


def with_friction(case: Inputs, **settings: Any) -> Inputs:
    """Return coupling inputs with changed `Settings`."""
    case = plain_inputs(case)
    friction = case["snapshot"]["friction"]
    friction["parameters"] = orm.Dict(
        {**(friction["parameters"].get_dict() if "parameters" in friction else {}), **settings}
    )
    return case


def md_key(case: Inputs) -> str | None:
    """Return what tells the MD runs of cases apart, or None if a case needs none."""
    return _reuse.fingerprint(md_inputs(case, example_structure(case))) if needs_md(case) else None


class StudyWorkChain(_reuse.ParentWorkChain):
    """Runs the cases named in `ctx.pending`: first each distinct MD, then the couplings."""

    @classmethod
    def define_study(cls, spec: Any, varied: tuple[str, ...] = ()) -> None:
        hidden = ("clean_workdir", "max_concurrent", "reuse", *varied)
        spec.expose_inputs(CouplingWorkChain, "coupling", exclude=hidden)
        spec.inputs["coupling"].validator = None
        _common.add_common_inputs(spec, concurrent=True)

    @classmethod
    def run_cases(cls) -> tuple[Any, ...]:
        """Return the steps of the outline that run all pending cases."""
        return while_(cls.has_md_left)(cls.run_mds), while_(cls.has_cases_left)(cls.run_couplings)

    def cases(self) -> dict[str, Inputs]:
        """Return the coupling inputs by name; they are rebuilt, as a checkpoint holds no unstored nodes."""
        raise NotImplementedError

    def _missing_mds(self) -> dict[str, Inputs]:
        cases = self.cases()
        keys = {md_key(cases[name]): cases[name] for name in self.ctx.pending}
        return {key: case for key, case in keys.items() if key and f"md_{key[:12]}" not in self.ctx.get("children", {})}

    def has_md_left(self) -> bool:
        return bool(self._missing_mds())

    def run_mds(self) -> None:
        free = _common.job_limit(self.inputs, self.inputs.coupling.md.pw)
        for key, case in self._missing_mds().items():
            if free:
                cell = case["structure"] if "structure" in case else build_cell(*(case[port] for port in _CELL_PORTS))
                inputs = {**md_inputs(case, cell), "clean_workdir": self.inputs.clean_workdir}
                free -= self.start(f"md_{key[:12]}", MdWorkChain, inputs)

    def has_cases_left(self) -> bool:
        return bool(self.ctx.pending)

    def run_couplings(self) -> None:
        free, cases = _common.job_limit(self.inputs, self.inputs.coupling.snapshot.nscf.pw), self.cases()
        while free and self.ctx.pending:
            name = self.ctx.pending.pop(0)
            case = cases[name]
            if key := md_key(case):
                md = self.ctx.children[f"md_{key[:12]}"]
                if not md.is_finished_ok:
                    self.ctx.children[name] = md
                    continue
                case = {
                    port: value for port, value in case.items() if port not in (*_CELL_PORTS[:3], "structure", "md")
                }
                case["trajectory"] = md.outputs.trajectory
            share = min(free, len(case.get("snapshots", ())) or case["snapshot_count"].value)
            common = {
                "max_concurrent": orm.Int(share),
                "clean_workdir": self.inputs.clean_workdir,
                "reuse": self.inputs.reuse,
            }
            free -= share * self.start(name, CouplingWorkChain, case | common, reusable=self.inputs.clean_workdir.value)

    def report_mixed_versions(self, points: Mapping[str, orm.Dict]) -> None:
        if warning := mixed_versions_warning(points.values()):
            self.report(f"warning: {warning}")

    def failures(self, names: list[str]) -> dict[str, str]:
        children = {name: self.ctx.children[name] for name in names}
        return {name: _common.failure_of(child) for name, child in children.items() if not child.is_finished_ok}
