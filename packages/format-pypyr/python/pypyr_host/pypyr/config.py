"""The run's configuration. The coordinator fills it in before any user's code runs."""

import sys
from pathlib import Path


class Config:
    cwd: Path
    platform = sys.platform
    is_macos = sys.platform == "darwin"
    is_posix = not is_macos
    is_windows = False

    def init(self) -> None:
        """Has nothing left to do: the configuration files have been read."""


config = Config()
