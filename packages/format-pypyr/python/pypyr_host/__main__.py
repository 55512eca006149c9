"""Runs the Python of a pypyr pipeline for orch. The `pypyr` package beside this file stands in for the real one."""

from pypyr._bridge.services import serve

if __name__ == "__main__":
    serve()
