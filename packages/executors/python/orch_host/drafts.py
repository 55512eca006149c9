"""Drafts stand in for copies of large values, so that `context["rows"][i]` costs one row and not the whole list.

Libraries insist on real lists and dicts. So a draft is handed only to an expression that indexes it at once, where
nothing can get hold of it, and any other use gets a whole copy.
"""

from __future__ import annotations

import sys

from .patches import diff
from .values import MISSING, SCALARS, clone

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any

#: A value with no more members than this is simply copied.
LIGHT = 256
#: The modules whose values cannot be changed.
IMMUTABLE = frozenset(("datetime", "decimal", "fractions", "pathlib", "uuid"))


def is_light(value: Any) -> bool:
    pending = [value]
    for each in pending:
        if type(each) in (list, dict):
            if len(pending) + len(each) > LIGHT:
                return False
            pending.extend(each.values() if type(each) is dict else each)
    return True


def is_separable(value: Any) -> bool:
    """Whether it can be copied apart from its neighbours. Objects may share parts with them, which a copy keeps."""
    kind = type(value)
    if kind in (list, tuple, dict):
        return all(map(is_separable, value.values() if kind is dict else value))
    return kind in SCALARS or kind is bytes or kind.__module__.partition(".")[0] in IMMUTABLE


def lend(value: Any) -> Any:
    return clone(value) if is_light(value) else Draft(value)


def patch_for(before: Any, after: Any) -> dict[str, Any] | None:
    return after.patch() if type(after) is Draft else diff(before, after)


class Draft:
    def __init__(self, base: Any, parent: Draft | None = None) -> None:
        self.base = base
        #: The draft of the context's value, which this may be a part of.
        self.root: Draft = parent.root if parent else self
        #: The members that have been read or assigned.
        self.touched: dict[Any, Any] = {}
        #: The real copy, once one has been needed.
        self.whole: Any = None

    def handed_to(self, caller: FrameType | None) -> Any:
        from .indexing import is_indexed_at_once

        if self.whole is None and caller and is_indexed_at_once(caller):
            return self
        return self.copy()

    def copy(self) -> Any:
        if self.whole is None:
            top = self if self.root is self or is_separable(self.base) else self.root
            top.settle_in(clone(top.base))
        return self.whole

    def settle_in(self, whole: Any) -> None:
        self.whole = whole
        for key, member in self.touched.items():
            if type(member) is Draft and member.whole is None:
                member.settle_in(whole[key])
            whole[key] = member.whole if type(member) is Draft else member

    def place_of(self, key: Any) -> Any:
        """MISSING for whatever only the real copy can answer, such as an index out of range."""
        if self.whole is not None:
            return MISSING
        if type(self.base) is dict:
            return key if type(key) in (str, int) else MISSING
        return key % len(self.base) if type(key) is int and -len(self.base) <= key < len(self.base) else MISSING

    def __getitem__(self, key: Any) -> Any:
        if type(key) is slice and type(self.base) is list and self.whole is None:
            return [self.member(index, None) for index in range(len(self.base))[key]]
        return self.member(key, sys._getframe().f_back)

    def member(self, key: Any, caller: FrameType | None) -> Any:
        place = self.place_of(key)
        if place is MISSING:
            return self.copy()[key]
        if place not in self.touched:
            original = self.base[place]
            if not is_light(original):
                self.touched[place] = Draft(original, self)
            elif is_separable(original):
                self.touched[place] = clone(original)
            else:
                return self.copy()[key]
        member = self.touched[place]
        return member.handed_to(caller) if type(member) is Draft else member

    def __setitem__(self, key: Any, value: Any) -> None:
        place = self.place_of(key)
        if place is MISSING:
            self.copy()[key] = value
        else:
            self.touched[place] = value

    def patch(self) -> dict[str, Any] | None:
        if self.whole is None:
            is_dict = type(self.base) is dict
            fields = [
                (key, patch)
                for key, member in self.touched.items()
                if (patch := patch_for(self.base.get(key, MISSING) if is_dict else self.base[key], member))
            ]
            if not fields:
                return None
            if is_dict and type(next(iter(self.base))) is str and all(type(key) is str for key, _ in fields):
                return {"op": "fields", "fields": fields}
        return diff(self.base, self.copy())
