"""The fields of a system's couplings, each value with limits that it may move within.

As with the local fields, a site is binned under a bound that holds within those limits. So an
update is a vector loop that only compares, and few sites are rebinned.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.long_range.far_tables import PADDING, Blocks, FarTables, Planes
from mlkmc.samplers.parts.intrinsics import WIDE, nudge, select, widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.sites import Triple, coordinates, is_inside, number, wrap
from mlkmc.samplers.short_range.event_types import Layout
from mlkmc.samplers.short_range.matching import Place, cell_beside, place_of

_SINGLE_ROUNDING = 3e-7


class FarField(NamedTuple):
    planes: Planes
    blocks: Blocks
    values: Array
    low: Array
    high: Array
    strays: Array  # the start of a vector, and a bit for each value in it that has left its limits


def far_field_of(tables: FarTables) -> FarField:
    planes, size = tables.planes, tables.planes.size + PADDING
    vectors = np.append(0, np.cumsum(planes.rows["length"] // WIDE + 2))
    most = np.diff(vectors[planes.first_row]).max()
    sources = tables.blocks.sources
    spans = vectors[sources["last_row"]] - vectors[sources["first_row"]]
    most += spans.max(initial=0) * np.diff(tables.blocks.first_source).max()
    low, high = (np.zeros(size, np.float32) for _ in range(2))
    return FarField(planes, tables.blocks, np.zeros(size), low, high, np.zeros(most + 1, np.int64))


@inline
def seen_from(planes: Planes, layout: Layout, place: Place, event: int) -> Place:
    """The cell from which these tables see an event, from that of its anchor."""
    return place_of(layout, cell_beside(layout, place, planes.origin[event]))


@inline
def terms_in(planes: Planes, event: int) -> range:
    return range(widen(planes.first_term[event]), planes.first_term[event + 1])


@inline
def _index_of(far: FarField, layout: Layout, seen: Place, term: Any) -> int:
    there = cell_beside(layout, seen, term.shift)
    if term.in_blocks:
        there = far.blocks.block_of[there]
    return int(term.plane + there)


@inline
def _block_at(blocks: Blocks, layout: Layout, seen: Place, shift: int) -> Triple:
    return coordinates(blocks.sides, widen(blocks.block_of[cell_beside(layout, seen, shift)]))


@inline
def _mean_between(blocks: Blocks, layout: Layout, seen: Place, pair: Any) -> float:
    here = _block_at(blocks, layout, seen, pair.here)
    there, period = _block_at(blocks, layout, seen, pair.there), blocks.period
    apart = (
        wrap(there[0] - here[0], period[0]),
        wrap(there[1] - here[1], period[1]),
        wrap(there[2] - here[2], period[2]),
    )
    return float(blocks.means[pair.first_mean + number(period, apart)])


@inline
def far_sum(
    far: FarField, layout: Layout, seen: Place, event: int, strengths: Array, drifts: Array
) -> tuple[float, float]:
    """The sum that an event's rate falls with, and how far a ramp may move it."""
    planes, blocks, total, drift = far.planes, far.blocks, 0.0, 0.0
    for coupling in range(planes.couplings):
        part = planes.own[event * planes.couplings + coupling]
        total, drift = total + strengths[coupling] * part, drift + drifts[coupling] * abs(part)
    for row in terms_in(planes, event):
        term = planes.terms[row]
        coupling, part = (
            term.coupling,
            term.weight * far.values[_index_of(far, layout, seen, term)],
        )
        total, drift = total + strengths[coupling] * part, drift + drifts[coupling] * abs(part)
    for row in range(blocks.first_pair[event], blocks.first_pair[event + 1]):
        pair = blocks.pairs[row]
        coupling, part = pair.coupling, pair.weight * _mean_between(blocks, layout, seen, pair)
        total, drift = total + strengths[coupling] * part, drift + drifts[coupling] * abs(part)
    return total, drift


@inline
def narrow(
    far: FarField,
    layout: Layout,
    seen: Place,
    event: int,
    strengths: Array,
    drifts: Array,
    room: float,
) -> None:
    """Set limits within which the event's sum cannot fall by more than `room`."""
    planes, terms = far.planes, terms_in(far.planes, event)
    for row in terms:
        term = planes.terms[row]
        coupling, index = term.coupling, _index_of(far, layout, seen, term)
        weight, value = term.weight, far.values[index]
        slope, uncertainty = weight * strengths[coupling], abs(weight) * drifts[coupling]
        step = room / ((terms.stop - terms.start) * (abs(slope) + uncertainty))
        step = step * (1 - _SINGLE_ROUNDING) - _SINGLE_ROUNDING * abs(value)
        low = np.float32(select(slope + uncertainty > 0, value - step, -math.inf))
        high = np.float32(select(slope - uncertainty < 0, value + step, math.inf))
        far.low[index], far.high[index] = max(far.low[index], low), min(far.high[index], high)


@inline
def _add_run(far: FarField, start: int, first: int, length: int, factor: float, count: int) -> int:
    weights = far.planes.row_weights
    for i in range(0, length, WIDE):
        outside = nudge(
            far.values, far.low, far.high, start + i, weights, first + i, length - i, factor
        )
        far.strays[count] = (start + i) << WIDE | outside
        count += outside != 0
    return count


@compiled
def _add_rows(
    far: FarField, sides: Triple, place: Triple, first: int, last: int, factor: float, count: int
) -> int:
    """Add these rows around a place. Returns the new count of strays."""
    wraps = far.planes.wraps
    for index in range(first, last):
        row = far.planes.rows[index]
        x = wrap(place[0] + row.x, sides[0] * wraps[0])
        y = wrap(place[1] + row.y, sides[1] * wraps[1])
        if (x < 0) | (x >= sides[0]) | (y < 0) | (y >= sides[1]):
            continue
        z = wrap(place[2] + row.z, sides[2] * wraps[2])
        line, weight = row.plane + (x * sides[1] + y) * sides[2], row.first_weight
        skipped, head = max(-z, 0), min(row.length, sides[2] - z)
        count = _add_run(far, line + z + skipped, weight + skipped, head - skipped, factor, count)
        count = _add_run(far, line, weight + head, (row.length - head) * wraps[2], factor, count)
    return count


@inline
def _add_vectors(far: FarField, cell: int, signature: int, factor: float) -> int:
    """One flat loop, in which the misses of the cache overlap."""
    planes, count = far.planes, 0
    for vector in range(planes.first_vector[signature], planes.first_vector[signature + 1]):
        start, weights = cell + planes.vectors[vector], planes.row_weights
        outside = nudge(far.values, far.low, far.high, start, weights, WIDE * vector, WIDE, factor)
        far.strays[count] = start << WIDE | outside
        count += outside != 0
    return count


@inline
def _add_to_blocks(far: FarField, layout: Layout, seen: Place, event: int, count: int) -> int:
    blocks = far.blocks
    row, last = widen(blocks.first_source[event]), blocks.first_source[event + 1]
    while row < last:
        source, following = blocks.sources[row], blocks.sources[min(row + 1, last - 1)]
        place = _block_at(blocks, layout, seen, source.shift)
        if (
            source.weight == -following.weight
            and source.first_row == following.first_row
            and source.last_row == following.last_row
            and place == _block_at(blocks, layout, seen, following.shift)
        ):  # a hop within a block
            row += 2
            continue
        first, end = widen(source.first_row), widen(source.last_row)
        count = _add_rows(far, blocks.sides, place, first, end, source.weight, count)
        row += 1
    return count


@inline
def add_event(far: FarField, layout: Layout, seen: Place, point: Triple, event: int) -> int:
    """Update the cores and the blocks. Returns the count of strays."""
    planes, signature = far.planes, far.planes.signature[event]
    first, last = planes.first_row[signature >> 1], planes.first_row[(signature >> 1) + 1]
    sign = 1.0 - 2 * (signature & 1)
    if is_inside(planes.sides, planes.inner, point):
        count = _add_vectors(far, seen[0], widen(signature >> 1), sign)
    else:
        count = _add_rows(far, planes.sides, point, widen(first), widen(last), sign, widen(0))
    return _add_to_blocks(far, layout, seen, event, count)
