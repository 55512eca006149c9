"""Patches between context values, by the same rules as for JavaScript: a missing value counts as empty, and lists and
dicts merge.

The `native` of a `fields` patch holds what its names do not say: the keys that are not strings, and for a new dict of
a special kind, an empty one of that kind.
"""

from __future__ import annotations

from collections import Counter, OrderedDict, defaultdict

from .channel import Channel
from .values import (
    LARGE,
    MISSING,
    STORED,
    TooLarge,
    base64,
    is_fields,
    name_of,
    pack,
    pack_within,
    pickled,
    same,
    storing,
    unpickled,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MERGING = (dict, defaultdict, OrderedDict, Counter)
#: Signs of a key whose text differs from one process to the next.
UNSTEADY = (" at 0x", "frozenset(")
#: Appended items that weigh more on average are each worth a file.
LARGE_ITEM = 1 << 16


def assignment(value: Any) -> dict[str, Any]:
    return {"op": "delete"} if value is MISSING else {"op": "set", **pack(value, "value")}


def diff(before: Any, after: Any) -> dict[str, Any] | None:
    absent = before is MISSING
    if type(after) is list and (absent or type(before) is list):
        old = [] if absent else before
        if same(old, after[: len(old)]):
            return appended(after[len(old) :]) if absent or len(after) > len(old) else None
    elif type(after) in MERGING and (absent or is_same_kind(before, after)):
        keys = keys_by_name({} if absent else before, after)
        if keys is not None:
            return diff_fields(before, after, keys)
    return None if same(before, after) else assignment(after)


def appended(items: list[Any]) -> dict[str, Any]:
    if len(items) == 1:
        packed = pack(items[0], "items")
        return {"op": "append", **packed, "items": [packed["items"]]}
    try:
        packed = pack_within(items, "items", max(LARGE, LARGE_ITEM * len(items)))
    except TooLarge:
        return {"op": "append", "items": [storing().store(item) for item in items]}
    if not isinstance(packed["items"], list):  # They have no JSON, as they contain themselves.
        packed["items"] = [None] * len(items)
    return {"op": "append", **packed}


def empty_like(mapping: Any) -> Any:
    return defaultdict(mapping.default_factory) if type(mapping) is defaultdict else type(mapping)()


def is_same_kind(before: Any, after: Any) -> bool:
    if type(before) is not type(after):
        return False
    return type(after) is not defaultdict or same(before.default_factory, after.default_factory)


def keys_by_name(before: Any, after: Any) -> dict[str, Any] | None:
    """The keys of both, or None if names cannot stand for them."""
    if is_fields(after) and is_fields(before):
        return {key: key for key in {**after, **before}}
    if getattr(before, "__dict__", None) or getattr(after, "__dict__", None):
        return None
    keys: dict[str, Any] = {}
    for key in (*after, *before):
        name = "".join(name_of(key))
        if type(key) is not str and any(sign in name for sign in UNSTEADY):
            return None
        known = keys.setdefault(name, key)
        if type(known) is not type(key) or known != key:
            return None
    # 1 and True are one key with two names.
    return keys if len(keys) == len({*after, *before}) else None


def diff_fields(before: Any, after: Any, keys: dict[str, Any]) -> dict[str, Any] | None:
    absent = before is MISSING
    known = {} if absent else before
    patches = ((name, diff(known.get(key, MISSING), after.get(key, MISSING))) for name, key in keys.items())
    patch: dict[str, Any] = {"op": "fields", "fields": [pair for pair in patches if pair[1]]}
    kept = [key for key in known if key in after]
    if list(after)[: len(kept)] != kept:
        patch["order"] = list(keys)[: len(after)]
    named = [name for name, _ in patch["fields"]] + patch.get("order", [])
    unusual = {name: keys[name] for name in named if type(keys[name]) is not str}
    empty = empty_like(after) if absent and type(after) is not dict else None
    if unusual or empty is not None:
        patch["native"] = base64(pickled((unusual, empty)))
    return patch if absent or named else None


def opened(value: Any) -> Any:
    """Loads the stored values within it."""
    if type(value) is list:
        return [opened(item) for item in value]
    if type(value) is not dict:
        return value
    if STORED not in value:
        return {key: opened(item) for key, item in value.items()}
    loaded = storing().load(value)
    for patch in value.get("patches", ()):
        loaded = apply(loaded, patch)
    return loaded


def data_of(patch: dict[str, Any], field: str) -> Any:
    return opened(patch[field]) if Channel.has_named_stored else patch[field]


def apply(value: Any, patch: dict[str, Any]) -> Any:
    """Changes `value` in place where it can."""
    if patch["op"] == "set":
        return unpickled(patch["native"]) if "native" in patch else data_of(patch, "value")
    if patch["op"] == "delete":
        return MISSING
    if patch["op"] == "fields":
        return apply_fields(value, patch)
    items = value if isinstance(value, list) else list(value) if isinstance(value, tuple) else []
    if "native" not in patch:
        items.extend(data_of(patch, "items"))
    elif len(patch["items"]) == 1:
        items.append(unpickled(patch["native"]))
    else:
        items.extend(unpickled(patch["native"]))
    return items


def apply_fields(value: Any, patch: dict[str, Any]) -> Any:
    keys, empty = unpickled(patch["native"]) if "native" in patch else ({}, None)
    fields = value if isinstance(value, dict) else {} if empty is None else empty
    if "native" not in patch and not isinstance(next(iter(fields), ""), str):
        keys = {name_of(key): key for key in fields}  # A step in another language knows them only by name.
    for name, inner in patch["fields"]:
        key = keys.get(name, name)
        fields[key] = apply(fields.get(key, MISSING), inner)
        if fields[key] is MISSING:
            del fields[key]
    for name in patch.get("order", ()):
        key = keys.get(name, name)
        if key in fields:
            fields[key] = fields.pop(key)
    return fields
