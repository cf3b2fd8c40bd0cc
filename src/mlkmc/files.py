"""Writing files so that a reader sees the old one or the new one, and never a part."""

import ast
import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
# All that a kernel can take a constant from, and all that a result is made by.
KERNELS = ("checks.py", "limits.py", "lattice", "models", "samplers")
SIMULATION = (*KERNELS, "theory", "running", "estimators", "experiments")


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


def sources(*parts: str) -> list[Path]:
    """The source files of these subpackages and modules."""
    paths = (PACKAGE / part for part in parts)
    return sorted(
        file for path in paths for file in ([path] if path.suffix else path.rglob("*.py"))
    )


def _what_runs(file: Path) -> bytes:
    """An experiment's `view` says only how its result is shown."""
    lines = file.read_bytes().splitlines(keepends=True)
    if file.parent.name == "experiments":
        classes = (n for n in ast.parse(b"".join(lines)).body if isinstance(n, ast.ClassDef))
        for node in (node for each in classes for node in each.body):
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "view":
                for number in range(node.lineno - 1, node.end_lineno or 0):
                    lines[number] = b""
    return b"".join(lines)


@cache
def source_digest(*parts: str) -> str:
    """A short hash that changes with any edit to what these subpackages and modules run."""
    digest = hashlib.sha256()
    for file in sources(*parts):
        digest.update(file.name.encode() + _what_runs(file))
    return digest.hexdigest()[:16]
