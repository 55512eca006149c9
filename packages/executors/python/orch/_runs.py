"""`run_pipeline` and `load_run`, which start the orch program. Steps import this too, so it loads little at first."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, Union

StrPath = Union[str, "os.PathLike[str]"]


class OrchError(Exception):
    """A pipeline is invalid, or a run or a result is not there."""


class StepRecord(NamedTuple):
    name: str
    status: Literal["pending", "running", "succeeded", "failed", "skipped", "blocked", "cancelled"]
    phase: int
    attempts: int
    reused: Literal["cache", "resume", "donetest"] | None
    started_at: str | None
    duration_ms: float | None
    exit_code: int | None
    error: str | None
    cpu_ms: float | None
    peak_memory_bytes: int | None


class Run:
    def __init__(self, file: str, dump: dict[str, Any]) -> None:
        self.id: str = dump["id"]
        self.status: Literal["running", "succeeded", "failed", "interrupted"] = dump["status"]
        #: In plan order.
        self.steps = [StepRecord(**step["record"]) for step in dump["steps"]]
        self._file, self._dump = file, dump
        self._by_name = {step["record"]["name"]: step for step in dump["steps"]}

    def __repr__(self) -> str:
        return f"<run {self.id}: {self.status}>"

    @property
    def context(self) -> dict[str, Any]:
        """The final context. Each use loads its values anew."""
        return {key: self._load(patches) for key, patches in self._dump["context"]}

    def result(self, step: str) -> Any:
        """A step's result, whole. Raises OrchError if there is no such step, or it did not succeed."""
        if step not in self._by_name:
            raise OrchError(f'run {self.id} has no step "{step}"')
        found = self._by_name[step]
        if "result" not in found:
            raise OrchError(f"{step} has no result, as its status is {found['record']['status']}")
        return self._load(found["result"])

    def _load(self, patches: list[dict[str, Any]]) -> Any:
        from orch_host.loading import load_whole
        from orch_host.values import CannotCross, Lost

        folder = self._dump["values"]
        try:
            return load_whole(patches, folder, os.path.dirname(self._file))
        except CannotCross as error:
            cause = str(error)
            if isinstance(error, Lost) and not self.id:
                cause = "a large value was not kept, as the run could not write its state. Give another state_dir."
            elif isinstance(error, Lost) and not os.path.isdir(os.path.dirname(folder)):
                cause = (
                    f"run {self.id} has been removed, and its large values with it. "
                    "Read them before later runs replace it, or raise keep_runs in the pipeline."
                )
            raise OrchError(cause) from None


def run_pipeline(
    file: StrPath,
    *,
    context: Mapping[str, Any] | None = None,
    steps: Iterable[str] = (),
    jobs: int | None = None,
    memory: str | int | None = None,
    fail_fast: bool = False,
    phased: bool = False,
    strict: bool = False,
    resume: bool = False,
    force: bool = False,
    only: bool = False,
    state_dir: StrPath | None = None,
    cache_dir: StrPath | None = None,
    cache_url: str | None = None,
    cache_write: bool = False,
    queue: str | None = None,
    quiet: bool = True,
) -> Run:
    """Runs a pipeline of any format. A failed step shows in the run's `status`; an invalid file raises OrchError."""
    import json
    import tempfile

    from ._program import flags, run_program

    path = os.path.abspath(file)
    refuse_recursion(path)
    options = flags(jobs=jobs, fail_fast=fail_fast, phased=phased, strict=strict, resume=resume, force=force)
    options += flags(only=only, state_dir=state_dir, cache_dir=cache_dir, queue=queue, quiet=quiet)
    options += flags(cache_url=cache_url, cache_write=cache_write, memory=memory)
    with tempfile.TemporaryDirectory() as folder:
        dump_file, context_file = os.path.join(folder, "run"), os.path.join(folder, "context.json")
        if context is not None:
            with open(context_file, "w") as output:
                json.dump(dict(context), output, allow_nan=False)
            options += flags(context_path=context_file)
        names = [steps] if isinstance(steps, str) else list(steps)
        return Run(path, run_program(path, ["python-run", path, *names, *options], dump_file))


def load_run(file: StrPath, *, run: str | None = None, state_dir: StrPath | None = None) -> Run:
    """Reads the last run of a pipeline from its journal, or the one with the id `run`."""
    import tempfile

    from ._program import flags, run_program

    path = os.path.abspath(file)
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["python-load", path, *flags(run=run, state_dir=state_dir)]
        return Run(path, run_program(path, arguments, os.path.join(folder, "run")))


def refuse_recursion(path: str) -> None:
    frame = sys._getframe().f_back
    while frame:
        names = frame.f_globals
        if frame.f_code.co_name == "<module>" and names.get("__file__") == path and names["__name__"] != "__main__":
            raise OrchError('a pipeline would run itself each time it loads. Put this under if __name__ == "__main__":')
        frame = frame.f_back
