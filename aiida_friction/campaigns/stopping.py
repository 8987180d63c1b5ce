"""Ends a run in the foreground on Ctrl-C, with no job left running and no process left waiting."""

import asyncio
import contextlib
import logging
import math
import os
import signal
import socket
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from aiida import orm
from aiida.engine import Process, ProcessState

from aiida_friction.dynamics.andersen import stop_requested
from aiida_friction.errors import RunStopped
from aiida_friction.io.text import warn

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_OWNER_EXTRA = "friction_foreground"
_UNWINDING_SECONDS = 5


def execute_until_stopped(process: Process) -> None:
    """Run a process in this thread. On Ctrl-C, end all that it has started, and raise `RunStopped`."""
    node, loop = process.node, process.loop
    node.base.extras.set(_OWNER_EXTRA, {"host": socket.gethostname(), "pid": os.getpid()})
    with _cancelling_on_signals(loop):
        try:
            process.execute()
        except BaseException:
            if not stop_requested.is_set():
                raise
        finally:
            # The name of this machine is of no use once the process has ended, and should not go into an archive.
            if node.is_terminated:
                node.base.extras.delete(_OWNER_EXTRA)
        if not stop_requested.is_set() or node.is_finished_ok:
            return
        _unwind(loop)
        jobs = _end_processes(node, cleans=bool(process.inputs.get("clean_workdir")))
    raise RunStopped(
        f"{node.process_label}<{node.pk}> was stopped{f', with its {jobs} running job(s)' if jobs else ''}. "
        "To go on, run the same command again (without --recompute): "
        "it reuses the finished dynamics, snapshots and points."
    )


def is_abandoned(node: orm.ProcessNode) -> bool:
    """Whether a process is unfinished although the program that ran it in the foreground on this machine is gone."""
    owner = node.base.extras.get(_OWNER_EXTRA, None)
    if node.is_terminated or not owner or owner["host"] != socket.gethostname():
        return False
    try:
        os.kill(owner["pid"], 0)
    except ProcessLookupError:
        return True
    except PermissionError:
        pass
    return False


@contextlib.contextmanager
def _cancelling_on_signals(loop: asyncio.AbstractEventLoop) -> Iterator[None]:
    """Cancel the loop's tasks at their next wait. An exception at once could cut a database transaction short."""

    stopped_at = math.inf

    def on_signal(*_: Any) -> None:
        if time.monotonic() > stopped_at + _UNWINDING_SECONDS:
            # The user insists, as when a connection hangs.
            raise KeyboardInterrupt
        stop()

    def stop() -> None:
        nonlocal stopped_at
        if not stop_requested.is_set():
            stopped_at = time.monotonic()
            stop_requested.set()
            # The terminal also interrupts the commands that AiiDA is running, and it would report each of them.
            logging.disable(logging.CRITICAL)
            loop.call_soon_threadsafe(_cancel_tasks, loop)

    with contextlib.ExitStack() as restoring:
        restoring.callback(stop_requested.clear)
        restoring.callback(logging.disable, logging.root.manager.disable)
        if threading.current_thread() is threading.main_thread():
            # Under nohup, the hang-up stays ignored.
            for number in (number for number in _SIGNALS if signal.getsignal(number) is not signal.SIG_IGN):
                restoring.callback(signal.signal, number, signal.signal(number, on_signal))
            restoring.enter_context(_watching_for_ctrl_c(stop))
        yield


@contextlib.contextmanager
def _watching_for_ctrl_c(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` from a thread. AiiDA replaces the handler during a calcfunction, but not the wake-up socket."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def watch() -> None:
        while numbers := reader.recv(64):
            if signal.SIGINT in numbers:
                stop()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    earlier = signal.set_wakeup_fd(writer.fileno())
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier)
        writer.close()
        watcher.join()
        reader.close()


def _cancel_tasks(loop: asyncio.AbstractEventLoop) -> None:
    for task in asyncio.all_tasks(loop):
        task.cancel()


def _unwind(loop: asyncio.AbstractEventLoop) -> None:
    """Let the cancelled tasks end. AiiDA starts some of them anew, so they are cancelled until none is left."""
    deadline = loop.time() + _UNWINDING_SECONDS
    loop.set_exception_handler(lambda *_: None)
    # AiiDA's next look at the scheduler is prepared already, and will never take place.
    warnings.filterwarnings("ignore", "coroutine .* was never awaited", RuntimeWarning)
    while asyncio.all_tasks(loop) and loop.time() < deadline:
        _cancel_tasks(loop)
        with contextlib.suppress(KeyboardInterrupt, asyncio.CancelledError):
            loop.run_until_complete(asyncio.sleep(0.01))


def _end_processes(top: orm.ProcessNode, cleans: bool) -> int:
    """Mark what is unfinished as killed, cancel its jobs, and return how many of those were with the scheduler."""
    processes = [top, *top.called_descendants]
    jobs = [node for node in processes if isinstance(node, orm.CalcJobNode)]
    running = [job for job in jobs if not job.is_terminated and job.get_job_id()]
    # The folder of a job that has failed by itself is kept for inspection.
    to_clean = [job for job in jobs if cleans and not job.is_failed and job.get_remote_workdir()]
    for node in processes:
        if not node.is_sealed:
            if not node.is_terminated:
                node.set_process_state(ProcessState.KILLED)
                node.set_process_status("Stopped from the keyboard or by a signal")
            node.seal()
    for computer in {job.computer.pk: job.computer for job in (*running, *to_clean) if job.computer}.values():
        _end_jobs(computer, _jobs_on(computer, running), _jobs_on(computer, to_clean))
    return len(running)


def _jobs_on(computer: orm.Computer, jobs: list[orm.CalcJobNode]) -> list[orm.CalcJobNode]:
    return [job for job in jobs if job.computer and job.computer.pk == computer.pk]


def _end_jobs(computer: orm.Computer, running: list[orm.CalcJobNode], to_clean: list[orm.CalcJobNode]) -> None:
    try:
        with computer.get_transport() as transport:
            scheduler = computer.get_scheduler()
            scheduler.set_transport(transport)
            for job in running:
                scheduler.kill_job(str(job.get_job_id()))
            for job in to_clean:
                if transport.path_exists(path := str(job.get_remote_workdir())):
                    transport.rmtree(path)
                if "remote_folder" in job.outputs:
                    job.outputs.remote_folder.base.extras.set(orm.RemoteData.KEY_EXTRA_CLEANED, True)
    except Exception as error:  # Each transport has exceptions of its own.
        logging.disable(logging.NOTSET)
        identifiers = ", ".join(str(job.get_job_id()) for job in running) or "none"
        warn(f"could not clean up on {computer.label} ({error!r}): check that its jobs have ended ({identifiers})")
