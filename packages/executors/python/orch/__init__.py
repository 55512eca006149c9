"""Pipelines of plain Python functions, which `orch run` runs on every core."""

from ._pipeline import Handle, Pipeline, StepFunction, pipeline
from ._runs import OrchError, Run, StepRecord, load_run, run_pipeline
from ._steps import Context, StepInfo

__all__ = [
    "Context",
    "Handle",
    "OrchError",
    "Pipeline",
    "Run",
    "StepFunction",
    "StepInfo",
    "StepRecord",
    "load_run",
    "pipeline",
    "run_pipeline",
]
