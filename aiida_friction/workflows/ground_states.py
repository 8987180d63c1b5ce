"""The scf of a snapshot and its displaced runs, which a later run takes over or starts from."""

from collections.abc import Mapping
from typing import Any

from aiida import orm
from aiida.common import LinkType

from aiida_friction.workflows import pw_inputs, reuse

_DEFINING_PORTS: tuple[str, ...] = ("structure", "te_eV", "scf", "scf_supercell_angstrom", "mesh_shift", "calibration")
# This one tightens the threshold of the scf.
_DEFINING_PORTS += ("self_consistent_heat_capacity",)


def _snapshot_chain_of(scf_folder: orm.RemoteData) -> Any:
    """Return the snapshot's work chain that has made this folder, or None."""
    restart_chain = scf_folder.creator.caller if scf_folder.creator else None
    chain = restart_chain.caller if restart_chain else None
    return chain if chain is not None and chain.process_type == "aiida.workflows:friction.snapshot" else None


def _inputs_of(chain: orm.WorkChainNode) -> dict[str, Any]:
    return chain.base.links.get_incoming(link_type=LinkType.INPUT_WORK).nested()


def steps_of(chain: orm.ProcessNode, label: str) -> list[Any]:
    """Return the restart chains of a snapshot's `scf` or `pattern` that have succeeded, in their order."""
    calls = chain.base.links.get_outgoing(link_type=LinkType.CALL_WORK, link_label_filter=label).all_nodes()
    return sorted((node for node in calls if node.is_finished_ok), key=lambda node: node.pk)


def same_ground_state(scf_folder: orm.RemoteData, inputs: Mapping[str, Any], patterns: int) -> list[Any] | None:
    """Return the restart chains of the scf and the patterns behind a folder, if these inputs would only repeat them."""
    if scf_folder.is_cleaned or (chain := _snapshot_chain_of(scf_folder)) is None:
        return None
    earlier = _inputs_of(chain)
    digests = {reuse.fingerprint({port: item.get(port) for port in _DEFINING_PORTS}) for item in (earlier, inputs)}
    steps = steps_of(chain, "scf") + steps_of(chain, "pattern")
    return steps if len(digests) == 1 and len(steps) == 1 + patterns else None


def is_good_start(scf_folder: orm.RemoteData, inputs: Mapping[str, Any]) -> bool:
    """Whether the folder has the density of the same system at a T_e no higher, which keeps any magnetic order."""
    if scf_folder.is_cleaned or (chain := _snapshot_chain_of(scf_folder)) is None:
        return False
    earlier = _inputs_of(chain)

    def system(item: Mapping[str, Any]) -> str:
        job = item["scf"]["pw"]
        keywords = pw_inputs.job_parameters(job)["SYSTEM"] | {"nbnd": 0}
        return reuse.fingerprint(
            {"cell": item["structure"], "keywords": keywords, "code": job["code"], "pseudos": job["pseudos"]}
        )

    return earlier["te_eV"].value <= inputs["te_eV"].value and system(earlier) == system(inputs)


def jobs_of_ground_state(scf_folder: orm.RemoteData) -> list[orm.CalcJobNode]:
    """Return the last job of the scf behind a folder, and that of each of its patterns."""
    patterns = steps_of(_snapshot_chain_of(scf_folder), "pattern")
    return [folder.creator for folder in (scf_folder, *(pattern.outputs.remote_folder for pattern in patterns))]


def kept_folders(coupling: orm.ProcessNode) -> dict[str, orm.RemoteData]:
    """Return the scf folders that the snapshots of a coupling run have kept, by their names."""
    calls = coupling.base.links.get_outgoing(link_type=LinkType.CALL_WORK, link_label_filter="snapshot_%")
    kept = {call.link_label: call.node.outputs.scf_folder for call in calls if "scf_folder" in call.node.outputs}
    return {label.removeprefix("snapshot_"): folder for label, folder in kept.items()}
