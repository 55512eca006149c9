"""Finds the shared containers that may have changed."""

from __future__ import annotations

import math
import os
from collections import Counter, OrderedDict
from collections.abc import Iterable
from typing import Any, Callable

from pypyr.context import Context

from .twins import SCALARS, Twin

# The budget of the search that comes with every message, in members. Each container costs some more.
GLANCE = 1000
CONTAINER_COST = 10
# What comes from these modules changes only what it is handed.
HARMLESS = frozenset("datetime decimal glob json math os pathlib posix posixpath pypyr re time".split())
PLAIN = frozenset((Context, dict, list, set, Counter, OrderedDict))


class Found:
    def __init__(self) -> None:
        self.reached: set[int] = set()
        # Whether containers were left out.
        self.partial = False
        # Whether there was an object that cannot be seen into.
        self.opaque = False


def search(
    twins: dict[int, Twin], check: Callable[[Twin], None], roots: Iterable[Any], budget: float = math.inf
) -> Found:
    """Checks the twins below `roots`, as far as the budget goes. A context's own keys are always within it."""
    found = Found()
    pending = list(roots)
    while pending:
        value = pending.pop()
        twin = twins.get(id(value))
        if type(value) is tuple:
            pending.extend(value)
        elif twin is None:
            found.opaque = found.opaque or not _is_harmless(value)
        elif twin.number not in found.reached:
            # A subclass has methods of its own.
            found.opaque = found.opaque or type(value) not in PLAIN
            cost = 0 if isinstance(value, Context) else CONTAINER_COST + len(value)
            if cost > budget:
                found.partial = True
                continue
            budget -= cost
            found.reached.add(twin.number)
            check(twin)
            pending.extend(twin.inner())
    return found


def _is_harmless(value: Any) -> bool:
    if type(value) in SCALARS:
        return True
    origin = value.__name__ if isinstance(value, type(os)) else getattr(value, "__module__", type(value).__module__)
    return str(origin).partition(".")[0] in HARMLESS
