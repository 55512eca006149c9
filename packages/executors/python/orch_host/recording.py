"""Turns the options and arguments of a pipeline in Python into JSON, at the moment that they are passed."""

from __future__ import annotations

import inspect
import os
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

from orch._pipeline import NO_ITEMS, Handle, Pipeline

from . import pickling
from .arguments import DICT, HANDLE, TUPLE, items_of, packed
from .calling import Misuse
from .values import STORED, CannotCross, Encoder, is_fields, storing


class Arguments(NamedTuple):
    described: dict[str, Any]
    #: The project's functions and classes that their pickles name.
    located: tuple[Any, ...]


class Recorder:
    """What cannot be recorded gives its error instead, so that all of a file's problems are reported at once."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        #: The last reference made of each large value, by its id.
        self.stored: dict[int, dict[str, Any]] = {}

    def option(self, flow: Pipeline, value: Any) -> Any:
        try:
            return self.plain(flow, value)
        except (Misuse, TypeError) as error:
            return error

    def call(self, flow: Pipeline, args: Sequence[Any], named: dict[str, Any], items: Any) -> Arguments | Exception:
        pickling.located.clear()
        try:
            described = {
                "args": [self.argument(flow, each) for each in args],
                "named": {name: self.argument(flow, each) for name, each in named.items()},
            }
            if isinstance(items, Handle):
                described["items"] = self.argument(flow, items)
            elif items is not NO_ITEMS:
                described["items"] = [self.argument(flow, each) for each in items_of(items)]
        except (CannotCross, Misuse, TypeError) as error:
            return error
        return Arguments(described, tuple(pickling.located))

    def argument(self, flow: Pipeline, value: Any) -> Any:
        if isinstance(value, Handle):
            return self.handle(flow, value)
        if not holds_handle(value):
            return self.packed(value)
        if is_fields(value):
            return {key: self.argument(flow, item) for key, item in value.items()}
        if type(value) is dict:
            return {DICT: [[self.argument(flow, key), self.argument(flow, item)] for key, item in value.items()]}
        items = [self.argument(flow, item) for item in value]
        return items if type(value) is list else {TUPLE: items}

    def packed(self, value: Any) -> Any:
        """A large value that is passed again is only hashed. No copy of it is held."""
        last = self.stored.get(id(value))
        if last and storing().is_unchanged(value, last):
            return last
        result = packed(value)
        if type(result) is dict and STORED in result:
            self.stored[id(value)] = result
        return result

    def handle(self, flow: Pipeline, handle: Handle[Any]) -> dict[str, str]:
        if handle._pipeline is not flow:
            raise Misuse(f'the handle of "{handle.name}" belongs to another pipeline')
        return {HANDLE: handle._kind, "name": handle.name}

    def plain(self, flow: Pipeline, value: Any) -> Any:
        if isinstance(value, Handle):
            return self.handle(flow, value)
        if isinstance(value, dict):
            return {str(key): self.plain(flow, item) for key, item in value.items()}
        if isinstance(value, (list, tuple, range, set, frozenset)):
            return [self.plain(flow, item) for item in items_of(value)]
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
