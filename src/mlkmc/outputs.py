"""Telling our own files from a user's, so that only ours are ever replaced."""

import re
from pathlib import Path

from mlkmc.checks import InputError

SIGNATURE = "Drawn by mlkmc"  # in the metadata of every picture
LATEX_HEAD = "% Needs the packages booktabs and graphicx."
_MOST_BYTES = 2**27
_SIGNED = re.escape(SIGNATURE).encode()
# Each must match from the first byte: a paper that has one of our figures in it is not ours.
_OURS = {
    ".pdf": rb"%PDF-1.4\n%\xac\xdc \xab\xba.*" + _SIGNED,
    ".md": rb"# [^\n]*\n\n(\|[^\n]* events \| cpu_seconds \|\n(\|[^\n]*\n)+"
    rb"|(\|[^\n]*\n)+\|[^\n]* cpu_seconds \|[^\n|]+\| +\|\n)(\n[^\n#]+\n)*\Z",
    ".tex": re.escape(LATEX_HEAD).encode() + rb"\n.*\\end\{table\}\n\Z",
    ".csv": rb"[^\n]*\b(events,cpu_seconds\n|quantity,value,.*cpu_seconds,[^\n]*\n\Z)",
}


def _is_result(path: Path) -> bool:
    import netCDF4  # slow to import, and seldom needed

    try:
        with netCDF4.Dataset(path) as file:
            return {"experiment", "format_version"} <= set(file.ncattrs())
    except OSError:
        return False


def _is_drawing(path: Path) -> bool:
    with path.open("rb") as file:
        pattern = _OURS.get(path.suffix.lower(), rb".{0,2000}" + _SIGNED)
        return bool(re.match(pattern, file.read(_MOST_BYTES), re.DOTALL))


def require_free(path: Path, dataset: bool, remedy: str = "move it, or name another") -> None:
    """Refuse to write a dataset, or else a figure or a table, over a file that is not ours."""
    if not path.exists():
        return
    if not path.is_file():
        raise InputError("is a folder or a device; name a file to write", file=str(path))
    if path.stat().st_size and not (_is_result if dataset else _is_drawing)(path):
        what = "a result" if dataset else "a figure or a summary"
        raise InputError(f"exists, and is not {what} that mlkmc wrote; {remedy}", file=str(path))


def require_output(output: Path, source: Path | None, dataset: bool, force: bool) -> None:
    """The same for what a user names, which `force` replaces unless it is the input."""
    if source and output.exists() and output.samefile(source):
        raise InputError("is the input file; name another with -o", file=str(output))
    if not (force and output.is_file()):
        how = "-o, or replace it with --force" if source else "output, or give force=True"
        require_free(output, dataset, f"name another with {how}")
