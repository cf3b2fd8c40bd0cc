"""The versions that every dataset records."""

__version__ = "0.3.0"
FORMAT_VERSION = 1
