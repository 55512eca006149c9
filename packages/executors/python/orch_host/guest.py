"""Calls one class after another, and puts back what each changed in the process."""

from __future__ import annotations

import os
import sys

from . import c_output, environment, imports, modules, tracing, values
from .calling import Misuse, invoke
from .channel import Channel
from .context import Context, changes_of, reads_of
from .functions import DESCRIBE, SPLIT, Unrecorded, answer, call_function
from .memory import Memory, resident_bytes
from .step import Step

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import ModuleType
    from typing import Any


def is_false(result: Any) -> bool:
    """None is a test that only asserts. An array or a data frame refuses to say, and goes by its length."""
    try:
        return result is not None and not result
    except (TypeError, ValueError):
        return hasattr(result, "__len__") and len(result) == 0


class Aborted(BaseException):
    """Raised by SIGTERM, so that `finally` blocks run."""


class Guest:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        #: For each step file: its module, the name of that, and the code that it was loaded from.
        self.sources: dict[str, tuple[ModuleType, str, str]] = {}
        #: What the modules loaded so far read from the environment.
        self.assumed: dict[str, str | None] = {}
        #: The `env` of the step under which a module listed the environment.
        self.listed_under: dict[str, str] | None = None
        self.step: Step | None = None
        self.memory = Memory()

    def abort(self, *_: Any) -> None:
        if self.step is None:
            sys.exit(143)
        self.step.signal.aborted = True
        raise Aborted

    def is_stale(self, call: dict[str, Any], env: dict[str, str]) -> bool:
        """Whether a module that is loaded might have come out differently for this call."""
        if any(environment.peek(name) != value for name, value in self.assumed.items()):
            return True
        if self.listed_under is not None and self.listed_under != env:
            return True
        known = self.sources.get(call["source"])
        return (known is not None and known[2] != call["revision"]) or tracing.files_changed()

    def run(self, call: dict[str, Any]) -> tuple[dict[str, Any], bool]:
        """Returns the reply, and whether the process is fit for another call."""
        folder, streams, env = os.getcwd(), (sys.stdout, sys.stderr), call.get("env") or {}
        environment.assign(env.items())
        if self.is_stale(call, env):
            return {"stale": True}, False
        values.folder = call["values"]
        values.printed.clear()
        context = Context(call, self.channel)
        step = self.step = Step(call, self.channel)
        trace = tracing.begin()
        reply: dict[str, Any] = {}
        is_fresh = not self.sources
        try:
            self.attempt(call, context, step, reply)
        except Unrecorded:
            if not is_fresh:
                self.step = None
                return {"stale": True}, False
            reply["error"] = {"message": "its pipeline must be made while the file is imported"}
        except (Misuse, values.CannotCross) as error:
            reply["error"] = {"message": str(error)}
        except BaseException as error:
            from .errors import describe

            reply["error"] = describe(error, call)
        self.step = None
        values.forget_cached()
        reply["reads"] = {**reads_of(context), "env": sorted(trace.read), "listedEnv": trace.listed}
        reply["reads"]["modules"] = sorted(trace.files - {call["source"]})
        reply["spawned"] = tracing.has_spawned()
        for stream in (sys.stdout, sys.stderr, *streams):
            if not getattr(stream, "closed", True):
                stream.flush()
        c_output.flush()
        sys.stdout, sys.stderr = streams
        environment.restore()
        self.assume(trace, env)
        os.chdir(folder)
        return reply, call["source"] in self.sources and not step.signal.aborted and not streams[0].closed

    def assume(self, trace: tracing.StepTrace, env: dict[str, str]) -> None:
        for load in trace.fresh:
            self.assumed.update({name: env.get(name, environment.peek(name)) for name in list(load.read)})
            if load.listed:
                self.listed_under = env

    def attempt(self, call: dict[str, Any], context: Context, step: Step, reply: dict[str, Any]) -> None:
        result, method = None, call.get("method")
        try:
            if method and method["name"] in (DESCRIBE, SPLIT):
                reply["result"] = answer(lambda: self.load(call), method, step)
            elif method:
                result = call_function(self.load(call), call["export"], method, step)
            else:
                result = invoke(self.load(call), call["export"], context, step)
        except SystemExit as stop:
            reply["exitCode"] = code = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
            if code != 0:
                raise Misuse(f"exited with code {code}" if isinstance(stop.code, int) else str(stop.code)) from None
        if call.get("needsTruth") and is_false(result):
            result = False
        changes = changes_of(context)
        try:
            packed = {} if result is None else values.pack(result, "result")
        except values.CannotCross as error:
            if call.get("needsResult"):
                raise Misuse(f"its result {error}") from None
            packed = {}
        reply.update(packed, changes=changes)
        if values.printed:
            reply["printed"] = list(values.printed.items())

    def load(self, call: dict[str, Any]) -> ModuleType:
        file = call["source"]
        if file not in self.sources:
            name, before = modules.name_for(file), resident_bytes()
            self.sources[file] = (imports.traced_import_module(name), name, call["revision"])
            self.memory.allow(resident_bytes() - before)
        module, name, _ = self.sources[file]
        imports.note_import(name)
        return module
