"""Watches os.environ and os.environb, and puts back what a step changed in them."""

from __future__ import annotations

import os
import sys
from itertools import count

from . import tracing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator
    from typing import Any

environ = os.environ
Plain: Any = type(environ)
serials = count()

#: What each variable that has been changed since the last `restore` was before.
originals: dict[str, str | None] = {}


def peek(name: str) -> str | None:
    """Reads a variable without leaving a trace."""
    try:
        value: str = Plain.__getitem__(environ, name)
    except KeyError:
        return None
    return value


def assign(variables: Iterable[tuple[str, str | None]]) -> None:
    for name, value in variables:
        old = peek(name)
        originals.setdefault(name, old)
        if value is not None:
            Plain.__setitem__(environ, name, value)
        elif old is not None:
            Plain.__delitem__(environ, name)


def restore() -> None:
    assign(list(originals.items()))
    originals.clear()


def note_write(name: str, old: str | None) -> None:
    originals.setdefault(name, old)
    load = tracing.loading()
    if load:
        serial = next(serials)
        load.written[serial] = tracing.current.written[serial] = (name, peek(name))


def called_by(function: str) -> bool:
    caller = sys._getframe(2).f_back
    return caller is not None and caller.f_code.co_name == function


class Traced(Plain):  # type: ignore[misc]
    def __getitem__(self, key: Any) -> Any:
        # subprocess reads PATH to find a program, which is no more than a command inherits.
        if isinstance(key, (str, bytes)) and (os.fsdecode(key) != "PATH" or not called_by("get_exec_path")):
            for trace in tracing.active():
                trace.read.add(os.fsdecode(key))
        return Plain.__getitem__(self, key)

    def __iter__(self) -> Iterator[Any]:
        for trace in tracing.active():
            trace.listed = True
        names: Iterator[Any] = Plain.__iter__(self)
        return names

    def __setitem__(self, key: Any, value: Any) -> None:
        old = peek(os.fsdecode(key))
        Plain.__setitem__(self, key, value)
        note_write(os.fsdecode(key), old)

    def __delitem__(self, key: Any) -> None:
        old = peek(os.fsdecode(key))
        Plain.__delitem__(self, key)
        note_write(os.fsdecode(key), old)


def install() -> None:
    os.environ.__class__ = os.environb.__class__ = Traced
