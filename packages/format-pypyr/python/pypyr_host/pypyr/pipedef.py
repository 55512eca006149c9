"""What a loader may return in place of a bare mapping."""

from __future__ import annotations

from pathlib import Path
from typing import Any


class PipelineInfo:
    def __init__(
        self,
        pipeline_name: str,
        loader: str,
        parent: Any,
        is_parent_cascading: bool = True,
        is_loader_cascading: bool = True,
    ) -> None:
        self.pipeline_name = pipeline_name
        self.loader = loader
        self.parent = parent
        self.is_parent_cascading = is_parent_cascading
        self.is_loader_cascading = is_loader_cascading


class PipelineFileInfo(PipelineInfo):
    def __init__(self, pipeline_name: str, loader: str, parent: Any, path: Any) -> None:
        super().__init__(pipeline_name, loader, parent)
        self.path = path


class PipelineDefinition:
    def __init__(self, pipeline: Any, info: PipelineInfo) -> None:
        self.pipeline = pipeline
        self.info = info


def definition_from(name: str, pipeline: Any, loader: str, parent: Any, file: str | None) -> PipelineDefinition:
    """From the parts that the coordinator sends."""
    if file is None:
        return PipelineDefinition(pipeline, PipelineInfo(name, loader, parent))
    return PipelineDefinition(pipeline, PipelineFileInfo(name, loader, Path(parent), Path(file)))
