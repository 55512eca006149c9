"""The types of what a step is handed."""

from __future__ import annotations

from collections.abc import MutableMapping
from typing import Any, Protocol

#: The values that steps share.
Context = MutableMapping[str, Any]


class LogMethod(Protocol):
    def __call__(self, message: object = "", *args: object, **fields: object) -> None: ...


class Log(Protocol):
    trace: LogMethod
    debug: LogMethod
    info: LogMethod
    warn: LogMethod
    warning: LogMethod
    error: LogMethod
    fatal: LogMethod
    critical: LogMethod


class Signal(Protocol):
    aborted: bool


class StepInfo(Protocol):
    """A class's second argument, and the value of `flow.info`."""

    name: str
    #: Its `with`, `matrix` and `each` values.
    args: dict[str, Any]
    #: Counts from 1.
    attempt: int
    #: The folder of the pipeline file.
    dir: str
    signal: Signal
    log: Log

    def progress(self, fraction: float, text: str | None = None) -> None:
        """Reports how far it has got, from 0 to 1."""
