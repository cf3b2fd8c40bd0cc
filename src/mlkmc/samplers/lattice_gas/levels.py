"""The field that each cell feels, kept up to date as particles come and go.

Fields are 64-bit integers, with a unit near 1e-18 of their range. Adding a weight and taking it
away again therefore leaves no trace, however long the run.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.cells import Level
from mlkmc.samplers.parts.intrinsics import LANES, add_lanes, quotient
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.sites import Triple, cell_of, number, wrap

LEVEL = np.dtype(
    [(name, "i8") for name in ("z", "y", "x", "ratio", "first_cell", "first_row", "last_row")]
)
ROW = np.dtype([(name, "i8") for name in ("z", "y", "x", "length", "first_weight")])


class Rows(NamedTuple):
    """The stencils of some levels, as runs of cells that lie side by side in memory."""

    size: int
    levels: Array
    rows: Array


class Fields(NamedTuple):
    stencils: Rows
    weights: Array
    values: Array  # the cells of all levels, one level after another
    cells: int
    unit: float  # beta times the energy of one step
    own: float  # beta times what a particle adds to its own cells


def rows_of(levels: Sequence[Level]) -> tuple[Rows, Array]:
    """The runs of these levels, and their weights in the same order."""
    table: list[tuple[int, ...]] = []
    rows: list[tuple[int, ...]] = []
    weights, first_cell, first_weight = [np.zeros(0)], 0, 0
    for level in levels:
        stencil, first_row = level.stencil, len(rows)
        for z, y in np.argwhere(stencil.weights.any(axis=2)):
            first, last = np.flatnonzero(stencil.weights[z, y])[[0, -1]]
            weights.append(stencil.weights[z, y, first : last + 1])
            rows.append(
                (*np.subtract((z, y, first), stencil.centre), last + 1 - first, first_weight)
            )
            first_weight += last + 1 - first
        table.append((*level.cells, level.ratio, first_cell, first_row, len(rows)))
        first_cell += math.prod(level.cells)
    return Rows(len(table), np.array(table, LEVEL), np.array(rows, ROW)), np.concatenate(weights)


def fields_of(levels: Sequence[Level], beta: float, field_range: float) -> Fields:
    stencils, weights = rows_of(levels)
    unit = 2.0 ** (math.ceil(math.log2(max(beta * field_range, 1))) - 60)
    cells = sum(math.prod(level.cells) for level in levels)
    steps = np.pad(np.rint(beta * weights / unit).astype(np.int64), (0, LANES))
    own = beta * sum(level.own_weight for level in levels)
    return Fields(stencils, steps, np.zeros(cells + LANES, np.int64), cells, unit, own)


@inline
def cells_of(level: Any) -> Triple:
    return level.z, level.y, level.x


@inline
def _window(ratio: int, cells: int, cell: int) -> tuple[int, int]:
    """The offsets that stay within the cells of the next level that touch this one's."""
    if cells <= 3 * ratio:
        return -cells, cells
    inside = cell - quotient(cell, ratio) * ratio
    return -ratio - inside, 2 * ratio - inside


@inline
def run_around(level: Any, row: Any, cell: Triple) -> tuple[int, int, int, int, int]:
    """One row of a stencil around `cell`, cut where it wraps round the lattice.

    Returns its first weight, the start and length of the first part, and those of the second.
    """
    first, last = row.x, row.x + row.length
    if level.ratio:
        low, high = _window(level.ratio, level.x, cell[2])
        first, last = max(first, low), min(last, high)
        low_y, high_y = _window(level.ratio, level.y, cell[1])
        low_z, high_z = _window(level.ratio, level.z, cell[0])
        if not (first < last and low_y <= row.y < high_y and low_z <= row.z < high_z):
            return 0, 0, 0, 0, 0
    line = wrap(cell[0] + row.z, level.z) * level.y + wrap(cell[1] + row.y, level.y)
    line = level.first_cell + line * level.x
    start = wrap(cell[2] + first, level.x)
    head = min(last - first, level.x - start)
    return row.first_weight + first - row.x, line + start, head, line, last - first - head


@inline
def add_run(fields: Fields, weight: int, start: int, length: int, change: int) -> int:
    """Add or remove one run of weights. The result is zero unless a value is now negative."""
    negatives = done = 0
    while done < length:
        negatives |= add_lanes(
            fields.values, start + done, fields.weights, weight + done, length - done, change
        )
        done += LANES
    return negatives


@inline
def update_field(fields: Fields, level: Any, cell: Triple, change: int) -> bool:
    """Update the cells in range of one that gained or lost a particle. True if any is negative."""
    negatives = 0
    for row in range(level.first_row, level.last_row):
        weight, start, head, line, tail = run_around(level, fields.stencils.rows[row], cell)
        negatives |= add_run(fields, weight, start, head, change)
        negatives |= add_run(fields, weight + head, line, tail, change)
    return negatives != 0


@inline
def value_at(fields: Fields, first_level: int, sides: Triple, place: Triple) -> int:
    """The sum of a site's values, from `first_level` up."""
    total = 0
    for index in range(first_level, fields.stencils.size):
        level = fields.stencils.levels[index]
        cells = cells_of(level)
        total += fields.values[level.first_cell + number(cells, cell_of(sides, cells, place))]
    return total
