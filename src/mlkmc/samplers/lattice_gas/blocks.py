"""The coarse level: a bound on the Arrhenius factor of each block of sites.

A block is a cell of the top level, or the whole lattice for `coarse="null_event"`. Its factor
comes from a `floor` that lies a little below the field of all its cells, and the fields hold
only their excess over that floor. An event then changes no factor unless an excess turns
negative, and the reconstruction rejects what the floor overstates. With `fresh` factors there
is no floor: every event rescales the factors in range, and nothing is rejected.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import Sides
from mlkmc.models.lattice_gas.splitting import Splitting
from mlkmc.samplers.lattice_gas.levels import (
    Fields,
    add_run,
    cells_of,
    fields_of,
    run_around,
    update_field,
)
from mlkmc.samplers.parts.intrinsics import quotient
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.selector import Selector, rebuild, resum, selector_of, set_rate
from mlkmc.samplers.parts.sites import Triple, cell_of, coordinates, number

_WIDEST_PRODUCT = 300  # a running product must stay far from underflow
_SHORTEST_PERIOD = 256


class Blocks(NamedTuple):
    grid: Triple
    fields: Fields
    selector: Selector
    floor: Array
    slack: int
    exponent: Array  # the factor's logarithm at a floor of zero
    factor: Array
    load: Array  # the sum of the fine level's bounds over the block's particles
    fresh: bool
    rescale: Array  # exp(-weight), then exp(weight)
    weight_count: int
    period: int  # attempts between refreshes


def blocks_of(process: Splitting, grid: Sides, coarse: str, h_offsets: Array) -> Blocks:
    """`h_offsets` is beta times each block's largest h, less the largest of all."""
    beta, count = process.model.beta, math.prod(grid)
    fields = fields_of(process.levels, beta, process.field_range)
    weights = fields.weights * fields.unit
    fresh = coarse == "ssa" and len(process.levels) == 1
    fresh &= bool(beta * process.field_range - h_offsets.min() < _WIDEST_PRODUCT)
    # Wide enough that a floor lasts for many events, and narrow enough to reject few.
    slack = min(max(3 * np.abs(weights).max(initial=0), 0.02), 0.2 if count > 1 else 0.05)
    return Blocks(
        grid=grid,
        fields=fields,
        selector=selector_of(count, coarse == "bkl" and count > 1),
        floor=np.zeros(count, np.int64),
        slack=int(slack / fields.unit / max(len(process.levels), 1)),
        exponent=np.broadcast_to(h_offsets + fields.own, count).copy(),
        factor=np.zeros(count),
        load=np.zeros(count),
        fresh=fresh,
        rescale=np.exp(np.append(-weights, weights)) if fresh else np.zeros(0),
        weight_count=len(weights),
        period=max((16 if count > 1 else 4) * fields.cells, _SHORTEST_PERIOD),
    )


@inline
def block_of(blocks: Blocks, sides: Triple, place: Triple) -> int:
    if blocks.selector.blocks == 1:
        return 0
    return number(blocks.grid, cell_of(sides, blocks.grid, place))


@inline
def set_load(blocks: Blocks, block: int, load: float) -> None:
    blocks.load[block] = load
    set_rate(blocks.selector, block, blocks.factor[block] * load)


@compiled
def _set_floor(blocks: Blocks, level: Any, block: int) -> None:
    """Move a block's floor to just below the least of its cells on one level."""
    values, cells, grid = blocks.fields.values, cells_of(level), blocks.grid
    if cells == grid:
        rise = values[level.first_cell + block] - blocks.slack
        values[level.first_cell + block] = blocks.slack
        blocks.floor[block] += rise
        return
    span = quotient(cells[0], grid[0]), quotient(cells[1], grid[1]), quotient(cells[2], grid[2])
    z, y, x = coordinates(grid, block)
    corner = level.first_cell + number(cells, (z * span[0], y * span[1], x * span[2]))
    least = values[corner]
    for i in range(span[0]):
        for j in range(span[1]):
            for k in range(span[2]):
                least = min(least, values[corner + number(cells, (i, j, k))])
    for i in range(span[0]):
        for j in range(span[1]):
            for k in range(span[2]):
                values[corner + number(cells, (i, j, k))] -= least - blocks.slack
    blocks.floor[block] += least - blocks.slack


@inline
def _factor_at(blocks: Blocks, block: int, field: int) -> float:
    return math.exp(blocks.exponent[block] - field * blocks.fields.unit)


@compiled
def refresh(blocks: Blocks) -> None:
    """Tighten every bound, and clear the rounding from running products."""
    stencils, selector = blocks.fields.stencils, blocks.selector
    for block in range(selector.blocks):
        if blocks.fresh:
            field = blocks.fields.values[block]
        else:
            for index in range(stencils.size):
                _set_floor(blocks, stencils.levels[index], block)
            field = blocks.floor[block]
        blocks.factor[block] = _factor_at(blocks, block, field)
        selector.tree[selector.first_leaf + block] = blocks.factor[block] * blocks.load[block]
    rebuild(selector)


@compiled
def _lower_floors(blocks: Blocks, level: Any, cell: Triple) -> None:
    """Mend the bounds that an event in `cell` has broken."""
    cells, fields = cells_of(level), blocks.fields
    for row in range(level.first_row, level.last_row):
        _, start, head, line, tail = run_around(level, fields.stencils.rows[row], cell)
        for i in range(head + tail):
            index = start + i if i < head else line + i - head
            if fields.values[index] < 0:
                block = block_of(blocks, cells, coordinates(cells, index - level.first_cell))
                _set_floor(blocks, level, block)
                blocks.factor[block] = _factor_at(blocks, block, blocks.floor[block])
                set_load(blocks, block, blocks.load[block])


@inline
def _rescale_run(blocks: Blocks, weight: int, start: int, length: int, change: int) -> None:
    selector = blocks.selector
    add_run(blocks.fields, weight, start, length, change)
    weight += blocks.weight_count * (change < 0)
    for i in range(length):
        factor = blocks.factor[start + i] * blocks.rescale[weight + i]
        blocks.factor[start + i] = factor
        selector.tree[selector.first_leaf + start + i] = factor * blocks.load[start + i]
    resum(selector, start, start + length - 1)


@inline
def _rescale(blocks: Blocks, level: Any, cell: Triple, change: int) -> None:
    for row in range(level.last_row):
        weight, start, head, line, tail = run_around(level, blocks.fields.stencils.rows[row], cell)
        _rescale_run(blocks, weight, start, head, change)
        if tail:
            _rescale_run(blocks, weight + head, line, tail, change)


@inline
def update_cells(blocks: Blocks, level: Any, cell: Triple, change: int) -> None:
    """Pass on to the cells in range that `cell` gained or lost a particle."""
    if blocks.fresh:
        _rescale(blocks, level, cell, change)
    elif update_field(blocks.fields, level, cell, change):
        _lower_floors(blocks, level, cell)
