"""The fields of a system's couplings, each value with limits that it may move within.

An item is filed under a bound on its rate, and narrows the limits on its sites to where that bound
holds. So an update is a vector loop that only compares, and few sites have their items filed anew.
"""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.samplers.long_range.far_tables import (
    COUPLING,
    IN_BLOCKS,
    PADDING,
    PLANE,
    ROW,
    STEP,
    TERM,
    Blocks,
    FarTables,
    Planes,
)
from mlkmc.samplers.parts.intrinsics import WIDE, nudge, select, widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.sites import Triple, coordinates, is_inside, number, wrap
from mlkmc.samplers.short_range.event_tables import Patterns
from mlkmc.samplers.short_range.rates import cell_beside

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
    vectors = np.append(0, np.cumsum(planes.rows[3::ROW] // WIDE + 2))
    most = np.diff(vectors[planes.first_row]).max()
    spans = tables.blocks.sources.reshape(-1, 3)[:, 1:]
    most += np.diff(vectors[spans]).max(initial=0) * np.diff(tables.blocks.first_source).max()
    low, high = (np.zeros(size, np.float32) for _ in range(2))
    return FarField(planes, tables.blocks, np.zeros(size), low, high, np.zeros(most + 1, np.int64))


@inline
def terms_in(planes: Planes, channel: int) -> range:
    return range(widen(planes.first_term[channel]), planes.first_term[channel + 1])


@inline
def _index_of(far: FarField, patterns: Patterns, cell: int, term: int) -> int:
    terms = far.planes.terms
    there = cell_beside(patterns, cell, terms[TERM * term + STEP])
    if terms[TERM * term + IN_BLOCKS]:
        there = far.blocks.block_of[there]
    return int(terms[TERM * term + PLANE] + there)


@inline
def _block_at(blocks: Blocks, patterns: Patterns, cell: int, step: int) -> Triple:
    return coordinates(blocks.sides, widen(blocks.block_of[cell_beside(patterns, cell, step)]))


@inline
def _mean_between(blocks: Blocks, patterns: Patterns, cell: int, pair: int) -> float:
    here = _block_at(blocks, patterns, cell, blocks.pairs[4 * pair])
    there, period = _block_at(blocks, patterns, cell, blocks.pairs[4 * pair + 1]), blocks.period
    apart = (
        wrap(there[0] - here[0], period[0]),
        wrap(there[1] - here[1], period[1]),
        wrap(there[2] - here[2], period[2]),
    )
    return float(blocks.means[blocks.pairs[4 * pair + 3] + number(period, apart)])


@inline
def far_sum(
    far: FarField, patterns: Patterns, cell: int, channel: int, strengths: Array, drifts: Array
) -> tuple[float, float]:
    """The sum that a channel's rate falls with, and how far a ramp may move it."""
    planes, blocks, total, drift = far.planes, far.blocks, 0.0, 0.0
    for coupling in range(planes.couplings):
        part = planes.own[channel * planes.couplings + coupling]
        total, drift = total + strengths[coupling] * part, drift + drifts[coupling] * abs(part)
    for term in terms_in(planes, channel):
        coupling = planes.terms[TERM * term + COUPLING]
        part = planes.term_weights[term] * far.values[_index_of(far, patterns, cell, term)]
        total, drift = total + strengths[coupling] * part, drift + drifts[coupling] * abs(part)
    for pair in range(blocks.first_pair[channel], blocks.first_pair[channel + 1]):
        coupling = blocks.pairs[4 * pair + 2]
        part = blocks.pair_weights[pair] * _mean_between(blocks, patterns, cell, pair)
        total, drift = total + strengths[coupling] * part, drift + drifts[coupling] * abs(part)
    return total, drift


@inline
def narrow(
    far: FarField,
    patterns: Patterns,
    cell: int,
    channel: int,
    strengths: Array,
    drifts: Array,
    room: float,
) -> None:
    """Set limits within which the channel's sum cannot fall by more than `room`."""
    planes, terms = far.planes, terms_in(far.planes, channel)
    for term in terms:
        coupling, index = planes.terms[TERM * term + COUPLING], _index_of(far, patterns, cell, term)
        weight, value = planes.term_weights[term], far.values[index]
        slope, doubt = weight * strengths[coupling], abs(weight) * drifts[coupling]
        step = room / ((terms.stop - terms.start) * (abs(slope) + doubt))
        step = step * (1 - _SINGLE_ROUNDING) - _SINGLE_ROUNDING * abs(value)
        low = np.float32(select(slope + doubt > 0, value - step, -math.inf))
        high = np.float32(select(slope - doubt < 0, value + step, math.inf))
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
    rows, wraps = far.planes.rows, far.planes.wraps
    for at in range(ROW * first, ROW * last, ROW):
        x = wrap(place[0] + rows[at], sides[0] * wraps[0])
        y = wrap(place[1] + rows[at + 1], sides[1] * wraps[1])
        if (x < 0) | (x >= sides[0]) | (y < 0) | (y >= sides[1]):
            continue
        z = wrap(place[2] + rows[at + 2], sides[2] * wraps[2])
        line, weight = rows[at + 4] + (x * sides[1] + y) * sides[2], rows[at + 5]
        skipped, head = max(-z, 0), min(rows[at + 3], sides[2] - z)
        count = _add_run(far, line + z + skipped, weight + skipped, head - skipped, factor, count)
        count = _add_run(far, line, weight + head, (rows[at + 3] - head) * wraps[2], factor, count)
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
def _add_to_blocks(far: FarField, patterns: Patterns, cell: int, channel: int, count: int) -> int:
    blocks, sources, weights = far.blocks, far.blocks.sources, far.blocks.source_weights
    source, last = widen(blocks.first_source[channel]), blocks.first_source[channel + 1]
    while source < last:
        at, place = 3 * source, _block_at(blocks, patterns, cell, sources[3 * source])
        if (
            source + 1 < last
            and sources[at + 1] == sources[at + 4]
            and sources[at + 2] == sources[at + 5]
            and weights[source] == -weights[source + 1]
            and place == _block_at(blocks, patterns, cell, sources[at + 3])
        ):  # a hop within a block
            source += 2
            continue
        first, end = widen(sources[at + 1]), widen(sources[at + 2])
        count = _add_rows(far, blocks.sides, place, first, end, weights[source], count)
        source += 1
    return count


@inline
def add_event(far: FarField, patterns: Patterns, cell: int, place: Triple, channel: int) -> int:
    """Update the cores and the blocks. Returns the count of strays."""
    planes, signature = far.planes, far.planes.signature[channel]
    first, last = planes.first_row[signature >> 1], planes.first_row[(signature >> 1) + 1]
    sign = 1.0 - 2 * (signature & 1)
    if is_inside(planes.sides, planes.inner, place):
        count = _add_vectors(far, cell, widen(signature >> 1), sign)
    else:
        count = _add_rows(far, planes.sides, place, widen(first), widen(last), sign, widen(0))
    return _add_to_blocks(far, patterns, cell, channel, count)
