"""Runs the Python of a pypyr pipeline for orch. The `pypyr` package beside this file stands in for the real one.

The argument is a folder for its own bytecode.
"""

import os
import sys

HERE = os.path.dirname(os.path.abspath(__file__))

# PYTHONSAFEPATH keeps a script's folder off the path.
sys.path.insert(0, HERE)

if __name__ == "__main__":
    # The build puts that module in the folder above, which users' imports must not see.
    settings = sys.path[:], sys.dont_write_bytecode
    sys.path.insert(0, os.path.dirname(HERE))
    sys.dont_write_bytecode = True
    from orch_bytecode import keep_bytecode

    sys.path[:], sys.dont_write_bytecode = settings
    keep_bytecode(HERE, sys.argv[1])
    from pypyr._bridge.services import serve

    serve()
