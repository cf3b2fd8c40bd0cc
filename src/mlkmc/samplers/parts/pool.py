"""Numbers in many lists that share one array. A move between any two lists costs the same.

List 0 stands for no list, and stays empty.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.parts.intrinsics import widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.lookahead import next_slot
from mlkmc.samplers.parts.records import record

ENTRY = record("code place")  # a number that the pool's owner keeps, and the place in its list
QUEUES = 32  # of random words drawn ahead; a list uses that of its number, modulo this
_CACHED_MEMBERS = 256


class Pool(NamedTuple):
    lists: int
    capacity: int
    members: Array
    start: Array  # each list's first slot, and then the end of the last
    size: Array
    room: Array
    entries: Array  # of ENTRY, by member


def pool_of(members: int, lists: int) -> Pool:
    capacity = members + members // 2 + 4 * lists + 1024
    start, size, room = (np.zeros(lists + 1, np.int64) for _ in range(3))
    return Pool(
        lists,
        capacity,
        np.zeros(capacity, np.int32),
        start,
        size,
        room,
        np.zeros(members, ENTRY),
    )


@compiled
def empty(pool: Pool) -> None:
    for index in range(pool.lists + 1):
        pool.start[index], pool.size[index], pool.room[index] = 0, 0, 0


@compiled
def _repack(pool: Pool, full: int) -> None:
    """Share the free slots among the lists in use: half by their sizes, and half evenly."""
    used, in_use = 0, 0
    for index in range(1, pool.lists):
        used += pool.size[index]
        in_use += pool.room[index] > 0 or index == full
    free, end = pool.capacity - used, 0
    for index in range(1, pool.lists):
        size = pool.size[index]
        if pool.room[index] > 0 or index == full:
            pool.room[index] = size + free // (2 * in_use) + free * size // (2 * max(used, 1))
        if end < pool.start[index]:
            for place in range(size):
                pool.members[end + place] = pool.members[pool.start[index] + place]
            pool.start[index] = end
        end += pool.room[index]
    # Those that move up go last to first, so that none lands on one that has yet to move.
    for index in range(pool.lists - 1, 0, -1):
        end -= pool.room[index]
        if end > pool.start[index]:
            for place in range(pool.size[index] - 1, -1, -1):
                pool.members[end + place] = pool.members[pool.start[index] + place]
            pool.start[index] = end


@inline
def leave(pool: Pool, member: int, old: int) -> None:
    pool.size[old] = size = pool.size[old] - 1
    start, place = pool.start[old], pool.entries[member].place
    pool.members[start + place] = last = pool.members[start + size]
    pool.entries[last].place = place


@inline
def enter(pool: Pool, member: int, new: int) -> None:
    size = pool.size[new]
    if size == pool.room[new]:
        _repack(pool, new)
    pool.members[pool.start[new] + size] = member
    pool.entries[member].place = size
    pool.size[new] = size + 1


@inline
def member_of(random: Array, pool: Pool, chosen: int) -> tuple[int, int]:
    """A uniform member of a list, and one that is likely to be drawn soon, or -1."""
    size, start = pool.size[chosen], pool.start[chosen]
    slot, soon = next_slot(random, chosen % QUEUES, pool.members, size, start, _CACHED_MEMBERS)
    return widen(pool.members[slot]), soon
