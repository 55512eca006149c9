"""Calls one class after another, and puts back what each changed in the process."""

from __future__ import annotations

import importlib
import importlib.util
import os
import signal
import sys

from . import tracing, values
from .channel import Channel
from .context import Context, changes_of, reads_of
from .step import Step

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import ModuleType
    from typing import Any

HERE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
METHODS = ("__call__", "call", "run")
VARIADIC = 0x04


class Misuse(Exception):
    """A fault that its message explains without a traceback."""


class Aborted(BaseException):
    """Raised by SIGTERM, so that `finally` blocks run."""


class Guest:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        #: For each file: its module, the code it was loaded from, and the variables that loading it set.
        self.modules: dict[str, tuple[ModuleType, str, dict[str, str | None]]] = {}
        #: What the modules loaded so far read from the environment.
        self.assumed: dict[str, str | None] = {}
        self.step: Step | None = None

    def abort(self, *_: Any) -> None:
        if self.step is None:
            sys.exit(143)
        self.step.signal.aborted = True
        raise Aborted

    def is_stale(self, call: dict[str, Any], environment: dict[str, str]) -> bool:
        if any(environment.get(name) != value for name, value in self.assumed.items()):
            return True
        if call["source"] in self.modules:
            return self.modules[call["source"]][1] != call["revision"]
        return any(written for _, _, written in self.modules.values())

    def run(self, call: dict[str, Any]) -> tuple[dict[str, Any], bool]:
        """Returns the reply, and whether the process is fit for another call."""
        outside, folder, streams = tracing.snapshot(), os.getcwd(), (sys.stdout, sys.stderr)
        tracing.assign(call.get("env") or {})
        if self.is_stale(call, tracing.snapshot()):
            return {"stale": True}, False
        context = Context(call, self.channel)
        step = self.step = Step(call, self.channel)
        reply: dict[str, Any] = {}
        try:
            self.attempt(call, context, step, reply)
        except (Misuse, values.CannotCross) as error:
            reply["error"] = {"message": str(error)}
        except BaseException as error:
            reply["error"] = describe(error)
        self.step = None
        trace = tracing.current
        reply["reads"] = {**reads_of(context), "env": list(trace.read), "listedEnv": trace.listed}
        reply["spawned"] = trace.spawned or reply.get("spawned", False)
        if trace.modules:
            reply.setdefault("loaded", {"env": [], "listedEnv": False, "modules": []})["modules"] += trace.modules
        for stream in (sys.stdout, sys.stderr, *streams):
            if not getattr(stream, "closed", True):
                stream.flush()
        sys.stdout, sys.stderr = streams
        tracing.assign({name: outside.get(name) for name in tracing.changes_since(outside)})
        os.chdir(folder)
        return reply, call["source"] in self.modules and not step.signal.aborted and not streams[0].closed

    def attempt(self, call: dict[str, Any], context: Context, step: Step, reply: dict[str, Any]) -> None:
        result = None
        try:
            module = self.load(call, reply)
            tracing.begin()
            result = invoke(module, call["export"], context, step)
        except SystemExit as stop:
            reply["exitCode"] = code = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
            if code != 0:
                raise Misuse(f"exited with code {code}" if isinstance(stop.code, int) else str(stop.code)) from None
        changes = changes_of(context)
        try:
            packed = {} if result is None else values.pack(result, "result")
        except values.CannotCross as error:
            if call.get("needsResult"):
                raise Misuse(f"its result {error}") from None
            packed = {}
        reply.update(packed, changes=changes)

    def load(self, call: dict[str, Any], reply: dict[str, Any]) -> ModuleType:
        file = call["source"]
        if file not in self.modules:
            before, trace = tracing.snapshot(), tracing.begin()
            self.modules[file] = (load_file(file), call["revision"], tracing.changes_since(before))
            self.assumed.update((name, before.get(name)) for name in trace.read)
            reply["loaded"] = {"env": list(trace.read), "listedEnv": trace.listed, "modules": trace.modules}
            reply["spawned"] = trace.spawned
        module, _, written = self.modules[file]
        tracing.assign(written)
        return module


def load_file(file: str) -> ModuleType:
    importlib.invalidate_caches()  # An earlier step may have generated what it imports.
    name = os.path.splitext(os.path.basename(file))[0]
    if name in sys.modules:
        if getattr(sys.modules[name], "__file__", None) == file:
            return sys.modules[name]
        name = f"orch_step_{name}"
    spec: Any = importlib.util.spec_from_file_location(name, file)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # From the source: a .pyc would hide an edit of the same size within the same second.
    with open(file, "rb") as source:
        code = compile(source.read(), file, "exec", dont_inherit=True)
    exec(code, module.__dict__)
    return module


def invoke(module: ModuleType, name: str, context: Context, step: Step) -> Any:
    if not hasattr(module, name):
        raise Misuse(f'{module.__file__} does not define "{name}"')
    target = getattr(module, name)
    if isinstance(target, type):
        instance = target()
        target = next((getattr(instance, method) for method in METHODS if hasattr(instance, method)), None)
    if not callable(target):
        raise Misuse(f"{name} is neither a function nor a class with a __call__, call or run method")
    result = target(*(context, step)[: arity(target)])
    if type(result).__name__ == "coroutine":
        import asyncio

        return asyncio.run(result)
    return result


def arity(function: Any) -> int:
    code = getattr(function, "__code__", None)
    if code is not None and not code.co_flags & VARIADIC and not getattr(function, "__defaults__", None):
        return code.co_argcount - hasattr(function, "__self__")
    import inspect  # It is slow to import, and only unusual signatures need it.

    count = 0
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.VAR_POSITIONAL:
            return max(count, 1)
        # An optional second parameter is the function's own, unless it is named for the step.
        wanted = count == 0 or parameter.default is parameter.empty or parameter.name == "step"
        if parameter.kind > parameter.POSITIONAL_OR_KEYWORD or not wanted:
            break
        count += 1
    return count


def describe(error: BaseException) -> dict[str, str]:
    import traceback

    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(HERE)]
    message = f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
    return {"message": message, "stack": "".join(report.format()).rstrip()}


def serve(folder: str) -> None:
    # A __pycache__ beside the steps would show up in their inputs.
    sys.dont_write_bytecode = True
    sys.path[0:1] = [folder, os.getcwd()]
    sys.argv[1:] = []
    values.folders.append(folder)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(line_buffering=True, encoding="utf-8", errors="backslashreplace")  # type: ignore
    channel = Channel()
    guest = Guest(channel)
    tracing.install()
    signal.signal(signal.SIGTERM, guest.abort)
    # A child of multiprocessing is ended with SIGTERM, and must simply die of it.
    os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    fit = True
    while fit and (call := channel.receive()):
        reply, fit = guest.run(call)
        channel.tell(type="reply", id=call["id"], reply=reply, last=not fit)
