"""Describes what a step raised, without orch's own frames."""

from __future__ import annotations

import os
import sys
import traceback

from . import modules


def describe(error: BaseException, call: dict[str, str]) -> dict[str, str]:
    reports = [traceback.TracebackException.from_exception(error)]
    for report in reports:
        report.stack[:] = [frame for frame in report.stack if not is_machinery(frame.filename)]
        reports.extend(filter(None, (report.__cause__, report.__context__)))
    message = f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
    hint = interpreter_hint(call) if isinstance(error, ImportError) else ""
    return {"message": message + hint, "stack": "".join(reports[0].format()).rstrip() + hint}


def is_machinery(filename: str) -> bool:
    return filename.startswith((modules.HERE, "<frozen importlib", modules.STANDARD_LIBRARY + "importlib/__init__"))


def interpreter_hint(call: dict[str, str]) -> str:
    for folder in (call["dir"], os.path.dirname(call["source"])):
        venv = os.path.join(folder, ".venv")
        python = os.path.join(venv, "bin", "python")
        if os.path.exists(python) and os.path.realpath(venv) != os.path.realpath(sys.prefix):
            path = os.path.relpath(python, call["dir"])
            return f"\nThis is {sys.executable}. To use the .venv, put ORCH_PYTHON={path} in .env beside the pipeline."
    return ""
