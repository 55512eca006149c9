"""Runs a pipeline from Python."""

from __future__ import annotations

from typing import Any

from pypyr._bridge.link import link
from pypyr.context import Context


def run(
    pipeline_name: str,
    args_in: list[str] | None = None,
    parse_args: bool | None = None,
    dict_in: dict[Any, Any] | None = None,
    groups: list[str] | None = None,
    success_group: str | None = None,
    failure_group: str | None = None,
    loader: str | None = None,
    py_dir: Any = None,
) -> Context:
    """Returns the pipeline's final context."""
    options = dict(locals())
    context = Context()
    link.ask("run_pipeline", context, options)
    return context
