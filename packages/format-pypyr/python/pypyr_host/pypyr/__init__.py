"""What users' code imports from pypyr, backed by orch."""

__version__ = "5.9.1"
