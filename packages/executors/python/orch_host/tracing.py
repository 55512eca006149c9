"""Notes what a step depends on: the variables that it reads, and the project's files that it imports.

A module runs once in a process, so each has a trace of its own, which counts again for every step that imports it.
"""

from __future__ import annotations

import os
import sys
from types import ModuleType

from . import c_output
from .modules import is_local

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

SPAWNING = frozenset(("subprocess.Popen", "os.system", "os.fork", "os.forkpty", "os.posix_spawn", "os.spawn"))
#: multiprocessing imports one of these in order to start a fresh process, which raises no audit event.
SPAWNING_MODULES = ("multiprocessing.popen_spawn_posix", "multiprocessing.popen_forkserver")


class Trace:
    def __init__(self) -> None:
        self.read: set[str] = set()
        self.listed = False
        #: The project's files that it ran, or looked for in vain.
        self.files: set[str] = set()
        #: The variables that modules set as they loaded, by the order in which they did.
        self.written: dict[int, tuple[str, str | None]] = {}

    def add(self, other: Trace) -> None:
        self.read |= other.read
        self.listed |= other.listed
        self.files |= other.files
        self.written.update(other.written)


class Load(Trace):
    """The trace of a module's top level."""

    def __init__(self) -> None:
        super().__init__()
        self.imported: set[Load] = set()
        self._whole: Trace | None = None

    def whole(self) -> Trace:
        """With all that it imported. It is asked for only by later steps, when it can no longer change."""
        if self._whole is None:
            whole, pending, seen = Trace(), [self], {self}
            for load in pending:
                whole.add(load)
                pending.extend(load.imported - seen)
                seen |= load.imported
            self._whole = whole
        return self._whole


class StepTrace(Trace):
    def __init__(self) -> None:
        super().__init__()
        self.counted: set[Load] = set()
        #: Those that ran during this step.
        self.fresh: list[Load] = []
        self.spawned = False


current = StepTrace()
#: By the name of the file.
loads: dict[str, Load] = {}
#: By the name of the module, for one that puts another object in its own place.
loads_by_name: dict[str, Load] = {}
#: How each of the project's files was when it ran.
stamps: dict[str, tuple[int, ...] | None] = {}


def begin() -> StepTrace:
    global current
    current = StepTrace()
    return current


def loading() -> Load | None:
    """The innermost module whose top level is running in this thread."""
    frame: Any = sys._getframe(1)
    while frame:
        code = frame.f_code
        if code.co_name == "<module>" and code.co_filename in loads:
            load = loads_by_name[frame.f_globals.get("__name__")] = loads[code.co_filename]
            return load
        frame = frame.f_back
    return None


def active() -> list[Trace]:
    load = loading()
    return [current, load] if load else [current]


def namespace_of(module: object) -> dict[str, Any]:
    """Asking a lazy module in the ordinary way would load it."""
    return object.__getattribute__(module, "__dict__") if issubclass(type(module), ModuleType) else {}


def load_of(module: object, name: str) -> Load | None:
    return loads.get(namespace_of(module).get("__file__", "")) or loads_by_name.get(name)


def stamp(file: str) -> tuple[int, ...] | None:
    try:
        status = os.stat(file)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def files_changed() -> bool:
    return any(stamp(file) != known for file, known in stamps.items())


def note_run(filename: str) -> None:
    importer, load = loading(), Load()
    loads[filename] = load
    if importer:
        importer.imported.add(load)
    current.counted.add(load)
    current.fresh.append(load)
    file = os.path.abspath(filename)
    if is_local(file):
        stamps[file] = stamp(file)
        load.files.add(file)
        current.files.add(file)


def has_spawned() -> bool:
    return current.spawned or any(name in sys.modules for name in SPAWNING_MODULES)


def audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "exec":
        code = arguments[0]
        if getattr(code, "co_name", None) == "<module>" and code.co_filename.endswith(".py"):
            note_run(code.co_filename)
    elif event in SPAWNING:
        current.spawned = True
    elif event == "import" and arguments[1]:  # Only an extension module comes with its file.
        c_output.note_extension(arguments[1])


def install() -> None:
    sys.addaudithook(audit)
