"""The file loader, for a user's loader to build on."""

from __future__ import annotations

from typing import Any

from pypyr._bridge.link import link
from pypyr.pipedef import PipelineDefinition, definition_from


def get_pipeline_definition(pipeline_name: str, parent: Any = None) -> PipelineDefinition:
    return definition_from(pipeline_name, *link.ask("load_file", pipeline_name, parent))
