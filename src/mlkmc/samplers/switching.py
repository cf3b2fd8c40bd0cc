"""A sampler for any plan, and the one that changes between several."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from mlkmc.lattice.arrays import Array
from mlkmc.models.start import Start
from mlkmc.models.totals import Totals
from mlkmc.samplers.base import BaseSampler
from mlkmc.samplers.choice.ledger import Ledger
from mlkmc.samplers.choice.rivals import Rivals
from mlkmc.samplers.goal import FULL, MOST_ATTEMPTS, PAUSED, Goal, Needs
from mlkmc.samplers.lattice_gas.plan import Plan
from mlkmc.samplers.scaling.sampler import Scaling
from mlkmc.samplers.system_plan import SystemPlan


def sampler_for(plan: Plan | SystemPlan | Rivals, needs: Needs, work: int = 0) -> BaseSampler:
    sampler = _unscaled(plan, needs, work)
    return Scaling(sampler, partial(_unscaled, needs=needs)) if needs.channels else sampler


def _unscaled(plan: Plan | SystemPlan | Rivals, needs: Needs, work: int = 0) -> BaseSampler:
    # Each imports its own kernels, which a run of another kind need not wait for.
    if isinstance(plan, Rivals):
        return Switching(plan, needs)
    if isinstance(plan, Plan):
        from mlkmc.samplers.lattice_gas.sampler import Sampler

        return Sampler(plan, needs, work)
    if plan.has_fixed_rates(needs):
        from mlkmc.samplers.fixed_rates.sampler import FixedRateSampler

        return FixedRateSampler(plan, needs)
    if plan.rules.couplings:
        from mlkmc.samplers.long_range.sampler import FarSampler

        return FarSampler(plan, needs)
    from mlkmc.samplers.short_range.sampler import PatternSampler

    return PatternSampler(plan, needs)


class Switching(BaseSampler):
    """It changes just after an attempt, and waits have no memory, so the process stays exact."""

    def __init__(self, plan: Rivals, needs: Needs) -> None:
        self.rivals, self.needs = plan.rivals, needs
        self.ledger, self._compiling = Ledger(self.rivals), 0.0
        self._built: dict[int, BaseSampler] = {}
        self._activate()

    def _activate(self) -> None:
        if (index := self.ledger.active) not in self._built:
            self._built[index] = _unscaled(self.rivals[index].plan(), self.needs)
            began = time.thread_time()
            self._built[index].compile()
            self._compiling += time.thread_time() - began
        self.active = self._built[index]
        self.plan, self.run = self.active.plan, self.active.run

    def compile(self) -> None:
        """Each rival is compiled when it is first needed."""

    def start(self, initial: Start, seed: int, *key: int) -> None:
        self.ledger = Ledger(self.rivals)
        self._activate()
        self.active.start(initial, seed, *key)

    def place(self, sites: Array) -> None:
        self.active.place(sites)

    @property
    def current(self) -> BaseSampler:
        return self.active

    @property
    def sites(self) -> Array:
        return self.active.sites

    def reset_clock(self, setting: float) -> None:
        self.active.reset_clock(setting)

    def set_scale(self, scale: Array) -> None:
        self.active.set_scale(scale)

    @property
    def is_loading(self) -> bool:
        """Loading after a change is part of what sampling costs."""
        return self.active.is_loading and not self.ledger.switches

    def get_ready(self) -> float:
        if self.ledger.attempts_left <= 0 and not (self.run.recorded or self.active.is_loading):
            old, index = self.active, self.ledger.active
            if self.ledger.review() != index:
                self._activate()
                self.active.take_over(old)
        seconds, self._compiling = self._compiling, 0.0
        return seconds

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        if self.active.is_loading:
            return self.active.march(goal)
        if self.ledger.attempts_left <= 0:
            return FULL if self.run.recorded else PAUSED  # outputs are taken before a review
        before = self._counts()
        status = self.active.march(goal, min(attempts, self.ledger.attempts_left))
        work, tried, events, passed = (b - a for a, b in zip(before, self._counts(), strict=True))
        attempt_ns, event_ns = self.plan.costs
        self.ledger.count(work + attempt_ns * tried + event_ns * events, tried, events, passed)
        return status

    def _counts(self) -> tuple[Any, ...]:
        run = self.run
        return run.work, run.attempts, run.events, run.time

    def take_totals(self) -> Totals:
        return self.active.take_totals()

    def state(self) -> dict[str, Array]:
        return self.ledger.state() | self.active.state()

    def restore(self, saved: Mapping[str, Array]) -> None:
        self.ledger.restore(dict(saved))
        self._activate()
        self.active.restore(saved)
