"""The context, as users' code sees it."""

from __future__ import annotations

import re
from collections import namedtuple
from collections.abc import Iterable, Iterator
from types import SimpleNamespace
from typing import Any

from pypyr._bridge.expressions import compile_expression
from pypyr._bridge.link import link
from pypyr.dsl import SpecialTagDirective
from pypyr.errors import ContextError, KeyInContextHasNoValueError, KeyNotInContextError
from pypyr.pipedef import definition_from
from pypyr.utils import asserts
from pypyr.utils.types import cast_to_bool

__all__ = ["Context", "ContextError", "ContextItemInfo", "KeyInContextHasNoValueError", "KeyNotInContextError"]

# Text without any of this stays as it is, so the coordinator need not be asked.
MARKUP = re.compile(r"[{}]|^\[sic]")

ContextItemInfo = namedtuple("ContextItemInfo", "key key_in_context expected_type is_expected_type has_value")


def _pipeline_at(depth: int) -> SimpleNamespace:
    name, parts = link.ask("pipeline", depth)
    return SimpleNamespace(name=name, pipeline_definition=definition_from(name, *parts))


class Context(dict[Any, Any]):
    def __init__(self, *args: Any, **values: Any) -> None:
        super().__init__(*args, **values)
        # What pyimport gives to later `!py` expressions.
        self.imports: dict[str, Any] = {}

    def __missing__(self, key: Any) -> Any:
        raise KeyNotInContextError(f"{key} not found in the pypyr context.")

    def __reduce__(self) -> Any:
        """Leaves out the imports, because modules cannot be copied or pickled."""
        return type(self), (), None, None, iter(self.items())

    @property
    def current_pipeline(self) -> SimpleNamespace:
        return _pipeline_at(-1)

    def get_root_pipeline(self) -> SimpleNamespace:
        return _pipeline_at(0)

    def get_stack_depth(self) -> int:
        return int(link.ask("stack_depth", self))

    @property
    def is_in_pipeline_scope(self) -> bool:
        return self.get_stack_depth() > 0

    def pystring_globals_update(self, *args: Any, **values: Any) -> int:
        self.imports.update(*args, **values)
        return len(self.imports)

    def pystring_globals_clear(self) -> None:
        self.imports.clear()

    def get_eval_string(self, input_string: str) -> Any:
        code, names = compile_expression(input_string)
        scope = {**self.imports, **self}
        result = eval(code, scope)
        if ":=" in input_string:
            # What an expression assigns stays in the context.
            self.update({name: scope[name] for name in names if name in scope and name not in self.imports})
        return result

    def get_formatted(self, key: Any) -> Any:
        value = self[key]
        try:
            return self.get_formatted_value(value)
        except KeyNotInContextError as error:
            raise KeyNotInContextError(f"Unable to format '{value}' at context['{key}'], because {error}") from error

    def get_formatted_value(self, input_value: Any) -> Any:
        if type(input_value) is str and not MARKUP.search(input_value):
            return input_value
        return link.ask("format", self, input_value)

    def get_formatted_iterable(self, obj: Any) -> Any:
        return self.get_formatted_value(obj)

    # Like the one above, it is from before pypyr 5.
    get_formatted_string = get_formatted_value

    def iter_formatted_strings(self, iterable_strings: Iterable[str]) -> Iterator[Any]:
        return map(self.get_formatted_value, iterable_strings)

    def get_formatted_as_type(self, value: Any, default: Any = None, out_type: Any = str) -> Any:
        value = default if value is None else value
        if isinstance(value, SpecialTagDirective):
            return out_type(self.get_formatted_value(value))
        if not isinstance(value, str):
            return out_type(value)
        return (cast_to_bool if out_type is bool else out_type)(self.get_formatted_value(value))

    def merge(self, add_me: dict[Any, Any]) -> None:
        link.ask("merge", self, add_me)

    def set_defaults(self, defaults: dict[Any, Any]) -> None:
        link.ask("set_defaults", self, defaults)

    def keys_exist(self, *keys: Any) -> tuple[bool, ...]:
        return tuple(key in self for key in keys)

    def keys_of_type_exist(self, *keys: tuple[Any, type]) -> tuple[ContextItemInfo, ...]:
        def info(key: Any, kind: type) -> ContextItemInfo:
            if key not in self:
                return ContextItemInfo(key, False, kind, None, False)
            return ContextItemInfo(key, True, kind, isinstance(self[key], kind), self[key] is not None)

        return tuple(info(key, kind) for key, kind in keys)

    def assert_key_exists(self, key: Any, caller: str) -> None:
        asserts.assert_key_exists(self, key, caller)

    def assert_key_has_value(self, key: Any, caller: str) -> None:
        asserts.assert_key_has_value(self, key, caller)

    def assert_keys_exist(self, caller: str, *keys: Any) -> None:
        for key in keys:
            self.assert_key_exists(key, caller)

    def assert_keys_have_values(self, caller: str, *keys: Any) -> None:
        for key in keys:
            self.assert_key_has_value(key, caller)

    def assert_child_key_has_value(self, parent: Any, child: Any, caller: str) -> None:
        self.assert_key_has_value(parent, caller)
        asserts.assert_key_has_value(self[parent], child, caller, parent)

    def assert_key_type_value(self, context_item: ContextItemInfo, caller: str, extra_error_text: str = "") -> None:
        self.assert_key_has_value(context_item.key, caller)
        if not context_item.is_expected_type:
            wanted = f"context[{context_item.key!r}] must be a {context_item.expected_type} for {caller}."
            raise KeyInContextHasNoValueError(f"{wanted} {extra_error_text or ''}".rstrip())

    def assert_keys_type_value(self, caller: str, extra_error_text: str, *context_items: ContextItemInfo) -> None:
        for item in context_items:
            self.assert_key_type_value(item, caller, extra_error_text)
