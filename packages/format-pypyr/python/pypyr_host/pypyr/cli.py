"""pypyr's command line, for code that starts a pipeline with the words that a shell would."""

from __future__ import annotations

import argparse
import signal
import sys
import traceback
from pathlib import Path

from pypyr import pipelinerunner, version
from pypyr.config import config


def get_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pypyr", description="Runs a pypyr pipeline.")
    parser.add_argument("pipeline_name")
    parser.add_argument("context_args", nargs="*", default=None)
    parser.add_argument("--groups", nargs="*")
    parser.add_argument("--success", dest="success_group")
    parser.add_argument("--failure", dest="failure_group")
    parser.add_argument("--dir", dest="py_dir", type=Path, default=config.cwd)
    parser.add_argument("--log", "--loglevel", dest="log_level", type=int)
    parser.add_argument("--logpath", dest="log_path")
    parser.add_argument("--version", action="version", version=version.get_version())
    return parser


def get_args(args: list[str] | None) -> argparse.Namespace:
    return get_parser().parse_args(args)


def main(args: list[str] | None = None) -> int | None:
    """Returns the exit code, or None on success. As in pypyr, a log that is already set up stays as it is."""
    asked = get_args(args)
    try:
        pipelinerunner.run(
            asked.pipeline_name,
            args_in=asked.context_args,
            parse_args=True,
            groups=asked.groups,
            success_group=asked.success_group,
            failure_group=asked.failure_group,
            py_dir=asked.py_dir,
        )
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception as error:
        print(f"\n{type(error).__name__}: {error}", file=sys.stderr)
        if asked.log_level is not None and asked.log_level < 10:
            traceback.print_exc()
        return 255
    return None
