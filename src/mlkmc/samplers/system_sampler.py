"""What the samplers of a system share: their starts, their counts and their changes of rates."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.start import Coverages
from mlkmc.samplers.base import BaseSampler, arrays_in
from mlkmc.samplers.goal import Needs
from mlkmc.samplers.parts.random import stream
from mlkmc.samplers.scatter import Scatter
from mlkmc.samplers.short_range.tally import sums_of
from mlkmc.samplers.system_plan import SystemPlan


class SystemSampler(BaseSampler):
    """For a plan that stands in for a lattice gas, it looks like that one's sampler."""

    has_fixed_rates: ClassVar[bool]
    loading_passes: ClassVar[int]  # over the cells

    def __init__(self, plan: SystemPlan, needs: Needs) -> None:
        self.plan, self.grid = plan, plan.rules.grid
        self._in_force = np.zeros(2)  # the setting and the window that the rate tables are for
        self._scale = np.ones(len(plan.channel_columns))
        changes = max(2, *(len(process.changed) for process in plan.rules.processes))
        model, work = plan.stands_for or plan.systems[0], plan.work
        super().__init__(model, self._engine(needs), needs, work, changes)

    def _engine(self, needs: Needs) -> Any:
        raise NotImplementedError

    @property
    def _counted(self) -> int:
        return len(self._scale) if self.plan.channels else super()._counted

    @property
    def base(self) -> Any:
        """The engine that has the tally."""
        return self.engine

    @property
    def rates(self) -> Any:
        """Its own copy of the rate tables."""
        raise NotImplementedError

    @property
    def window(self) -> int:
        """The number of the ramp's window that it is in."""
        return int(self._in_force[1])

    @cached_property
    def _scatter(self) -> Scatter:
        return Scatter(self.plan.rules)

    def _fill(self, start: float | Coverages, key: tuple[int, ...]) -> None:
        self._scatter.fill(self.sites, start, stream(*key, 1))

    def _begin(self) -> None:
        super()._begin()
        tally, tracks, occupants = self.base.tally, self.base.tracks, self.plan.rules.occupants
        for array in (tally.counts, *sums_of(tally), tracks.paths, tracks.sums):
            array.view(np.uint8).fill(0)
        tracks.paths["origin"] = np.arange(1, len(tracks.paths) + 1)
        by_cell = self.sites.reshape(-1, len(occupants.site_kinds))
        counted = occupants.site_kinds * tally.species + occupants.species_of[by_cell]
        tally.counts["sites"] = np.bincount(counted.ravel(), minlength=len(tally.counts))
        self.run.count = np.bincount(self.sites, minlength=len(tally.watched)) @ tally.watched
        self.run.to_load = self.loading_passes * self.grid.cells

    def _enter(self, setting: float, window: float) -> None:
        """Have the kernel load these rates, unless it has them."""
        if self._in_force.tolist() != [setting, window]:
            self._in_force[:] = setting, window
            self._load_rates()

    def set_scale(self, scale: Array) -> None:
        self.base.tally.is_slowed[:] = scale != 1
        if not np.array_equal(scale, self._scale):
            self._scale[:] = scale
            self._load_rates()

    def _load_rates(self) -> None:
        (setting, window), self.run.loaded = self._in_force.tolist(), 0
        new = self.plan.rate_tables(setting, int(window), self.has_fixed_rates)
        if (self._scale != 1).any():
            new = self.plan.scaled(new, self._scale, self.has_fixed_rates)
        for ours, values in zip(self.rates, new, strict=True):
            ours[:] = values

    def reset_clock(self, setting: float) -> None:
        """`setting` is the number of one of the plan's systems, or what a gas's field gains."""
        super().reset_clock(setting)
        tally = self.base.tally
        tally.counts["integral"] = tally.counts["since"] = tally.counts["lost"] = 0
        for array in sums_of(tally):
            array.fill(0)
        if self.plan.stands_for:
            self.run.shift = setting = self.plan.stands_for.beta * setting
        self._enter(setting, 0)

    def hand_over(self) -> None:
        if self.plan.stands_for:
            tally, run = self.base.tally, self.run
            particles = tally.counts[1]
            run.area = particles["integral"] + particles["sites"] * (run.time - particles["since"])
            np.asarray(run.made)[tally.column_of] = tally.occurrences
            np.asarray(run.withheld)[tally.column_of] = tally.expected

    def take_over(self, other: BaseSampler) -> None:
        super().take_over(other)
        tally, run = self.base.tally, self.run
        if isinstance(other, SystemSampler):
            both = (arrays_in((each.base.tally, each.base.tracks)) for each in (self, other))
            for ours, theirs in zip(*both, strict=True):
                ours[:] = theirs
            self._enter(*other._in_force.tolist())
            if self.plan.knows_classes == other.plan.knows_classes:
                self.set_scale(other._scale)
            return
        tally.counts["integral"] = self.model.sites * run.time - run.area, run.area
        tally.counts["since"], tally.counts["lost"] = run.time, run.lost
        tally.occurrences[:] = np.take(run.made, tally.column_of)
        tally.expected[:] = np.take(run.withheld, tally.column_of)
        self._enter(run.shift, 0)

    def _changing(self) -> list[Array]:
        return [*arrays_in(self.base), self._in_force, self._scale]
