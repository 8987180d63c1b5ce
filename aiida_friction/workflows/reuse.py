"""Takes finished work from the database, if the same inputs and the same friction program have made it."""

import hashlib
import importlib.metadata
import importlib.util
import inspect
import json
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from aiida import orm
from aiida.common import LinkType
from aiida.common.hashing import make_hash
from aiida.engine import WorkChain

from aiida_friction import __version__
from aiida_friction.calculations.model_dynamics import calculator_factory
from aiida_friction.dynamics.chgnet import Chgnet
from aiida_friction.errors import FrictionError
from aiida_friction.io.text import warn
from aiida_friction.workflows.md_plan import PW, stages_of
from aiida_friction.workflows.remote import installed_version

FINGERPRINT_EXTRA = "friction_fingerprint"
#: A sweep marks each of its results with the digest of that point's inputs.
POINT_EXTRA = "friction_point"
# Inputs that say how a job runs, and not what it gives.
_INCIDENTAL = {"metadata", "clean_workdir", "max_concurrent", "max_iterations", "reuse", "parallelization"}
_INCIDENTAL |= {"earlier_scf", "keep_scf", "calculator_job"}


def _stored_number(text: str) -> float | int:
    # A database keeps 14 digits, and may return a large float as an integer.
    value = float(f"{float(text):.14g}")
    return int(value) if value.is_integer() else value


def _as_stored(attributes: Mapping[str, Any]) -> Any:
    """Return attributes in a form that storing their node does not change."""

    def plain(value: Any) -> Any:
        if isinstance(value, orm.BaseType):
            return value.value
        if hasattr(value, "tolist"):
            return value.tolist()
        return dict(value) if isinstance(value, Mapping) else list(value)

    return json.loads(json.dumps(attributes, default=plain), parse_float=_stored_number)


@cache
def _version_of(factory: Any) -> list[str]:
    """Return what changes with the code of a calculator. It is cached for as long as that code stays imported."""
    module = inspect.getmodule(factory)
    package = module.__name__.partition(".")[0] if module else ""
    # Listing the installed packages is slow, and most calculators come with ASE or with this plugin.
    others = (
        [] if package in ("ase", "aiida_friction") else importlib.metadata.packages_distributions().get(package, [])
    )
    if factory is Chgnet and importlib.util.find_spec("chgnet"):
        others = ["chgnet"]
    versions = [f"{name} {importlib.metadata.version(name)}" for name in sorted({"ase", *others})]
    # A user's own module has no version.
    source = Path(getattr(module, "__file__", None) or "")
    return [*versions, hashlib.sha256(source.read_bytes()).hexdigest()] if source.is_file() else versions


def calculator_versions(md_inputs: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the version of each ASE calculator that moves the ions in the dynamics with these inputs."""
    calculators = {stage.mover for stage in stages_of(md_inputs)} - {PW}
    return {name: _version_of(calculator_factory(name)) for name in calculators}


def fingerprint(inputs: Any) -> str:
    """Return a digest of this version and of all inputs that bear on a result; unstored nodes count by content.

    The inputs of a molecular dynamics count together with the versions of their calculators.
    """
    if isinstance(inputs, Mapping) and {"pw", "melt"} <= inputs.keys():
        inputs = {**inputs, "calculators": calculator_versions(inputs)}

    def content(value: Any) -> Any:
        if isinstance(value, orm.AbstractCode):
            return value.uuid
        if isinstance(value, orm.Data):
            return [value.node_type, _as_stored(value.base.attributes.all), value.base.repository.hash()]
        if isinstance(value, Mapping):
            contents = {key: content(item) for key, item in value.items() if key not in _INCIDENTAL}
            return {key: item for key, item in contents.items() if item != {}}
        return value

    return make_hash([__version__, content(inputs)])


def finished_chains(process_class: type[WorkChain], inputs: Mapping[str, Any]) -> list[orm.WorkChainNode]:
    """Return the successful work chains that had these inputs, newest first."""
    filters = {f"extras.{FINGERPRINT_EXTRA}": fingerprint(inputs), "attributes.exit_status": 0}
    filters["process_type"] = process_class.build_process_type()
    query = orm.QueryBuilder().append(orm.WorkChainNode, filters=filters, tag="chain")
    return query.order_by({"chain": {"id": "desc"}}).all(flat=True)


def finished_points(names: Mapping[str, str], program_version: Callable[[], str]) -> dict[str, orm.Node]:
    """Return the results of today's friction program by name; `names` has the name for each wanted digest."""
    columns = [f"extras.{POINT_EXTRA}", "id", "attributes.program_version"]
    query = orm.QueryBuilder().append(orm.Dict, filters={"extras": {"has_key": POINT_EXTRA}}, project=columns)
    found = [(names[key], pk, version) for key, pk, version in sorted(query.all()) if key in names]
    current = program_version() if found else None
    return {name: orm.load_node(pk) for name, pk, version in found if version == current}


def program_versions(chain: orm.ProcessNode) -> set[str]:
    """Return the versions of the friction program behind the outputs of a work chain."""
    outputs = chain.base.links.get_outgoing(orm.Dict, link_type=LinkType.RETURN).all_nodes()
    return {output.base.attributes.get("program_version", None) for output in outputs} - {None}


def reusable_version(friction: Mapping[str, Any], report: Callable[[str], None] = warn) -> str:
    """Return the version of the friction program whose results can stand for a job with these inputs."""
    # A portable code is stored with its files, and has no computer to ask.
    if friction["code"].computer is None:
        return __version__
    try:
        return installed_version(friction)
    except FrictionError as error:
        report(f"{error}: only results of the friction program {__version__} are reused")
        return __version__
