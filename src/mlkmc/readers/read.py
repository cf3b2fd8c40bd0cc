"""Telling whose a model is, by its path."""

from pathlib import Path
from typing import Any

from mlkmc.checks import InputError

_OF_KMCOS = (".xml", ".ini")


def is_foreign(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in _OF_KMCOS


def read_foreign(path: Path) -> dict[str, Any]:
    """A study, as plain dicts and lists."""
    if not path.exists():
        raise InputError("there is no such file or folder", file=str(path))
    if not is_foreign(path):
        raise InputError("is neither a Zacros folder, nor a kmcos .xml or .ini", file=str(path))
    # Each imports what it needs, so that a YAML study waits for neither.
    if path.is_dir():
        from mlkmc.readers.zacros.folder import read_zacros

        return read_zacros(path)
    from mlkmc.readers.kmcos.project import read_kmcos

    return read_kmcos(path)
