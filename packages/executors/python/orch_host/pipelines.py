"""Describes a pipeline that is written in Python. packages/format-orch/src/description.ts turns that into steps."""

from __future__ import annotations

import inspect

from orch import _pipeline

from . import pickling
from .calling import Misuse
from .functions import Unrecorded, pipeline_in
from .recording import Recorder
from .values import CannotCross

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import ModuleType
    from typing import Any

    from orch._pipeline import Definition, FunctionCall, Options, Pipeline, Place

#: With one of these, the step's `args` may fill the parameters that a call leaves out.
GIVING_ARGS = ("with", "matrix", "each", "follows", "packages")


class Describer:
    def __init__(self, flow: Pipeline) -> None:
        self.flow = flow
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
        if isinstance(call.recorded, Exception):
            raise call.recorded
        for each in call.recorded.located:
            if not pickling.has_its_name(each):
                raise CannotCross(f'needs "{each.__qualname__}", a name that is later given to something else')
        described: dict[str, Any] = call.recorded.described
        return described

    def options(self, options: Options, path: list[str]) -> dict[str, Any]:
        described = {}
        for key, (_, recorded, place) in options.items():
            self.places.append(([*path, key], place))
            if isinstance(recorded, Exception):
                self.problems.append({"path": [*path, key], "message": f'"{key}": {recorded}'})
            else:
                described[key] = recorded
        return described


def check_signature(call: FunctionCall, may_lack: bool) -> None:
    """Raises TypeError now, rather than when all the steps before it have run."""
    if inspect.isbuiltin(call.function):  # Its signature is slow to read.
        return
    try:
        # A decorator may supply arguments of its own.
        signature = inspect.signature(call.function, follow_wrapped=False)
    except ValueError:  # Some built-in classes have none.
        return
    count, names = call.shape
    (signature.bind_partial if may_lack else signature.bind)(*[None] * count, **dict.fromkeys(names))


def describe(load: Callable[[], ModuleType], folder: str) -> dict[str, Any]:
    _pipeline.recorder = Recorder(folder)
    try:
        flow = pipeline_in(load())
    finally:
        _pipeline.recorder = None
    if not flow._is_recorded:
        raise Unrecorded
    return Describer(flow).describe()
