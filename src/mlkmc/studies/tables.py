"""Reading tables of numbers as spreadsheets save them."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.model.stencil import Array
from mlkmc.studies.text import read_text

Rows = dict[int, list[str]]  # by line number
_REMARK = re.compile(r"\s*(sep=|#(?![A-Z][A-Z/]))")  # #N/A is a failed cell, and no comment
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)


def _rows(path: Path) -> Rows:
    lines = {
        number: line.replace("−", "-")
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(' \t,;|"') and not _REMARK.match(line)
    }
    if not lines:
        raise InputError("is empty")
    # The last line is data, whatever titles come first. A comma may be a decimal one.
    last = re.sub(r'"[^"]*"', "0", lines[max(lines)]).strip()
    delimiter = next((mark for mark in ";\t|" if mark in last), ",")
    if delimiter == "," and re.search(r"\d +[-+.\d]", last):
        return {number: line.split() for number, line in lines.items()}
    try:
        cells = list(csv.reader(lines.values(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"is not a table: {error}") from None
    if len(cells) != len(lines):
        raise InputError("has a quotation mark that is not closed on its line")
    return {n: [cell.strip() for cell in row] for n, row in zip(lines, cells, strict=True)}


def _split_header(rows: Rows) -> tuple[list[str], Rows]:
    """The last row above the numbers, and the rows from there on."""
    header: list[str] = []
    for number, row in rows.items():
        if any(_NUMBER.fullmatch(cell) for cell in row):
            return header, {n: cells for n, cells in rows.items() if n >= number}
        header = row
    raise InputError("has no numbers")


def _numbers(rows: Rows, columns: Sequence[int]) -> Array:
    cells = {n: [row[c] if c < len(row) else "" for c in columns] for n, row in rows.items()}
    decimal_comma = any("," in cell for row in cells.values() for cell in row)

    def number(line: int, cell: str) -> float:
        if decimal_comma and "." in cell:
            raise InputError(
                f"line {line}: {cell!r} has a point, and the file has commas in numbers too; "
                "use one decimal mark, and no thousands separator"
            )
        try:
            value = float(cell.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            found = repr(cell) if cell else "an empty cell"
            raise InputError(f"line {line}: {found} is not a finite number")
        return value

    return np.array([[number(line, cell) for cell in row] for line, row in cells.items()])


def _filled_columns(rows: Rows) -> list[int]:
    return sorted({index for row in rows.values() for index, cell in enumerate(row) if cell})


def read_grid(path: Path) -> Array:
    """All the numbers of a table, under any title or header."""
    with located(file=str(path)):
        _, rows = _split_header(_rows(path))
        return _numbers(rows, _filled_columns(rows))


def read_columns(path: Path, names: Sequence[str]) -> Array:
    """The columns that the header names, or else the only ones there are, in order."""
    with located(file=str(path)):
        header, rows = _split_header(_rows(path))
        titles = [re.split(r"[^a-z]", title.lower())[0].removesuffix("s") for title in header]
        filled = _filled_columns(rows)
        if header and filled[-1] >= max(len(header), len(names)):
            raise InputError(
                "has more values than columns; with decimal commas, separate the columns by "
                "semicolons"
            )
        if all(titles.count(name) == 1 for name in names):
            return _numbers(rows, [titles.index(name) for name in names]).T
        if len(filled) != len(names):
            raise InputError(
                f"has {len(filled)} columns; give {len(names)}, or name the ones to use "
                f"{' and '.join(names)}. With decimal commas, separate the columns by semicolons"
            )
        if any(name in titles for name in names) and titles[filled[0]] in names[1:]:
            raise InputError(
                f"name the columns {' and '.join(names)}, so that their order is clear"
            )
        return _numbers(rows, filled).T
