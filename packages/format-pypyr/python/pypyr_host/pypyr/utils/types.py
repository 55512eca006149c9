"""Conversions by pypyr's rules."""

from typing import Any


def cast_to_bool(obj: Any) -> bool:
    """Text is true only in three spellings."""
    return obj.lower() in ("true", "1", "1.0") if isinstance(obj, str) else bool(obj)
