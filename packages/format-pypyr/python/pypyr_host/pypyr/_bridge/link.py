"""Calls to and from the coordinator, as lines of JSON on descriptor 3. The other half is src/python/python.ts."""

from __future__ import annotations

import json
import os
import sys
import threading
from collections.abc import Iterable
from typing import Any, Callable

from . import exceptions
from .background import Background

CONTROL = 3


class Narrow:
    """A result, from code that can have changed nothing but what it reaches from `roots`."""

    def __init__(self, value: Any, roots: Iterable[Any] = ()) -> None:
        self.value = value
        self.roots = list(roots)


class Link:
    def open(self, heap: Any, services: dict[str, Callable[..., Any]]) -> None:
        os.set_inheritable(CONTROL, False)
        os.set_blocking(CONTROL, True)
        self._reader = open(CONTROL, "rb", closefd=False)
        self._writer = open(CONTROL, "wb", closefd=False)
        self._heap = heap
        self._services = services
        self._asking = threading.RLock()
        self._pid = os.getpid()
        self._cwd = os.getcwd()
        self._env = _environment().copy()
        self._contexts: list[Any] = []
        self._background = Background()
        self._was_active = False

    def serve(self) -> None:
        """Answers calls until the coordinator has no more."""
        for line in self._reader:
            message, value = self._absorb(line)
            self._answer(message["name"], value)

    def ask(self, name: str, *args: Any) -> Any:
        """Calls a function of src/python/services.ts, and answers calls until its result comes."""
        if os.getpid() != self._pid:
            raise RuntimeError("a forked process cannot use pypyr's functions; get the value before forking")
        with self._asking:
            self._send({"type": "call", "name": name}, args, given=args)
            for line in self._reader:
                message, value = self._absorb(line)
                if message["type"] == "result":
                    return value
                if message["type"] != "call":
                    raise value if message["type"] == "error" else SystemExit(message["code"])
                self._answer(message["name"], value)
        raise SystemExit(1)

    def _answer(self, name: str, args: tuple[Any, ...]) -> None:
        try:
            result = self._services[name](*args)
            narrow = isinstance(result, Narrow)
            self._send({"type": "result"}, result.value if narrow else result, result.roots if narrow else None, args)
        except SystemExit as ending:
            self._send({"type": "exit", "code": exceptions.exit_code(ending)}, None)
        except Exception as error:
            self._send(exceptions.describe(error), (error, exceptions.attributes_of(error)), None, args)

    def _send(self, message: dict[str, Any], value: Any, roots: list[Any] | None = None, given: Any = ()) -> None:
        """Looks for changes in the contexts and in what the call was `given`, unless `roots` narrows that."""
        everything = [*self._contexts, given]
        # Asked first, so that the search finds all that a thread did before it ended.
        is_active = message["background"] = self._background.is_active()
        if self._was_active and not is_active:
            roots = None
        self._was_active = is_active
        packed = self._heap.pack(value, roots, everything, message["type"] == "call", is_active)
        message.update(packed, **self._process_changes())
        self._writer.write(json.dumps(message).encode() + b"\n")
        self._writer.flush()

    def _process_changes(self) -> dict[str, Any]:
        changes: dict[str, Any] = {"env": {}}
        now = _environment()
        if now != self._env:
            names = [os.fsdecode(name) for name in {*now, *self._env} if now.get(name) != self._env.get(name)]
            changes["env"] = {name: os.environ.get(name) for name in names}
            self._env = now.copy()
        try:
            cwd = os.getcwd()
        except OSError:
            # A step has removed it.
            return changes
        if cwd != self._cwd:
            changes["cwd"] = self._cwd = cwd
        return changes

    def _absorb(self, line: bytes) -> tuple[dict[str, Any], Any]:
        message = json.loads(line)
        value = self._heap.decode(message["value"])
        self._contexts = [self._heap.decode(context) for context in message["contexts"]]
        self._heap.apply(message["patches"], message["released"])
        for name, text in message["env"].items():
            if text is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = text
        if message["env"]:
            self._env = _environment().copy()
        sys.path.extend(folder for folder in message["folders"] if folder not in sys.path)
        return message, value


def _environment() -> dict[Any, Any]:
    """The dict behind os.environ, which is a hundred times quicker to compare."""
    return getattr(os.environ, "_data", None) or dict(os.environ)


link = Link()
