"""The sampler of a system whose rates are all fixed."""

from typing import Any

from mlkmc.samplers.fixed_rates.kernel import engine_of
from mlkmc.samplers.goal import Needs
from mlkmc.samplers.system_sampler import SystemSampler


class FixedRateSampler(SystemSampler):
    has_fixed_rates, loading_passes = True, 1

    def _engine(self, needs: Needs) -> Any:
        return engine_of(self.plan, needs)

    @property
    def rates(self) -> Any:
        return self.engine.rates

    def reset_clock(self, setting: float) -> None:
        self.engine.class_sizes["integral"] = 0
        super().reset_clock(setting)

    def _fixed(self) -> tuple[Any, ...]:
        return self.engine.layout, self.engine.changes, self.engine.patterns, self.rates
