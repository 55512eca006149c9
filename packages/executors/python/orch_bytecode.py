"""Keeps the bytecode of orch's own modules in the user's cache.

Compiling them takes longer than Python's own start, and orch's folder may be read-only. Python's own .pyc files have
no checksum, so a damaged one would fail every later run.
"""

from __future__ import annotations

import marshal
import os
import sys
from importlib.machinery import FileFinder, SourceFileLoader
from importlib.util import source_hash
from types import CodeType


class CachingLoader(SourceFileLoader):
    folder = ""

    def get_code(self, fullname: str) -> CodeType:
        source = self.get_data(self.path)
        name = source_hash(source + os.fsencode(self.path) + bytes([sys.flags.optimize])).hex()
        file = os.path.join(self.folder, f"{fullname}-{name}")
        try:
            stored = self.get_data(file)
        except OSError:
            stored = b""
        if stored[:8] == source_hash(stored[8:]):
            known: CodeType = marshal.loads(stored[8:])
            return known
        code = compile(source, self.path, "exec", dont_inherit=True)
        data = marshal.dumps(code)
        self.set_data(file, source_hash(data) + data)
        return code


def keep_bytecode(top: str, folder: str) -> None:
    """For the modules beneath `top`."""

    def finder_for(path: str) -> FileFinder:
        if not f"{path}/".startswith(f"{top}/"):
            raise ImportError("it is not one of orch's folders")
        return FileFinder(path, (CachingLoader, [".py"]))

    CachingLoader.folder = folder
    sys.path_hooks.insert(0, finder_for)
    sys.path_importer_cache.pop(top, None)
