"""Forward flux sampling: the way into the basin, out of it, and up from one interface to the next.

A *loop* starts where a run enters the basin, and passes the first interface on its way back there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array

if TYPE_CHECKING:
    from mlkmc.estimators.walker import Walker

NO_BASIN = -1  # every run then goes straight to the exit, which is plain sampling
_MOST_ROUNDS = 30  # of the planned trials, where they fall short


class Route(NamedTuple):
    """In heights. The last interface is the exit."""

    basin: int
    interfaces: tuple[int, ...]
    chances: tuple[float, ...] = ()  # a guess at that of going on from each to the next
    settling: int = 3  # the loops in which a run forgets its start
    start_matters: bool = True  # whether the way in needs as many runs as an interface


class Reached(NamedTuple):
    """The runs that got to an interface."""

    states: list[Array]
    parents: list[int]  # where each began, among the states of the interface before
    times: list[float]  # and how long it took from there
    trials: int
    mean_time: float  # of a trial, whether it got there or not
    variance: float = 0.0  # of the share that got there, over its square

    @property
    def odds(self) -> float:
        """One over the chance. Trials over successes are too many by their relative variance."""
        return self.trials / len(self.states) / (1 + self.variance) if self.states else math.nan


def settle(walker: Walker, route: Route) -> bool:
    """Go on until the start is forgotten and the run enters the basin. False if it exits first."""
    basin, first, top = route.basin, route.interfaces[0], route.interfaces[-1]
    for _ in range(route.settling):
        if walker.walk(basin, top):
            return False
        walker.walk(NO_BASIN, first)
    return not walker.walk(basin, top)


def way_in(walker: Walker, route: Route, runs: int) -> Reached:
    """Runs from the start. Those that have not exited stand where they enter the basin."""
    states, total = [], 0.0
    for _ in range(runs):
        walker.start()
        if settle(walker, route):
            states.append(walker.sites)
        total += walker.time
    return Reached(states, [], [], runs, total / runs)


def way_out(walker: Walker, route: Route, entrances: Sequence[Array], loops: int) -> Reached:
    """About so many loops, and where each passes the first interface."""
    states, waits = [], []
    for entrance in entrances:
        walker.place(entrance)
        for loop in range(math.ceil(loops / len(entrances))):
            if loop and walker.walk(route.basin, route.interfaces[-1]):
                break
            began = walker.time
            walker.walk(NO_BASIN, route.interfaces[0])
            states.append(walker.sites)
            waits.append(walker.time - began)
    count = len(states)
    return Reached(states, [0] * count, [0.0] * count, count, sum(waits) / count)


def climb(
    walker: Walker, states: Sequence[Array], basin: int, target: int, trials: int, least: int = 0
) -> Reached:
    """Trials shared evenly among the states, and as many again while fewer than `least` succeed."""
    reached: list[Array] = []
    parents, times, total, made = [], [], 0.0, 0
    shares = np.zeros(len(states), int)
    while not made or (len(reached) < least and made < _MOST_ROUNDS * trials):
        edges = np.linspace(0, trials, len(states) + 1) + walker.stage.generator.random()
        shares += (own := np.diff(edges.astype(int)))
        for parent, share in enumerate(own.tolist()):
            for trial in range(share):
                walker.rewind() if trial else walker.place(states[parent])
                if walker.walk(basin, target):
                    reached.append(walker.sites)
                    parents.append(parent)
                    times.append(walker.time)
                total += walker.time
        made += trials
    return Reached(reached, parents, times, made, total / made, _variance(parents, shares))


def _variance(parents: Sequence[int], shares: Array) -> float:
    """From the scatter between states, since some are better placed than others."""
    count, tried = len(parents), np.count_nonzero(shares)
    if count < 2 or tried < 2:
        return (1 - count / shares.sum()) / max(count, 1)
    misses = np.bincount(parents, minlength=len(shares)) / count - shares / shares.sum()
    return float(misses @ misses * tried / (tried - 1))
