"""How steps got a logger in pypyr 0.1."""

from logging import getLogger as get_logger

__all__ = ["get_logger"]
