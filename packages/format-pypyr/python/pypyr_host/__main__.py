"""Runs the Python of a pypyr pipeline for orch. The `pypyr` package beside this file stands in for the real one."""

import os
import sys

# PYTHONSAFEPATH keeps a script's folder off the path.
sys.path.insert(0, os.path.dirname(os.path.abspath(__file__)))

if __name__ == "__main__":
    from pypyr._bridge.services import serve

    serve()
