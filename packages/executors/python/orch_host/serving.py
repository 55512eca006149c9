"""The life of the process: how it is set up, and how it ends."""

from __future__ import annotations

import os
import signal
import sys
import time

from . import environment, imports, modules, tracing, values
from .channel import Channel
from .guest import Guest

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
    fit = True
    while fit and (call := channel.receive()):
        reply, fit = guest.run(call)
        if not fit:
            prepare_exit()
        elif guest.memory.give_back():
            reply["bloated"] = True
        channel.tell(type="reply", id=call["id"], reply=reply, last=not fit)
    if fit:
        prepare_exit()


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
