"""A checking mode for a system's kernels: one attempt at a time, beside rates from scratch."""

from collections import Counter

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.start import Start
from mlkmc.samplers.goal import Goal, Needs
from mlkmc.samplers.long_range.kernel import CURRENT
from mlkmc.samplers.short_range.sampler import SystemSampler
from mlkmc.samplers.switching import sampler_for
from mlkmc.samplers.system_plan import SystemPlan
from mlkmc.theory.event_rates import EventRates

_ROUNDING = 1e-9


class AuditError(AssertionError):
    """The kernel has made a wrong decision, or holds a bound that is none."""


class Audit:
    """`counts` says how much of the kernel a run has been through."""

    def __init__(self, plan: SystemPlan, initial: Start, seed: int = 0) -> None:
        sampler, self.tables = sampler_for(plan, Needs()), plan.tables
        assert isinstance(sampler, SystemSampler)
        self.sampler, self.engine, self.exact = (
            sampler,
            sampler.patterns,
            EventRates(plan.tables.rules),
        )
        self.has_ramp, self.renewal = (
            plan.systems[0].has_ramp,
            getattr(sampler.engine, "renewal", None),
        )
        keys = {
            (process.name, place): row for row, (process, place) in enumerate(self.exact.placed)
        }
        self._order = [keys[each.process.name, each.placement] for each in self.tables.types]
        self._known: tuple[object, Array] = None, np.zeros(0)  # a rejection changes no rate
        self.counts: Counter[str] = Counter()
        self._goal = Goal(np.array([np.finfo(float).max]), -1, plan.systems[0].sites + 1)
        sampler.compile()
        sampler.start(initial, seed)
        sampler.reset_clock(0)

    def _rates(self, occupied: Array, time: float) -> Array:
        """By event type and cell."""
        if (key := (occupied.tobytes(), time * self.has_ramp)) != self._known[0]:
            rules = self.tables.rules
            state = occupied.reshape(1, *rules.grid.sides, -1)
            logs = np.array(list(self.exact.logs(state, rules.program.at(time))))
            self._known = key, np.exp(logs.reshape(len(logs), -1)[self._order])
        return self._known[1]

    def _check_bounds(self, rates: Array) -> None:
        selection, tabulated = self.engine.selection, self.engine.tables.rates
        totals = np.zeros((len(self.tables.number_of), self.engine.cells))
        np.add.at(
            totals, [self.tables.number_of[e.placement.pattern] for e in self.tables.types], rates
        )
        totals, bounds, pool = totals.T.ravel(), np.zeros(totals.size), selection.pool
        if selection.in_tree:
            bounds = selection.tree.tree[selection.tree.first_leaf :][: totals.size]
        for each in np.flatnonzero(pool.size):
            bounds[pool.members[pool.start[each] :][: pool.size[each]]] = tabulated.list_bound[each]
        if len(over := np.flatnonzero(totals > bounds * (1 + _ROUNDING) + 1e-300)):
            raise AuditError(f"the instances {over[:5]} have rates above their bounds")
        classes = self.engine.tables.patterns.class_of[pool.entries["code"]]
        is_fixed = ~self.tables.varies[classes] & (not self.has_ramp)
        if not np.allclose(tabulated.class_rate[classes[is_fixed]], totals[is_fixed], _ROUNDING, 0):
            raise AuditError("a class of fixed rate has another in the tables")

    def _far_work(self) -> tuple[bool, float]:
        """Whether the far fields must be brought up to date, and the work of pending sums."""
        if self.renewal is None:
            return False, 0.0
        return self.renewal["state"][0] != CURRENT, self.renewal["summed"][0]

    def attempt(self) -> None:
        """Check every bound, make one attempt, and check its decision."""
        sampler, trial, run = self.sampler, self.engine.trial[0], self.sampler.run
        while sampler.is_loading:
            sampler.march(self._goal, 2**30)
        if self._far_work()[0]:  # a march that has no time to go only rebins
            sampler.march(self._goal._replace(times=np.array([run.time])))
            run.output = run.recorded = 0
        occupied, events, summed = sampler.sites.copy(), run.events, self._far_work()[1]
        self._check_bounds(self._rates(occupied, run.time))
        trial["event"] = -1
        sampler.march(self._goal, 1)
        rates, fired = self._rates(occupied, run.time), run.events > events
        if fired and not rates[run.second, run.site] > 0:
            raise AuditError("an event fired that has no rate")
        if trial["event"] >= 0:  # else its rate was fixed
            rate, threshold = rates[trial["event"], trial["cell"]], trial["threshold"]
            if fired != (threshold < rate) and abs(threshold - rate) > _ROUNDING * rate:
                raise AuditError(f"a rate of {rate} met {threshold}, and the event fired: {fired}")
        self.counts["accepted" if fired else "rejected"] += 1
        self.counts["pending sums"] += bool(self._far_work()[1] > summed)
        self.counts["renewals"] += bool(self._far_work()[0])
