"""The life of the process: how it is set up, and how it ends."""

from __future__ import annotations

import os
import signal
import sys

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
    fit = True
    while fit and (call := channel.receive()):
        reply, fit = guest.run(call)
        if not fit:
            prepare_exit()
        channel.tell(type="reply", id=call["id"], reply=reply, last=not fit)
    if fit:
        prepare_exit()


def prepare_exit() -> None:
    """Lets `atexit` work take its time, which the coordinator limits, without waiting for what never ends."""
    import atexit

    begun: list[bool] = []
    atexit.register(begun.append, True)  # The last to be registered runs first.

    def stop_waiting(*_: object) -> None:
        if "multiprocessing" in sys.modules:
            for child in sys.modules["multiprocessing"].active_children():
                child.terminate()
        if not begun:
            atexit._run_exitfuncs()
            sys.stdout.flush()
            os._exit(0)

    signal.signal(signal.SIGTERM, lambda *_: None)
    signal.signal(signal.SIGALRM, stop_waiting)
    signal.alarm(LINGER_SECONDS)
