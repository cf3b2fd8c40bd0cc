"""What an experiment asks of a sampler, and what it gets back. Nothing here imports Numba."""

from typing import NamedTuple

from mlkmc.lattice.stencil import Array

PAUSED, FULL, DONE = range(3)
MOVES = ("adsorption", "desorption", "hop", "reaction")  # a Model's
SPECIES_BITS = 7


class Goal(NamedTuple):
    """Where a march stops: after the last of `times`, or with `low` or `high` particles."""

    times: Array
    low: int
    high: int
    each_event: bool  # record after every event too; of a system, only the time and the changes


class Record(NamedTuple):
    """The run as it stood at each output."""

    time: Array
    particles: Array
    area: Array
    states: Array  # no columns if states are not wanted
    tallies: Array  # a system's, or a Model's moves
    changes: Array  # after an event, each site that it changed over SPECIES_BITS; -1 ends them
