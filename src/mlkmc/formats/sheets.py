"""Reading tables of numbers as people, spreadsheets and other programs save them."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlkmc.checks import InputError
from mlkmc.formats.text import read_text
from mlkmc.lattice.arrays import Array

Rows = dict[int, list[str]]  # by line number
_FAILED = r"#(?:[A-Z][A-Z/0]+[!?]|N/?[AVD]\b)"  # a spreadsheet's #REF! or #N/A
_REMARK = re.compile(rf"\s*(?:sep=|(?!{_FAILED}|#{{3,}}[,;\t][-+.\d])#+|%+|!|//|@)")
_TRAILING_REMARK = re.compile(rf"(?<=[\d.])\s+(?:(?!{_FAILED})#(?!##)|!|//).*")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([edq][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(rf"""[\s"'(\[<>~]*[-+–—]?\s*[.,]?\d|\*{{3}}|###|{_FAILED}""")
_LAMMPS = re.compile(r"^\s*N\s+\d+(\s+(R|RSQ|BITMAP|FPRIME)\s.*)?\s*$", re.MULTILINE)
_UNIT = re.compile(r"\s+([(\[][^)\]]*[)\]])")


class Sheet(NamedTuple):
    """The rows of numbers in a file, and the words above them."""

    rows: Rows
    headers: list[list[str]]  # the rows of words, nearest first
    remarks: list[list[str]]  # the words of each comment, nearest first
    delimiter: str

    @property
    def filled(self) -> list[int]:
        """The columns that hold anything."""
        return sorted({i for row in self.rows.values() for i, cell in enumerate(row) if cell})

    def has_numbers(self, column: int) -> bool:
        """Whether most of a column is numbers, and not notes."""
        cells = [row[column] if column < len(row) else "" for row in self.rows.values()]
        return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)

    def numbers(self, columns: Sequence[int]) -> Array:
        cells = {n: [r[c] if c < len(r) else "" for c in columns] for n, r in self.rows.items()}
        decimal_comma = any("," in cell for row in cells.values() for cell in row)
        return np.array([[_number(c, n, decimal_comma) for c in row] for n, row in cells.items()])


def _number(cell: str, line: int, decimal_comma: bool) -> float:
    value = math.nan
    if _NUMBER.fullmatch(cell):
        if (decimal_comma and "." in cell) or cell.count(",") + cell.count(".") > 1:
            raise InputError(
                f"line {line}: {cell!r} has a mark that is not the file's decimal mark; use one "
                "decimal mark, and no thousands separator"
            )
        value = float(re.sub("[dq]", "e", cell.lower()).replace(",", "."))  # Fortran's exponents
    if not math.isfinite(value):
        found = repr(cell) if cell else "an empty cell"
        hint = "; start the line with # if it is no data" * (
            cell.isalpha() and not _NUMBER.match(cell)
        )
        raise InputError(f"line {line}: {found} is not a finite number{hint}")
    return value


def _delimiter(lines: Sequence[str]) -> str:
    """That of the last line of numbers, whatever titles come first. A comma may be decimal."""
    lines = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    last = next((line for line in reversed(lines) if _LIKE_A_NUMBER.match(line)), lines[-1])
    spaced = r"[\d.] +[-+.\d]"
    if "\t" in last and any(re.search(spaced, n) for n in lines if _LIKE_A_NUMBER.match(n)):
        return " "  # tabs and spaces, as typed
    return next((mark for mark in ";\t|" if mark in last), " " if re.search(spaced, last) else ",")


def _words(line: str) -> list[str]:
    return _UNIT.sub(lambda unit: unit[1].replace(" ", ""), line).split()


def _cells(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        return [line.split() if _LIKE_A_NUMBER.match(line) else _words(line) for line in lines]
    try:
        cells = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"is not a table: {error}") from None
    if len(cells) != len(lines):
        raise InputError("has a quotation mark that is not closed on its line")
    return [[cell.strip() for cell in row] for row in cells]


def _is_data(row: list[str]) -> bool:
    """A row of numbers that cannot be read is data too, and so is refused and not passed over."""
    parts = [part for cell in row for part in cell.split()]
    like_numbers = sum(bool(_LIKE_A_NUMBER.match(part)) for part in parts)
    mostly = bool(parts and _LIKE_A_NUMBER.match(parts[0])) and 2 * like_numbers >= len(parts)
    return any(map(_NUMBER.fullmatch, row)) or (mostly and (like_numbers > 1 or len(parts) == 1))


def read_sheet(path: Path) -> Sheet:
    text = read_text(path).replace("−", "-")
    if _LAMMPS.search(text):
        raise InputError(
            "is a LAMMPS table, which has energies in its own units. Give two columns instead: "
            "distance, in lattice spacings, and weight, which is minus the energy"
        )
    lines, remarks = {}, {}
    for number, line in enumerate(text.split("\n"), 1):
        if remark := _REMARK.match(line):
            remarks[number] = line[remark.end() :]
        elif line.strip(' \t,;|"'):
            lines[number] = _TRAILING_REMARK.sub("", line)
    if not lines:
        raise InputError("is empty")
    delimiter = _delimiter(list(lines.values()))
    rows = dict(zip(lines, _cells(list(lines.values()), delimiter), strict=True))
    first = next((number for number, row in rows.items() if _is_data(row)), None)
    if first is None:
        raise InputError("has no numbers")
    above = [row[: -1 if row[-1:] == [""] else None] for n, row in rows.items() if n < first]
    return Sheet(
        {number: row for number, row in rows.items() if number >= first},
        above[::-1],
        [_words(re.sub("[,;|]", " ", text)) for n, text in reversed(remarks.items()) if n < first],
        delimiter,
    )
