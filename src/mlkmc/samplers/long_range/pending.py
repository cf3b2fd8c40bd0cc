"""The changes whose far part is not in the fields yet, kept by district.

A district's *slack* bounds what they do to any log rate in it. Slack is a whole number, so a change
that undoes a pending one takes all of it back.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.long_range.far_field import terms_in
from mlkmc.samplers.long_range.far_tables import LIMIT, PADDING, Districts, Planes
from mlkmc.samplers.parts.intrinsics import WIDE, add_lanes, quotient, select
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.records import record
from mlkmc.samplers.parts.sites import Triple, number, wrap

ENTRY = record("x y z signature first_bound")  # a pending change


class Pending(NamedTuple):
    districts: Districts
    left: Array  # by district, LIMIT less its slack
    counts: Array
    entries: Array  # of ENTRY, with room for `capacity` in each district


def pending_of(districts: Districts) -> Pending:
    size = math.prod(districts.sides)
    left, counts = np.zeros(size + PADDING, np.int32), np.zeros(size, np.int32)
    return Pending(districts, left, counts, np.zeros(size * districts.capacity, ENTRY))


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


@inline
def _set_entry(entry: Any, place: Triple, signature: int, first_bound: int) -> None:
    entry.x, entry.y, entry.z = place
    entry.signature, entry.first_bound = signature, first_bound


@compiled
def defer(pending: Pending, planes: Planes, place: Triple, signature: int) -> bool:
    """Note a change. Returns whether the fields must now be renewed."""
    districts, entries = pending.districts, pending.entries
    district = number(districts.sides, district_of(districts, place))
    first = district * districts.capacity
    end, sign = first + pending.counts[district], 1
    for index in range(end - 1, first - 1, -1):  # what is undone is most often recent
        entry, last = entries[index], entries[end - 1]
        is_here = (entry.x == place[0]) & (entry.y == place[1]) & (entry.z == place[2])
        if is_here & (entry.signature == signature ^ 1):
            _set_entry(entry, (last.x, last.y, last.z), last.signature, last.first_bound)
            sign = -1
            break
    own = _first_bound(districts, place)
    if sign > 0:
        _set_entry(entries[end], place, signature, own)
    pending.counts[district] += sign
    passed = _change_slack(
        pending, planes, place, own + districts.first_bound[signature >> 1], sign
    )
    return passed or pending.counts[district] == districts.capacity


@inline
def district_at(pending: Pending, planes: Planes, home: Triple, index: int) -> int:
    """The number of a district in reach, or -1 if it is beyond an open edge."""
    sides, step, wraps = pending.districts.sides, pending.districts.neighbours[index], planes.wraps
    x = wrap(home[0] + step.x, sides[0] * wraps[0])
    y = wrap(home[1] + step.y, sides[1] * wraps[1])
    z = wrap(home[2] + step.z, sides[2] * wraps[2])
    is_outside = ((x | y | z) < 0) | (x >= sides[0]) | (y >= sides[1]) | (z >= sides[2])
    return -1 if is_outside else number(sides, (x, y, z))


@inline
def sum_district(
    pending: Pending,
    planes: Planes,
    strengths: Array,
    event: int,
    place: Triple,
    home: Triple,
    district: int,
) -> tuple[float, int]:
    """What a district's changes add to an event's sum, and their part of the slack at `home`."""
    districts, wrapped, origins = (
        pending.districts,
        pending.districts.wrapped,
        pending.districts.origins,
    )
    first, total, slack = district * districts.capacity, 0.0, 0
    for index in range(first, first + pending.counts[district]):
        entry = pending.entries[index]
        signature, effect = entry.signature >> 1, 0.0
        apart = home[0] * districts.width - entry.x, home[1] * districts.width - entry.y
        row = districts.first_bound[signature] + _bound_row(districts, *apart)
        slack += districts.bounds[row + entry.first_bound + home[2]]
        for each in range(districts.first_source[signature], districts.first_source[signature + 1]):
            source = districts.sources[each]
            x = origins[0] + entry.x + source.x - place[0]
            y = origins[1] + entry.y + source.y - place[1]
            z = origins[2] + entry.z + source.z - place[2]
            weight = source.weight * strengths[source.coupling]
            for read in terms_in(planes, event):
                term = planes.terms[read]
                if term.coupling == source.coupling:
                    offset = wrapped[x - term.x] + wrapped[y - term.y] + wrapped[z - term.z]
                    effect += (
                        weight * term.weight * districts.rests[term.rest + source.rest + offset]
                    )
        total += effect * (1 - 2 * (entry.signature & 1))
    return total, slack
