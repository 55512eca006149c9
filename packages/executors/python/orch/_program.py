"""Finds and starts the orch program."""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from orch_host.values import revive

from ._runs import OrchError


def flags(**given: object) -> list[str]:
    named = {f"--{name.replace('_', '-')}": value for name, value in given.items()}
    return [
        name if value is True else f"{name}={value}"
        for name, value in named.items()
        if value is not None and value is not False
    ]


def find_program(pipeline: str) -> str:
    """The one that this module came with, or else the project's, or else the one on the PATH."""
    own = Path(__file__).parents[2] / "orch.js"
    projects = [folder / "node_modules" / ".bin" / "orch" for folder in Path(pipeline).parents]
    found = next((str(file) for file in (own, *projects) if file.is_file()), None) or shutil.which("orch")
    if not found:
        raise OrchError("the orch program was not found, in node_modules or on the PATH. Install it with npm.")
    return found


def run_program(pipeline: str, arguments: list[str], dump_file: str) -> dict[str, Any]:
    # Steps get the packages that the script has. As a default only, so that a .env may still choose.
    command = [find_program(pipeline), *arguments, *flags(dump=dump_file, python=sys.executable)]
    sys.stdout.flush()
    with subprocess.Popen(command) as process:
        try:
            process.wait()
        except KeyboardInterrupt:
            wait_for_clean_up(process)
            raise
    if not os.path.exists(dump_file):
        raise OrchError(f"orch exited with code {process.returncode}")
    with open(dump_file, encoding="utf-8") as file:
        dump: dict[str, Any] = json.load(file, object_hook=revive)
    if "invalid" in dump:
        raise OrchError(dump["invalid"])
    return dump


def wait_for_clean_up(process: subprocess.Popen[bytes]) -> None:
    """A terminal's Ctrl-C has reached orch too, unlike a notebook's. A second would cut its clean-up short."""
    try:
        with open("/dev/tty", "rb", buffering=0) as terminal:
            has_heard = os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        has_heard = False
    if not has_heard:
        process.send_signal(signal.SIGINT)
    process.wait()
