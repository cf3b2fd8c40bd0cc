"""A run that goes on until its height leaves an interval, and that can be taken back."""

import math
import time
from collections.abc import Sequence

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.models.order import Order
from mlkmc.running.stage import Stage
from mlkmc.samplers.clusters import FOLLOW, LARGEST, LOAD, clusters_of
from mlkmc.samplers.goal import PAUSED, Goal

MOST_ATTEMPTS, _MOST_A_SITE = 10**9, 10**4  # in one walk
_FOREVER = np.array([np.finfo(float).max])
_FIRST_CHUNK = 64  # attempts; what runs past the end of a walk is wasted


class Walker:
    """Its height is a count of sites, which the kernels watch themselves."""

    def __init__(self, stage: Stage, order: Order) -> None:
        self.stage, self.sampler, self.order = stage, stage.sampler, order
        self._idle = Goal(np.zeros(0), 0, 0, False)
        self._copied: object = None

    @property
    def height(self) -> int:
        return int(self.order.of_count(self.sampler.count))

    @property
    def time(self) -> float:
        return self.sampler.time

    @property
    def sites(self) -> Array:
        """A copy of the state."""
        return self.sampler.sites.astype(self.order.model.occupant_type)

    def _load(self) -> None:
        while self.sampler.current.is_loading:
            self.stage.march(self._idle)

    def _changing(self) -> Sequence[Array]:
        return self.sampler.current.rewindable()

    def start(self) -> None:
        self.stage.start()
        self._load()

    def place(self, sites: Array) -> None:
        """Begin from a stored state. It is loaded once, and `rewind` then costs a copy."""
        self.stage.place(sites)
        self._load()
        if self._copied is not self.sampler.current:
            self._copied = self.sampler.current
            self._views = [each.view(np.uint8).data for each in self._changing()]
        self._origin, self._copies = sites, [view.tobytes() for view in self._views]

    def rewind(self) -> None:
        if self._copied is not self.sampler.current:
            return self.place(self._origin)
        for view, copy in zip(self._views, self._copies, strict=True):
            view[:] = copy

    def _march(self, goal: Goal, attempts: int) -> int:
        if self.sampler.outputs:
            raise InputError(
                "some runs reach a state in which nothing more can happen, so their mean exit "
                "time is infinite; run exit_times, which counts those",
                "model",
            )
        return self.stage.march(goal, attempts)

    def _step(self, low: int, high: int, attempts: int) -> None:
        below, above = sorted(int(self.order.of_count(each)) for each in (low, high))
        self._march(Goal(_FOREVER, below, above, False), attempts)

    def walk(self, low: int, high: int, events: float = math.inf) -> bool:
        """Go on to either height, or for about so many events. True if it is at `high`."""
        stage = self.stage
        first, last = stage.attempts, stage.events + events
        most = first + MOST_ATTEMPTS + _MOST_A_SITE * self.order.model.sites
        while self.sampler.current.is_loading or low < self.height < high:
            if stage.events >= last:
                break
            if stage.attempts > most:
                raise InputError(
                    f"a run has stayed near {self.order.value(self.height):g} for "
                    f"{stage.attempts - first:,} attempts, and reached neither the basin nor the "
                    "next interface. If that is a metastable state, give a basin that holds it",
                    "basin",
                )
            attempts = (last - stage.events) * (stage.attempts + 1) / (stage.events + 1)
            self._step(low, high, math.ceil(min(attempts, 2**62)))
        self._load()
        return self.height >= high


class ClusterWalker(Walker):
    """The kernel runs ahead, and the clusters follow its record of events."""

    def __init__(self, stage: Stage, order: Order) -> None:
        super().__init__(stage, order)
        counted, began = np.isin(order.model.species_of, order.counted), time.thread_time()
        self.clusters = clusters = clusters_of(order.neighbours, counted)
        self._find = LOAD.compiled_for(clusters)
        self._follow = FOLLOW.compiled_for(clusters, np.zeros((1, 2), np.int64), 0, 0, 0)
        stage.compiling += time.thread_time() - began
        self._goal = Goal(_FOREVER, -1, order.model.sites + 1, True)
        self._forget()

    def _forget(self) -> None:
        self._time, self._row, self._times, self._chunk = 0.0, 0, np.zeros(0), _FIRST_CHUNK

    @property
    def height(self) -> int:
        return int(self.clusters.totals[LARGEST])

    @property
    def time(self) -> float:
        return self._time

    @property
    def sites(self) -> Array:
        return self.clusters.species.astype(self.order.model.occupant_type)

    def _changing(self) -> Sequence[Array]:
        return [*super()._changing(), *self.clusters.changing]

    def _begin_at(self, sites: Array) -> None:
        self.clusters.species[:] = sites
        self._find(self.clusters)
        self._forget()

    def start(self) -> None:
        super().start()
        self._begin_at(self.sampler.sites)

    def place(self, sites: Array) -> None:
        self._begin_at(sites)
        super().place(sites)

    def rewind(self) -> None:
        super().rewind()
        self._forget()

    def _step(self, low: int, high: int, attempts: int) -> None:
        if self._row == len(self._times):
            if self._march(self._goal, min(self._chunk, attempts)) == PAUSED:
                self._chunk = min(2 * self._chunk, 2**30)
            totals = self.sampler.take_totals()
            rows = len(totals.time) - self.sampler.outputs  # the end of time is no event
            self._row, self._times, self._changes = 0, totals.time[:rows], totals.changes[:rows]
        self._row = self._follow(self.clusters, self._changes, self._row, low, high)
        if self._row:
            self._time = float(self._times[self._row - 1])
