"""Decides whether to go on to the next call of a batch. The other half is src/guest-process.ts."""

from __future__ import annotations

import os
import select

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Batch:
    def __init__(self, pipes: dict[str, Any]) -> None:
        self._opened: list[int] = []
        self._output = select.poll()
        try:
            for path in pipes["output"]:
                self._output.register(self._open(path), select.POLLIN)
            self._turns: int | None = self._open(pipes["turns"])
        except OSError:  # A step has emptied the temporary folder.
            self._turns = None

    def _open(self, path: str) -> int:
        self._opened.append(os.open(path, os.O_RDONLY | os.O_NONBLOCK))
        return self._opened[-1]

    def take_turn(self) -> bool:
        """Not after output, which could then be taken for the next call's."""
        if self._turns is None or self._output.poll(0):
            return False
        try:
            return bool(os.read(self._turns, 1))
        except BlockingIOError:
            return False

    def close(self) -> None:
        for fd in self._opened:
            os.close(fd)
