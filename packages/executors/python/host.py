"""Calls users' Python classes for orch. Descriptor 3 leads to the coordinator; the argument is the steps' folder."""

import sys

from orch_host.guest import serve

if __name__ == "__main__":
    serve(sys.argv[1])
