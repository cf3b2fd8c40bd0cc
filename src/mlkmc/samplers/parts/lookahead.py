"""Random slots of a long list, drawn early so that their memory arrives before it is needed.

A slot is drawn below the list's size rounded up, and drawn again if it is past the end. The
rounded size seldom changes, so a word drawn now still names the same slot when its turn comes.
Fetching changes no value, and so no result.
"""

from mlkmc.lattice.stencil import Array
from mlkmc.samplers.parts.intrinsics import multiply_high, prefetch
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.random import below, bits

DEPTH = 4
_GRAINS = 16  # in the shortest list
_SHORTEST = 8192  # a shorter list is in the cache anyway


@inline
def prime(random: Array, words: Array, count: int) -> None:
    for i in range(count):
        words[i] = bits(random)


@inline
def next_slot(
    random: Array,
    words: Array,
    first: int,
    items: Array,
    size: int,
    start: int = 0,
    shortest: int = _SHORTEST,
) -> tuple[int, int]:
    """A uniform slot of the list at `start` in `items`, and an item likely to come soon, or -1."""
    if size < shortest:
        return start + below(random, size), -1
    rounded = size | (shortest // _GRAINS - 1)
    while True:
        slot = multiply_high(words[first], rounded)
        for i in range(first, first + DEPTH - 1):
            words[i] = words[i + 1]
        words[first + DEPTH - 1] = bits(random)
        prefetch(items, start + min(multiply_high(words[first + DEPTH - 1], rounded), size - 1))
        if slot < size:
            soon = min(multiply_high(words[first + 1], rounded), size - 1)
            return start + slot, items[start + soon]
