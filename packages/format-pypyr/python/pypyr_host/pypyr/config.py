"""The run's configuration. The coordinator fills it in before any user's code runs."""

from pathlib import Path


class Config:
    cwd: Path

    def init(self) -> None:
        """Has nothing left to do: the configuration files have been read."""


config = Config()
