"""The arguments of plain functions, whose parts may be more than JSON. format-orch/src/whole.ts writes them."""

from __future__ import annotations

from . import tables
from .calling import Misuse
from .patches import apply, opened
from .values import MISSING, STORED, Encoder, name_of, nearest, pack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

#: Patches that make a value, and a `path` into it.
WHOLE = "orch:whole"
HANDLE = "orch:handle"
#: Containers that JSON lacks, with handles in them: their items, or their pairs.
TUPLE = "orch:tuple"
DICT = "orch:dict"


def unpack(value: Any, step: Any) -> Any:
    if type(value) is list:
        return [unpack(item, step) for item in value]
    if type(value) is not dict:
        return value
    if WHOLE in value:
        return whole_of(value[WHOLE], value.get("path", ()))
    if STORED in value:
        return opened(value)
    if TUPLE in value:
        return tuple(unpack(value[TUPLE], step))
    if DICT in value:
        return dict(unpack(value[DICT], step))
    return step if HANDLE in value else {key: unpack(item, step) for key, item in value.items()}


def whole_of(patches: list[dict[str, Any]], path: Any = ()) -> Any:
    value = MISSING
    for patch in patches:
        value = apply(value, patch)
    for key in path:
        value = member(value, key)
    return None if value is MISSING else value


def member(value: Any, key: str) -> Any:
    """What an expression would find under the key in the nearest JSON, but whole."""
    if isinstance(value, dict):
        for name, item in value.items():
            if name_of(name) == key:
                return item
    elif isinstance(value, (list, tuple, str)):
        if key == "length":
            return len(value)
        if key.isdigit() and int(key) < len(value):
            return value[int(key)]
    elif key == "length" and tables.is_table(value):
        return len(value)
    elif value is not None and not isinstance(value, (int, float, bytes)):
        return member(tables.rows_of(value) if tables.is_table(value) else nearest(value, Encoder()), key)
    raise Misuse(f'an argument needs "{key}" of a {type(value).__name__}, which has none')


def items_of(value: Any) -> list[Any]:
    """In an order that is the same in every process."""
    if isinstance(value, (str, bytes, dict)) or not hasattr(value, "__iter__"):
        raise Misuse(f"map needs a list, not a {type(value).__name__}")
    if tables.is_frame(value):
        return list(tables.rows_of(value))
    return sorted(value, key=repr) if isinstance(value, (set, frozenset)) else list(value)


def packed(value: Any) -> Any:
    """What `unpack` gets the value back from."""
    patch = pack(value, "value")
    return {WHOLE: [{"op": "set", **patch}]} if "native" in patch else patch["value"]
