"""A table, written as Markdown, LaTeX, CSV or plain text. Its cells stay text in all of them."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mlkmc.files import write_text
from mlkmc.outputs import LATEX_HEAD

TABLE = (".md", ".tex", ".csv")


class Interval(NamedTuple):
    """A value and the half-width of its 95% interval. In CSV it takes two columns."""

    value: float
    margin: float

    def __str__(self) -> str:
        if not math.isfinite(self.value):
            return "n/a"
        if not 1e-13 * abs(self.value) < self.margin < math.inf:  # below that, it is rounding
            return f"{self.value:.5g}"
        place = math.floor(math.log10(self.margin)) - 1
        if -7 <= place <= 0:
            return f"{self.value:.{-place}f} ± {self.margin:.{-place}f}"
        if place > 0 and max(abs(self.value), self.margin) < 1e6:
            return f"{round(self.value, -place):z.0f} ± {round(self.margin, -place):.0f}"
        digits = max(math.floor(math.log10(abs(self.value) or self.margin)) - place, 0)
        return f"{self.value:.{min(digits, 15)}e} ± {self.margin:.1e}"


Cell = str | float | Interval
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "−": "$-$",
    "²": "$^2$",
    "λ": r"$\lambda$",
    "β": r"$\beta$",
} | {special: "\\" + special for special in "&%$#_{}"}


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        return "n/a" if math.isnan(cell) else f"{cell:.5g}"
    return " ".join(str(cell).split())


def markdown(cell: Cell) -> str:
    # An underscore within a word has no meaning in Markdown, so method names stay readable.
    return re.sub(r"[\\`*\[\]<>|~$&#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _text(cell))


def _latex(cell: Cell) -> str:
    return _text(cell).translate(str.maketrans(_LATEX))


def _csv(cell: str | float) -> str | float:
    if not isinstance(cell, str):
        return "" if math.isnan(cell) else cell
    # A spreadsheet would run text that starts like a formula.
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()

    def as_markdown(self) -> str:
        lines = [" | ".join(map(markdown, row)) for row in (self.columns, *self.rows)]
        lines.insert(1, " | ".join("---" for _ in self.columns))
        body = "\n".join(f"| {line} |" for line in lines)
        return "\n\n".join([f"# {markdown(self.title)}", body, *map(markdown, self.notes)]) + "\n"

    def as_latex(self) -> str:
        header, *rows = (
            " & ".join(map(_latex, row)) + r" \\" for row in (self.columns, *self.rows)
        )
        lines = [
            LATEX_HEAD,
            r"\begin{table}",
            rf"\caption{{{' '.join(map(_latex, (self.title.rstrip('.') + '.', *self.notes)))}}}",
            r"\centering\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * len(self.columns)}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            *(r"\end{tabular}}", r"\end{table}"),
        ]
        return "\n".join(lines) + "\n"

    def _plain_columns(self) -> list[Sequence[str | float]]:
        """Each with its name first. One of intervals becomes two."""
        columns: list[Sequence[str | float]] = []
        for name, *cells in zip(self.columns, *self.rows, strict=True):
            if any(isinstance(cell, Interval) for cell in cells):
                pairs = [cell if isinstance(cell, Interval) else (cell, math.nan) for cell in cells]
                columns += zip((name, f"{name}: 95% half-width"), *pairs, strict=True)
            else:
                columns.append([name, *cells])
        return columns

    def as_frame(self) -> Any:
        import pandas as pd  # planning a workflow must not wait for it

        frame = pd.DataFrame({name: cells for name, *cells in self._plain_columns()})
        frame.attrs |= {"title": self.title, "notes": list(self.notes)}
        return frame

    def as_csv(self) -> str:
        text = io.StringIO()
        rows = (map(_csv, row) for row in zip(*self._plain_columns(), strict=True))
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()

    def as_plain_text(self, most_rows: int = 24) -> str:
        rows = [list(map(_text, row)) for row in (self.columns, *self.rows[:most_rows])]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if len(self.rows) > most_rows:
            lines.append(f"... and {len(self.rows) - most_rows:,} more rows")
        return "\n".join([_text(self.title), *lines, *self.notes])

    def write(self, path: Path) -> None:
        formats = {".md": self.as_markdown, ".tex": self.as_latex, ".csv": self.as_csv}
        write_text(path, formats[path.suffix.lower()]())
