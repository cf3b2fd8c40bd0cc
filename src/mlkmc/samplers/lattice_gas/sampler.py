"""A Model's kernel with its state."""

from typing import Any

import numpy as np

from mlkmc.lattice.stencil import Array, Stencil, neighbours
from mlkmc.models.start import GivenState, Start, starting_count, stream_key
from mlkmc.samplers.base import MOST_ATTEMPTS, BaseSampler, arrays_in, padded
from mlkmc.samplers.goal import Goal
from mlkmc.samplers.lattice_gas import birth_death, chain, null_event, one_cell, two_level
from mlkmc.samplers.lattice_gas.costs import binning_ns
from mlkmc.samplers.lattice_gas.direct_sum import direct_sum_of
from mlkmc.samplers.lattice_gas.plan import Plan
from mlkmc.samplers.march import FILL_AT_RANDOM, MARCH, Probe
from mlkmc.samplers.parts.random import stream
from mlkmc.samplers.parts.selector import bins_in_use

_LEAST_PROBE_GAP = 100


def _engine(plan: Plan) -> Any:
    if plan.kernel == "null_event":
        return null_event.build(plan.process, plan.repulsion, plan.sums_afresh)
    if plan.kernel == "two_level":
        return two_level.build(plan)
    kernel = {"birth_death": birth_death, "chain": chain, "one_cell": one_cell}[plan.kernel]
    return kernel.build(plan.process)


def _probe(plan: Plan, tracks_entropy: bool) -> Probe:
    model = plan.process.model
    exact = model.stencil * model.beta if tracks_entropy else Stencil.constant(model.sides)
    return Probe(
        # The gap grows with the cost of a probe, which holds its share of the time fixed.
        gap=(_LEAST_PROBE_GAP + exact.size / 8 + exact.weights[:, :, 0].size * 5) * tracks_entropy,
        random=np.zeros(4, np.uint64),
        exact=direct_sum_of(exact),
        h=model.beta * np.ravel(model.h if tracks_entropy else 0.0),
        h_stride=int(np.ndim(model.h) > 0),
        departure=model.departure_rate,
        blocked=direct_sum_of(neighbours(model.sides) * model.hop_rate),
    )


class Sampler(BaseSampler):
    def __init__(
        self, plan: Plan, records_states: bool, tracks_entropy: bool = False, work: int = 0
    ) -> None:
        """Coupled samplers must pause at the same steps, so they are given the same `work`."""
        self.plan, self.model = plan, plan.process.model
        super().__init__(
            _engine(plan), self.model.sides if records_states else None, work or plan.work
        )
        self.probe = padded(_probe(plan, tracks_entropy), {})

    def compile(self) -> None:
        goal = Goal(np.zeros(1), 0, 0, False)
        engine = self.engine
        self._fill = FILL_AT_RANDOM.compiled_for(engine.random, engine.occupied, 0)
        self._march = MARCH[type(engine)].compiled_for(engine, goal, self.record, self.probe, 0)

    def start(self, initial: Start, seed: int, *key: int) -> None:
        engine, key = self.engine, (*key, *stream_key(initial))
        engine.run.view(np.uint8).fill(0)
        engine.random[:] = stream(seed, *key)
        if self.probe.gap:
            self.probe.random[:] = stream(seed, *key, 1)
        if isinstance(initial, GivenState):
            engine.occupied[:] = initial.sites.ravel()
        elif initial in (0.0, 1.0):
            engine.occupied.fill(initial)
        else:
            count = starting_count(self.model, initial)
            self._fill(engine.random, engine.occupied, count)

    def place(self, sites: Array) -> None:
        self.engine.run.view(np.uint8).fill(0)
        self.engine.occupied[:] = sites

    @property
    def sites(self) -> Array:
        if self.plan.kernel == "birth_death":  # it keeps only the count
            return np.arange(self.engine.sites) < self.run["count"]
        return super().sites

    def reset_clock(self, setting: float) -> None:
        """`setting` is added to the field."""
        super().reset_clock(setting)
        self.run["shift"] = self.model.beta * setting

    @property
    def is_loading(self) -> bool:
        return bool(self.run["loaded"] < self.engine.sites)

    def take_over(self, other: BaseSampler) -> None:
        super().take_over(other)
        self.run["count"] = 0  # loading counts them

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        run, budget = self.run, min(self.budget, attempts)
        before = run["attempts"], run["events"]
        status = self._march(self.engine, goal, self.record, self.probe, budget)
        if self.plan.kernel == "two_level":
            made = run["attempts"] - before[0], run["events"] - before[1]
            run["work"] += binning_ns(bins_in_use(self.engine.blocks.selector), *made)
        return status

    def arrays(self) -> list[Array]:
        return [*super().arrays(), *arrays_in(self.probe)]
