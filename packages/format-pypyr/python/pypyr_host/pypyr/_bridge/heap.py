"""Values on their way to and from the coordinator. The other half, which explains the scheme, is src/python/heap.ts."""

from __future__ import annotations

import binascii
import datetime
import os
from functools import partial
from itertools import count
from typing import Any

from pypyr.context import Context
from pypyr.dsl import Jsonify, PyString, SicString, SpecialTagDirective
from pypyr.subproc import SubprocessResult

from . import exceptions
from .search import GLANCE, search
from .twins import SCALARS, Twin

CONTAINERS = {"context": Context, "dict": dict, "list": list, "set": set}
TAGS = {"!py": PyString, "!sic": SicString, "!jsonify": Jsonify}
SAFE_INTEGER = 2**53 - 1
# Twins that no context reaches are dropped once there are this many more than after the last time.
PRUNE_AFTER = 10_000


class Heap:
    def __init__(self) -> None:
        self._by_number: dict[int, Twin] = {}
        self._by_identity: dict[int, Twin] = {}
        self._objects: dict[int, Any] = {}
        self._numbers = count(-1, -1)
        self._prune_at = PRUNE_AFTER

    def pack(
        self, value: Any, suspects: list[Any] | None, everything: list[Any], is_call: bool, in_background: bool
    ) -> dict[str, Any]:
        """A value with all its changes, and those that a glance finds below `suspects`, or else below `everything`."""
        crowded = len(self._by_number) > self._prune_at
        patches: list[Any] = []
        packed = {"value": self.encode(value), "patches": patches}
        check = partial(search, self._by_identity, partial(self._add_patch, patches))
        if crowded:
            packed["forgotten"] = self._prune(check([value, *everything]).reached)
            return packed
        # The coordinator asks for what it reads of the context that a call hands it.
        check([each for each in value if not isinstance(each, Context)] if is_call else [value])
        near = check(suspects or (), GLANCE)
        if suspects is None or near.opaque or near.partial:
            packed["partial"] = check(everything, GLANCE).partial or near.partial
        elif in_background:
            # Not reported as partial, or an idle thread would have large data compared each time that it is read.
            check(everything, GLANCE)
        return packed

    def apply(self, patches: list[Any], released: list[int]) -> None:
        for number, removal, members in patches:
            keys = self._decode_all(removal) if isinstance(removal, list) else ()
            self._by_number[number].apply(keys, self._decode_all(members))
        for number in released:
            del self._objects[number]

    def _add_patch(self, patches: list[Any], twin: Twin) -> None:
        change = twin.take_change()
        if change:
            removal, members = change
            removal = self._encode_all(removal) if isinstance(removal, list) else removal
            patches.append([twin.number, removal, self._encode_all(members)])

    def _prune(self, reached: set[int]) -> list[int]:
        lost = [number for number in self._by_number if number not in reached]
        for number in lost:
            del self._by_identity[id(self._by_number.pop(number).container)]
        self._prune_at = 2 * len(reached) + PRUNE_AFTER
        return lost

    def _register(self, number: int, container: Any) -> Twin:
        twin = self._by_number[number] = self._by_identity[id(container)] = Twin(number, container)
        return twin

    def _encode_all(self, values: Any) -> list[Any]:
        return [self.encode(value) for value in values]

    def _decode_all(self, wires: list[Any]) -> list[Any]:
        return [self.decode(wire) for wire in wires]

    def encode(self, value: Any) -> Any:
        kind = type(value)
        if kind is int and abs(value) > SAFE_INTEGER:
            return ["int", hex(value)]
        if kind is float:
            return ["float", repr(value)]
        if kind is bytes:
            return ["bytes", binascii.b2a_base64(value).decode()]
        if kind in SCALARS:
            return value
        if kind is tuple:
            return ["tuple", self._encode_all(value)]
        if isinstance(value, (dict, list, set)):
            return self._encode_container(value)
        if isinstance(value, SpecialTagDirective) and kind.__module__ == "pypyr.dsl":
            return ["tag", value.yaml_tag, self.encode(value.value)]
        if kind is SubprocessResult:
            return ["result", self._encode_all((value.cmd, value.returncode, value.stdout, value.stderr))]
        number = next(self._numbers)
        self._objects[number] = value
        return ["object", number, _facts_of(value), *self._plain_of(value)]

    def _encode_container(self, container: Any) -> Any:
        twin = self._by_identity.get(id(container))
        if twin:
            return ["ref", twin.number]
        kind = next(name for name, base in CONTAINERS.items() if isinstance(container, base))
        twin = self._register(next(self._numbers), container)
        return [kind, twin.number, self._encode_all(twin.members()), type(container) is not CONTAINERS[kind]]

    def _plain_of(self, value: Any) -> list[Any]:
        """The built-in value, if there is one, that stands for an object in JSON, YAML and TOML."""
        if type(value) in (datetime.date, datetime.time, datetime.datetime):
            return [["moment", value.isoformat()]]
        if isinstance(value, str):
            return [str.__str__(value)]
        bases: tuple[Any, ...] = (int, float, tuple)
        return [self.encode(base(value)) for base in bases if isinstance(value, base)]

    def decode(self, wire: Any) -> Any:
        if type(wire) is not list:
            return wire
        kind, first, *rest = wire
        if kind == "ref":
            return self._by_number[first].container
        if kind in CONTAINERS:
            twin = self._register(first, CONTAINERS[kind]())
            twin.apply((), self._decode_all(rest[0]))
            return twin.container
        if kind == "tuple":
            return tuple(self._decode_all(first))
        if kind == "int":
            return int(first, 16)
        if kind == "float":
            return float(first)
        if kind == "bytes":
            return binascii.a2b_base64(first)
        if kind == "moment":
            return getattr(datetime, first).fromisoformat(rest[0])
        if kind == "tag":
            return TAGS.get(first, SpecialTagDirective)(self.decode(rest[0]), first)
        if kind == "result":
            return SubprocessResult(*self._decode_all(first))
        if kind == "error":
            return exceptions.rebuild(first, rest[0], self._decode_all(rest[1]), self.decode(rest[2]))
        return self._objects[first]


def _facts_of(value: Any) -> dict[str, Any]:
    facts: dict[str, Any] = {"type": type(value).__name__, "truthy": True}
    for name, find in (("truthy", bool), ("hash", lambda each: str(hash(each))), ("path", os.fsdecode)):
        try:
            facts[name] = find(value)
        except Exception:
            # Not every object has each of them.
            pass
    return facts
