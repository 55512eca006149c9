"""Makes the modules of the built-in steps and parsers, whose functions call back to the coordinator."""

from __future__ import annotations

from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .link import link


class Finder:
    """And loader. Its base class in importlib.abc would take a fifth of the start to import."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        is_built_in = name.startswith(("pypyr.steps.", "pypyr.parser.")) and name in link.ask("modules")
        return ModuleSpec(name, self) if is_built_in else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__

        def run_step(context: Any) -> None:
            link.ask("run_step", name, context)

        def get_parsed_context(args: list[str] | None) -> Any:
            return link.ask("parse", name, args or ())

        function = run_step if name.startswith("pypyr.steps.") else get_parsed_context
        setattr(module, function.__name__, function)
