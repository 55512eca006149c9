"""Reads a pipeline's YAML for a user's loader."""

from __future__ import annotations

from typing import Any

from pypyr._bridge.link import link


def get_pipeline_yaml(file: Any) -> Any:
    """`file` is an open file, or the text itself."""
    text = file.read() if hasattr(file, "read") else file
    return link.ask("read_pipeline", text.decode("utf-8-sig") if isinstance(text, bytes) else text)
