"""Watches imports, so that one which finds its module loaded counts for as much as the one that loaded it."""

from __future__ import annotations

import builtins
import importlib
import importlib.util
import os
import sys

from . import environment, tracing
from .modules import is_local

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

plain_import = builtins.__import__
plain_import_module = importlib.import_module


def count(load: tracing.Load) -> None:
    """Has the current step read what an earlier step's import read, and sets the variables that it set."""
    step, whole = tracing.current, load.whole()
    environment.assign(whole.written[serial] for serial in sorted(whole.written.keys() - step.written.keys()))
    step.add(whole)
    step.counted.add(load)


def note_import(name: str, module: object = None, members: Iterable[str] = ()) -> None:
    """`members` are the names that were taken from the module, some of which may be modules too."""
    namespace = tracing.namespace_of(module)
    found = [tracing.load_of(namespace.get(member), f"{name}.{member}") for member in members]
    while name:
        found.append(tracing.load_of(sys.modules.get(name), name))
        name = name.rpartition(".")[0]
    loads = [load for load in reversed(found) if load]
    importer = tracing.loading() if loads else None
    if importer:
        importer.imported.update(loads)
    for load in loads:
        if load not in tracing.current.counted:
            count(load)


def note_missing(name: str | None) -> None:
    """The project's code may go on without a module, and must run again once that is there."""
    if not name or not is_local(sys._getframe(2).f_code.co_filename):
        return
    package, _, last = name.rpartition(".")
    folders = getattr(sys.modules.get(package), "__path__", ()) if package else sys.path
    stems = [os.path.abspath(os.path.join(folder, last)) for folder in folders if os.path.isdir(folder or ".")]
    files = [stem + ending for stem in stems if is_local(stem) for ending in (".py", "/__init__.py")]
    for trace in tracing.active():
        trace.files.update(files)


def traced_import(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
    try:
        module = plain_import(name, globals, locals, fromlist, level)
    except ModuleNotFoundError as error:
        note_missing(error.name)
        raise
    namespace = tracing.namespace_of(module)
    if fromlist and "*" in fromlist:
        fromlist = namespace.get("__all__")
    note_import(namespace.get("__name__", "") if level else name, module, fromlist or ())
    return module


def traced_import_module(name: str, package: str | None = None) -> Any:
    try:
        module = plain_import_module(name, package)
    except ModuleNotFoundError as error:
        note_missing(error.name)
        raise
    note_import(importlib.util.resolve_name(name, package))
    return module


def install() -> None:
    builtins.__import__ = importlib.__import__ = traced_import
    importlib.import_module = traced_import_module
