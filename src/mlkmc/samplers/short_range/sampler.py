"""A system's kernel with its state."""

from typing import Any

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.models.start import GivenState, Start, starting_groups, stream_key
from mlkmc.samplers.base import MOST_ATTEMPTS, BaseSampler
from mlkmc.samplers.goal import MOVES, Goal, Record
from mlkmc.samplers.parts.random import stream
from mlkmc.samplers.short_range import engine as pattern_steps, kernel as patterns
from mlkmc.samplers.short_range.rate_tables import END
from mlkmc.samplers.system_plan import SystemPlan


class SystemSampler(BaseSampler):
    """For a plan that stands in for a Model, it looks like that Model's sampler."""

    def __init__(self, plan: SystemPlan, records_states: bool) -> None:
        self.plan, self.system = plan, plan.systems[0]
        engine, grid = pattern_steps.build(plan), self.system.rules.grid
        shape = plan.gas.sides if plan.gas else (*grid.sides, grid.crystal.basis)
        widths = engine.where.size, max(len(step.changed) for step in self.system.rules.steps)
        super().__init__(engine, shape if records_states else None, plan.work, *widths)
        if plan.gas:  # where the Model's moves stand in the run, and in the tally
            moves = np.array([MOVES.index(step.name) for step in self.system.rules.steps])
            self._moves = np.append(moves, moves + len(MOVES))
            self._tallied = slice(engine.where.occurrences, engine.where.tracked)

    def compile(self) -> None:
        goal = Goal(np.zeros(1), 0, 0, False)
        entry = patterns.MARCH[type(self.engine)]
        self._march = entry.compiled_for(self.engine, goal, self.record, 0)

    def start(self, initial: Start, seed: int, *key: int) -> None:
        engine, crystal = self.engine, self.system.rules.grid.crystal
        self._clear()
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
        self._count_species()

    def _clear(self) -> None:
        engine = self.engine
        for array in (engine.run.view(np.uint8), engine.tally, engine.paths, engine.occupied):
            array.fill(0)

    def place(self, sites: Array) -> None:
        self._clear()
        self.engine.occupied[:] = sites
        self._count_species()

    def _constants(self) -> tuple[Any, ...]:
        tables = self.engine.tables
        return tables.patterns, tables.channels, tables.values

    def _count_species(self) -> None:
        engine, crystal = self.engine, self.system.rules.grid.crystal
        counts = engine.where.counts_in(engine.tally[None])[0]
        for kind, column in zip(
            crystal.kind_of, engine.occupied.reshape(-1, crystal.basis).T, strict=True
        ):
            counts[kind] += np.bincount(column, minlength=engine.where.species)
        self.run["count"] = counts.sum(axis=0) @ engine.counted
        engine.setting[:] = -1

    def take_over(self, other: BaseSampler) -> None:
        super().take_over(other)
        engine, where = self.engine, self.engine.where
        if isinstance(other, SystemSampler):
            engine.tally[:], engine.paths[:] = other.engine.tally, other.engine.paths
            engine.setting[:] = -1
            self._enter(*other.engine.setting.tolist())
            return
        engine.tally.fill(0)
        self._count_species()
        engine.tally[where.areas + 1], engine.tally[where.since + 2] = (
            self.run["area"],
            self.run["time"],
        )
        engine.tally[self._tallied] = self.run["moves"][self._moves]
        self._enter(float(self.run["shift"]), 0)

    def _enter(self, setting: float, window: float) -> None:
        if self.engine.setting.tolist() != [setting, window]:
            self.engine.setting[:], self.run["loaded"] = (setting, window), 0
            values = self.plan.values(setting, int(window))
            for ours, new in zip(self.engine.tables.values, values, strict=True):
                ours[:] = new

    def reset_clock(self, setting: float) -> None:
        """`setting` is the number of one of the plan's systems, or what a Model's field gains."""
        super().reset_clock(setting)
        tally, where = self.engine.tally, self.engine.where
        tally[where.areas : where.energy] = tally[where.energy + 1 : where.tracked] = 0
        if self.plan.gas:
            self.run["shift"] = setting = self.plan.gas.beta * setting
        self._enter(setting, 0)

    @property
    def is_loading(self) -> bool:
        return bool(self.run["loaded"] < pattern_steps.LOADING_PASSES * self.engine.cells)

    def _run_kernel(self, goal: Goal, budget: int) -> int:
        return int(self._march(self.engine, goal, self.record, budget))

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        status = self._run_kernel(goal, min(self.budget, attempts))
        if self.run["time"] >= self.engine.tables.values.scalars[END]:
            setting, window = self.engine.setting.tolist()
            self._enter(setting, window + 1)
        return status

    def take_record(self) -> Record:
        record = super().take_record()
        record.area[:] = record.tallies[:, self.engine.where.areas + 1]
        if not self.plan.gas:
            return record
        moves = np.zeros((len(record.time), 2 * len(MOVES)))
        moves[:, self._moves] = record.tallies[:, self._tallied]
        return record._replace(tallies=moves)

    def totals(self) -> Any:
        tally, where, run = self.engine.tally, self.engine.where, self.run
        if self.plan.gas:
            run["area"] = tally[where.areas + 1] + tally[1] * (run["time"] - tally[where.since + 2])
            run["moves"][self._moves] = tally[self._tallied]
            return run
        occurrences = where.occurrences_in(tally[None])[0]
        return {"time": run["time"], "count": run["count"], "occurrences": occurrences}
