"""The pattern kernel with its state."""

from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.goal import MOST_ATTEMPTS, Goal, Needs
from mlkmc.samplers.short_range.engine import engine_of
from mlkmc.samplers.short_range.kernel import LOADING_PASSES
from mlkmc.samplers.system_sampler import SystemSampler


class PatternSampler(SystemSampler):
    has_fixed_rates, loading_passes = False, LOADING_PASSES

    def _engine(self, needs: Needs) -> Any:
        return engine_of(self.plan, needs)

    @property
    def rates(self) -> Any:
        return self.base.tables.rates

    def set_scale(self, scale: Array) -> None:
        super().set_scale(scale)
        weights = self.plan.tables.types.placed.weight
        by_class = self.rates.events["scaled_by_class"]
        self.base.ramp.share[:] = weights * np.where(by_class, 1, scale[self.base.tally.channel_of])

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        status = super().march(goal, attempts)
        if self.run.time >= self.rates.window["end"][0]:
            self._enter(self._in_force[0], self._in_force[1] + 1)
        return status

    def _fixed(self) -> tuple[Any, ...]:
        tables, updates = self.base.tables, self.base.tables.field.updates
        return (
            tables.layout,
            tables.changes,
            tables.events,
            self.rates,
            updates,
            tables.by_site,
            self.base.ramp,
        )
