"""A checking mode for long ranges: one attempt at a time, beside rates from scratch."""

from collections import Counter

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.models.start import Start
from mlkmc.samplers.goal import Goal
from mlkmc.samplers.long_range.kernel import CURRENT, STATE, SUMMED
from mlkmc.samplers.long_range.sampler import FarSampler
from mlkmc.samplers.system_plan import SystemPlan
from mlkmc.theory.placed_rates import PlacedRates

_ROUNDING = 1e-9


class AuditError(AssertionError):
    """The kernel has made a wrong decision, or holds a bound that is none."""


class Audit:
    """`counts` says how much of the kernel a run has been through."""

    def __init__(self, plan: SystemPlan, initial: Start, seed: int = 0) -> None:
        self.sampler, self.structure = FarSampler(plan, False), plan.structure
        self.placed = PlacedRates(plan.structure.rules)
        keys = [(step.name, placement) for step, placement in self.placed.placed]
        self._order = [keys.index((c.step.name, c.placement)) for c in self.structure.channels]
        self._known: tuple[object, Array] = None, np.zeros(0)  # a rejection changes no rate
        self.counts: Counter[str] = Counter()
        self._goal = Goal(np.array([np.finfo(float).max]), -1, plan.systems[0].sites + 1, False)
        self.sampler.compile()
        self.sampler.start(initial, seed)
        self.sampler.reset_clock(0)

    def _rates(self, occupied: Array, time: float) -> Array:
        """By channel and cell."""
        key = occupied.tobytes(), time * self.sampler.system.has_ramp
        if key != self._known[0]:
            self._known = key, self._rates_afresh(occupied, time)
        return self._known[1]

    def _rates_afresh(self, occupied: Array, time: float) -> Array:
        rules = self.structure.rules
        state = occupied.reshape(1, *rules.grid.sides, -1)
        logs = np.array(list(self.placed.logs(state, rules.program.at(time))))
        return np.exp(logs.reshape(len(logs), -1)[self._order])

    def _check_bounds(self, rates: Array) -> None:
        engine = self.sampler.engine
        totals = np.zeros((len(self.structure.patterns), engine.cells))
        np.add.at(totals, self.structure.asked[::2], rates)
        if engine.filing.in_tree:
            bounds = engine.filing.tree.tree[engine.filing.tree.first_leaf :][: totals.size]
        else:
            bounds = engine.tables.values.weight[engine.filing.list_of]
        if len(over := np.flatnonzero(totals.T.ravel() > bounds * (1 + _ROUNDING) + 1e-300)):
            raise AuditError(f"the items {over[:5]} have rates above their bounds")

    def attempt(self) -> None:
        """Check every bound, make one attempt, and check its decision."""
        sampler, outer, run = self.sampler, self.sampler.outer, self.sampler.run
        while sampler.is_loading or outer.progress[STATE] != CURRENT:
            sampler.march(self._goal, 2**30 * sampler.is_loading)
        occupied, events, summed = (
            sampler.engine.occupied.copy(),
            run["events"],
            outer.progress[SUMMED],
        )
        rates = self._rates(occupied, run["time"])
        self._check_bounds(rates)
        outer.proposal[1] = -1
        sampler.march(self._goal, 1)
        cell, channel, pick = outer.proposal
        if channel >= 0:  # else its rate was fixed
            if sampler.system.has_ramp:
                rates = self._rates(occupied, run["time"])
            rate, fired = rates[int(channel), int(cell)], run["events"] > events
            if fired != (pick < rate) and abs(pick - rate) > _ROUNDING * rate:
                raise AuditError(f"a rate of {rate} met {pick}, and the event fired: {fired}")
            self.counts["accepted" if fired else "rejected"] += 1
        self.counts["pending sums"] += bool(outer.progress[SUMMED] > summed)
        self.counts["renewals"] += bool(outer.progress[STATE] != CURRENT)
