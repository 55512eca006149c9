"""Describes a pipeline that is written in Python. packages/format-orch/src/description.ts turns that into steps."""

from __future__ import annotations

import inspect
import os
from datetime import timedelta

from orch._pipeline import Handle, Pipeline

from .arguments import DICT, HANDLE, TUPLE, items_of, packed
from .calling import Misuse
from .functions import pipeline_in
from .values import CannotCross, Encoder, is_fields

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import ModuleType
    from typing import Any

    from orch._pipeline import Definition, FunctionCall, Options, Place

#: With one of these, the step's `args` may fill the parameters that a call leaves out.
GIVING_ARGS = ("with", "matrix", "each", "follows", "packages")


class Describer:
    def __init__(self, flow: Pipeline, folder: str) -> None:
        self.flow, self.folder = flow, folder
        #: Where each step and each option was written, by its path in a pipeline file.
        self.places: list[tuple[list[str], Place]] = []
        self.problems: list[dict[str, Any]] = []

    def describe(self) -> dict[str, Any]:
        options = self.options(self.flow._options, [])
        steps = [[name, self.step(name, step)] for name, step in self.flow._steps.items()]
        return {"options": options, "steps": steps, "places": self.places, "problems": self.problems}

    def step(self, name: str, step: Definition) -> dict[str, Any]:
        path = ["steps", name]
        self.places.append((path, step.place))
        described = self.options(step.options, path)
        if step.call:
            try:
                described["function"] = self.call(step.call, {**self.flow._defaults, **described})
            except CannotCross as error:
                self.problems.append({"path": path, "message": f"an argument of {name} {error}"})
            except (Misuse, TypeError) as error:
                self.problems.append({"path": path, "message": f"{name}: {error}"})
        return described

    def call(self, call: FunctionCall, options: dict[str, Any]) -> dict[str, Any]:
        check_signature(call, any(key in options for key in GIVING_ARGS))
        described = {
            "args": [self.argument(each) for each in call.args],
            "named": {name: self.argument(each) for name, each in call.named.items()},
        }
        if isinstance(call.items, Handle):
            described["items"] = self.argument(call.items)
        elif call.is_map:
            described["items"] = [self.argument(each) for each in items_of(call.items)]
        return described

    def argument(self, value: Any) -> Any:
        if isinstance(value, Handle):
            return self.handle(value)
        if not holds_handle(value):
            return packed(value)
        if is_fields(value):
            return {key: self.argument(item) for key, item in value.items()}
        if type(value) is dict:
            return {DICT: [[self.argument(key), self.argument(item)] for key, item in value.items()]}
        items = [self.argument(item) for item in value]
        return items if type(value) is list else {TUPLE: items}

    def handle(self, handle: Handle[Any]) -> dict[str, str]:
        if handle._pipeline is not self.flow:
            raise Misuse(f'the handle of "{handle.name}" belongs to another pipeline')
        return {HANDLE: handle._kind, "name": handle.name}

    def options(self, options: Options, path: list[str]) -> dict[str, Any]:
        described = {}
        for key, (value, place) in options.items():
            self.places.append(([*path, key], place))
            try:
                described[key] = self.option(value)
            except Misuse as error:
                self.problems.append({"path": [*path, key], "message": f'"{key}": {error}'})
        return described

    def option(self, value: Any) -> Any:
        if isinstance(value, Handle):
            return self.handle(value)
        if isinstance(value, dict):
            return {str(key): self.option(item) for key, item in value.items()}
        if isinstance(value, (list, tuple, range, set, frozenset)):
            return [self.option(item) for item in items_of(value)]
        if isinstance(value, timedelta):
            return value.total_seconds()
        if inspect.isfunction(value) or inspect.isclass(value):
            return {"exec": self.target_of(value)}
        encoder = Encoder()
        plain = encoder.encode(value)
        if encoder.printed:
            raise Misuse(f"an option cannot hold a {type(value).__name__}; pass it as an argument of the function")
        return plain

    def target_of(self, test: Any) -> str:
        name, file = test.__name__, inspect.getfile(inspect.unwrap(test))
        if getattr(inspect.getmodule(test), name, None) is not test:
            raise Misuse("a test must be defined at the top level of a module")
        return f"{os.path.relpath(file, self.folder)}:{name}"


def holds_handle(value: Any) -> bool:
    if type(value) in (list, tuple, dict):
        return any(map(holds_handle, value.values() if type(value) is dict else value))
    return isinstance(value, Handle)


def check_signature(call: FunctionCall, may_lack: bool) -> None:
    """Raises TypeError now, rather than when all the steps before it have run."""
    if inspect.isbuiltin(call.function):  # Its signature is slow to read.
        return
    try:
        # A decorator may supply arguments of its own.
        signature = inspect.signature(call.function, follow_wrapped=False)
    except ValueError:  # Some built-in classes have none.
        return
    args = [None, *call.args] if call.is_map else call.args
    (signature.bind_partial if may_lack else signature.bind)(*args, **call.named)


def describe(module: ModuleType, folder: str) -> dict[str, Any]:
    return Describer(pipeline_in(module), folder).describe()
