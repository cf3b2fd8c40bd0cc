"""Binning instances whose rates depend on couplings, and again when a field leaves its limits."""

import math
from typing import NamedTuple

import numpy as np

from mlkmc import limits
from mlkmc.lattice.arrays import Array
from mlkmc.samplers.long_range.far_field import FarField, far_sum, narrow
from mlkmc.samplers.parts.intrinsics import WIDE, quotient, trailing_zeros, widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.random import LOG_FLOOR_ERROR, log_floor
from mlkmc.samplers.parts.records import record
from mlkmc.samplers.parts.selector import resum, set_rate
from mlkmc.samplers.parts.sites import coordinates, number
from mlkmc.samplers.short_range.rate_tables import VARIES
from mlkmc.samplers.short_range.rates import (
    Tables,
    cell_beside,
    cell_of,
    events_of,
    exp_bound,
    forms_of,
    log_bound,
    log_rate,
)
from mlkmc.samplers.short_range.selection import Selection, bin_above, code_of, move, write_stale
from mlkmc.samplers.system_plan import QUEUE

BINNING = record(float64="rebinned largest_log")
_SWEEP_SHARE = 8  # ssa works out all rates afresh if more than one site in this many has changed


class Binner(NamedTuple):
    tables: Tables
    selection: Selection
    far: FarField
    room: float  # what a bound allows a sum to fall by: the allowance, and the margin
    margin: float
    counters: Array  # one BINNING


@inline
def _least_sum(binner: Binner, cell: int, event: int) -> float:
    tables = binner.tables
    strengths, drifts = tables.rates.strengths, tables.rates.drifts
    known, drift = far_sum(binner.far, tables.patterns, cell, event, strengths, drifts)
    return known - drift


@inline
def _narrow(binner: Binner, cell: int, event: int, room: float) -> None:
    rates = binner.tables.rates
    narrow(binner.far, binner.tables.patterns, cell, event, rates.strengths, rates.drifts, room)


@inline
def _capped(binner: Binner, logarithm: float) -> float:
    binner.counters[0].largest_log = max(binner.counters[0].largest_log, logarithm)
    return min(logarithm, limits.EXPONENT + 1)


@inline
def _into_bin(binner: Binner, instance: int, only_up: int) -> None:
    tables, selection, code = binner.tables, binner.selection, code_of(binner.selection, instance)
    old, new = widen(selection.list_by_instance[instance]), widen(tables.rates.list_by_code[code])
    if new == VARIES:
        cell, bound, gap = cell_of(tables.patterns, instance), 0.0, 0.0
        for event in events_of(tables.patterns, code):
            least = _least_sum(binner, cell, event) - binner.room
            logarithm = log_bound(forms_of(tables, cell, event), least)
            bound += exp_bound(_capped(binner, logarithm))
            gap = max(gap, tables.rates.energies[event].ceiling - logarithm)
        new = max(bin_above(selection, bound), old * only_up)
        spare = max(
            log_floor(tables.rates.list_bound[new]) - log_floor(bound) - LOG_FLOOR_ERROR, 0.0
        )
        if gap > spare:  # else the bin holds it in any field
            for event in events_of(tables.patterns, code):
                _narrow(binner, cell, event, binner.margin + spare)
    if new != old:
        move(selection, instance, new)


@inline
def _exact_total(binner: Binner, instance: int) -> float:
    tables, code = binner.tables, code_of(binner.selection, instance)
    total = tables.rates.class_rate[tables.patterns.class_of[code]]
    if tables.rates.list_by_code[code] == VARIES:
        cell = cell_of(tables.patterns, instance)
        for event in events_of(tables.patterns, code):
            forms = forms_of(tables, cell, event)
            logarithm = log_rate(tables, event, forms, _least_sum(binner, cell, event))
            total += math.exp(_capped(binner, logarithm))
    return total


@compiled
def rebin_far(binner: Binner, count: int) -> None:
    """Put the first `count` stale instances where they now belong."""
    binner.counters[0].rebinned += count
    for index in range(count):
        stale = binner.selection.stale[index]
        instance = widen(stale.instance)
        if binner.selection.in_tree:
            set_rate(binner.selection.tree, instance, _exact_total(binner, instance))
        else:
            _into_bin(binner, instance, widen(stale.only_up))


@compiled
def _sweep_tree(binner: Binner) -> None:
    tree = binner.selection.tree
    for instance in range(tree.blocks):
        tree.tree[tree.first_leaf + instance] = _exact_total(binner, instance)
    resum(tree, 0, tree.blocks - 1)


@inline
def _enqueue(binner: Binner, instance: int, is_wanted: bool, count: int) -> int:
    write_stale(binner.selection, count, instance, True)
    if count + is_wanted < QUEUE:
        return count + is_wanted
    rebin_far(binner, widen(QUEUE))
    return 0


@inline
def _open_limits(binner: Binner, index: int) -> None:
    """Those of ssa stay shut, so that it sees every change."""
    width = -math.inf if binner.selection.in_tree else math.inf
    binner.far.low[index], binner.far.high[index] = -width, width


@compiled
def rebin_all(binner: Binner) -> None:
    for index in range(binner.far.planes.size):
        _open_limits(binner, index)
    if binner.selection.in_tree:
        _sweep_tree(binner)
        return
    count = 0
    for instance in range(binner.far.planes.cells * binner.tables.patterns.per_cell):
        can_fire = binner.tables.rates.list_by_code[code_of(binner.selection, instance)] != 0
        count = _enqueue(binner, instance, can_fire, count)
    rebin_far(binner, count)


@inline
def _enqueue_holders(binner: Binner, plane: int, cell: int, count: int) -> int:
    planes, patterns = binner.far.planes, binner.tables.patterns
    for row in range(planes.first_holder[plane], planes.first_holder[plane + 1]):
        holder = planes.holders[row]
        instance = cell_beside(patterns, cell, holder.shift) * patterns.per_cell + holder.pattern
        varies = binner.tables.rates.list_by_code[code_of(binner.selection, instance)] == VARIES
        count = _enqueue(binner, instance, varies, count)
    return count


@compiled
def _enqueue_block(binner: Binner, index: int, count: int) -> int:
    planes, blocks = binner.far.planes, binner.far.blocks
    plane, block = divmod(index - blocks.first, blocks.size)
    plane += blocks.first // planes.cells
    corner, width = coordinates(blocks.sides, block), blocks.width
    for inner in range(width[0] * width[1] * width[2]):
        x, y, z = coordinates(width, inner)
        place = corner[0] * width[0] + x, corner[1] * width[1] + y, corner[2] * width[2] + z
        count = _enqueue_holders(binner, plane, number(planes.sides, place), count)
    return count


@inline
def _enqueue_stray(binner: Binner, index: int, count: int) -> int:
    _open_limits(binner, index)
    if index >= binner.far.blocks.first:
        return _enqueue_block(binner, index, count)
    cells = binner.far.planes.cells
    plane = quotient(index, cells) if index >= cells else 0
    return _enqueue_holders(binner, plane, index - plane * cells, count)


@compiled
def rebin_strays(binner: Binner, strays: int) -> None:
    far, count = binner.far, 0
    if binner.selection.in_tree and strays * WIDE * _SWEEP_SHARE > far.planes.size:
        _sweep_tree(binner)
        return
    for stray in range(strays):
        start, bits = far.strays[stray] >> WIDE, far.strays[stray] & (2**WIDE - 1)
        while bits:
            count = _enqueue_stray(binner, start + trailing_zeros(bits), count)
            bits &= bits - 1
    rebin_far(binner, count)


@compiled
def rebin_those_outside(binner: Binner) -> None:
    """After a renewal, which changes every value."""
    far, count = binner.far, 0
    for index in range(far.planes.size):
        value = np.float32(far.values[index])
        if (value < far.low[index]) | (value > far.high[index]):
            count = _enqueue_stray(binner, index, count)
    rebin_far(binner, count)
