"""The intervals of an average over time, for a run that may stop at any moment.

The last 64 are each 1/128 of the whole. With *doublings*, the 64 before them are half as long, and
so on back to the first 128. Wherever a run stops, what it has done then divides into 64 to 128
equal intervals, and less than one of those is lost.
"""

import math

import numpy as np

from mlkmc.lattice.arrays import Array

INTERVALS = 128
_MOST_DOUBLINGS = 1000  # a float has room for 1023


def doublings_for(events: float) -> int:
    """Enough that the first intervals of a run with so many events have one or two."""
    return math.ceil(math.log2(min(max(events / INTERVALS, 1), 2.0**_MOST_DOUBLINGS)))


def interval_ends(doublings: int) -> Array:
    """As shares of the whole. They are exact, being small whole numbers over powers of two."""
    first = np.arange(1, INTERVALS + 1) / INTERVALS
    later = np.outer(2.0 ** np.arange(1, doublings + 1), first[INTERVALS // 2 :])
    return np.append(first, later) / 2.0**doublings


def equally_spaced(ends: Array) -> Array:
    """The places of those ends that are multiples of the last interval."""
    return np.flatnonzero(ends % np.diff(ends, prepend=0)[-1] == 0)
