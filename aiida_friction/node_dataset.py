"""The dataset of an AiiDA node."""

import functools
from dataclasses import replace
from typing import Any

from aiida import orm

from aiida_friction import provenance
from aiida_friction.dataset import Dataset, Snapshot, from_report
from aiida_friction.parsers.friction import report_of


def from_node(identifier: int | str | orm.Node) -> Dataset:
    """Return the dataset of a result, a friction job, or any of our work chains that has results."""
    node: Any = provenance.load_any(identifier)
    label = node.label or f"node {node.pk}"
    if isinstance(node, orm.ProcessNode) and "output_arrays" in node.outputs:
        return from_report(report_of(node.outputs.output_arrays.creator), label, node.uuid)
    points, read = provenance.results_of(node), functools.cache(lambda pk: report_of(orm.load_node(pk)))  # type: ignore[arg-type]
    snapshots = []
    for point in points:
        reports = [read(job.pk) for job in provenance.friction_jobs(point).values()]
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
        label, [point.get_dict() | {"uuid": point.uuid} for point in points], snapshots, _dynamics(points[0])
    )
    if isinstance(node, orm.ProcessNode) and "table" in node.outputs:
        table = node.outputs.table.get_dict()
        failures = [f"{name} failed in {reason}" for name, reason in table["failed"].items()]
        unconverged = [node.exit_message] if node.exit_message and not failures else []
        return replace(dataset, convergence=table if "parameter" in table else None, failures=[*failures, *unconverged])
    return dataset


def _dynamics(point: Any) -> dict[str, Any]:
    trajectory = provenance.trajectory_of(point)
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
