"""The convergence of a crystal's friction coefficient Γ with one numerical parameter, or with the functional."""

import math
from collections.abc import Mapping
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, while_

from aiida_friction.calculations.verdict import first_converged
from aiida_friction.errors import FrictionError
from aiida_friction.settings import require_choice
from aiida_friction.workflows import basics, pw_inputs
from aiida_friction.workflows.case_inputs import Inputs, plain_inputs
from aiida_friction.workflows.children import ParentWorkChain
from aiida_friction.workflows.convergence import CONFIRMING_VALUES, FinishedValue, define_verdict, output_verdict
from aiida_friction.workflows.crystal.plan import (
    CrystalPlan,
    Sizes,
    cold_smearing_eV,
    distance_share,
    first_sizes,
    larger_supercell,
    mesh_share,
)
from aiida_friction.workflows.crystal.protocol import sweep_inputs
from aiida_friction.workflows.crystal.sweep import Case, CrystalSweepWorkChain, sweep_cases, sweep_problem

FUNCTIONAL = "functional"
#: How each parameter grows in a refinement. The supercell takes the next one that keeps the symmetry.
_GROWTH = {"bands": 1.25, "kpoints": 1.25, "supercell-kpoints": 1.4, "cutoff": 1.3}
PARAMETERS = (*_GROWTH, "atoms", FUNCTIONAL)


def _sizes(sweep: Mapping[str, Any]) -> Sizes:
    """Return the sizes of the run that gives the study's one point."""
    return first_sizes(list(sweep_cases(sweep, {}).values())[-1].inputs)


def varied_sweep(inputs: Mapping[str, Any], index: int, value: Any) -> tuple[Inputs, dict[str, Any]]:
    """Return the inputs of the sweep at one value, and the protocol overrides that stand for it."""
    sweep, parameter = plain_inputs(inputs["sweep"]), inputs["parameter"].value
    crystal, smearing_eV = sweep["crystal"], _sizes(sweep).smearing_eV
    changes, overrides = {}, dict[str, Any]()
    if parameter == "cutoff":
        crystal["scf"]["pw"]["parameters"] = pw_inputs.resized_parameters(crystal["scf"]["pw"], value)
        overrides = {"cutoff_Ry": value}
    elif parameter == FUNCTIONAL:
        crystal["scf"]["pw"] |= plain_inputs(inputs["functionals"][f"value_{index}"])
    elif parameter == "atoms":
        changes = overrides = {"atoms": value}
    else:
        # The plan's sizes are those of cold electrons, and the study's those at its own T_e.
        share = distance_share(smearing_eV, gives_phonons=smearing_eV <= cold_smearing_eV(crystal))
        changes = {
            "bands": {"bands": value},
            "kpoints": {"kpoint_mesh": round(value / mesh_share(smearing_eV), 6)},
            "supercell-kpoints": {"supercell_kpoint_distance": round(value / share, 6)},
        }[parameter]
        overrides = {"crystal": changes}
    # Only the parameter may change, and the sampling noise, a third of the accuracy, must stay within the tolerance.
    plan = CrystalPlan.from_node(crystal.get("plan")).model_dump() | changes | {"refinement_budget": 0}
    plan["accuracy"] = min(plan["accuracy"], inputs["tolerance"].value)
    crystal["plan"] = orm.Dict(CrystalPlan.from_dict(plan).model_dump())
    return sweep, overrides


def _grown(inputs: Mapping[str, Any], values: list[Any], count: int) -> list[Any]:
    """Return the values with larger ones added, up to a count or until there is no larger supercell."""
    parameter, values = inputs["parameter"].value, list(values)
    while len(values) < count:
        if parameter != "atoms":
            step = 2 if parameter == "kpoints" else 1
            values.append(step * math.ceil(values[-1] * _GROWTH[parameter] / step))
        elif larger := larger_supercell(_sizes(varied_sweep(inputs, 0, values[-1])[0]).supercell):
            values.append(larger.atom_count)
        else:
            break
    return values


def first_values(inputs: Mapping[str, Any]) -> list[Any]:
    """Return the values that a study starts with."""
    values = inputs["values"].get_list()
    if inputs["parameter"].value == FUNCTIONAL:
        return values
    return _grown(inputs, sorted(values), CONFIRMING_VALUES + 1 if inputs["refine"] else 0)


def first_cases(inputs: Mapping[str, Any]) -> dict[str, Case]:
    """Return the runs of the values that a study starts with. Steps that they share are computed only once."""
    sweeps = (varied_sweep(inputs, index, value)[0] for index, value in enumerate(first_values(inputs)))
    return {
        f"value_{index}_{name}": case
        for index, sweep in enumerate(sweeps)
        for name, case in sweep_cases(sweep, {}).items()
    }


def _validate_inputs(inputs: Mapping[str, Any], _: Any) -> str | None:
    parameter, values, sweep = inputs["parameter"].value, inputs["values"].get_list(), inputs["sweep"]
    if any(len(sweep.get(port, [1])) != 1 for port in ("te_eV", "ti_eV", "densities_g_per_cm3")):
        return "a convergence study is made at one state point: give one T_e, one T_i and at most one density"
    if len(set(values)) < len(values) or len(values) < (1 if inputs["refine"] else 2):
        return "a convergence study compares values: give two or more different values, or one to refine from"
    if parameter == FUNCTIONAL and (inputs["refine"] or len(inputs.get("functionals", {})) != len(values)):
        return "a functional is a choice of model and cannot be refined: list the values, each with its `functionals`"
    kinds = (int, float) if parameter in ("cutoff", "supercell-kpoints") else (int,)
    if parameter != FUNCTIONAL and not all(type(value) in kinds and value > 0 for value in values):
        return f"the values of `{parameter}` must be positive whole numbers"
    try:
        require_choice("parameter of a crystal", parameter, PARAMETERS)
        if problem := sweep_problem(sweep):
            return problem
        sweeps = [varied_sweep(inputs, index, value)[0] for index, value in enumerate(first_values(inputs))]
        return next(filter(None, map(sweep_problem, sweeps)), None) or _repeated_mesh(parameter, sweeps)
    except FrictionError as error:
        return str(error)


def _repeated_mesh(parameter: str, sweeps: list[Inputs]) -> str | None:
    """Two values that give one mesh would agree, and pass for convergence."""
    all_sizes = list(map(_sizes, sweeps)) if parameter.endswith("kpoints") else []
    meshes = [(sizes.dense_mesh.label, sizes.supercell_mesh(sizes.displacements[0]).label) for sizes in all_sizes]
    return (
        "two of the values give the same mesh of k-points: choose values that are further apart"
        if len(set(meshes)) < len(meshes)
        else None
    )


class CrystalConvergenceWorkChain(ParentWorkChain):
    """Tests how the electron-phonon coupling of a perfect crystal converges with one parameter.

    The values run one after the other, and share the pw.x runs that the parameter does not change.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.expose_inputs(CrystalSweepWorkChain, "sweep", exclude=("clean_workdir", "max_concurrent", "reuse"))
        spec.inputs["sweep"].validator = None
        spec.input("parameter", valid_type=orm.Str, help=f"The parameter to vary, one of {', '.join(PARAMETERS)}.")
        spec.input(
            "values",
            valid_type=orm.List,
            help="The values of the parameter. A cutoff is in Ry. The values of `kpoints` and `supercell-kpoints` "
            "are in the units of the protocol keys `crystal.kpoint_mesh` and "
            "`crystal.supercell_kpoint_distance`.",
        )
        spec.input_namespace(
            "functionals",
            dynamic=True,
            required=False,
            help="In a study of functionals, the pseudopotentials and the pw.x parameters of each value, under "
            "`value_INDEX.pseudos` and `value_INDEX.parameters`. INDEX counts the values from 0.",
        )
        define_verdict(spec)
        basics.add_common_inputs(spec, concurrent=True)
        spec.inputs.validator = _validate_inputs
        spec.outline(cls.setup, while_(cls.has_values_left)(cls.run_value, cls.wait_for_all, cls.refine), cls.results)

    @classmethod
    def get_builder_from_protocol(
        cls, pw_code: Any, friction_code: Any, *, parameter: str, values: list[Any], **sweep: Any
    ) -> Any:
        """Return a builder; `sweep` takes the arguments of `CrystalSweepWorkChain.get_builder_from_protocol`.

        A functional is a name such as PBE or PZ, or else a UPF file or family, which brings its own.
        """
        builder = cls.get_builder()
        builder._update(sweep=sweep_inputs(pw_code, friction_code, **sweep))
        builder.parameter, builder["values"] = parameter, orm.List(list(values))
        functionals = {}
        for index, value in enumerate(values if parameter == FUNCTIONAL else ()):
            by_name = {"overrides": {**(sweep.get("overrides") or {}), "functional": value}}
            changed = by_name if str(value).isalnum() else {"pseudos": value}
            pw = sweep_inputs(pw_code, friction_code, **(sweep | changed))["crystal"]["scf"]["pw"]
            functionals[f"value_{index}"] = {port: pw[port] for port in ("pseudos", "parameters")}
        builder._update(functionals=functionals)
        return builder

    def setup(self) -> None:
        self.ctx.tried = first_values(self.inputs)

    def has_values_left(self) -> bool:
        return len(self.ctx.children) < len(self.ctx.tried)

    def run_value(self) -> None:
        index = len(self.ctx.children)
        sweep, _ = varied_sweep(self.inputs, index, self.ctx.tried[index])
        sweep |= {port: self.inputs[port] for port in ("max_concurrent", "reuse") if port in self.inputs}
        self.start(f"value_{index}", CrystalSweepWorkChain, sweep | {"clean_workdir": orm.Bool(False)}, reusable=False)

    def _points(self) -> dict[int, orm.Dict]:
        """Return the only result of each value that has succeeded, by the index of the value."""
        points = {}
        for index in range(len(self.ctx.children)):
            child = self.ctx.children[f"value_{index}"]
            if child.is_finished_ok:
                points[index] = next(iter(child.outputs.results.values()))
        return points

    def refine(self) -> None:
        self.collect()
        points, count = self._points(), len(self.ctx.tried)
        if self.inputs.refine and len(points) == count < self.inputs.max_values.value:
            steps = [[point.get_dict()] for point in points.values()]
            if (
                first_converged(self.inputs.parameter.value, steps, self.inputs.tolerance.value, CONFIRMING_VALUES)
                is None
            ):
                self.ctx.tried = _grown(self.inputs, self.ctx.tried, count + 1)

    def results(self) -> ExitCode | None:
        failed = {
            name: basics.failure_of(child) for name, child in self.ctx.children.items() if not child.is_finished_ok
        }
        finished = []
        for index, point in self._points().items():
            value = self.ctx.tried[index]
            _, overrides = varied_sweep(self.inputs, index, value)
            finished.append(FinishedValue(value, overrides, {f"value_{index}": point}))
        exit_code = output_verdict(self, finished, failed)
        if self.inputs.clean_workdir and not failed:
            basics.clean_remote_folders(self)
        return exit_code
