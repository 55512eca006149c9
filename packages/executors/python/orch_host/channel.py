"""Lines of JSON to and from the coordinator."""

from __future__ import annotations

import json
import os
from _thread import RLock

from .values import revive

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CONTROL = 3


class Channel:
    #: Until a message has, no value needs to be searched for one.
    has_named_stored = False

    def __init__(self) -> None:
        os.set_inheritable(CONTROL, False)
        os.set_blocking(CONTROL, True)
        self._reader = open(CONTROL, "rb", closefd=False)
        self._writer = open(CONTROL, "wb", closefd=False)
        self._lock = RLock()
        self._pid = os.getpid()
        #: How many messages it has sent.
        self.told = 0

    def receive(self) -> Any:
        line = self._reader.readline()
        Channel.has_named_stored |= b"orch:stored" in line
        return json.loads(line, object_hook=revive if b"$orch" in line else None) if line else None

    def tell(self, **message: Any) -> None:
        with self._lock:
            self.told += 1
            self._writer.write(json.dumps(message).encode() + b"\n")
            self._writer.flush()

    def ask(self, **question: Any) -> Any:
        if os.getpid() != self._pid:
            raise RuntimeError("a forked process cannot read the context; read the value before forking")
        with self._lock:
            self.tell(**question)
            answer = self.receive()
        if "error" in answer:
            raise RuntimeError(answer["error"])
        return answer["value"]
