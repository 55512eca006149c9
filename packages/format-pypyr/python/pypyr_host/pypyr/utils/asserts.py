"""Checks of a step's input. `parent` is the key under which the context holds `obj`, unless that is the context."""

from __future__ import annotations

from typing import Any

from pypyr.errors import ContextError, KeyInContextHasNoValueError, KeyNotInContextError


def _place(*keys: Any) -> str:
    return "context" + "".join(f"[{key!r}]" for key in keys if key is not None)


def assert_key_exists(obj: Any, key: Any, caller: str, parent: Any = None) -> None:
    if not hasattr(obj, "__contains__"):
        raise ContextError(f"{_place(parent)} must be a mapping with {key!r} for {caller}.")
    if key not in obj:
        raise KeyNotInContextError(f"{_place(parent, key)} doesn't exist. It must exist for {caller}.")


def assert_key_has_value(obj: Any, key: Any, caller: str, parent: Any = None) -> None:
    assert_key_exists(obj, key, caller, parent)
    if obj[key] is None:
        raise KeyInContextHasNoValueError(f"{_place(parent, key)} must have a value for {caller}.")


def assert_key_is_truthy(obj: Any, key: Any, caller: str, parent: Any = None) -> None:
    assert_key_exists(obj, key, caller, parent)
    if not obj[key]:
        raise KeyInContextHasNoValueError(f"{_place(parent, key)} must have a value for {caller}.")
