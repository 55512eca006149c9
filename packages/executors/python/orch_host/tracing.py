"""Notes what a step reads from the environment, which modules it loads by name, and whether it starts processes."""

from __future__ import annotations

import importlib
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

SPAWNING = frozenset(("subprocess.Popen", "os.system", "os.fork", "os.forkpty", "os.posix_spawn", "os.spawn"))


class Trace:
    def __init__(self) -> None:
        self.read: dict[str, str | None] = {}
        self.listed = False
        self.modules: list[str] = []
        self.spawned = False


current = Trace()


def begin() -> Trace:
    global current
    current = Trace()
    return current


def snapshot() -> dict[str, str]:
    """The environment, read without leaving a trace."""
    return {os.fsdecode(name): os.fsdecode(value) for name, value in os.environb.items()}


def assign(variables: dict[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environb.pop(os.fsencode(name), None)
        else:
            os.environb[os.fsencode(name)] = os.fsencode(value)


def changes_since(before: dict[str, str]) -> dict[str, str | None]:
    now = snapshot()
    return {name: now.get(name) for name in {**before, **now} if before.get(name) != now.get(name)}


def install() -> None:
    plain: Any = type(os.environ)

    class TracedEnviron(plain):
        def __getitem__(self, name: str) -> str:
            value = None
            try:
                value = plain.__getitem__(self, name)
                return value
            finally:
                # subprocess reads PATH to find a program, which is no more than a command inherits.
                if name != "PATH" or not called_by("get_exec_path"):
                    current.read.setdefault(name, value)

        def __iter__(self) -> Iterator[str]:
            current.listed = True
            return plain.__iter__(self)

    os.environ.__class__ = TracedEnviron
    import_module = importlib.import_module

    def traced_import(name: str, package: str | None = None) -> Any:
        module = import_module(name, package)
        file = getattr(module, "__file__", None) or ""
        installed = file.startswith((sys.prefix + "/lib", sys.base_prefix + "/lib")) or "-packages/" in file
        if file.endswith(".py") and not installed:
            current.modules.append(os.path.abspath(file))
        return module

    def audit(event: str, _: tuple[Any, ...]) -> None:
        if event in SPAWNING:
            current.spawned = True

    importlib.import_module = traced_import
    sys.addaudithook(audit)


def called_by(function: str) -> bool:
    caller = sys._getframe(2).f_back
    return caller is not None and caller.f_code.co_name == function
