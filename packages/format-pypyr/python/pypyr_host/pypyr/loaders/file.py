"""The file loader, for a user's loader to build on."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pypyr._bridge.link import link
from pypyr.pipedef import PipelineDefinition, PipelineFileInfo


def get_pipeline_definition(pipeline_name: str, parent: Any = None) -> PipelineDefinition:
    pipeline, folder, file = link.ask("load_file", pipeline_name, parent)
    return PipelineDefinition(pipeline, PipelineFileInfo(pipeline_name, __name__, folder and Path(folder), file and Path(file)))
