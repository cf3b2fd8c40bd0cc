"""A system's kernel with its state."""

from typing import Any

import numpy as np

from mlkmc.model.start import GivenState, Start, starting_groups, stream_key
from mlkmc.samplers.base import BaseSampler
from mlkmc.samplers.choice.system_plan import SystemPlan
from mlkmc.samplers.goal import Goal
from mlkmc.samplers.kernels import pattern_steps, patterns
from mlkmc.samplers.parts.random import stream
from mlkmc.samplers.tables.values import END


class SystemSampler(BaseSampler):
    def __init__(self, plan: SystemPlan, records_states: bool) -> None:
        self.plan, self.system = plan, plan.systems[0]
        engine, grid = pattern_steps.build(plan), self.system.rules.grid
        shape = (*grid.sides, grid.crystal.basis) if records_states else None
        super().__init__(engine, shape, plan.work, engine.where.size)

    def compile(self) -> None:
        goal = Goal(np.zeros(1), 0, 0, False)
        self._march = patterns.MARCH.compiled_for(self.engine, goal, self.record, 0)

    def start(self, initial: Start, seed: int, *key: int) -> None:
        engine, crystal = self.engine, self.system.rules.grid.crystal
        for array in (engine.run.view(np.uint8), engine.tally, engine.paths, engine.occupied):
            array.fill(0)
        engine.random[:] = stream(seed, *key, *stream_key(initial))
        by_cell = engine.occupied.reshape(-1, crystal.basis)
        if isinstance(initial, GivenState):
            engine.occupied[:] = initial.sites.ravel()
        elif groups := starting_groups(self.system, initial):
            generator = np.random.Generator(np.random.SFC64(stream(seed, *key, 1)))
            for sites, counts in groups:
                species = np.repeat(np.arange(len(counts), dtype=np.int8), counts)
                generator.shuffle(species)
                by_cell[:, sites] = species.reshape(len(by_cell), -1)
        counts = engine.where.counts_in(engine.tally[None])[0]
        for kind, column in zip(crystal.kind_of, by_cell.T, strict=True):
            counts[kind] += np.bincount(column, minlength=engine.where.species)
        self.run["count"] = counts.sum(axis=0) @ engine.counted
        engine.setting[:] = -1

    def _enter(self, system: int, window: int) -> None:
        if self.engine.setting.tolist() != [system, window]:
            self.engine.setting[:], self.run["loaded"] = (system, window), 0
            values = self.plan.values(system, window)
            for ours, new in zip(self.engine.tables.values, values, strict=True):
                ours[:] = new

    def reset_clock(self, setting: float) -> None:
        """`setting` is the number of one of the plan's systems."""
        super().reset_clock(setting)
        tally, where = self.engine.tally, self.engine.where
        tally[where.areas : where.energy] = tally[where.energy + 1 : where.tracked] = 0
        self._enter(int(setting), 0)

    @property
    def is_loading(self) -> bool:
        return bool(self.run["loaded"] < pattern_steps.LOADING_PASSES * self.engine.cells)

    def march(self, goal: Goal) -> int:
        status = self._march(self.engine, goal, self.record, self.budget)
        if self.run["time"] >= self.engine.tables.values.scalars[END]:
            system, window = self.engine.setting.tolist()
            self._enter(system, window + 1)
        return int(status)

    def totals(self) -> Any:
        occurrences = self.engine.where.occurrences_in(self.engine.tally[None])[0]
        return {"time": self.run["time"], "count": self.run["count"], "occurrences": occurrences}
