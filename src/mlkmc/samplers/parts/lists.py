"""Items sorted into classes that lie end to end in one array, so memory does not grow with them.

Class c of a group fills the slots from `edges[base + c]` up to `edges[base + c + 1]`. A move
costs one swap for each class that it crosses.
"""

from typing import NamedTuple

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.random import below


class Lists(NamedTuple):
    members: Array
    position: Array
    edges: Array


@inline
def size(lists: Lists, edge: int) -> int:
    """The number of members in the class that starts at this edge."""
    return lists.edges[edge + 1] - lists.edges[edge]


@inline
def random_slot(random: Array, lists: Lists, edge: int) -> int:
    return lists.edges[edge] + below(random, size(lists, edge))


@inline
def _swap(lists: Lists, member: int, slot: int, target: int) -> None:
    other = lists.members[target]
    lists.members[slot], lists.position[other] = other, slot
    lists.members[target] = member


@inline
def move(lists: Lists, member: int, slot: int, old: int, new: int) -> None:
    """Move the member at `slot` from the class at edge `old` to the class at edge `new`."""
    for edge in range(old + 1, new + 1):
        lists.edges[edge] -= 1
        _swap(lists, member, slot, lists.edges[edge])
        slot = lists.edges[edge]
    for edge in range(old, new, -1):
        _swap(lists, member, slot, lists.edges[edge])
        slot = lists.edges[edge]
        lists.edges[edge] += 1
    lists.position[member] = slot


@inline
def clear(values: Array, size: int) -> None:
    for i in range(size):
        values[i] = 0
