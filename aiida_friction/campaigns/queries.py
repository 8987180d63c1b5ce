"""Finds results, and tells where they came from."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from aiida import orm
from aiida.common.hashing import make_hash

from aiida_friction.calculations.crystal import PHONON_RUNS, REMOTE_RUNS
from aiida_friction.campaigns.rerun_jobs import choose_codes_and_options
from aiida_friction.errors import FrictionError
from aiida_friction.io.tabular.columns import FILTERS
from aiida_friction.io.text import brief
from aiida_friction.results.nodes import POINT_FORMAT, friction_jobs, inputs_of, load_any, results_of, trajectory_of
from aiida_friction.settings import CRYSTAL, require_choice
from aiida_friction.workflows.case_inputs import plain_inputs
from aiida_friction.workflows.coupling import CouplingWorkChain
from aiida_friction.workflows.crystal.sweep import CrystalSweepWorkChain

# Wide enough to match 1160 K with 0.1 eV.
_MATCH = 1e-3


def find_results(**filters: Any) -> list[dict[str, Any]]:
    """Return the matching results with their `uuid`, `pk` and `ctime`, oldest first, in one query.

    A filter is any of `FILTERS`. Real numbers match to 0.1 %, and a pair (low, high) is a range.
    """
    conditions: dict[str, Any] = {"attributes.format": POINT_FORMAT}
    for name, value in filters.items():
        require_choice("filter", name, FILTERS)
        is_range = isinstance(value, tuple | list)
        is_real_number = name.endswith(("_eV", "_cm3", "_Ry")) and value is not None
        if is_range or is_real_number:
            low, high = value if is_range else (value, value)
            if not (isinstance(low, int | float) and isinstance(high, int | float)):
                raise FrictionError(f"the filter {name} cannot be {value!r}: give a number in the unit of its name")
            conditions[f"attributes.{name}"] = {"and": [{">=": low * (1 - _MATCH)}, {"<=": high * (1 + _MATCH)}]}
        elif value is not None:
            conditions[f"attributes.{name}"] = value
    query = orm.QueryBuilder().append(
        orm.Dict, filters=conditions, project=["attributes", "uuid", "id", "ctime"], tag="point"
    )
    rows = query.order_by({"point": "id"}).all()
    return [{**values, "uuid": uuid, "pk": pk, "ctime": ctime.isoformat()} for values, uuid, pk, ctime in rows]


def _single(identifier: int | str | orm.Node) -> orm.Dict:
    points = results_of(identifier)
    if len(points) > 1:
        raise FrictionError(
            f"that node has {len(points)} results: choose one of {', '.join(str(point.pk) for point in points[:20])}"
        )
    return points[0]


def _pw_job(job: Any) -> dict[str, Any]:
    inputs = inputs_of(job)
    output = job.base.links.get_outgoing(link_label_filter="output_parameters").first()
    return {
        "uuid": job.uuid,
        "code": inputs["code"].label,
        "version": output.node.get("creator_version") if output else None,
        "parameters": inputs["parameters"].get_dict(),
        "kpoints": inputs["kpoints"].base.attributes.get("mesh", None) or len(inputs["kpoints"].get_kpoints()),
        "pseudopotentials": {
            name: {"file": node.filename, "md5": node.md5} for name, node in inputs["pseudos"].items()
        },
    }


def _snapshot(job: Any) -> dict[str, Any]:
    inputs = inputs_of(job)
    nscf = scf = inputs["parent_folder"].creator
    while (scf_inputs := inputs_of(scf))["parameters"]["CONTROL"]["calculation"] != "scf":
        scf = scf_inputs["parent_folder"].creator
    patterns = inputs.get("pattern_folders", {})
    return {
        "structure": _structure(scf_inputs["structure"]),
        "scf": _pw_job(scf),
        "nscf": _pw_job(nscf),
        "patterns": [_pw_job(patterns[name].creator) for name in sorted(patterns)],
        "friction": _friction_job(job),
    }


def _structure(structure: orm.StructureData) -> dict[str, Any]:
    return {
        "uuid": structure.uuid,
        "formula": structure.get_formula(),
        "hash": make_hash([structure.base.attributes.get(name) for name in ("cell", "kinds", "sites")]),
    }


def _friction_job(job: Any) -> dict[str, Any]:
    output = job.outputs.output_parameters
    return {
        "uuid": job.uuid,
        "code": job.inputs.code.label,
        "version": output["program_version"],
        "settings": output["settings"],
    }


def _crystal_runs(job: Any) -> dict[str, Any]:
    inputs = inputs_of(job)
    primitive = {"scf": inputs["scf"], "warmer_scf": inputs["warmer_scf"], "nscf": inputs["parent_folder"]}
    supercells = {port: inputs[port] for port in (*REMOTE_RUNS, *PHONON_RUNS) if port in inputs}
    return {
        "structure": _structure(inputs["scf"].creator.inputs.structure),
        **{name: _pw_job(folder.creator) for name, folder in primitive.items()},
        **{port: [_pw_job(runs[name].creator) for name in sorted(runs)] for port, runs in supercells.items()},
        "friction": _friction_job(job),
    }


def _segment(step: Any) -> dict[str, Any]:
    if "pseudos" in step.inputs:
        return _pw_job(step)
    return {"uuid": step.uuid, "parameters": step.inputs.parameters.get_dict()}


def lineage(identifier: int | str | orm.Node) -> dict[str, Any]:
    """Return everything behind one result as JSON values: structures, checksums, inputs and versions."""
    point = _single(identifier)
    creator: Any = point.creator
    described = {
        "uuid": point.uuid,
        "result": point.get_dict(),
        "aiida_version": creator.base.attributes.get("version")["core"],
    }
    if point["phase"] == CRYSTAL:
        return described | _crystal_runs(creator.inputs.output_parameters.creator)
    if (trajectory := trajectory_of(point)) is not None:
        joined = inputs_of(trajectory.creator) if trajectory.creator else {}
        segments = {name: _segment(joined[name].creator) for name in sorted(joined) if name.startswith("segment_")}
        described["trajectory"] = {
            "uuid": trajectory.uuid,
            "selection": creator.inputs.selection.get_dict(),
            "segments": segments,
        }
    return described | {"snapshots": [_snapshot(job) for job in friction_jobs(point).values()]}


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        yield path, value
        return
    for key, item in value.items():
        if key != "uuid":
            yield from _leaves(item, f"{path}.{key}" if path else key)


def differences(first: int | str | orm.Node, second: int | str | orm.Node) -> dict[str, tuple[Any, Any]]:
    """Return the two values of each entry of `lineage` in which two results differ, by its dotted path."""
    one, other = (dict(_leaves(lineage(identifier))) for identifier in (first, second))
    return {path: (one.get(path), other.get(path)) for path in one | other if one.get(path) != other.get(path)}


def export_archive(identifiers: Iterable[int | str | orm.Node], path: str | Path) -> None:
    """Write an AiiDA archive of these nodes and all that they came from."""
    from aiida.tools.archive import ExportValidationError, create_archive

    if Path(path).exists() or not Path(path).parent.is_dir():
        raise FrictionError(f"{path} already exists, or its folder is missing: choose another name")
    try:
        create_archive([load_any(identifier) for identifier in identifiers], filename=Path(path))
    except ExportValidationError as error:
        raise FrictionError(
            f"AiiDA cannot archive an unfinished process ({brief(error)}): wait until it has ended, or run `verdi "
            "process repair`"
        ) from error


def recompute_builder(
    identifier: int | str | orm.Node, pw_code: Any = None, friction_code: Any = None, allow_code: bool = False
) -> Any:
    """Return a builder that computes a result again from its stored cells, with the same or other codes.

    The stored codes and job options of an archive hold shell commands, which are used only with `allow_code`.
    """
    point = _single(identifier)
    if point["phase"] == CRYSTAL:
        return _crystal_recompute_builder(point, pw_code, friction_code, allow_code)
    jobs = friction_jobs(point)
    job = next(iter(jobs.values()))
    inputs = plain_inputs(job.caller.get_builder_restart()._inputs(prune=True))
    te_eV = inputs["te_eV"]
    snapshot = {
        port: value
        for port, value in inputs.items()
        if port not in ("structure", "te_eV", "clean_workdir", "variations", "metadata", "earlier_scf", "keep_scf")
    }
    if "parameters" in job.inputs:
        snapshot["friction"]["parameters"] = job.inputs.parameters
    choose_codes_and_options(snapshot, job, pw_code, friction_code, allow_code)
    builder = CouplingWorkChain.get_builder()
    structures = {name.removeprefix("snapshot_"): item.caller.inputs.structure for name, item in jobs.items()}
    builder._update(
        snapshot=snapshot, snapshots=structures, te_eV=te_eV, phase=orm.Str(point["phase"]), reuse=orm.Bool(False)
    )
    if point["ti_eV"]:
        builder.ti_eV = orm.Float(point["ti_eV"])
    return builder


def _crystal_recompute_builder(point: Any, pw_code: Any, friction_code: Any, allow_code: bool) -> Any:
    stored = plain_inputs(point.creator.caller.get_builder_restart()._inputs(prune=True))
    crystal: dict[str, Any] = {port: stored[port] for port in ("scf", "friction", "plan") if port in stored}
    choose_codes_and_options(
        crystal, point.creator.inputs.output_parameters.creator, pw_code, friction_code, allow_code
    )
    builder = CrystalSweepWorkChain.get_builder()
    builder._update(crystal=crystal, structure=stored["structure"], reuse=orm.Bool(False))
    builder._update({port: orm.List([point[port]]) for port in ("te_eV", "ti_eV")})
    if point["te_eV"] > point["spectrum_te_eV"]:
        builder.mode = orm.Str("fixed-spectrum")
    return builder
