"""Values under YAML tags, before they are formatted."""

from __future__ import annotations

from typing import Any


class SpecialTagDirective:
    yaml_tag = ""

    def __init__(self, value: Any, tag: str | None = None) -> None:
        self.value = value
        self.yaml_tag = tag or self.yaml_tag

    def get_value(self, context: Any = None) -> Any:
        return context.get_formatted_value(self)

    def __str__(self) -> str:
        return str(self.value)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.value!r})"

    def __bool__(self) -> bool:
        return bool(self.value)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(repr(self))


class PyString(SpecialTagDirective):
    yaml_tag = "!py"


class SicString(SpecialTagDirective):
    yaml_tag = "!sic"

    def get_value(self, context: Any = None) -> Any:
        return self.value


class Jsonify(SpecialTagDirective):
    yaml_tag = "!jsonify"
