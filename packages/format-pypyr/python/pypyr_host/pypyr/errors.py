"""pypyr's exceptions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any


def get_error_name(error: BaseException) -> str:
    """The name that `runErrors`, `stopOn` and `retryOn` use."""
    kind = type(error)
    return kind.__name__ if kind.__module__ in ("builtins", "__main__") else f"{kind.__module__}.{kind.__name__}"


class Error(Exception):
    pass


class ConfigError(Error):
    pass


class ContextError(Error):
    pass


class KeyInContextHasNoValueError(ContextError):
    pass


class KeyNotInContextError(ContextError, KeyError):
    # KeyError would put the message in quotes.
    __str__ = Exception.__str__


class LoopMaxExhaustedError(Error):
    pass


class PipelineDefinitionError(Error):
    pass


class PipelineNotFoundError(Error):
    pass


class PlugInError(Error):
    pass


class PyModuleNotFoundError(Error, ModuleNotFoundError):
    pass


class SubprocessError(Error):
    pass


class MultiError(Error):
    def __init__(self, message: str | None = None, errors: list[BaseException] | None = None) -> None:
        self.message = message
        self.errors = errors or []

    def __str__(self) -> str:
        return "\n".join([self.message or "", *(f"{type(error).__name__}: {error}" for error in self.errors)])

    def __len__(self) -> int:
        return len(self.errors)

    def __iter__(self) -> Iterator[BaseException]:
        return iter(self.errors)

    def __getitem__(self, index: int) -> BaseException:
        return self.errors[index]


class Stop(Error):
    """Ends the whole run, successfully."""


class StopPipeline(Stop):
    """Ends the current pipeline."""


class StopStepGroup(Stop):
    """Ends the current group."""


class ControlOfFlowInstruction(Error):
    def __init__(
        self, groups: list[str], success_group: Any = None, failure_group: Any = None, original_config: Any = None
    ) -> None:
        self.groups = groups
        self.success_group = success_group
        self.failure_group = failure_group
        self.original_config = original_config


class Call(ControlOfFlowInstruction):
    """Runs the groups, and then goes on."""


class Jump(ControlOfFlowInstruction):
    """Runs the groups in place of the rest of the current one."""
