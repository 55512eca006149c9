"""Context values as the coordinator encodes them.

A value that JSON cannot hold crosses twice: as its nearest JSON for other languages, and pickled for Python.
A large one is stored in a file instead.
"""

from __future__ import annotations

import binascii
import sys
from functools import cache

from . import tables

TYPE_CHECKING = False  # Importing typing would slow every start.
if TYPE_CHECKING:
    from typing import Any

TAG = "$orch"
STORED = "orch:stored"
MISSING = object()
SCALARS = (str, int, float, bool, type(None))
MAX_SAFE_INTEGER = 2**53 - 1
#: A value that weighs more is stored. A character or a byte weighs 1.
LARGE = 1 << 20
ITEM_WEIGHT = 16
#: The modules whose values lose nothing as text.
TEXTUAL = ("decimal", "ipaddress", "pathlib", "uuid")
MAX_PRINTED = 100

#: Pickles name files relative to each of these folders, so that they hold in another checkout.
anchors: list[str] = []
#: Where the run keeps its stored values.
folder = ""
#: The type of each value that the current step has handed on as its printed text, by that text.
printed: dict[str, str] = {}


class CannotCross(Exception):
    """A value that cannot even be pickled."""


class Lost(CannotCross):
    """A stored value whose file is missing or damaged."""


class TooLarge(Exception):
    """A value that is to be stored."""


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

    def __init__(self, limit: float = float("inf")) -> None:
        self.exact = True
        self.printed: dict[str, str] = {}
        self.room = limit
        self.in_table = False

    def weigh(self, weight: int) -> None:
        self.room -= weight
        if self.room < 0:
            raise TooLarge

    def encode(self, value: Any) -> Any:
        kind = type(value)
        if kind is int:
            return value if abs(value) <= MAX_SAFE_INTEGER else {TAG: "bigint", "value": str(value)}
        if kind is float:
            if value != value and self.in_table:
                return None
            if value - value != 0:
                name = "NaN" if value != value else "Infinity" if value > 0 else "-Infinity"
                return {TAG: "number", "value": name}
            self.exact = self.exact and not value.is_integer()
            return value
        if kind in SCALARS:
            if kind is str:
                self.weigh(len(value))
            return value
        if kind is bytes:
            self.weigh(len(value))
            return {TAG: "Uint8Array", "value": base64(value)}
        self.exact = self.exact and (kind is list or is_fields(value))
        if isinstance(value, (dict, list, tuple, set, frozenset)):
            self.weigh(0 if self.in_table else ITEM_WEIGHT * len(value))
        if isinstance(value, dict):
            fields = {name_of(key): self.encode(item) for key, item in value.items()}
            # JavaScript puts numeric names first.
            self.exact = self.exact and not any(key.isdigit() for key in fields)
            return {TAG: "fields", "value": list(fields.items())} if TAG in fields else fields
        if isinstance(value, (list, tuple)):
            return [self.encode(item) for item in value]
        if isinstance(value, (set, frozenset)):
            return {TAG: "set", "value": [self.encode(item) for item in sorted(value, key=repr)]}
        if tables.is_missing(value):
            return None
        return self.encode_table(value) if tables.is_table(value) else self.encode(nearest(value, self))

    def encode_table(self, table: Any) -> Any:
        # Before it is listed, which takes many times its size.
        self.weigh(ITEM_WEIGHT * tables.cells_in(table))
        rows = tables.rows_of(table)
        if type(rows) is type(table):  # A number that Python has no type for.
            return str(rows)
        outer, self.in_table = self.in_table, True
        try:
            return self.encode(rows)
        finally:
            self.in_table = outer


def nearest(value: Any, encoder: Encoder) -> Any:
    kind: Any
    for kind in (int, float):
        if isinstance(value, kind):
            return kind(value)
    if isinstance(value, (bytes, bytearray)):
        encoder.weigh(len(value))
        return bytes(value)
    if isinstance(value, str):
        return "".join(value)
    kind = type(value)
    if hasattr(kind, "isoformat"):
        return value.isoformat()
    if hasattr(kind, "__dataclass_fields__"):
        return {name: getattr(value, name) for name in value.__dataclass_fields__}
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        return value.item()
    described = kind.__str__ is not object.__str__ or kind.__repr__ is not object.__repr__
    text = str(value) if described else f"<{kind.__name__}>"
    if kind.__module__.partition(".")[0] not in TEXTUAL and len(encoder.printed) < MAX_PRINTED:
        encoder.printed[text] = kind.__name__
    return text


def name_of(key: Any) -> str:
    """The name of the field that stands for a dict's key."""
    return key if isinstance(key, str) else str(key)


def is_fields(value: Any) -> bool:
    return type(value) is dict and all(type(key) is str for key in value)


@cache
def pickling() -> Any:
    from . import pickling

    return pickling


@cache
def storing() -> Any:
    from . import storing

    return storing


def pickled(value: Any, limit: int | None = None) -> bytes:
    data: bytes = pickling().dumps(value, limit=limit)
    return data


def unpickled(native: str) -> Any:
    import pickle

    return pickle.loads(binascii.a2b_base64(native))


def pack(value: Any, field: str) -> dict[str, Any]:
    """A large value is stored, and a reference takes its place."""
    try:
        return pack_within(value, field, LARGE)
    except TooLarge as error:
        known = {"plain": error.args[0]} if error.args else {}
    return {field: {**storing().store(value), **known}}


def pack_within(value: Any, field: str, limit: int) -> dict[str, Any]:
    """Raises TooLarge, with the nearest JSON if that is short and only the pickle is not."""
    encoder = Encoder(limit)
    try:
        packed = {field: encoder.encode(value)}
    except RecursionError:
        packed, encoder.exact = {field: f"<{type(value).__name__}>"}, False
    if len(printed) < MAX_PRINTED:
        printed.update(encoder.printed)
    if not encoder.exact:
        try:
            packed["native"] = base64(pickled(value, limit))
        except TooLarge:
            raise TooLarge(packed[field]) if limit - encoder.room < 4096 else TooLarge() from None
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
