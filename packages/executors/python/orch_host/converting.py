"""Writes a stored value as its nearest JSON, when something other than Python needs it."""

from __future__ import annotations

import json
import os
import pickle
import sys

from . import modules, values

#: By the encoder's weight. More would not fit the memory of the program that asks.
MAX_WEIGHT = 256 << 20


def convert(folder: str, pipeline_folder: str, orch_folder: str, source: str, target: str) -> None:
    modules.set_path(folder, pipeline_folder)
    modules.install()
    values.anchors[:] = [orch_folder, pipeline_folder]
    try:
        with open(source, "rb") as file:
            plain = values.Encoder(MAX_WEIGHT).encode(pickle.load(file))
        with open(target, "w") as output:
            output.write(json.dumps(plain, separators=(",", ":")))
    except values.TooLarge:
        sys.exit("it is too large. Have a Python step write it to a file, or return a part of it.")
    except Exception as error:
        sys.exit(f"{type(error).__name__}: {error}")
    os._exit(0)  # A module that the value needs may have started threads.
