"""Tells whether users' code can run between calls, and so change shared values at any time."""

from __future__ import annotations

# The public functions are many times slower, and `threading` does not know of every thread.
import _signal  # type: ignore[import-not-found]
import _thread
from typing import Any


def _handlers() -> list[Any]:
    return list(filter(callable, map(_signal.getsignal, range(1, _signal.NSIG))))


class Background:
    def __init__(self) -> None:
        self._own_handlers = _handlers()

    def is_active(self) -> bool:
        return _thread._count() > 0 or _handlers() != self._own_handlers
