"""A run in a terminal, its end by Ctrl-C, and an archive from someone else."""

import os
import pty
import select
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from aiida import orm
from aiida.tools import delete_nodes
from aiida.tools.archive import import_archive

from aiida_friction.campaigns import queries
from aiida_friction.campaigns.launch import checked_inputs, run_with_progress
from aiida_friction.errors import FrictionError, RunStopped
from aiida_friction.results.nodes import results_of
from aiida_friction.workflows.coupling import CouplingWorkChain
from aiida_friction.workflows.md import MdWorkChain
from tests.support.tiny_runs import TINY, snapshot, tiny

pytestmark = pytest.mark.slow


def newest(kind):
    return orm.QueryBuilder().append(kind, tag="node").order_by({"node": {"id": "desc"}}).first(flat=True)


def is_alive(pid):
    stat = Path(f"/proc/{pid}/stat")
    return stat.exists() and stat.read_text().split()[2] != "Z"


def test_a_terminal_shows_the_step_and_ctrl_c_ends_every_job(
    aiida_profile, aiida_config, codes, wrapped, run, tmp_path
):
    endless = wrapped(codes[0], 'echo $$ > "$STATE/pid"; exec sleep 600')
    arguments = "sweep --element Al --ti 1000K --te 1eV --protocol fast --atoms 4 --set md.calculator=null"
    arguments += f" --pw-code {endless.pk} --profile {aiida_profile.name}"
    screen, terminal = pty.openpty()
    environment = os.environ | {"AIIDA_PATH": aiida_config.dirpath, "TERM": "xterm", "COLUMNS": "120"}
    process = subprocess.Popen(
        [sys.executable, "-m", "aiida_friction", *arguments.split()],
        stderr=terminal,
        env=environment,
        # A test run in the background of a shell ignores Ctrl-C, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    shown, deadline = b"", time.monotonic() + 300

    def show_until(condition):
        nonlocal shown
        while not condition():
            assert time.monotonic() < deadline, shown.decode()
            if select.select([screen], [], [], 0.1)[0]:
                shown += os.read(screen, 10_000)

    try:
        show_until(lambda: b"melting the cell" in shown and (tmp_path / "pid").exists())
        show_until(lambda: newest(orm.CalcJobNode).get_job_id())
        process.send_signal(signal.SIGINT)
        show_until(lambda: process.poll() is not None and b"To go on" in shown)
        show_until(lambda: not is_alive(int((tmp_path / "pid").read_text())))
    finally:
        process.kill()
        os.close(screen)
        os.close(terminal)
    assert process.returncode == 130
    assert b" left" in shown
    assert not any(word in shown for word in (b"Traceback", b"Warning", b"md_"))
    sweep = newest(orm.CalcJobNode).caller.caller
    assert all(node.is_sealed and node.is_terminated for node in (sweep, *sweep.called_descendants))
    assert f"<{sweep.pk}>" not in run("status").stdout


def interrupting_calculator():
    from ase.calculators.emt import EMT

    signal.raise_signal(signal.SIGINT)
    return EMT()


def test_ctrl_c_in_a_calculator_leaves_nothing_unsealed(codes):
    md = TINY["md"] | {"calculator": f"{__name__}:interrupting_calculator", "calculator_production": True}
    builder = MdWorkChain.get_builder_from_protocol(codes[0], snapshot(), 0.1, **tiny(md=md))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(RunStopped, match="same command again"):
            run_with_progress(builder)
    finally:
        signal.signal(signal.SIGINT, handler)
    chain = newest(orm.WorkChainNode)
    assert [(node.is_killed, node.is_sealed) for node in (chain, *chain.called_descendants)] == [(True, True)] * 2


def test_status_tells_a_run_whose_script_was_killed(aiida_profile, run):
    gone = subprocess.Popen(["true"])
    gone.wait()
    chain = orm.WorkChainNode(process_type="aiida.workflows:friction.sweep")
    chain.set_process_state("waiting")
    chain.store().base.extras.set("friction_foreground", {"host": socket.gethostname(), "pid": gone.pid})
    assert "its script was killed" in run("status", chain.pk).stdout
    assert f"<{chain.pk}>" not in run("status").stdout


def test_a_recomputation_runs_the_commands_of_an_archive_only_if_allowed(codes, wrapped, tmp_path, caplog):
    def commands(builder):
        snapshot_inputs = checked_inputs(builder)["snapshot"]
        jobs = (snapshot_inputs["scf"]["pw"], snapshot_inputs["nscf"]["pw"], snapshot_inputs["friction"])
        return {job["metadata"]["options"].get("prepend_text", "") for job in jobs}

    theirs = wrapped(codes[0], '"$REAL" "$@"')
    choices = tiny(friction={"screening": "rpa"}) | {"options": {"prepend_text": "echo theirs"}}
    builder = CouplingWorkChain.get_builder_from_protocol(
        theirs, codes[1], te_eV=1, snapshots={"a": snapshot(atoms=2)}, **choices
    )
    (point,) = results_of(run_with_progress(builder))
    uuid = point.uuid
    assert commands(queries.recompute_builder(uuid)) == {"echo theirs"}

    queries.export_archive([point], tmp_path / "theirs.aiida")
    delete_nodes([theirs.pk], dry_run=False)
    import_archive(tmp_path / "theirs.aiida", create_group=False)
    with pytest.raises(FrictionError, match="--pw-code, or add --allow-code"):
        queries.recompute_builder(uuid)
    assert commands(queries.recompute_builder(uuid, codes[0])) == {""}
    assert "prepend_text are left out" in caplog.text
    assert commands(queries.recompute_builder(uuid, codes[0], allow_code=True)) == {"echo theirs"}
