"""Context values as the coordinator encodes them.

A value that JSON cannot hold crosses twice: as its nearest JSON for other languages, and pickled for Python.
"""

from __future__ import annotations

import binascii
import sys
from functools import cache

TYPE_CHECKING = False  # Importing typing would slow every start.
if TYPE_CHECKING:
    from typing import Any

TAG = "$orch"
MISSING = object()
SCALARS = (str, int, float, bool, type(None))
MAX_SAFE_INTEGER = 2**53 - 1

#: Pickles name files relative to each of these folders, so that they hold in another checkout.
anchors: list[str] = []


class CannotCross(Exception):
    """A value that cannot even be pickled."""


def base64(data: bytes) -> str:
    return binascii.b2a_base64(data, newline=False).decode()


def revive(fields: dict[str, Any]) -> Any:
    """The object hook for reading JSON."""
    if TAG not in fields:
        return fields
    kind, value = fields[TAG], fields["value"]
    if kind == "bigint":
        return int(value)
    if kind == "number":
        return float(value)
    if kind == "date":
        from datetime import datetime, timezone

        return datetime.fromtimestamp(value / 1000, timezone.utc)
    try:
        if kind in ("fields", "map"):
            return dict(value)
        if kind == "set":
            return set(value)
    except TypeError:
        return value  # JavaScript allows keys that Python cannot hash.
    return binascii.a2b_base64(value)


class Encoder:
    """Finds the nearest JSON, and notes whether Python would get the same value back from it."""

    def __init__(self) -> None:
        self.exact = True

    def encode(self, value: Any) -> Any:
        kind = type(value)
        if kind is int:
            return value if abs(value) <= MAX_SAFE_INTEGER else {TAG: "bigint", "value": str(value)}
        if kind is float:
            if value - value != 0:
                name = "NaN" if value != value else "Infinity" if value > 0 else "-Infinity"
                return {TAG: "number", "value": name}
            self.exact = self.exact and not value.is_integer()
            return value
        if kind in SCALARS:
            return value
        if kind is bytes:
            return {TAG: "Uint8Array", "value": base64(value)}
        self.exact = self.exact and (kind is list or is_fields(value))
        if isinstance(value, dict):
            fields = {name_of(key): self.encode(item) for key, item in value.items()}
            # JavaScript puts numeric names first.
            self.exact = self.exact and not any(key.isdigit() for key in fields)
            return {TAG: "fields", "value": list(fields.items())} if TAG in fields else fields
        if isinstance(value, (list, tuple)):
            return [self.encode(item) for item in value]
        if isinstance(value, (set, frozenset)):
            return {TAG: "set", "value": [self.encode(item) for item in sorted(value, key=repr)]}
        return self.encode(nearest(value))


def nearest(value: Any) -> Any:
    kind: Any
    for kind in (int, float, bytes):
        if isinstance(value, kind):
            return kind(value)
    if isinstance(value, str):
        return "".join(value)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if hasattr(value, "__dataclass_fields__"):
        return {name: getattr(value, name) for name in value.__dataclass_fields__}
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        return value.item()
    kind = type(value)
    described = kind.__str__ is not object.__str__ or kind.__repr__ is not object.__repr__
    return str(value) if described else f"<{kind.__name__}>"


def name_of(key: Any) -> str:
    """The name of the field that stands for a dict's key."""
    return key if isinstance(key, str) else str(key)


def is_fields(value: Any) -> bool:
    return type(value) is dict and all(type(key) is str for key in value)


@cache
def pickling() -> Any:
    from . import pickling

    return pickling


def pickled(value: Any) -> bytes:
    data: bytes = pickling().dumps(value)
    return data


def unpickled(native: str) -> Any:
    import pickle

    return pickle.loads(binascii.a2b_base64(native))


def pack(value: Any, field: str) -> dict[str, Any]:
    encoder = Encoder()
    try:
        packed = {field: encoder.encode(value)}
    except RecursionError:
        packed, encoder.exact = {field: f"<{type(value).__name__}>"}, False
    if not encoder.exact:
        packed["native"] = base64(pickled(value))
    return packed


def clone(value: Any) -> Any:
    try:
        return clone_plain(value)
    except TypeError:
        return pickling().copy(value)


def clone_plain(value: Any) -> Any:
    kind = type(value)
    if kind in SCALARS or value is MISSING:
        return value
    if kind is list:
        return [item if type(item) in SCALARS else clone_plain(item) for item in value]
    if kind is dict:
        return {key: clone_plain(item) for key, item in value.items()}
    raise TypeError("only pickling can copy it")


def forget_cached() -> None:
    if f"{__package__}.pickling" in sys.modules:
        pickling().forget_cached()


def same_objects(a: Any, b: Any) -> bool:
    """Two pickles of whole lists of objects cost far less than two for each item."""
    return len(a) > 1 and hasattr(a[0], "__dict__") and pickled(a) == pickled(b)


def same(a: Any, b: Any) -> bool:
    kind = type(a)
    if a is b:
        return True
    if kind is not type(b):
        return False
    if kind in SCALARS or kind in (set, frozenset, bytes):
        return bool(a == b) or (a != a and b != b)
    if kind in (list, tuple):
        return len(a) == len(b) and (same_objects(a, b) or all(map(same, a, b)))
    if kind is dict:
        return list(a) == list(b) and all(map(same, a.values(), b.values()))
    # An object's first pickle may differ from a copy's in what it shares, so copies are compared.
    return pickled(a) == pickled(b) or pickled(clone(a)) == pickled(clone(b))
