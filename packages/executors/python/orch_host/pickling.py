"""Pickles values so that another process can read them, whatever it calls the project's modules.

It is imported only once a value needs it.
"""

from __future__ import annotations

import functools
import importlib
import io
import os
import pickle
import sys
from types import FunctionType

from . import modules
from .values import CannotCross, TooLarge, anchors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PROTOCOL = 4

#: The objects inside the copies that the current step was given, by their ids.
lent: dict[int, Any] = {}
#: Each `cached_property` of those that the step has filled: the object, the name, and the pickle of the value.
filled: list[tuple[Any, str, bytes | None]] = []
#: The project's functions and classes that pickles have named.
located: set[Any] = set()


class Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """The project's classes and functions go by their file, since two folders may each have a steps.py."""
        if not isinstance(value, (type, FunctionType)):
            return NotImplemented
        file = getattr(sys.modules.get(value.__module__), "__file__", None)
        if not file or not modules.is_local(file) or not has_its_name(value):
            return NotImplemented
        located.add(value)
        return locate, (paths_to(file), value.__qualname__)


@functools.cache
def paths_to(file: str) -> tuple[str, ...]:
    return tuple(os.path.relpath(file, anchor) for anchor in anchors)


@functools.cache
def module_name(paths: tuple[str, ...]) -> str:
    files = [os.path.normpath(os.path.join(anchor, path)) for anchor, path in zip(anchors, paths)]
    file = next(filter(os.path.isfile, files), None)
    if file is None:
        raise CannotCross(f"a value needs a class from {paths[-1]}, which does not exist")
    if os.path.dirname(file) not in sys.path and not modules.loaded_from(file):
        modules.reach(os.path.dirname(file))
    return modules.name_for(file)


def member(module: Any, qualified_name: str) -> Any:
    return functools.reduce(lambda owner, name: getattr(owner, name, None), qualified_name.split("."), module)


def has_its_name(definition: Any) -> bool:
    return member(sys.modules.get(definition.__module__), definition.__qualname__) is definition


def locate(paths: tuple[str, ...], qualified_name: str) -> Any:
    """Stored pickles name this function."""
    found = member(importlib.import_module(module_name(paths)), qualified_name)
    if found is None:
        raise CannotCross(f'a value needs "{qualified_name}", which {paths[-1]} no longer defines')
    return found


class Limited(io.BytesIO):
    def __init__(self, limit: int) -> None:
        super().__init__()
        self.limit = limit

    def write(self, data: Any) -> int:
        if self.tell() + len(data) > self.limit:
            raise TooLarge
        return super().write(data)


def dump(value: Any, output: Any, protocol: int) -> Pickler:
    pickler = Pickler(output, protocol)
    try:
        pickler.dump(value)
    except (TooLarge, OSError):
        raise
    except Exception as error:
        raise CannotCross(f"cannot be passed between steps: {error}") from None
    return pickler


def dumps(value: Any, seen: dict[int, Any] | None = None, limit: int | None = None) -> bytes:
    """Adds the objects that it meets to `seen`. Raises TooLarge past `limit`."""
    output = io.BytesIO() if limit is None else Limited(limit)
    pickler = dump(value, output, PROTOCOL)
    if seen is not None:
        seen.update((id(each), each) for _, each in pickler.memo.copy().values())
    return output.getvalue()


def copy(value: Any) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(dumps(value)))
    result = unpickler.load()
    lent.update((id(each), each) for each in unpickler.memo.copy().values())
    return result


def fingerprint(value: Any) -> bytes | None:
    try:
        return dumps(value, lent)
    except CannotCross:
        return None


def forget_cached() -> None:
    """Reading a `cached_property` changes nothing, so those that are still as they were computed are taken out."""
    while filled:
        instance, name, computed = filled.pop()
        if name in vars(instance) and fingerprint(vars(instance)[name]) == computed:
            del vars(instance)[name]
    lent.clear()


plain_get: Any = functools.cached_property.__get__


def watched_get(self: Any, instance: Any, owner: Any = None) -> Any:
    is_new = id(instance) in lent and self.attrname not in getattr(instance, "__dict__", ())
    value = plain_get(self, instance, owner)
    if is_new:
        filled.append((instance, self.attrname, fingerprint(value)))
    return value


functools.cached_property.__get__ = watched_get  # type: ignore[method-assign]
