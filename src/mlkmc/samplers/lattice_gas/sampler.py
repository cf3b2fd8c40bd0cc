"""A lattice gas's kernel with its state."""

from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import Stencil, neighbours
from mlkmc.models.start import Coverages, Start, stream_key
from mlkmc.samplers.base import BaseSampler
from mlkmc.samplers.goal import MOST_ATTEMPTS, Goal, Needs
from mlkmc.samplers.lattice_gas import birth_death, chain, null_event, one_cell, two_level
from mlkmc.samplers.lattice_gas.costs import binning_ns
from mlkmc.samplers.lattice_gas.direct_sum import direct_sum_of
from mlkmc.samplers.lattice_gas.kernel import FILL_AT_RANDOM, Engine, Probe
from mlkmc.samplers.lattice_gas.plan import Plan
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
    def __init__(self, plan: Plan, needs: Needs, work: int = 0) -> None:
        """Coupled samplers must pause at the same attempts, so they are given the same `work`."""
        self.plan, model, inner = plan, plan.process.model, _engine(plan)
        probe = _probe(plan, needs.entropy)
        engine = Engine(inner.run, inner.random, inner.occupied, inner, probe, model.has_pair_moves)
        super().__init__(model, engine, needs, work or plan.work)

    @property
    def kernel(self) -> type:
        return type(self.engine.inner)

    def compile(self) -> None:
        super().compile()
        self._fill_at_random = FILL_AT_RANDOM.compiled_for(*self.engine[1:3], 0)

    def start(self, initial: Start, seed: int, *key: int) -> None:
        super().start(initial, seed, *key)
        if self.engine.probe.gap:
            self.engine.probe.random[:] = stream(seed, *key, *stream_key(initial), 1)

    def _fill(self, start: float | Coverages, key: tuple[int, ...]) -> None:
        vacant, occupied = self.model.starting_groups(start)[0][1]
        if vacant and occupied:
            self._fill_at_random(self.engine.random, self.engine.occupied, occupied)
        else:
            self.engine.occupied.fill(occupied > 0)

    def _begin(self) -> None:
        super()._begin()
        occupied = self.engine.occupied
        self.run.count, self.run.to_load = np.count_nonzero(occupied), len(occupied)

    @property
    def sites(self) -> Array:
        if self.plan.kernel == "birth_death":  # it keeps only the count
            return np.arange(self.model.sites) < self.run.count
        return super().sites

    def reset_clock(self, setting: float) -> None:
        """`setting` is added to the field."""
        super().reset_clock(setting)
        self.run.shift = self.plan.process.model.beta * setting

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        run = self.run
        before = run.attempts, run.events
        status = super().march(goal, attempts)
        if self.plan.kernel == "two_level":
            made = run.attempts - before[0], run.events - before[1]
            run.work += binning_ns(bins_in_use(self.engine.inner.blocks.selector), *made)
        return status

    def _fixed(self) -> tuple[Any, ...]:
        return (self.engine.probe,)
