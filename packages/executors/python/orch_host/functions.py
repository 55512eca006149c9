"""Calls plain functions, which get arguments and no context: those of `call`, and those of a pipeline in Python."""

from __future__ import annotations

import sys
from types import FunctionType

from .arguments import items_of, packed, unpack
from .calling import VARIADIC, Misuse, finish, parameters_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import ModuleType
    from typing import Any

    from orch._pipeline import Pipeline

    from .step import Step

CALL = "orch:call"
INVOKE = "orch:invoke"
DESCRIBE = "orch:describe"
SPLIT = "orch:split"

#: By the name of the module.
pipelines: dict[str, Pipeline] = {}


class Unrecorded(Exception):
    """This process built the pipeline in order to run its steps, so another must describe it."""


def pipeline_in(module: ModuleType) -> Pipeline:
    if module.__name__ not in pipelines:
        library = sys.modules.get("orch._pipeline")
        found = {name: value for name, value in vars(module).items() if library and isinstance(value, library.Pipeline)}
        if not found:
            raise Misuse('it makes no pipeline. Begin it with "from orch import pipeline" and "flow = pipeline()".')
        if "flow" not in found and len(set(found.values())) > 1:
            raise Misuse(f'it has several pipelines ({", ".join(found)}). Name the one to run "flow".')
        flow = pipelines[module.__name__] = found.get("flow") or next(iter(found.values()))
        flow._is_complete = True
    return pipelines[module.__name__]


def call_function(module: ModuleType, export: str, method: dict[str, Any], step: Step) -> Any:
    name, args, named = method["arguments"]
    args, named = unpack(args, step), unpack(named, step)
    if method["name"] == CALL:
        function: Any = getattr(module, export, None)
        if not callable(function):
            raise Misuse(f'{module.__file__} has no function "{export}"')
        # A step of a pipeline would only add itself to that.
        function = getattr(function, "_step_function", function)
    else:
        steps = pipeline_in(module)._steps
        call = steps[name].call if name in steps else None
        if not call:
            raise Misuse(f'this copy of the pipeline has no step "{name}". It must add the same steps each time.')
        function = call.function
        own = {key: value for key, value in step.args.items() if key != "item" or not call.is_map}
        if own:
            args, named = filled(function, args, named, own, "follows" in steps[name].options)
    return finish(function(*args, **named))


def filled(
    function: Any, args: list[Any], named: dict[str, Any], own: dict[str, Any], follows: bool
) -> tuple[list[Any], dict[str, Any]]:
    """A call's arguments, with the step's `own` for the parameters that it leaves out."""
    code = function.__code__ if type(function) is FunctionType and not hasattr(function, "__wrapped__") else None
    if code and not (code.co_flags & VARIADIC or code.co_posonlyargcount):
        names = code.co_varnames[min(len(args), code.co_argcount) : code.co_argcount + code.co_kwonlyargcount]
        return args, {**{name: own[name] for name in names if name in own}, **named}
    try:
        parameters = parameters_of(function)
    except ValueError:  # Some built-ins have no signature.
        return args, named
    args, left, taken = list(args), dict(own), {}
    for index, each in enumerate(parameters):
        if each.kind is each.VAR_KEYWORD:
            # A follower has the `item` of the map that it follows, which nobody gave it.
            taken.update({name: value for name, value in left.items() if name != "item" or not follows})
        elif each.kind is not each.VAR_POSITIONAL:
            value = left.pop(each.name, each.default)
            if value is each.empty or (each.kind is not each.KEYWORD_ONLY and index < len(args)):
                continue
            if each.kind is each.POSITIONAL_ONLY and index == len(args):
                args.append(value)
            elif each.kind is not each.POSITIONAL_ONLY and each.name in own:
                taken[each.name] = value
    return args, {**taken, **named}


def answer(load: Callable[[], ModuleType], method: dict[str, Any], step: Step) -> Any:
    """What the coordinator asks outside any step. The answer is JSON as it stands."""
    if method["name"] == SPLIT:
        load()
        return [packed(item) for item in items_of(unpack(method["arguments"][1][0], step))]
    from .pipelines import describe

    return describe(load, step.dir)
