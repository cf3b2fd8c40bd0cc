"""Which column of a table is which: a potential by distance, or a value for each site."""

import math
import re
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from mlkmc.checks import InputError, located, warn
from mlkmc.formats.sheets import Sheet, read_sheet
from mlkmc.lattice.arrays import AXES, Array

_DISTANCES = {"distance", "r", "d", "dist", "radius", "separation"}
_ENERGIES = {"energy", "energie", "e", "v", "potential"}
_LENGTH = re.compile(r"(?<![a-z])(nm|pm|å|ang(strom)?s?|ångströms?|bohr)(?![a-z])")
_AGAINST = {"v", "versu", "against", "by", "at", "of", "per", "for"}
_DECIMAL_COMMAS = "; with decimal commas, separate the columns by semicolons"


def _name(title: str) -> str:
    """The word that a title starts with, singular, and without a number or a unit."""
    word = re.search(r"[^\W\d_]+", title.lower())
    return word[0].removesuffix("s") if word else ""


def _titles(sheet: Sheet, known: set[str]) -> list[str]:
    """The header, or else the nearest comment that names each column."""
    for index, header in enumerate(sheet.headers):
        if known & set(map(_name, header)) and (not index or len(header) > sheet.filled[-1]):
            # A row below it gives units.
            below = zip_longest(header, *sheet.headers[:index], fillvalue="")
            return [" ".join(words).strip() for words in below]
    for words in sheet.remarks:
        labels = [i for i, word in enumerate(words) if word.endswith(":")]  # as in "columns:"
        for titles in (words, words[labels[-1] + 1 :] if labels else words):
            if len(titles) == sheet.filled[-1] + 1 and known & set(map(_name, titles)):
                return titles
    return sheet.headers[0] if sheet.headers else []


def _potential_columns(sheet: Sheet, titles: list[str]) -> list[int]:
    names, filled = list(map(_name, titles)), sheet.filled
    commas = _DECIMAL_COMMAS * (sheet.delimiter == ",")
    if names.count("distance") == names.count("weight") == 1:
        if filled[-1] >= len(names):
            raise InputError(f"has more values than columns{commas}")
        return [names.index("distance"), names.index("weight")]
    if len(filled) != 2:
        raise InputError(
            f"has {len(filled)} columns; give 2, or name two of them distance and weight{commas}"
        )
    first, second = (names[column] if column < len(names) else "" for column in filled)
    unclear = first == "weight" or (second in _DISTANCES and first not in _DISTANCES)
    for words in [*sheet.headers, *sheet.remarks] if first not in _DISTANCES else []:
        said = list(map(_name, words))
        if {"distance", "weight"} <= set(said) and not _AGAINST & set(said):
            unclear |= said.index("weight") < said.index("distance")
    if unclear:
        raise InputError("name the columns distance and weight, so that their order is clear")
    return filled


def read_potential(path: Path, spacing: float | None) -> Array:
    """The distances in lattice spacings, increasing, and their weights."""
    with located(file=str(path)):
        sheet = read_sheet(path)
        titles = _titles(sheet, {*_DISTANCES, "weight"})
        columns = _potential_columns(sheet, titles)
        table = sheet.numbers(columns).T
        distance, weight = (titles[c].lower() if c < len(titles) else "" for c in columns)
        if spacing is None and (unit := _LENGTH.search(distance)):
            raise InputError(f"has distances in {unit[0]}; give the lattice's spacing in that unit")
    if _name(weight) in _ENERGIES:
        warn(
            f"{path} has a column of energies, and it is read as weights, which attract when "
            "positive. Change the signs if need be, and name the column weight."
        )
    if spacing is not None:
        table[0] = [float(f"{value / spacing:.14g}") for value in table[0]]
    return table[:, np.argsort(table[0], kind="stable")]


def _by_labels(sheet: Sheet, columns: dict[str, int]) -> Any:
    import pandas as pd  # slow to import, and seldom needed

    frame = pd.DataFrame(sheet.numbers(list(columns.values())), columns=list(columns))
    return frame.set_index([name for name in columns if name in AXES]).iloc[:, 0]


def read_lattice(path: Path, shape: tuple[int, ...]) -> Any:
    """A grid of the lattice's shape, or a row for each site under the titles x, y and z."""
    with located(file=str(path)):
        sheet, axes = read_sheet(path), set(AXES[: len(shape)])
        names = [_name(title) for title in _titles(sheet, axes)]
        if axes < set(names) and all(names.count(axis) == 1 for axis in axes):
            others = [column for column, name in enumerate(names) if name not in axes]
            values = others if len(others) == 1 else list(filter(sheet.has_numbers, others))
            if len(values) != 1:
                listed = ", ".join(names[column] for column in values or others)
                raise InputError(
                    f"must have one column of values beside its coordinates; it has {listed}"
                )
            if sheet.filled[-1] >= len(names):
                raise InputError(
                    f"has more values than columns{_DECIMAL_COMMAS * (sheet.delimiter == ',')}"
                )
            return _by_labels(
                sheet, {axis: names.index(axis) for axis in sorted(axes)} | {"value": values[0]}
            )
        grid = sheet.numbers(sheet.filled)
        if grid.size == math.prod(shape) and (1 in grid.shape or grid.shape[1] == shape[-1]):
            return grid.reshape(shape)
        hint = "; if those are decimal commas, write points instead"
        hint *= sheet.delimiter == "," and grid.size == 2 * math.prod(shape) and len(names) < 2
        raise InputError(
            f"has {grid.shape[0]} rows of {grid.shape[1]} values, but the lattice is {shape}{hint}"
        )
