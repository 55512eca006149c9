"""The life of the process: how it is set up, and how it ends."""

from __future__ import annotations

import os
import signal
import sys
import time

from . import environment, imports, modules, tracing, values
from .batch import Batch
from .channel import Channel
from .guest import Guest

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

#: Handing a call over takes about as long.
BRIEF_MS = 0.5
#: A call that takes this long ends its batch, so that the coordinator measures what it used.
SLOW_MS = 5
#: How long the threads and processes that steps left running may hold up the exit.
LINGER_SECONDS = 1


def serve(folder: str, pipeline_folder: str, orch_folder: str) -> None:
    sys.argv[1:] = []
    modules.set_path(folder, pipeline_folder)
    values.anchors[:] = [orch_folder, pipeline_folder]
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(line_buffering=True, encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    channel = Channel()
    guest = Guest(channel)
    for part in (modules, tracing, environment, imports):
        part.install()
    signal.signal(signal.SIGTERM, guest.abort)
    # A child of multiprocessing is ended with SIGTERM, and must simply die of it.
    os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    channel.tell(type="started")
    while call := channel.receive():
        if not run_calls(guest, channel, call):
            return
    prepare_exit()


def run_calls(guest: Guest, channel: Channel, first: dict[str, Any]) -> bool:
    """Runs a call, and as many of its batch as it may. Returns whether the process is fit for more."""
    rest = [{**first, **fields} for fields in first["batch"]["calls"]] if first.get("batch") else []
    batch = Batch(first["batch"]) if rest else None
    for index, call in enumerate([first, *rest]):
        start, told = time.perf_counter(), channel.told
        reply, fit = guest.run(call)
        ms = (time.perf_counter() - start) * 1000
        reply["brief"] = ms < BRIEF_MS
        if not fit:
            prepare_exit()
        elif guest.memory.give_back():
            reply["bloated"] = True
        # The coordinator has to look at the process after any of these, and a failure may cancel the rest.
        is_plain = fit and channel.told == told and not any(map(reply.get, ("error", "spawned", "bloated")))
        if not (batch and index < len(rest) and is_plain and ms < SLOW_MS and batch.take_turn()):
            break
        channel.tell(type="reply", id=call["id"], reply=reply, goesOnAfterMs=ms)
    if batch:
        batch.close()
    channel.tell(type="reply", id=call["id"], reply=reply, last=not fit)
    return fit


def prepare_exit() -> None:
    """Lets `atexit` work take its time, which the coordinator limits, without waiting for what never ends."""
    import atexit

    signal.signal(signal.SIGTERM, lambda *_: None)
    signal.signal(signal.SIGALRM, abandon_threads)
    signal.alarm(LINGER_SECONDS)
    # These run before the steps' own, as soon as Python has waited for every thread.
    atexit.register(end_children)
    atexit.register(signal.alarm, 0)


def abandon_threads(*_: object) -> None:
    import atexit

    atexit._run_exitfuncs()
    sys.stdout.flush()
    os._exit(0)


def end_children() -> None:
    """multiprocessing would wait for them without a limit."""
    if "multiprocessing" in sys.modules:
        deadline = time.monotonic() + LINGER_SECONDS
        for child in sys.modules["multiprocessing"].active_children():
            child.join(max(0, deadline - time.monotonic()))
            child.terminate()
