"""A checking mode for a system's kernels: one attempt at a time, beside rates from scratch."""

from collections import Counter

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.start import Start
from mlkmc.samplers.goal import Goal, Needs
from mlkmc.samplers.long_range.kernel import CURRENT
from mlkmc.samplers.short_range.selection import BIN_BITS
from mlkmc.samplers.switching import sampler_for
from mlkmc.samplers.system_plan import SystemPlan
from mlkmc.samplers.system_sampler import SystemSampler
from mlkmc.theory.event_rates import EventRates

_ROUNDING = 1e-9


class AuditError(AssertionError):
    """The kernel has made a wrong decision, or holds a bound that is none."""


class Audit:
    """`counts` says how much of the kernel a run has been through."""

    def __init__(self, plan: SystemPlan, initial: Start, seed: int = 0) -> None:
        sampler = sampler_for(plan, Needs())
        assert isinstance(sampler, SystemSampler)
        self.sampler, self.engine, self.rules = sampler, sampler.base, plan.rules
        self.exact, self.renewal = EventRates(plan.rules), getattr(sampler.engine, "renewal", None)
        # What is drawn: a pattern's instances where rates are fixed, and else sites.
        if sampler.has_fixed_rates and (fixed := plan.fixed_tables):
            self.types, self._owner, self._per_cell = (
                fixed.types,
                fixed.pattern_of,
                fixed.patterns.per_cell,
            )
        else:
            self.types, self._per_cell = plan.tables.types, plan.rules.grid.crystal.basis
            self._owner = plan.tables.root // plan.rules.occupants.count
        self._known: tuple[object, Array] = None, np.zeros(0)  # a rejection changes no rate
        self.counts: Counter[str] = Counter()
        self._goal = Goal(np.array([np.finfo(float).max]), -1, plan.systems[0].sites + 1)
        sampler.compile()
        sampler.start(initial, seed)
        sampler.reset_clock(0)

    def _rates(self, occupied: Array, time: float) -> Array:
        """By event type and cell."""
        rules, grid = self.rules, self.rules.grid
        if (key := (occupied.tobytes(), time * bool(rules.program.ramps))) != self._known[0]:
            logs = self.exact.logs(occupied.reshape(1, *grid.sides, -1), rules.program.at(time))
            rates = np.exp(np.concatenate([each[0] for each in logs]))
            if np.delete(rates, self.types.rows, axis=0).any():
                raise AuditError("an event can happen that the tables have left out")
            rates = grid.gathered(rates, self.types.rows, grid.reduced(-self.types.origin))
            self._known = key, rates.reshape(len(rates), -1)
        return self._known[1]

    def _check_bounds(self, rates: Array) -> None:
        engine, by_owner = self.engine, np.zeros((self._per_cell, self.rules.grid.cells))
        np.add.at(by_owner, self._owner, rates)
        totals, bounds = by_owner.T.ravel(), np.zeros(by_owner.size)
        if self.sampler.has_fixed_rates:
            pool, tops = engine.pool, engine.rates.list_bound
            tabulated = engine.rates.class_rate[engine.patterns.class_of[pool.entries["code"]]]
            if not np.allclose(tabulated, totals, _ROUNDING, 0):
                raise AuditError("a class of fixed rate has another in the tables")
        else:
            pool, tree = engine.selection.pool, engine.selection.tree
            tops = (np.arange(pool.lists) << BIN_BITS).view(float)
            bounds = (
                tree.tree[tree.first_leaf :][: totals.size] if engine.selection.in_tree else bounds
            )
        for each in np.flatnonzero(pool.size):
            bounds[pool.members[pool.start[each] :][: pool.size[each]]] = tops[each]
        if len(over := np.flatnonzero(totals > bounds * (1 + _ROUNDING) + 1e-300)):
            raise AuditError(f"the rates at {over[:5]} are above their bounds")

    def _far_work(self) -> tuple[bool, float]:
        """Whether the far fields must be brought up to date, and the work of pending sums."""
        if self.renewal is None:
            return False, 0.0
        return self.renewal["state"][0] != CURRENT, self.renewal["summed"][0]

    def attempt(self) -> None:
        """Check every bound, make one attempt, and check its decision."""
        sampler, run = self.sampler, self.sampler.run
        while sampler.is_loading:
            sampler.march(self._goal, 2**30)
        if self._far_work()[0]:  # a march that has no time to go only rebins
            sampler.march(self._goal._replace(times=np.array([run.time])))
            run.output = run.recorded = 0
        occupied, events, summed = sampler.sites.copy(), run.events, self._far_work()[1]
        self._check_bounds(self._rates(occupied, run.time))
        trial = {} if sampler.has_fixed_rates else self.engine.trial[0]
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
