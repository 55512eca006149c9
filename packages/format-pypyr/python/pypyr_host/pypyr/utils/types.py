"""Conversions by pypyr's rules."""

from typing import Any


def cast_str_to_bool(input_string: str) -> bool:
    """Text is true only in three spellings."""
    return input_string.lower() in ("true", "1", "1.0")


def cast_to_bool(obj: Any) -> bool:
    return cast_str_to_bool(obj) if isinstance(obj, str) else bool(obj)


def cast_to_type(obj: Any, out_type: Any) -> Any:
    return obj if type(obj) is out_type else out_type(obj)


def are_all_this_type(type_arg: Any, *objects: Any) -> bool:
    return all(isinstance(each, type_arg) for each in objects)
