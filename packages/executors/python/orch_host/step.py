"""The `step` argument."""

from __future__ import annotations

from .channel import Channel
from .values import Encoder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

LEVELS = ("trace", "debug", "info", "warn", "error", "fatal")
PYTHON_NAMES = {"warning": "warn", "critical": "fatal"}


class Signal:
    aborted = False


class Log:
    def __init__(self, call: dict[str, Any], channel: Channel) -> None:
        self._call, self._channel = call, channel

    def __getattr__(self, name: str) -> Callable[..., None]:
        level = PYTHON_NAMES.get(name, name)
        if level not in LEVELS:
            raise AttributeError(f"step.log has no level {name!r}")

        def write(message: Any = "", *args: Any, **fields: Any) -> None:
            if LEVELS.index(level) < LEVELS.index(self._call["logLevel"]):
                return
            if isinstance(message, dict):  # As in pino: the fields come first.
                fields, message, args = {**message, **fields}, args[0] if args else "", args[1:]
            text = str(message) % args if args else str(message)
            extra = {"fields": Encoder().encode(fields)} if fields else {}
            self._channel.tell(type="log", id=self._call["id"], level=level, message=text, **extra)

        return write


class Step:
    def __init__(self, call: dict[str, Any], channel: Channel) -> None:
        self.name: str = call["name"]
        self.args: dict[str, Any] = call["args"]
        self.attempt: int = call["attempt"]
        self.dir: str = call["dir"]
        self.signal = Signal()
        self.log = Log(call, channel)
        self._id, self._channel = call["id"], channel

    def progress(self, fraction: float, text: str | None = None) -> None:
        extra = {} if text is None else {"text": str(text)}
        self._channel.tell(type="progress", id=self._id, fraction=min(1.0, max(0.0, float(fraction))), **extra)
