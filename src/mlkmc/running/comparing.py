"""What the experiments that compare two processes need, for a Model and a system alike."""

from collections.abc import Sequence
from typing import Any

from mlkmc.lattice.stencil import Array
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.splitting import mixture
from mlkmc.models.start import AnyModel
from mlkmc.running.options import Options
from mlkmc.samplers.choice import rivals
from mlkmc.samplers.goal import Record
from mlkmc.samplers.lattice_gas.plan import make_plan, two_level_plan
from mlkmc.samplers.short_range.tally import tally_of
from mlkmc.samplers.system_plan import SystemPlan
from mlkmc.theory.comparison import Comparison, Difference
from mlkmc.theory.system_comparison import SystemComparison, SystemDifference


class Pairing:
    """The approximation that the options name, and the exact process."""

    def __init__(self, model: AnyModel, options: Options) -> None:
        assert options.levels
        self.model, self.q = model, options.levels[0]
        self.comparison: Comparison | SystemComparison
        if isinstance(model, Model):
            self.comparison = Comparison(model, options.method, options.levels)
            self.is_balanced = not model.reaction
        else:
            self.comparison = SystemComparison(model, self.q)
            self.is_balanced = self.comparison.is_balanced
        self.bounds = self.comparison.bounds

    def plan(self, exact_share: float = 0.0, counted: Sequence[int] = ()) -> Any:
        """For the process whose energy has this share of the exact one."""
        if not isinstance(self.model, Model):
            q = self.q if exact_share < 1 else None
            return rivals.of_system(SystemPlan([self.model], "ml", False, counted, q, exact_share))
        assert isinstance(self.comparison, Comparison)
        if exact_share == 0:
            return two_level_plan(self.comparison.approximate)
        if exact_share == 1:
            return rivals.of_model(self.model, None, needs_sites=True)[1]
        exact = make_plan(self.model, "ml_exact").process
        return two_level_plan(
            mixture(self.comparison.approximate, exact, exact_share), "null_event"
        )

    def of(self, record: Record) -> Difference | SystemDifference:
        if isinstance(self.comparison, Comparison):
            return self.comparison.of(record.states)
        return self.comparison.of(record.states, record.time)


def coverage_in(record: Record, model: AnyModel) -> Array:
    """By output, and for a system by species."""
    if isinstance(model, Model):
        return record.particles / model.sites
    return tally_of(model).counts_in(record.tallies).sum(axis=1) / model.sites
