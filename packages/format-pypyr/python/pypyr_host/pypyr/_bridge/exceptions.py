"""Exceptions on their way to and from the coordinator, which knows them by name."""

from __future__ import annotations

import importlib
import os
import sys
import traceback
from typing import Any

from pypyr import errors

# The most specific comes first. A user's subclass steers a run as its base does.
SIGNALS = (errors.StopStepGroup, errors.StopPipeline, errors.Stop, errors.Call, errors.Jump)
OWN_FOLDER = os.path.dirname(os.path.dirname(__file__))


def describe(error: BaseException) -> dict[str, Any]:
    signal = next((kind for kind in SIGNALS if isinstance(error, kind)), None)
    name = errors.get_error_name(signal.__new__(signal) if signal else error)
    return {"type": "error", "name": name, "message": str(error), "trace": "" if signal else _trace_of(error)}


def attributes_of(error: BaseException) -> dict[str, Any]:
    return dict(vars(error)) if isinstance(error, errors.ControlOfFlowInstruction) else {}


def _trace_of(error: BaseException) -> str:
    summary = traceback.TracebackException.from_exception(error)
    summary.stack[:] = [frame for frame in summary.stack if not frame.filename.startswith((OWN_FOLDER, "<frozen"))]
    return "".join(summary.format()).rstrip() if summary.stack else ""


def exit_code(ending: SystemExit) -> int:
    if ending.code is None or isinstance(ending.code, int):
        return (ending.code or 0) % 256
    print(ending.code, file=sys.stderr)
    return 1


def rebuild(name: str, message: str, args: list[Any], attributes: dict[str, Any]) -> BaseException:
    """An error that the coordinator raised, as an instance of the class that Python would have raised."""
    module, _, short_name = name.rpartition(".")
    module = module or "builtins"
    try:
        base = getattr(importlib.import_module(module), short_name)
    except (ImportError, AttributeError):
        base = Exception
    kind: type[BaseException] = type(short_name, (base,), {"__module__": module, "__str__": lambda _: message})
    error = kind.__new__(kind)
    error.args = tuple(args)
    for attribute, value in attributes.items():
        setattr(error, attribute, value)
    return error
