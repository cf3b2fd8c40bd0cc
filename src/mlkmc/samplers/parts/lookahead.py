"""Random slots of a long list, drawn early so that their memory arrives before it is needed.

A slot is drawn below the list's size rounded up, and drawn again if it is past the end. The
rounded size seldom changes, so a word drawn now still names the same slot when its turn comes.
Fetching changes no value, and so no result.
"""

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.parts.intrinsics import multiply_high, prefetch
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.random import WORDS, below, bits

DEPTH = 4
_GRAINS = 16  # in the shortest list


def random_state(queues: int = 0) -> Array:
    """Room for a stream, and for the words that it draws ahead in so many queues."""
    return np.zeros(WORDS + DEPTH * queues, np.uint64)


@inline
def prime(random: Array, queues: int) -> None:
    for i in range(WORDS, WORDS + DEPTH * queues):
        random[i] = bits(random)


@inline
def next_slot(
    random: Array, queue: int, members: Array, size: int, start: int, shortest: int
) -> tuple[int, int]:
    """A uniform slot of the list at `start` in `members`, and a member likely to come soon, or -1.

    A list below `shortest` is in the cache anyway.
    """
    if size < shortest:
        return start + below(random, size), -1
    first = WORDS + DEPTH * queue
    rounded = size | (shortest // _GRAINS - 1)
    while True:
        slot = multiply_high(random[first], rounded)
        for i in range(first, first + DEPTH - 1):
            random[i] = random[i + 1]
        random[first + DEPTH - 1] = bits(random)
        prefetch(members, start + min(multiply_high(random[first + DEPTH - 1], rounded), size - 1))
        if slot < size:
            soon = min(multiply_high(random[first + 1], rounded), size - 1)
            return start + slot, members[start + soon]
