"""Gives back the memory that a step has left, as the process may now be idle for a long time."""

from __future__ import annotations

import gc
import os
import sys
import time

#: Growing by this much is worth a collection.
COLLECT_BYTES = 32 << 20
#: Holding this much more than its modules need is worth a new process.
BLOATED_BYTES = 128 << 20
#: Little can be taken in less time, and looking costs as much as a small step does.
LOOK_EVERY_SECONDS = 0.005


def resident_bytes() -> int:
    try:
        fd = os.open("/proc/self/statm", os.O_RDONLY)
    except OSError:
        import resource

        # Only the peak is known here.
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    try:
        return int(os.read(fd, 128).split()[1]) * os.sysconf("SC_PAGE_SIZE")
    finally:
        os.close(fd)


def trim() -> None:
    """glibc keeps freed memory that lies between blocks in use."""
    try:
        import ctypes

        ctypes.CDLL(None).malloc_trim(0)
    except (ImportError, OSError, AttributeError):
        pass


class Memory:
    def __init__(self) -> None:
        #: What it would hold with its modules loaded and nothing else.
        self.needed = self.last = resident_bytes()
        self.looked_at = 0.0

    def allow(self, more: int) -> None:
        self.needed += more
        self.last += more

    def give_back(self) -> bool:
        """Returns whether it is still bloated."""
        if time.monotonic() < self.looked_at + LOOK_EVERY_SECONDS:
            return self.last > self.needed + BLOATED_BYTES
        self.looked_at, now = time.monotonic(), resident_bytes()
        if now > self.last + COLLECT_BYTES:
            gc.collect()
            trim()
            self.last = now = resident_bytes()
        self.last = min(self.last, now)
        return now > self.needed + BLOATED_BYTES
