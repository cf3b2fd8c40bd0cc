"""A part of a sample, and the one way in which an experiment drives a sampler.

A stage is a function of a sample's row and a Stage. It may be stopped in any march, and is then
run again from its beginning. So it writes to the row only after its last march, or else as
`outputs` yields to it: a checkpoint holds the sampler there too, and goes on from the same attempt.
Any march may also raise OutOfBudget, which ends the sample.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.totals import Totals
from mlkmc.running.budget import Budget, OutOfBudget
from mlkmc.running.options import Options
from mlkmc.running.stalls import StallWatch
from mlkmc.samplers.choice.planners import Blueprint
from mlkmc.samplers.goal import DONE, FOR_EVER, MOST_ATTEMPTS, PAUSED, Goal

if TYPE_CHECKING:
    from mlkmc.samplers.base import BaseSampler
    from mlkmc.samplers.scaling.sampler import Scaling

_PILOT = 2**32 - 1  # in place of a sample's number
_FEWEST_SITES = 100  # a smaller lattice gets the pilot of one this large
Built = Sequence[tuple[Blueprint, "BaseSampler"]]


class Stage:
    """The samplers of one stage, and a count of their work."""

    def __init__(
        self,
        samplers: Built,
        watch: StallWatch,
        key: tuple[int, int],
        budget: Budget,
        pause: Callable[[Stage, bool], None] = lambda stage, is_resumable: None,
        saved: Mapping[str, Array] | None = None,
    ) -> None:
        """`key` is the sample's number and the stage's. `pause` may raise, to stop it."""
        self._samplers, self._watch, self._key = samplers, watch, key
        self._pause, self._saved, self._starts = pause, saved, 0
        self.attempts = self.events = self.switches = 0
        self.made: Counter[str] = Counter()  # events, by sampler
        self.compiling = self.sampling = self.fraction = 0.0  # two times, and the share done
        # Marches may be very short, so a run with no budget does not look at it.
        self._budget, self._has_budget = budget, budget != Budget()
        self._first_march: float | None = None
        self._memory: object = None
        # Where no goal tells the length: the share of its sample that is done, and some words.
        self.progress: Callable[[], tuple[float, str]] | None = None
        self.use(0)

    @property
    def spent_seconds(self) -> float:
        """Those that count against the budget: from its first march on, without compiling."""
        if self._first_march is None:
            return 0.0
        return time.thread_time() - self.compiling - self._first_march

    @property
    def _is_out_of_budget(self) -> bool:
        return self._has_budget and self._budget.less(self.events, self.spent_seconds).is_spent

    @property
    def number(self) -> int:
        return self._key[1]

    @cached_property
    def generator(self) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self._watch.options.seed, spawn_key=self._key)
        )

    def use(self, sampler: int) -> None:
        self._blueprint, self.sampler = self._samplers[sampler]

    def start(self, stream: int | None = None, variant: int = 0) -> None:
        """Begin from the experiment's start: on one of the sample's streams, or else a new one."""
        options, sample = self._watch.options, self._key[0]
        key = (*self._key, self._starts) if stream is None else (sample, stream)
        self.sampler.start(options.start_of(sample), options.seed, *key)
        self._starts += 1
        self.carry_on(variant)

    def carry_on(self, variant: int = 0) -> None:
        """Set the clock to 0, and go on from the present state with this variant of the model."""
        self.sampler.reset_clock(self._blueprint.settings[variant])

    def place(self, sites: Array) -> None:
        self.sampler.place(sites)
        self.carry_on()

    @property
    def scaling(self) -> Scaling:
        """The sampler, where the experiment needs channels."""
        return cast("Scaling", self.sampler)

    def remember(self, memory: object) -> bool:
        """Have checkpoints hold this object's attributes, which are numbers and arrays.

        If the stage is being resumed, it restores them and the sampler, and returns True.
        """
        self._memory, saved = memory, self._saved or {}
        for name in vars(memory) if saved else ():
            value = saved[f"memory_{name}"]
            setattr(memory, name, value.copy() if value.ndim else value.item())
        self._resume()
        return bool(saved)

    def _resume(self) -> None:
        if self._saved is not None:
            self.sampler.restore(self._saved)
            self._saved = None

    def state(self) -> dict[str, Array]:
        own = vars(self._memory) if self._memory else {}
        return self.sampler.state() | {f"memory_{k}": np.asarray(v) for k, v in own.items()}

    def expect_events(self) -> float:
        """Count the expected events from here on. Returns by what factor that slows the clock."""
        if self._blueprint.withholds:
            self.sampler.withhold_half()
        return 1.0 + self._blueprint.withholds

    def _get_ready(self) -> None:
        """It may build another sampler, which is set-up, and no part of sampling."""
        old = self.sampler.current
        self.compiling += self.sampler.get_ready()
        self.switches += self.sampler.current is not old

    def _march(self, goal: Goal, attempts: int) -> int:
        sampler, run = self.sampler, self.sampler.run
        events, tried = run.events, run.attempts
        if self._has_budget:
            if not sampler.is_loading:  # an attempt makes one event at most
                attempts = min(attempts, self._budget.events - self.events)
            if self._first_march is None:
                self._first_march = time.thread_time() - self.compiling
        status = sampler.march(goal, attempts)
        events = run.events - events
        self.made[sampler.plan.name] += events
        self.events += events
        self.attempts += run.attempts - tried
        return status

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        """One call of the kernel, for a run whose end no time can foretell."""
        self._pause(self, False)
        if self._is_out_of_budget:
            raise OutOfBudget
        self._get_ready()
        status = self._march(goal, attempts)
        self._watch.require_progress(self.events, self.attempts)
        return status

    def outputs(
        self, goal: Goal, is_resumable: bool = True, last_attempt: int = MOST_ATTEMPTS
    ) -> Iterator[tuple[slice, Totals]]:
        """March to the goal, and yield batches of outputs, with their places among its times.

        It ends early at `last_attempt`, counted from when the clock was set to 0.
        """
        sampler, status = self.sampler, PAUSED
        self._resume()
        while status != DONE:
            if sampler.run.attempts >= last_attempt:
                yield from self._recorded()
                return
            self._pause(self, is_resumable)
            if self._is_out_of_budget:
                yield from self._recorded()
                raise OutOfBudget
            self._get_ready()
            is_sampling, before = not sampler.is_loading, (self.attempts, self.events, sampler.time)
            began = time.thread_time()
            left = MOST_ATTEMPTS if sampler.is_loading else last_attempt - sampler.run.attempts
            status = self._march(goal, left)
            seconds = is_sampling * (time.thread_time() - began)
            self.sampling += seconds
            gained = self.attempts - before[0], self.events - before[1], sampler.time - before[2]
            self._watch.note(seconds, gained, goal.times[-1] - sampler.time)
            self.fraction = sampler.time / (goal.times[-1] or 1)
            if status != PAUSED:
                yield from self._recorded()

    def _recorded(self) -> Iterator[tuple[slice, Totals]]:
        if count := len((totals := self.sampler.take_totals()).time):
            yield slice(self.sampler.outputs - count, self.sampler.outputs), totals

    def run_to(self, goal: Goal) -> Totals:
        """The one output of a goal that has one."""
        ((_, totals),) = self.outputs(goal)
        return totals


def after_sweeps(stage: Stage, sweeps: int) -> float:
    """Run a pilot from its start, for so many events a site. Returns the time of one event a site
    in the second half, or infinity if the lattice came to a stop."""
    sites = len(stage.sampler.sites)
    goal = Goal(np.array([FOR_EVER]), -1, sites + 1)
    events, times = sweeps * max(sites, _FEWEST_SITES), []
    stage.start()
    for wanted in (events // 2, events):
        while stage.events < wanted:
            if stage.march(goal, wanted - stage.events) == DONE:
                return math.inf
        times.append(stage.sampler.time)
    return (times[1] - times[0]) * 2 * sites / events


def pilot_stage(blueprint: Blueprint, options: Options) -> Stage:
    """One whose random numbers no sample has."""
    from mlkmc.samplers.switching import sampler_for  # planning must not wait for Numba

    sampler, began = sampler_for(blueprint.plan, blueprint.needs), time.thread_time()
    sampler.compile()
    stage = Stage([(blueprint, sampler)], StallWatch(options), (_PILOT, 0), Budget.of(options))
    stage.compiling = time.thread_time() - began
    return stage
