"""The changes whose far part is not in the fields yet, kept by district.

A district's *slack* bounds what they do to any log rate in it. Slack is a whole number, so a change
that undoes a pending one takes all of it back.
"""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.samplers.long_range.far_field import terms_in
from mlkmc.samplers.long_range.far_tables import (
    COUPLING,
    LIMIT,
    OFFSET,
    PADDING,
    REST,
    SOURCE,
    TERM,
    Districts,
    Planes,
)
from mlkmc.samplers.parts.intrinsics import WIDE, add_lanes, quotient, select, widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.sites import Triple, number, wrap

_SIGNATURE, _BOUND, _ENTRY = 3, 4, 5  # an entry starts with its three coordinates


class Pending(NamedTuple):
    districts: Districts
    left: Array  # by district, LIMIT less its slack
    counts: Array
    entries: Array


def pending_of(districts: Districts) -> Pending:
    size = math.prod(districts.sides)
    left, counts = np.zeros(size + PADDING, np.int32), np.zeros(size, np.int32)
    return Pending(districts, left, counts, np.zeros(size * districts.capacity * _ENTRY, np.int32))


@inline
def district_of(districts: Districts, place: Triple) -> Triple:
    width = districts.width
    return quotient(place[0], width), quotient(place[1], width), quotient(place[2], width)


@inline
def slack_of(pending: Pending, district: Triple) -> int:
    return int(LIMIT - pending.left[number(pending.districts.sides, district)])


@inline
def _in_reach(districts: Districts, planes: Planes, place: Triple, axis: int) -> tuple[int, int]:
    """The first district that a change here can touch along an axis, and how many."""
    side, width, count = planes.sides[axis], districts.width, districts.sides[axis]
    low, high = place[axis] - districts.reach[axis], place[axis] + districts.reach[axis]
    if not planes.wraps[axis]:
        low, high = max(low, 0), min(high, side - 1)
    elif high - low + width >= side:
        return 0, count
    first, last = quotient(wrap(low, side), width), quotient(wrap(high, side), width)
    return first, wrap(last - first, count) + 1


@inline
def _bound_row(districts: Districts, x: int, y: int) -> int:
    """Where the bounds start, for districts that begin `x` and `y` cells from the source."""
    row = wrap(x, districts.period[0]) * districts.period[1] + wrap(y, districts.period[1])
    return row * districts.width * districts.row_length


@inline
def _first_bound(districts: Districts, place: Triple) -> int:
    along = wrap(-place[2], districts.period[2])
    whole = quotient(along, districts.width)
    return (along - whole * districts.width) * districts.row_length + whole


@inline
def _change_slack(pending: Pending, planes: Planes, place: Triple, start: int, sign: int) -> bool:
    """Returns whether some district has passed the allowance."""
    districts, sides, passed = pending.districts, pending.districts.sides, 0
    first_x, count_x = _in_reach(districts, planes, place, 0)
    first_y, count_y = _in_reach(districts, planes, place, 1)
    z, count = _in_reach(districts, planes, place, 2)
    left, bounds, width = pending.left, districts.bounds, districts.width
    while count > 0:  # the long loops are innermost, and no vector overlaps the last one stored
        lanes = min(count, sides[2] - z, WIDE)
        for i in range(first_x, first_x + count_x):
            x, y = wrap(i, sides[0]), first_y
            line = x * sides[1] * sides[2] + z
            rows = start + z + _bound_row(districts, x * width - place[0], 0)
            for _ in range(count_y):
                apart = wrap(y * width - place[1], districts.period[1])
                row = rows + apart * width * districts.row_length
                passed |= add_lanes(left, line + y * sides[2], bounds, row, lanes, -sign)
                y = select(y + 1 < sides[1], y + 1, 0)
        z, count = wrap(z + lanes, sides[2]), count - lanes
    return passed != 0


@compiled
def defer(pending: Pending, planes: Planes, place: Triple, signature: int) -> bool:
    """Note a change. Returns whether the fields must now be renewed."""
    districts, entries = pending.districts, pending.entries
    district = number(districts.sides, district_of(districts, place))
    first = _ENTRY * district * districts.capacity
    end, sign = first + _ENTRY * pending.counts[district], 1
    for at in range(end - _ENTRY, first - 1, -_ENTRY):  # what is undone is most often recent
        is_here = (entries[at] == place[0]) & (entries[at + 1] == place[1])
        if is_here & (entries[at + 2] == place[2]) & (entries[at + _SIGNATURE] == signature ^ 1):
            for i in range(_ENTRY):
                entries[at + i] = entries[end - _ENTRY + i]
            sign = -1
            break
    own = _first_bound(districts, place)
    if sign > 0:
        entries[end], entries[end + 1], entries[end + 2] = place
        entries[end + _SIGNATURE], entries[end + _BOUND] = signature, own
    pending.counts[district] += sign
    passed = _change_slack(
        pending, planes, place, own + districts.first_bound[signature >> 1], sign
    )
    return passed or pending.counts[district] == districts.capacity


@inline
def district_at(pending: Pending, planes: Planes, home: Triple, step: int) -> int:
    """The number of a district in reach, or -1 if it is beyond an open edge."""
    sides, steps, wraps = pending.districts.sides, pending.districts.steps, planes.wraps
    x = wrap(home[0] + steps[3 * step], sides[0] * wraps[0])
    y = wrap(home[1] + steps[3 * step + 1], sides[1] * wraps[1])
    z = wrap(home[2] + steps[3 * step + 2], sides[2] * wraps[2])
    is_outside = ((x | y | z) < 0) | (x >= sides[0]) | (y >= sides[1]) | (z >= sides[2])
    return -1 if is_outside else number(sides, (x, y, z))


@inline
def sum_district(
    pending: Pending,
    planes: Planes,
    strengths: Array,
    channel: int,
    place: Triple,
    home: Triple,
    district: int,
) -> tuple[float, int]:
    """What a district's changes add to a channel's sum, and their part of the slack at `home`."""
    districts, entries, terms = pending.districts, pending.entries, planes.terms
    sources, wrapped, origins = districts.sources, districts.wrapped, districts.origins
    first, total, slack = _ENTRY * district * districts.capacity, 0.0, 0
    for at in range(first, first + _ENTRY * pending.counts[district], _ENTRY):
        signature, effect = entries[at + _SIGNATURE] >> 1, 0.0
        apart = home[0] * districts.width - entries[at], home[1] * districts.width - entries[at + 1]
        row = districts.first_bound[signature] + _bound_row(districts, *apart)
        slack += districts.bounds[row + entries[at + _BOUND] + home[2]]
        for source in range(
            districts.first_source[signature], districts.first_source[signature + 1]
        ):
            here, coupling = SOURCE * widen(source), sources[SOURCE * source + 3]
            x = origins[0] + entries[at] + sources[here] - place[0]
            y = origins[1] + entries[at + 1] + sources[here + 1] - place[1]
            z = origins[2] + entries[at + 2] + sources[here + 2] - place[2]
            weight = districts.source_weights[source] * strengths[coupling]
            for term in terms_in(planes, channel):
                there = TERM * term + OFFSET
                if terms[TERM * term + COUPLING] == coupling:
                    index = wrapped[x - terms[there]] + wrapped[y - terms[there + 1]]
                    index += wrapped[z - terms[there + 2]] + sources[here + 4]
                    rest = districts.rests[terms[TERM * term + REST] + index]
                    effect += weight * planes.term_weights[term] * rest
        total += effect * (1 - 2 * (entries[at + _SIGNATURE] & 1))
    return total, slack
