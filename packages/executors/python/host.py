"""Calls users' Python classes for orch. Descriptor 3 leads to the coordinator.

The arguments are a folder for its own bytecode, the steps' folder, the pipeline's, and the one that orch runs in.
With two more, it only converts a stored value from the first file to JSON in the second.
"""

from __future__ import annotations

import marshal
import os
import sys
from importlib.machinery import FileFinder, SourceFileLoader
from importlib.util import source_hash
from types import CodeType

HERE = os.path.dirname(os.path.abspath(__file__))


class CachingLoader(SourceFileLoader):
    """Compiling orch's modules takes longer than Python's own start, and orch's folder may be read-only.

    Python's own .pyc files have no checksum, so a damaged one would fail every later run.
    """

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


# PYTHONSAFEPATH keeps a script's folder off the path.
sys.path.insert(0, HERE)
sys.dont_write_bytecode = True
if __name__ == "__main__":
    CachingLoader.folder = sys.argv[1]
    package = os.path.join(HERE, "orch_host")
    sys.path_importer_cache[package] = FileFinder(package, (CachingLoader, [".py"]))
    if sys.argv[5:]:
        from orch_host.converting import convert

        convert(*sys.argv[2:])
    else:
        from orch_host.serving import serve

        serve(*sys.argv[2:])
else:
    # A fresh child of multiprocessing runs this file first, and must find modules as its parent does.
    from orch_host import modules

    del sys.path[0]
    modules.install()
