"""Context values as the coordinator encodes them, and patches between them.

A value that JSON cannot hold crosses twice: as its nearest JSON for other languages, and pickled for Python.
"""

from __future__ import annotations

import binascii
import os
import sys

TYPE_CHECKING = False  # Importing typing would slow every start.
if TYPE_CHECKING:
    from typing import Any

TAG = "$orch"
MISSING = object()
SCALARS = (str, int, float, bool, type(None))
MAX_SAFE_INTEGER = 2**53 - 1

#: The folders of the step files, which another process needs in order to unpickle their classes.
folders: list[str] = []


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
            fields = {key if isinstance(key, str) else str(key): self.encode(item) for key, item in value.items()}
            # JavaScript puts numeric names first.
            self.exact = self.exact and not any(key.isdigit() for key in fields)
            return {TAG: "fields", "value": list(fields.items())} if TAG in fields else fields
        if isinstance(value, (list, tuple)):
            return [self.encode(item) for item in value]
        if isinstance(value, (set, frozenset)):
            return {TAG: "set", "value": [self.encode(item) for item in sorted(value, key=repr)]}
        return self.encode(nearest(value))


def nearest(value: Any) -> Any:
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
    described = type(value).__str__ is not object.__str__ or type(value).__repr__ is not object.__repr__
    return str(value) if described else f"<{type(value).__name__}>"


def is_fields(value: Any) -> bool:
    return type(value) is dict and all(type(key) is str for key in value)


def pickled(value: Any) -> bytes:
    import pickle

    try:
        return pickle.dumps(value, 4)
    except Exception as error:
        raise CannotCross(f"cannot be passed between steps: {error}") from None


def pack(value: Any, field: str) -> dict[str, Any]:
    encoder = Encoder()
    try:
        packed = {field: encoder.encode(value)}
    except RecursionError:
        packed, encoder.exact = {field: [] if field == "items" else f"<{type(value).__name__}>"}, False
    if not encoder.exact:
        here = os.path.relpath(folders[0]).encode()
        packed["native"] = base64(here + b"\0" + pickled(value))
    return packed


def unpack(patch: dict[str, Any], field: str) -> Any:
    if "native" not in patch:
        return patch[field]
    import pickle

    folder, data = binascii.a2b_base64(patch["native"]).split(b"\0", 1)
    origin = os.path.abspath(folder.decode())
    if origin not in sys.path:
        sys.path.append(origin)
    return pickle.loads(data)


def clone(value: Any) -> Any:
    kind = type(value)
    if kind in SCALARS or value is MISSING:
        return value
    if kind is list:
        return [item if type(item) in SCALARS else clone(item) for item in value]
    if kind is dict:
        return {key: clone(item) for key, item in value.items()}
    import pickle

    return pickle.loads(pickled(value))


def same(a: Any, b: Any) -> bool:
    kind = type(a)
    if a is b:
        return True
    if kind is not type(b):
        return False
    if kind in SCALARS or kind in (set, frozenset, bytes):
        return bool(a == b) or (a != a and b != b)
    if kind in (list, tuple):
        return len(a) == len(b) and all(map(same, a, b))
    if kind is dict:
        return list(a) == list(b) and all(map(same, a.values(), b.values()))
    # An object's first pickle may differ from a copy's in what it shares, so copies are compared.
    return pickled(a) == pickled(b) or pickled(clone(a)) == pickled(clone(b))


def assignment(value: Any) -> dict[str, Any]:
    return {"op": "delete"} if value is MISSING else {"op": "set", **pack(value, "value")}


def diff(before: Any, after: Any) -> dict[str, Any] | None:
    """The same rules as for JavaScript: a missing value counts as empty, and lists and objects merge."""
    absent = before is MISSING
    if type(after) is list and (absent or type(before) is list):
        old = [] if absent else before
        if len(after) >= len(old) and all(map(same, old, after)):
            return {"op": "append", **pack(after[len(old) :], "items")} if absent or len(after) > len(old) else None
    elif is_fields(after) and (absent or is_fields(before)):
        known = {} if absent else before
        patches = ((name, diff(known.get(name, MISSING), after.get(name, MISSING))) for name in {**after, **known})
        patch: dict[str, Any] = {"op": "fields", "fields": [pair for pair in patches if pair[1]]}
        kept = [name for name in known if name in after]
        if list(after)[: len(kept)] != kept:
            patch["order"] = list(after)
        return patch if absent or patch["fields"] or "order" in patch else None
    return None if same(before, after) else assignment(after)


def apply(value: Any, patch: dict[str, Any]) -> Any:
    """Changes `value` in place where it can."""
    if patch["op"] == "set":
        return unpack(patch, "value")
    if patch["op"] == "delete":
        return MISSING
    if patch["op"] == "append":
        items = value if isinstance(value, list) else list(value) if isinstance(value, tuple) else []
        items.extend(unpack(patch, "items"))
        return items
    fields = value if isinstance(value, dict) else {}
    for name, inner in patch["fields"]:
        fields[name] = apply(fields.get(name, MISSING), inner)
        if fields[name] is MISSING:
            del fields[name]
    for name in patch.get("order", ()):
        if name in fields:
            fields[name] = fields.pop(name)
    return fields
