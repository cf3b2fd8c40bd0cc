"""Filing items whose rates depend on couplings, and again when a field leaves its limits."""

import math
from typing import NamedTuple

import numpy as np

from mlkmc import limits
from mlkmc.lattice.stencil import Array
from mlkmc.samplers.long_range.far_field import FarField, far_sum, narrow
from mlkmc.samplers.parts.intrinsics import WIDE, flag, quotient, trailing_zeros, widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.random import LOG_FLOOR_ERROR, log_floor
from mlkmc.samplers.parts.selector import resum, set_rate
from mlkmc.samplers.parts.sites import coordinates, number
from mlkmc.samplers.short_range.rate_tables import VARIES
from mlkmc.samplers.short_range.rates import (
    Tables,
    cell_beside,
    cell_of,
    exp_bound,
    log_bound,
    log_of,
    terms_of,
)
from mlkmc.samplers.short_range.selection import Filing, bin_above, channels_of, code_of, move

FILED, LARGEST_LOG = range(2)
QUEUE = 512
_SWEEP_SHARE = 8  # ssa works out all rates afresh if more than one site in this many has changed


class Filer(NamedTuple):
    tables: Tables
    filing: Filing
    far: FarField
    room: float  # what a bound allows a sum to fall by: the allowance, and the margin
    margin: float
    queue: Array
    counters: Array


@inline
def _least_sum(filer: Filer, cell: int, channel: int) -> float:
    tables = filer.tables
    strengths, drifts = tables.values.strengths, tables.values.drifts
    known, drift = far_sum(filer.far, tables.patterns, cell, channel, strengths, drifts)
    return known - drift


@inline
def _narrow(filer: Filer, cell: int, channel: int, room: float) -> None:
    values = filer.tables.values
    narrow(filer.far, filer.tables.patterns, cell, channel, values.strengths, values.drifts, room)


@inline
def _capped(filer: Filer, logarithm: float) -> float:
    filer.counters[LARGEST_LOG] = max(filer.counters[LARGEST_LOG], logarithm)
    return min(logarithm, limits.EXPONENT + 1)


@inline
def _into_bin(filer: Filer, item: int, only_up: int) -> None:
    tables, filing, code = filer.tables, filer.filing, code_of(filer.filing, item)
    old, new = widen(filing.list_of[item]), widen(tables.values.list_of[code])
    if new == VARIES:
        cell, bound, gap = cell_of(tables.patterns, item), 0.0, 0.0
        for channel in channels_of(tables, code):
            least = _least_sum(filer, cell, channel) - filer.room
            logarithm = log_bound(tables, cell, channel, least, flag(True))
            bound += exp_bound(_capped(filer, logarithm))
            gap = max(gap, tables.values.ceiling[channel] - logarithm)
        new = max(bin_above(filing, bound), old * only_up)
        spare = max(log_floor(tables.values.weight[new]) - log_floor(bound) - LOG_FLOOR_ERROR, 0.0)
        if gap > spare:  # else the bin holds it in any field
            for channel in channels_of(tables, code):
                _narrow(filer, cell, channel, filer.margin + spare)
    if new != old:
        move(filing, item, new)


@inline
def _exact_total(filer: Filer, item: int) -> float:
    tables, code = filer.tables, code_of(filer.filing, item)
    total = tables.values.total[tables.patterns.class_of[code]]
    if tables.values.list_of[code] == VARIES:
        cell = cell_of(tables.patterns, item)
        for channel in channels_of(tables, code):
            terms = terms_of(tables, cell, channel)
            logarithm = log_of(tables, channel, terms, _least_sum(filer, cell, channel))
            total += math.exp(_capped(filer, logarithm))
    return total


@compiled
def refile_far(filer: Filer, work: Array, count: int) -> None:
    """Each of `work` is twice an item, plus 1 if it need not move down."""
    filer.counters[FILED] += count
    for index in range(count):
        item = work[index] >> 1
        if filer.filing.in_tree:
            set_rate(filer.filing.tree, item, _exact_total(filer, item))
        else:
            _into_bin(filer, item, work[index] & 1)


@compiled
def _sweep_tree(filer: Filer) -> None:
    tree = filer.filing.tree
    for item in range(tree.blocks):
        tree.tree[tree.first_leaf + item] = _exact_total(filer, item)
    resum(tree, 0, tree.blocks - 1)


@inline
def _enqueue(filer: Filer, entry: int, is_wanted: bool, count: int) -> int:
    filer.queue[count] = entry
    if count + is_wanted < QUEUE:
        return count + is_wanted
    refile_far(filer, filer.queue, widen(QUEUE))
    return 0


@inline
def _open_limits(filer: Filer, index: int) -> None:
    """Those of ssa stay shut, so that it sees every change."""
    width = -math.inf if filer.filing.in_tree else math.inf
    filer.far.low[index], filer.far.high[index] = -width, width


@compiled
def refile_all(filer: Filer) -> None:
    for index in range(filer.far.planes.size):
        _open_limits(filer, index)
    if filer.filing.in_tree:
        _sweep_tree(filer)
        return
    count = 0
    for item in range(filer.far.planes.cells * filer.tables.patterns.per_cell):
        varies = filer.tables.values.list_of[code_of(filer.filing, item)] == VARIES
        count = _enqueue(filer, item << 1, varies, count)
    refile_far(filer, filer.queue, count)


@inline
def _enqueue_holders(filer: Filer, plane: int, cell: int, count: int) -> int:
    planes, patterns = filer.far.planes, filer.tables.patterns
    for at in range(2 * planes.first_holder[plane], 2 * planes.first_holder[plane + 1], 2):
        item = cell_beside(patterns, cell, planes.holders[at]) * patterns.per_cell
        item += planes.holders[at + 1]
        varies = filer.tables.values.list_of[code_of(filer.filing, item)] == VARIES
        count = _enqueue(filer, item << 1 | 1, varies, count)
    return count


@compiled
def _enqueue_block(filer: Filer, index: int, count: int) -> int:
    planes, blocks = filer.far.planes, filer.far.blocks
    plane, block = divmod(index - blocks.first, blocks.size)
    plane += blocks.first // planes.cells
    corner, width = coordinates(blocks.sides, block), blocks.width
    for inner in range(width[0] * width[1] * width[2]):
        x, y, z = coordinates(width, inner)
        place = corner[0] * width[0] + x, corner[1] * width[1] + y, corner[2] * width[2] + z
        count = _enqueue_holders(filer, plane, number(planes.sides, place), count)
    return count


@inline
def _enqueue_stray(filer: Filer, index: int, count: int) -> int:
    _open_limits(filer, index)
    if index >= filer.far.blocks.first:
        return _enqueue_block(filer, index, count)
    cells = filer.far.planes.cells
    plane = quotient(index, cells) if index >= cells else 0
    return _enqueue_holders(filer, plane, index - plane * cells, count)


@compiled
def refile_strays(filer: Filer, strays: int) -> None:
    far, count = filer.far, 0
    if filer.filing.in_tree and strays * WIDE * _SWEEP_SHARE > far.planes.size:
        _sweep_tree(filer)
        return
    for stray in range(strays):
        start, bits = far.strays[stray] >> WIDE, far.strays[stray] & (2**WIDE - 1)
        while bits:
            count = _enqueue_stray(filer, start + trailing_zeros(bits), count)
            bits &= bits - 1
    refile_far(filer, filer.queue, count)


@compiled
def refile_those_outside(filer: Filer) -> None:
    """After a renewal, which changes every value."""
    far, count = filer.far, 0
    for index in range(far.planes.size):
        value = np.float32(far.values[index])
        if (value < far.low[index]) | (value > far.high[index]):
            count = _enqueue_stray(filer, index, count)
    refile_far(filer, filer.queue, count)
