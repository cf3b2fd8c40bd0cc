"""Binning sites whose rates depend on couplings, and again when a field leaves its limits."""

import math
from typing import NamedTuple

import numpy as np

from mlkmc import limits
from mlkmc.lattice.arrays import Array
from mlkmc.samplers.long_range.far_field import FarField, far_sum, narrow, seen_from, terms_in
from mlkmc.samplers.parts.intrinsics import WIDE, quotient, trailing_zeros, widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.random import LOG_FLOOR_ERROR, log_floor
from mlkmc.samplers.parts.records import record
from mlkmc.samplers.parts.selector import resum, set_rate
from mlkmc.samplers.parts.sites import coordinates, number
from mlkmc.samplers.short_range.matching import Place, place_of
from mlkmc.samplers.short_range.rates import (
    Tables,
    events_of,
    exp_bound,
    find_events,
    forms_of,
    log_bound,
    log_rate,
)
from mlkmc.samplers.short_range.selection import (
    Selection,
    bin_above,
    bin_of,
    is_worth_moving,
    mark_anchor,
    mark_stale,
    move,
    top_of,
)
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
def _least_sum(binner: Binner, place: Place, event: int) -> float:
    layout, rates = binner.tables.layout, binner.tables.rates
    seen = seen_from(binner.far.planes, layout, place, event)
    known, drift = far_sum(binner.far, layout, seen, event, rates.strengths, rates.drifts)
    return known - drift


@inline
def _narrow(binner: Binner, place: Place, event: int, room: float) -> None:
    layout, rates = binner.tables.layout, binner.tables.rates
    seen = seen_from(binner.far.planes, layout, place, event)
    narrow(binner.far, layout, seen, event, rates.strengths, rates.drifts, room)


@inline
def _capped(binner: Binner, logarithm: float) -> float:
    binner.counters[0].largest_log = max(binner.counters[0].largest_log, logarithm)
    return min(logarithm, limits.EXPONENT + 1)


@inline
def _into_bin(binner: Binner, site: int) -> None:
    tables, selection = binner.tables, binner.selection
    (place, count, own_field), bound, gap = find_events(tables, site, True), 0.0, 0.0
    for index in range(count):
        for event in events_of(tables, index):
            own, has_terms = tables.rates.events[event], len(terms_in(binner.far.planes, event)) > 0
            least = _least_sum(binner, place, event) - binner.room * has_terms
            logarithm = log_bound(forms_of(tables, place, event, own_field, True), least)
            if logarithm > -math.inf:
                bound += exp_bound(_capped(binner, logarithm))
                gap = max(gap, (own.ceiling - logarithm) if has_terms else 0.0)
    old, new = bin_of(selection, site), bin_above(bound)
    if is_worth_moving(old, new):
        move(selection, site, new)
    spare = max(
        log_floor(top_of(bin_of(selection, site))) - log_floor(bound) - LOG_FLOOR_ERROR, 0.0
    )
    for index in range(count * (gap > spare)):  # else the bin holds it in any field
        for event in events_of(tables, index):
            _narrow(binner, place, event, binner.margin + spare)


@compiled
def _exact_total(binner: Binner, site: int) -> float:
    (place, count, own_field), tables, total = (
        find_events(binner.tables, site, False),
        binner.tables,
        0.0,
    )
    for index in range(count):
        for event in events_of(tables, index):
            forms = forms_of(tables, place, event, own_field, False)
            logarithm = log_rate(tables, event, forms, _least_sum(binner, place, event))
            total += math.exp(_capped(binner, logarithm))
    return total


@compiled
def rebin_far(binner: Binner, count: int) -> None:
    """Put the first `count` stale sites where they now belong."""
    selection = binner.selection
    binner.counters[0].rebinned += count
    for index in range(count):
        site = widen(selection.stale[index])
        selection.is_stale[site] = False
        if selection.in_tree:
            set_rate(selection.tree, site, _exact_total(binner, site))
        else:
            _into_bin(binner, site)


@compiled
def _sweep_tree(binner: Binner) -> None:
    tree = binner.selection.tree
    for site in range(tree.blocks):
        tree.tree[tree.first_leaf + site] = _exact_total(binner, site)
    resum(tree, 0, tree.blocks - 1)


@inline
def _with_room(binner: Binner, count: int) -> int:
    """The count of stale sites, which are rebinned if no more fit."""
    if count < QUEUE:
        return count
    rebin_far(binner, count)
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
    count = widen(0)
    for site in range(binner.tables.layout.sites):
        count = _with_room(binner, mark_stale(binner.selection, site, True, count))
    rebin_far(binner, count)


@inline
def _enqueue_readers(binner: Binner, plane: int, cell: int, count: int) -> int:
    planes, place = binner.far.planes, place_of(binner.tables.layout, cell)
    for row in range(planes.first_reader[plane], planes.first_reader[plane + 1]):
        count = _with_room(binner, count)
        count = mark_anchor(binner.selection, binner.tables, place, planes.readers[row], count)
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
        count = _enqueue_readers(binner, plane, number(planes.sides, place), count)
    return count


@inline
def _enqueue_stray(binner: Binner, index: int, count: int) -> int:
    _open_limits(binner, index)
    if index >= binner.far.blocks.first:
        return _enqueue_block(binner, index, count)
    cells = binner.far.planes.cells
    plane = quotient(index, cells) if index >= cells else 0
    return _enqueue_readers(binner, plane, index - plane * cells, count)


@compiled
def rebin_strays(binner: Binner, strays: int, count: int) -> None:
    """Along with `count` sites that are stale already."""
    far = binner.far
    if binner.selection.in_tree and strays * WIDE * _SWEEP_SHARE > far.planes.size:
        rebin_far(binner, count)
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
