"""Reads and writes TOML files, by way of the built-in steps."""

from __future__ import annotations

from typing import Any

from pypyr._bridge.link import link
from pypyr.context import Context
from pypyr.dsl import PyString


def read_file(path: Any) -> Any:
    context = Context(path=path, fetchToml={"path": PyString("path"), "key": "content"})
    link.ask("run_step", "pypyr.steps.fetchtoml", context)
    return context["content"]


def write_file(path: Any, payload: Any) -> None:
    # As results of `!py`, braces in them stay as they are.
    options = {"path": PyString("path"), "payload": PyString("payload")}
    link.ask("run_step", "pypyr.steps.filewritetoml", Context(path=path, payload=payload, fileWriteToml=options))
