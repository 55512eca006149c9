"""The base of users' back-off strategies."""

from __future__ import annotations

import random
from typing import Any


class BackoffBase:
    """A subclass's `__call__(self, n)` gives the seconds to wait after attempt n."""

    def __init__(self, sleep: Any = None, max_sleep: float | None = None, jrc: float = 0, kwargs: Any = None) -> None:
        self.sleep = sleep
        self.max_sleep = max_sleep
        self.jrc = jrc
        self.kwargs = kwargs

    def min(self, sleep: float) -> float:
        return min(sleep, self.max_sleep) if self.max_sleep else sleep

    def randomize(self, sleep: float) -> float:
        return random.uniform(sleep * self.jrc, sleep)
