"""The context that a Python step is handed. Values are fetched when first read, and compared afterwards."""

from __future__ import annotations

import sys
from collections.abc import Iterator, MutableMapping

from .channel import Channel
from .drafts import Draft, lend, patch_for
from .patches import apply, assignment
from .values import MISSING, STORED, CannotCross, forget_cached, storing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Base = MutableMapping[str, Any]
else:

    class Base(MutableMapping, dict):
        """A dict, so that json.dumps and isinstance take it for one, whose operations go through the mapping."""

        def __init__(self) -> None:
            # json.dumps writes an empty dict without asking it for its items.
            dict.__init__(self, {MISSING: None})


#: The latest version of each key that this process has seen.
held: dict[str, tuple[int, Any]] = {}


class Context(Base):
    def __init__(self, call: dict[str, Any], channel: Channel) -> None:
        super().__init__()
        self._id = call["id"]
        self._hints = {hint[0]: hint for hint in call.get("hints") or ()}
        self._channel = channel
        self._before: dict[str, Any] = {}
        self._now: dict[str, Any] = {}
        #: The keys that hold one stored object. Its file serves as the copy to compare with.
        self._stored: dict[str, dict[str, Any]] = {}
        self._listed: list[str] | None = None

    def _fetch(self, key: str) -> Any:
        version, value = held.pop(key, (None, MISSING))
        hint: Any = self._hints.get(key)
        fits = hint and (not hint[1] or not hint[1]["continues"] or hint[2] == version)
        reading = hint[1] if fits else self._channel.ask(type="read", id=self._id, key=key, held=version)
        if reading is None:
            return MISSING
        if not reading["continues"]:
            value = MISSING
            if stored := stored_object(reading["patches"]):
                self._stored[key] = stored
                return MISSING
        for patch in reading["patches"]:
            value = apply(value, patch)
        held[key] = (reading["id"], value)
        return value

    def __getitem__(self, key: str) -> Any:
        if isinstance(key, str) and key not in self._now:
            self._before[key] = self._fetch(key)
            self._now[key] = storing().load(self._stored[key]) if key in self._stored else lend(self._before[key])
        value = self._now.get(key, MISSING)
        if value is MISSING:
            raise KeyError(key)
        return value.handed_to(sys._getframe().f_back) if type(value) is Draft else value

    def __setitem__(self, key: str, value: Any) -> None:
        if not isinstance(key, str):
            raise TypeError(f"a context key must be a string, not {key!r}")
        self._now[key] = value

    def __delitem__(self, key: str) -> None:
        self[key]  # A missing key is a KeyError.
        self._now[key] = MISSING

    def __iter__(self) -> Iterator[str]:
        if self._listed is None:
            self._listed = self._channel.ask(type="keys", id=self._id)
        return iter([key for key in dict.fromkeys([*self._listed, *self._now]) if self._now.get(key) is not MISSING])

    def __reversed__(self) -> Iterator[str]:
        return reversed(list(self))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return repr(self.copy())

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __or__(self, other: Any) -> dict[str, Any]:
        return {**self, **other}

    def __ror__(self, other: Any) -> dict[str, Any]:
        return {**other, **self}

    def __ior__(self, other: Any) -> Context:
        self.update(other)
        return self

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return dict, (self.copy(),)

    def copy(self) -> dict[str, Any]:
        return {key: self[key] for key in self}


def stored_object(patches: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Lists and dicts are left to drafts, which let many steps read parts of one copy."""
    value = patches[0].get("value") if len(patches) == 1 else None
    is_object = type(value) is dict and STORED in value and "patches" not in value
    return value if is_object and value and value["type"] not in ("list", "dict") else None


def reads_of(context: Context) -> dict[str, Any]:
    return {"context": list(context._before), "listedContext": context._listed is not None}


def changes_of(context: Context) -> list[dict[str, Any]]:
    forget_cached()
    changes = []
    for key, value in list(context._now.items()):
        read = key in context._before
        try:
            if key in context._stored:
                if value is not MISSING and storing().is_unchanged(value, context._stored[key]):
                    continue
                context._before[key] = storing().load(context._stored[key])
            patch = patch_for(context._before[key], value) if read else assignment(value)
        except CannotCross as error:
            raise CannotCross(f"context[{key!r}] {error}") from None
        if patch:
            changes.append({"key": key, "patch": patch, "read": read})
    return changes
