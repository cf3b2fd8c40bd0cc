"""What an experiment asks of a sampler. Nothing here imports Numba."""

from collections.abc import Sequence
from typing import NamedTuple

from mlkmc.lattice.arrays import Array

PAUSED, FULL, DONE = range(3)  # how a march ends: to be called again, with no room for outputs
MOST_ATTEMPTS, FOR_EVER = 2**62, 1e200


class Method(NamedTuple):
    """The user's choice of process and sampler."""

    name: str
    q: tuple[int, ...] | None = None
    coarse: str | None = None
    fine: str | None = None

    @property
    def is_automatic(self) -> bool:
        return self.name == "ml_exact" and not (self.coarse or self.fine)


class Needs(NamedTuple):
    """What a sampler must keep, beyond its counts. Each has a cost."""

    states: bool = False  # at every output
    sites: bool = False  # which sites are occupied must be right, and not only how many
    watched: Sequence[int] = ()  # the species whose sites a goal's `low` and `high` count
    paths: bool = False  # of tracked particles
    each_path: bool = False  # at every output
    entropy: bool = False
    expected_events: bool = False
    log_rates: bool = False  # the sums of those, over the events and over the expected ones
    sightings: bool = False  # sums of the state at which each event that is not slowed happens
    rate_integrals: bool = False
    channels: bool = False  # its totals count by those, and it can scale them


class Goal(NamedTuple):
    """Where a march stops: after the last of `times`, or with `low` or `high` sites watched."""

    times: Array
    low: int
    high: int
    each_event: bool = False  # also record the time, the state and the changes after every event
    records_exit: bool = False  # also make an output on stopping at `low` or `high`
