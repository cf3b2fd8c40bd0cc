"""The sampler of a system with terms of long range. It renews the fields between marches."""

import numpy as np

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.lattice.stencil import Array
from mlkmc.samplers.base import arrays_in, padded
from mlkmc.samplers.goal import Goal
from mlkmc.samplers.long_range import kernel as long_range
from mlkmc.samplers.long_range.far_selection import FILED, LARGEST_LOG
from mlkmc.samplers.long_range.far_tables import LIMIT
from mlkmc.samplers.long_range.kernel import RENEWED, STALE, STATE
from mlkmc.samplers.short_range.sampler import SystemSampler
from mlkmc.samplers.system_plan import SystemPlan

_FILING_NS = 55.0


class FarSampler(SystemSampler):
    def __init__(self, plan: SystemPlan, records_states: bool) -> None:
        super().__init__(plan, records_states)
        shared = {id(array): array for array in arrays_in(self.engine)}
        self.outer = padded(long_range.build(plan, self.engine), shared)

    def compile(self) -> None:
        goal = Goal(np.zeros(1), 0, 0, False)
        self._march = long_range.MARCH.compiled_for(self.outer, goal, self.record, 0)

    def _renew(self) -> None:
        """Make the present state the reference."""
        outer, grid, first = self.outer, self.system.rules.grid, 0
        species = np.moveaxis(self.engine.occupied.reshape(1, *grid.sides, -1), -1, 1)
        for coupling, spectrum in self.plan.spectra:
            field = coupling.smoothed(spectrum, coupling.source.take(species))
            outer.filer.far.values[first : first + field.size].reshape(field.shape)[:] = field
            first += field.size
        outer.pending.left.fill(LIMIT)
        outer.pending.counts.fill(0)
        outer.progress.fill(0)
        outer.progress[STATE] = RENEWED

    def _run_kernel(self, goal: Goal, budget: int) -> int:
        outer, counters = self.outer, self.outer.filer.counters
        if not self.run["loaded"]:
            counters.fill(0)
            outer.strengths_now[:] = self.engine.tables.values.strengths
            self._renew()
        status = int(self._march(outer, goal, self.record, budget))
        if counters[LARGEST_LOG] > limits.EXPONENT:
            raise InputError(
                f"a rate overflows at time {self.run['time']:g}: it reaches "
                f"exp({counters[LARGEST_LOG]:.4g}), and the limit is exp({limits.EXPONENT:g}); "
                "check the energies' units, the temperature and the start",
                "model",
            )
        self.run["work"] += _FILING_NS * counters[FILED]
        counters[FILED] = 0
        if outer.progress[STATE] == STALE:
            self._renew()
            self.run["work"] += outer.pending.districts.renewal_ns
        return status

    def arrays(self) -> list[Array]:
        outer, far = self.outer, self.outer.filer.far
        changing = far.values, far.low, far.high, *outer.pending[1:], outer.progress
        return [*super().arrays(), *changing, outer.strengths_now, outer.filer.counters]
