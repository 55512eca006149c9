"""The version of pypyr that orch stands in for."""

import platform

from pypyr import __version__


def get_version() -> str:
    return f"pypyr {__version__} python {platform.python_version()}"
