"""Calls users' Python classes for orch. Descriptor 3 leads to the coordinator.

The arguments are the steps' folder, the pipeline's, and the one that orch runs in.
"""

import os
import sys

if __name__ == "__main__":
    from orch_host.serving import serve

    serve(*sys.argv[1:])
else:
    # A fresh child of multiprocessing runs this file first, and must find modules as its parent does.
    sys.path.insert(0, os.path.dirname(__file__))
    from orch_host import modules

    del sys.path[0]
    modules.install()
