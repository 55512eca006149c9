"""Calls users' Python classes for orch. Descriptor 3 leads to the coordinator.

The arguments are a folder for its own bytecode, the steps' folder, the pipeline's, and the one that orch runs in.
With two more, it only converts a stored value from the first file to JSON in the second.
"""

import os
import sys

HERE = os.path.dirname(os.path.abspath(__file__))

# PYTHONSAFEPATH keeps a script's folder off the path.
sys.path.insert(0, HERE)
sys.dont_write_bytecode = True
if __name__ == "__main__":
    from orch_bytecode import keep_bytecode

    keep_bytecode(os.path.join(HERE, "orch_host"), sys.argv[1])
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
