"""Writing files so that a reader sees the old one or the new one, and never a part."""

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
SIMULATION = ("lattice", "models", "samplers", "theory", "running", "estimators", "experiments")


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a path to write to, which then replaces `path`."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if error.filename is None or Path(os.fsdecode(error.filename)) == partial:
            error.filename, error.filename2 = str(path), None  # the partial name means nothing
        raise
    finally:
        with suppress(OSError):  # it must not hide the first error
            partial.unlink()


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_if_changed(path: Path, text: str) -> None:
    """Write text, but keep the date of a file that already has it."""
    if not path.exists() or path.read_bytes() != text.encode():
        write_text(path, text)


def sources(*folders: str) -> list[Path]:
    """The source files of these subpackages."""
    return sorted(file for folder in folders for file in (PACKAGE / folder).rglob("*.py"))


@cache
def source_digest(*folders: str) -> str:
    """A short hash that changes with any edit to these subpackages."""
    digest = hashlib.sha256()
    for file in sources(*folders):
        digest.update(file.name.encode() + file.read_bytes())
    return digest.hexdigest()[:16]
