"""The loader whose pipeline name is the YAML text."""

from __future__ import annotations

from typing import Any

from pypyr.pipedef import PipelineDefinition, PipelineInfo
from pypyr.yaml import get_pipeline_yaml


def get_pipeline_definition(pipeline_name: str, parent: Any = None) -> PipelineDefinition:
    return PipelineDefinition(get_pipeline_yaml(pipeline_name), PipelineInfo("", __name__, parent))
