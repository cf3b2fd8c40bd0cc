"""The sampler of a system with terms of long range. It renews the fields between marches."""

from typing import Any

import numpy as np

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.samplers.goal import MOST_ATTEMPTS, Goal, Needs
from mlkmc.samplers.long_range.far_tables import LIMIT
from mlkmc.samplers.long_range.kernel import RENEWED, STALE, engine_of
from mlkmc.samplers.short_range.sampler import PatternSampler

_REBINNING_NS = 55.0


class FarSampler(PatternSampler):
    def _engine(self, needs: Needs) -> Any:
        return engine_of(self.plan, super()._engine(needs))

    @property
    def base(self) -> Any:
        return self.engine.base

    def _renew(self) -> None:
        """Make the present state the reference."""
        engine, first = self.engine, 0
        species = np.moveaxis(self.sites.reshape(1, *self.grid.sides, -1), -1, 1)
        for coupling, spectrum in self.plan.spectra:
            field = coupling.smoothed(spectrum, coupling.source.take(species))
            engine.binner.far.values[first : first + field.size].reshape(field.shape)[:] = field
            first += field.size
        engine.pending.left.fill(LIMIT)
        engine.pending.counts.fill(0)
        engine.renewal[0] = RENEWED, 0, 0

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        engine, counters = self.engine, self.engine.binner.counters[0]
        if not self.run.loaded:
            counters["rebinned"] = counters["largest_log"] = 0
            engine.strengths_now[:] = self.rates.strengths
            self._renew()
        status = super().march(goal, attempts)
        if counters["largest_log"] > limits.EXPONENT:
            raise InputError(
                f"a rate overflows at time {self.run.time:g}: it reaches "
                f"exp({counters['largest_log']:.4g}), and the limit is exp({limits.EXPONENT:g}); "
                "check the energies' units, the temperature and the start",
                "model",
            )
        self.run.work += _REBINNING_NS * counters["rebinned"]
        counters["rebinned"] = 0
        if engine.renewal["state"][0] == STALE:
            self._renew()
            self.run.work += engine.pending.districts.renewal_ns
        return status

    def _changing(self) -> list[Array]:
        engine, far = self.engine, self.engine.binner.far
        own = far.values, far.low, far.high, *engine.pending[1:], engine.renewal
        return [*super()._changing(), *own, engine.strengths_now, engine.binner.counters]
