"""Notices changes to the containers that the coordinator has too. A real list or dict cannot report them, so each is
compared with a shallow copy."""

from __future__ import annotations

from collections.abc import Iterable
from operator import is_
from typing import Any

SCALARS = frozenset((str, int, float, bool, bytes, type(None)))
MISSING = object()


def members_of(container: Any) -> list[Any]:
    """A dict's members alternate between keys and values."""
    return [part for pair in container.items() for part in pair] if isinstance(container, dict) else list(container)


def _same(a: Iterable[Any], b: Iterable[Any]) -> bool:
    return all(map(is_, a, b))


class Twin:
    def __init__(self, number: int, container: Any) -> None:
        self.number = number
        self.container = container
        self._remember()

    def _remember(self) -> None:
        container = self.container
        self._known: Any = dict(container.items()) if isinstance(container, dict) else list(container)
        self._inner: list[Any] | None = None

    def members(self) -> list[Any]:
        """Those of the copy, which no thread can change meanwhile."""
        return members_of(self._known)

    def inner(self) -> list[Any]:
        """Its values that could hold changes of their own."""
        if self._inner is None:
            values = self._known.values() if isinstance(self._known, dict) else self._known
            self._inner = [value for value in values if type(value) not in SCALARS]
        return self._inner

    def take_change(self) -> tuple[Any, list[Any]] | None:
        """The keys that it lost or the length that it kept, and its further members."""
        now, known = self.container, self._known
        is_dict = isinstance(now, dict)
        if len(now) == len(known) and _same(now, known) and (not is_dict or _same(now.values(), known.values())):
            return None
        self._remember()
        if is_dict:
            return _dict_change(known, self._known)
        if isinstance(now, set):
            return 0, self.members()
        kept = len(known) if len(self._known) > len(known) and _same(self._known, known) else 0
        return kept, self._known[kept:]

    def apply(self, removal: Any, members: list[Any]) -> None:
        """Changes the copy as well, instead of making it anew, so that a change made here is not overlooked."""
        self._inner = None
        if isinstance(self.container, set):
            self.container.update(members)
            self._remember()
            return
        for target in (self.container, self._known):
            if isinstance(target, list):
                target.extend(members)
                continue
            for key in removal:
                target.pop(key, None)
            for key, value in zip(members[::2], members[1::2]):
                target[key] = value


def _dict_change(before: dict[Any, Any], now: dict[Any, Any]) -> tuple[list[Any], list[Any]]:
    kept = [key for key in before if key in now]
    if list(now)[: len(kept)] != kept:
        return list(before), members_of(now)
    assigned = {key: value for key, value in now.items() if before.get(key, MISSING) is not value}
    return [key for key in before if key not in now], members_of(assigned)
