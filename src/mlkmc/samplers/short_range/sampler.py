"""A system's kernel with its state."""

from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.base import BaseSampler, arrays_in
from mlkmc.samplers.goal import MOST_ATTEMPTS, Goal, Needs
from mlkmc.samplers.parts.random import stream
from mlkmc.samplers.short_range.engine import engine_of
from mlkmc.samplers.short_range.fixed_rates import FixedRates
from mlkmc.samplers.short_range.kernel import LOADING_PASSES
from mlkmc.samplers.system_plan import SystemPlan


class SystemSampler(BaseSampler):
    """For a plan that stands in for a lattice gas, it looks like that one's sampler."""

    def __init__(self, plan: SystemPlan, needs: Needs) -> None:
        self.plan, self.grid = plan, plan.tables.grid
        self._passes = 1 if plan.has_fixed_rates(needs) else LOADING_PASSES
        self._in_force = np.zeros(2)  # the setting and the window that the rate tables are for
        changes = max(len(process.changed) for process in plan.tables.rules.processes)
        super().__init__(
            plan.stands_for or plan.systems[0],
            self._engine(needs),
            needs,
            plan.work,
            max(changes, 2),
        )

    def _engine(self, needs: Needs) -> Any:
        engine = engine_of(self.plan, needs)
        return FixedRates(*engine) if self.plan.has_fixed_rates(needs) else engine

    @property
    def patterns(self) -> Any:
        """The pattern kernel's engine."""
        return self.engine

    def _fill(self, groups: list[tuple[Array, Array]], key: tuple[int, ...]) -> None:
        by_cell = self.engine.occupied.reshape(self.grid.cells, -1)
        by_cell.fill(0)
        if any(counts[1:].any() for _, counts in groups):
            generator = np.random.Generator(np.random.SFC64(stream(*key, 1)))
            for sites, counts in groups:
                species = np.repeat(np.arange(len(counts), dtype=np.int8), counts)
                generator.shuffle(species)
                by_cell[:, sites] = species.reshape(len(by_cell), -1)

    def _begin(self) -> None:
        super()._begin()
        tally, tracks, crystal = self.patterns.tally, self.patterns.tracks, self.grid.crystal
        for array in (tally.counts, tally.occurrences, tally.expected, tracks.paths, tracks.sums):
            array.view(np.uint8).fill(0)
        by_cell = self.engine.occupied.reshape(self.grid.cells, -1)
        by_kind = (
            [by_cell]
            if len(crystal.kinds) == 1
            else (by_cell[:, crystal.of_kind(k)] for k in crystal.kinds)
        )
        counts = np.array([np.bincount(each.ravel(), minlength=tally.species) for each in by_kind])
        tally.counts["sites"] = counts.ravel()
        self.run.count = counts.sum(axis=0) @ tally.watched
        self.run.to_load = self._passes * self.grid.cells

    def _enter(self, setting: float, window: float) -> None:
        """Have the kernel load these rates, unless it has them."""
        if self._in_force.tolist() != [setting, window]:
            self._in_force[:], self.run.loaded = (setting, window), 0
            new = self.plan.rate_tables(setting, int(window))
            for ours, values in zip(self.patterns.tables.rates, new, strict=True):
                ours[:] = values

    def reset_clock(self, setting: float) -> None:
        """`setting` is the number of one of the plan's systems, or what a gas's field gains."""
        super().reset_clock(setting)
        tally = self.patterns.tally
        tally.counts["integral"] = tally.counts["since"] = tally.counts["lost"] = 0
        tally.occurrences[:] = tally.expected[:] = self.patterns.class_sizes["integral"] = 0
        if self.plan.stands_for:
            self.run.shift = setting = self.plan.stands_for.beta * setting
        self._enter(setting, 0)

    def hand_over(self) -> None:
        if self.plan.stands_for:
            tally, run = self.patterns.tally, self.run
            particles = tally.counts[1]
            run.area = particles["integral"] + particles["sites"] * (run.time - particles["since"])
            np.asarray(run.made)[tally.column_of] = tally.occurrences
            np.asarray(run.withheld)[tally.column_of] = tally.expected

    def take_over(self, other: BaseSampler) -> None:
        super().take_over(other)
        tally, run = self.patterns.tally, self.run
        if isinstance(other, SystemSampler):
            both = (
                arrays_in((each.patterns.tally, each.patterns.tracks)) for each in (self, other)
            )
            for ours, theirs in zip(*both, strict=True):
                ours[:] = theirs
            self._enter(*other._in_force.tolist())
            return
        tally.counts["integral"] = self.model.sites * run.time - run.area, run.area
        tally.counts["since"], tally.counts["lost"] = run.time, run.lost
        tally.occurrences[:] = np.take(run.made, tally.column_of)
        tally.expected[:] = np.take(run.withheld, tally.column_of)
        self._enter(run.shift, 0)

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        status = super().march(goal, attempts)
        if self.run.time >= self.patterns.tables.rates.window["end"][0]:
            self._enter(self._in_force[0], self._in_force[1] + 1)
        return status

    def _changing(self) -> list[Array]:
        return [*arrays_in(self.patterns), self._in_force]

    def _fixed(self) -> tuple[Any, ...]:
        tables = self.patterns.tables
        return tables.patterns, tables.events, tables.rates, tables.by_site
