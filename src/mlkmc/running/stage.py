"""A part of a sample that the experiment steers itself. A checkpoint falls between two stages."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.running.options import Options
from mlkmc.running.stalls import require_headway
from mlkmc.samplers.base import MOST_ATTEMPTS, BaseSampler
from mlkmc.samplers.goal import Goal

_PILOT = 2**32 - 1  # in place of a sample's number


class Stage:
    """A sampler on a stream of its own, with a count of its work. `pause` may raise, to stop it."""

    def __init__(
        self,
        sampler: BaseSampler,
        options: Options,
        key: tuple[int, int],
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        self.sampler, self.options, self.key, self.pause = sampler, options, key, pause
        self.generator = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=key))
        self.events = self.attempts = self.switches = self._starts = 0
        self.made: Counter[str] = Counter()  # events, by sampler
        self.compiling = 0.0
        self.start()

    @property
    def number(self) -> int:
        return self.key[1]

    def start(self) -> None:
        """Begin from the experiment's own start, with other random numbers each time."""
        start = self.options.start_of(self.key[0])
        self.sampler.start(start, self.options.seed, *self.key, self._starts)
        self.sampler.reset_clock(0)
        self._starts += 1

    def place(self, sites: Array) -> None:
        self.sampler.place(sites)
        self.sampler.reset_clock(0)

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        self.pause()
        sampler, old = self.sampler, self.sampler.current
        self.compiling += sampler.get_ready()
        self.switches += sampler.current is not old
        run = sampler.run
        events, tried = int(run["events"]), int(run["attempts"])
        status = sampler.march(goal, attempts)
        events = int(run["events"]) - events
        self.made[sampler.plan.name] += events
        self.events += events
        self.attempts += int(run["attempts"]) - tried
        require_headway(self.events, self.attempts, self.options)
        return status


def pilot_stage(plan: Any, options: Options) -> Stage:
    """One whose random numbers no sample has."""
    from mlkmc.samplers.switching import sampler_for  # planning must not wait for Numba

    sampler, began = sampler_for(plan, False), time.thread_time()
    sampler.compile()
    seconds, stage = time.thread_time() - began, Stage(sampler, options, (_PILOT, 0))
    stage.compiling = seconds
    return stage
