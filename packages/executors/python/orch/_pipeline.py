"""`pipeline()`. Every process runs the user's module and so builds the same object: one describes it to the
coordinator, and each finds a step's function in it by name. Options are only recorded here, and checked there.
"""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, NoReturn, Protocol, TypeVar, overload

from ._steps import StepInfo

T = TypeVar("T")
R_co = TypeVar("R_co", covariant=True)

#: A file and a line.
Place = tuple[str, int]


class Option(NamedTuple):
    given: Any
    recorded: Any
    place: Place


Options = dict[str, Option]


class Recorder(Protocol):
    """Takes values down as they are passed, since a loop may go on to change them."""

    def option(self, flow: Pipeline, value: Any) -> Any: ...
    def call(self, flow: Pipeline, args: Sequence[Any], named: dict[str, Any], items: Any) -> Any: ...


#: Set only while orch loads a file to describe it. Steps are sent their arguments, so no other process pays for this.
recorder: Recorder | None = None
#: The `items` of a call that is not a map.
NO_ITEMS = object()


def caller() -> Place:
    frame = sys._getframe()
    while frame.f_back and frame.f_code.co_filename == __file__:
        frame = frame.f_back
    return frame.f_code.co_filename, frame.f_lineno


class Handle(Generic[R_co]):
    """Stands for a value that exists only once the pipeline runs. Passing a step's handle makes the dependency."""

    def __init__(self, pipeline: Pipeline, kind: str, name: str) -> None:
        self.name = name
        self._pipeline, self._kind = pipeline, kind

    def __repr__(self) -> str:
        return f"<handle of {self.name}>"

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError(
            f'the handle of "{self.name}" has no value yet. Pass it to a step, alone or in a list, a tuple or a dict.'
        )

    def __bool__(self) -> bool:
        self._refuse()

    def __str__(self) -> str:
        self._refuse()

    def __reduce__(self) -> NoReturn:
        self._refuse()


class FunctionCall(NamedTuple):
    function: Callable[..., Any]
    is_map: bool
    #: How many arguments it has by position, with a map's item, and the names of the others.
    shape: tuple[int, tuple[str, ...]]
    recorded: Any


class Definition:
    def __init__(self, options: Options, call: FunctionCall | None = None) -> None:
        self.options, self.call, self.place = options, call, caller()


class StepFunction(Generic[R_co]):
    """A function of a pipeline. Calling it adds a step, and any argument may be a handle."""

    def __init__(self, pipeline: Pipeline, function: Callable[..., Any], options: Options) -> None:
        if not callable(function):
            raise TypeError(f"flow.step takes a function, not {function!r}. Give a name as name=...")
        functools.update_wrapper(self, function, updated=())
        self._pipeline, self._step_function, self._options = pipeline, function, options

    def __call__(self, /, *args: Any, **named: Any) -> Handle[R_co]:
        if self._pipeline._is_complete:  # A running step is calling it, and wants its value.
            return self._step_function(*args, **named)  # type: ignore[no-any-return]
        return self._add(args, named, NO_ITEMS)

    def map(self, items: Iterable[Any] | Handle[Iterable[Any]], /, *args: Any, **named: Any) -> Handle[list[R_co]]:
        """Adds a step that calls the function for each item, with the other arguments after it."""
        return self._add(args, named, list(items) if isinstance(items, Iterator) else items)

    def options(self, **options: Any) -> StepFunction[R_co]:
        """The same function with further step keys, for some of its calls."""
        further = self._pipeline._options_of(options)
        return StepFunction(self._pipeline, self._step_function, {**self._options, **further})

    def __reduce__(self) -> str:
        return str(self._step_function.__qualname__)

    def _add(self, args: Sequence[Any], named: dict[str, Any], items: Any) -> Handle[Any]:
        flow, function, options = self._pipeline, self._step_function, dict(self._options)
        name = options.pop("name").given if "name" in options else getattr(function, "__name__", None)
        if not isinstance(name, str):
            raise TypeError(f"{function!r} needs a name, as in flow.step(function, name='total')")
        is_map, recorded = items is not NO_ITEMS, recorder and recorder.call(flow, args, named, items)
        call = FunctionCall(function, is_map, (len(args) + is_map, tuple(named)), recorded)
        return flow._add(flow._numbered(name), Definition(options, call))


class Decorator(Protocol):
    @overload
    def __call__(self, function: Callable[..., Coroutine[Any, Any, T]], /) -> StepFunction[T]: ...
    @overload
    def __call__(self, function: Callable[..., T], /) -> StepFunction[T]: ...


class Pipeline:
    """Options are the keys of a step in a pipeline file."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._is_recorded = True
        self._options = self._options_of(options)
        self._defaults: dict[str, Any] = options.get("defaults") or {}
        self._steps: dict[str, Definition] = {}
        self._calls: dict[str, int] = {}
        self._is_complete = False
        #: Stands for the `step` object.
        self.info: Handle[StepInfo] = Handle(self, "info", "step")

    @overload
    def step(self, function: Callable[..., Coroutine[Any, Any, T]], /, **options: Any) -> StepFunction[T]: ...
    @overload
    def step(self, function: Callable[..., T], /, **options: Any) -> StepFunction[T]: ...
    @overload
    def step(self, /, **options: Any) -> Decorator: ...
    def step(self, function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
        """A decorator, with or without options. `name` names the step, which is otherwise named for the function."""
        given = self._options_of(options)
        return (
            (lambda late: StepFunction(self, late, given)) if function is None else StepFunction(self, function, given)
        )

    def command(self, name: str, run: str | Sequence[object], **options: Any) -> Handle[Any]:
        """Adds a step that runs a script, or a program and its arguments. With `save`, its result is its output."""
        return self._add(name, Definition(self._options_of({**options, "run": run})))

    def exec(self, name: str, target: str, **options: Any) -> Handle[Any]:
        """Adds a step that calls `file:Name` with the context."""
        return self._add(name, Definition(self._options_of({**options, "exec": target})))

    def call(self, name: str, target: str, **options: Any) -> Handle[Any]:
        """Adds a step that calls `file:name` with its `with_` values."""
        return self._add(name, Definition(self._options_of({**options, "call": target})))

    def pipeline(self, name: str, file: str | os.PathLike[str], **options: Any) -> Handle[dict[str, Any]]:
        """Adds a step that runs another pipeline file, and gives its final context."""
        return self._add(name, Definition(self._options_of({**options, "pipeline": file})))

    def script(self, name: str, script: str, **options: Any) -> Handle[list[Any]]:
        """Adds a step that runs a script of package.json, in each package of the workspace that has it."""
        return self._add(name, Definition(self._options_of({**options, "script": script})))

    def context(self, key: str) -> Handle[Any]:
        """Stands for a value of the context."""
        return Handle(self, "context", key)

    def _options_of(self, given: dict[str, Any]) -> Options:
        """`if_`, `with_` and `finally_` stand for the keys that Python reserves."""
        self._is_recorded &= recorder is not None
        place = caller()
        return {
            key.removesuffix("_"): Option(value, recorder and recorder.option(self, value), place)
            for key, value in given.items()
            if value is not None
        }

    def _numbered(self, name: str) -> str:
        while True:
            count = self._calls[name] = self._calls.get(name, 0) + 1
            numbered = name if count == 1 else f"{name}#{count}"
            if numbered not in self._steps:
                return numbered

    def _add(self, name: str, definition: Definition) -> Handle[Any]:
        if self._is_complete:
            raise RuntimeError(f'"{name}" cannot be added to a pipeline that is running')
        if not isinstance(name, str):
            raise TypeError("a step's first argument must be its name")
        if name in self._steps:
            raise ValueError(f'duplicate step "{name}"')
        self._is_recorded &= recorder is not None
        self._steps[name] = definition
        return Handle(self, "step", name)


def pipeline(**options: Any) -> Pipeline:
    """Options are the top-level keys of a pipeline file."""
    return Pipeline(options)
