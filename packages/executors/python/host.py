"""Calls users' Python classes for orch. Descriptor 3 leads to the coordinator.

The arguments are a folder for its own bytecode, the steps' folder, the pipeline's, and the one that orch runs in.
"""

import os
import sys

if __name__ == "__main__":
    # Compiling takes longer than Python's own start, and orch's folder may be read-only.
    settings = sys.pycache_prefix, sys.dont_write_bytecode
    sys.pycache_prefix, sys.dont_write_bytecode = sys.argv[1], False
    from orch_host.serving import serve

    sys.pycache_prefix, sys.dont_write_bytecode = settings
    serve(*sys.argv[2:])
else:
    # A fresh child of multiprocessing runs this file first, and must find modules as its parent does.
    sys.path.insert(0, os.path.dirname(__file__))
    from orch_host import modules

    del sys.path[0]
    modules.install()
