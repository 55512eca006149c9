"""Flushes what C code has printed, which has a buffer apart from sys.stdout's.

That takes ctypes, which is slow to import, so it waits until there is code that could have printed.
"""

from __future__ import annotations

import os
import sys
from functools import cache

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

may_print = False


def note_extension(file: str) -> None:
    """The standard library's own print nothing."""
    global may_print
    may_print = may_print or os.path.basename(os.path.dirname(file)) != "lib-dynload"


@cache
def flusher() -> Callable[[], Any]:
    """Not of every stream, as that would wait for a thread that is reading one."""
    try:
        import ctypes

        libc = ctypes.CDLL(None)
        fflush, stdout = (
            libc.fflush,
            ctypes.c_void_p.in_dll(libc, "__stdoutp" if sys.platform == "darwin" else "stdout"),
        )
    except (ImportError, OSError, AttributeError, ValueError):
        return lambda: None
    return lambda: fflush(stdout)


def flush() -> None:
    if may_print or "_ctypes" in sys.modules:
        flusher()()
