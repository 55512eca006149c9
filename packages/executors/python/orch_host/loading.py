"""Loads a run's values in a script of the user's, outside any step."""

from __future__ import annotations

import os
import sys

from . import modules, values
from .arguments import whole_of
from .channel import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def load_whole(patches: list[dict[str, Any]], values_folder: str, pipeline_folder: str) -> Any:
    # The script may itself be a step, whose own settings must come back.
    outer = values.folder, values.anchors[:]
    values.folder, values.anchors[:] = values_folder, [os.getcwd(), pipeline_folder]
    Channel.has_named_stored = True
    if pipeline_folder not in modules.roots:
        modules.reach(pipeline_folder)
    pickling = sys.modules.get(f"{__package__}.pickling")
    if pickling:
        pickling.module_name.cache_clear()
    try:
        return whole_of(patches)
    finally:
        values.folder, values.anchors[:] = outer
