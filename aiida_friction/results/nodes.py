"""The one place where results meet AiiDA. A result is the `Dict` of one screening and T_e of a coupling run."""

import functools
from dataclasses import replace
from typing import Any

import aiida
from aiida import orm
from aiida.common import LinkType
from aiida.common.exceptions import ConfigurationError, MultipleObjectsError, NotExistent
from aiida.manage.configuration import get_config

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.lattices import lattice_name
from aiida_friction.io.results import FrictionReport, Record
from aiida_friction.results.dataset import Dataset, Snapshot, from_report

POINT_FORMAT = "aiida-friction-point"


def load_profile(name: str | None) -> None:
    """Load the named profile; without a name, keep the loaded one or take the default."""
    try:
        aiida.load_profile(name)
    except ConfigurationError as error:
        known = get_config(create=True).profile_names if name else []
        if name and known and name not in known:
            raise FrictionError(
                f"the AiiDA profile {name!r} does not exist: choose among {', '.join(known)}"
            ) from error
        if name and not known:
            raise FrictionError(
                f"the AiiDA profile {name!r} does not exist, nor does any other: leave --profile out to have one made, "
                "or check AIIDA_PATH"
            ) from error
        raise FrictionError(f"cannot load the AiiDA profile ({error}): make one with `aiida-friction setup`") from error


def load_any(identifier: int | str | orm.Node) -> orm.Node:
    """Return the node with this PK or UUID."""
    if isinstance(identifier, orm.Node):
        return identifier
    try:
        return orm.load_node(identifier)
    except (NotExistent, MultipleObjectsError, ValueError) as error:
        raise FrictionError(
            f"this AiiDA profile has no single node with the number (PK) or UUID {identifier}: check it, and check "
            "--profile"
        ) from error


def results_of(identifier: int | str | orm.Node) -> list[orm.Dict]:
    """Return a result, or those of a coupling, sweep or convergence work chain."""
    node = load_any(identifier)
    if isinstance(node, orm.Dict) and node.get("format") == POINT_FORMAT:
        return [node]
    if isinstance(node, orm.WorkChainNode) and "results" in node.outputs:
        # A result may be linked under two names.
        return sorted({point.pk: point for point in node.outputs.results.values()}.values(), key=_order)
    raise FrictionError(
        f"node {node.pk} holds no results: give a result, or a sweep or other work chain that has finished with results"
    )


def _order(point: orm.Dict) -> tuple[Any, ...]:
    return round(point["density_g_per_cm3"], 6), point["ti_eV"] or 0, point["screening"], point["te_eV"], point.pk


def inputs_of(process: Any) -> dict[str, Any]:
    """Return the inputs in one query; `process.inputs` repeats that for every name."""
    return process.base.links.get_incoming(link_type=LinkType.INPUT_CALC).nested()


def friction_jobs(point: orm.Dict) -> dict[str, Any]:
    """Return the friction job of each snapshot behind a result. A crystal has no snapshots."""
    inputs = inputs_of(point.creator)
    return {name: inputs[name].creator for name in sorted(inputs) if name.startswith("snapshot_")}


def trajectory_of(point: orm.Dict) -> Any:
    """Return the trajectory that a result's snapshots were selected from, or None."""
    inputs = point.creator.inputs  # type: ignore[union-attr]
    return inputs.selection.creator.inputs.trajectory if "selection" in inputs else None


def report_of(job: orm.CalcJobNode) -> FrictionReport:
    """Return the report of a finished friction job, as its result file held it."""
    values, arrays = job.outputs.output_parameters.get_dict(), job.outputs.output_arrays

    def record(prefix: str, scalars: dict[str, Any]) -> Record:
        names = [name for name in arrays.get_arraynames() if name.startswith(f"{prefix}__")]
        return Record(scalars, {name.split("__")[1]: arrays.get_array(name) for name in names})

    results = [record(f"result{index}", scalars) for index, scalars in enumerate(values["results"])]
    system = record("system", values["system"])
    return FrictionReport(system, results, values["warnings"], values["settings"], values["program_version"])


def from_node(identifier: int | str | orm.Node) -> Dataset:
    """Return the dataset of a result, a friction job, or any of our work chains that has results."""
    node: Any = load_any(identifier)
    label = node.label or f"node {node.pk}"
    if isinstance(node, orm.ProcessNode) and "output_arrays" in node.outputs:
        return from_report(report_of(node.outputs.output_arrays.creator), label, node.uuid)
    points, read = results_of(node), functools.cache(lambda pk: report_of(orm.load_node(pk)))  # type: ignore[arg-type]
    snapshots = []
    for point in points:
        reports = [read(job.pk) for job in friction_jobs(point).values()]
        state = (point["screening"], point["te_eV"])
        snapshots.append(
            [
                Snapshot(report.system, result)
                for report in reports
                for result in report.results
                if (result.values["screening"], result.values["te_eV"]) == state
            ]
        )
    dataset = Dataset(
        label,
        [point.get_dict() | {"uuid": point.uuid} for point in points],
        snapshots,
        _dynamics(points[0]),
        lattice=_lattice(points[0]),
    )
    if isinstance(node, orm.ProcessNode) and "table" in node.outputs:
        table = node.outputs.table.get_dict()
        failures = [f"{name} failed in {reason}" for name, reason in table["failed"].items()]
        unconverged = [node.exit_message] if node.exit_message and not failures else []
        return replace(dataset, convergence=table if "parameter" in table else None, failures=[*failures, *unconverged])
    return dataset


def _lattice(point: Any) -> str | None:
    """Return the lattice of the cell that the dynamics of a solid has started from."""
    trajectory = trajectory_of(point)
    if point["phase"] == "liquid" or trajectory is None or trajectory.creator is None:
        return None
    start = inputs_of(trajectory.creator).get("structure")
    return None if start is None else lattice_name(start.get_ase(), ignore_elements=start.creator is not None)


def _dynamics(point: Any) -> dict[str, Any]:
    trajectory = trajectory_of(point)
    if trajectory is None:
        return {}
    pairs = point.creator.inputs.selection.creator.outputs.pair_distribution
    arrays = {name: pairs.get_array(name) for name in pairs.get_arraynames()}
    names = {"times", "temperatures_K", "target_temperatures_K"} & set(trajectory.get_arraynames())
    return (
        arrays
        | {name: trajectory.get_array(name) for name in names}
        | {"frames": point.creator.inputs.selection["frames"]}
    )
