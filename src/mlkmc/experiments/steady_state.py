"""Coverages, energy and frequencies, averaged over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from mlkmc.estimators import outcomes
from mlkmc.estimators.averages import (
    AVERAGES_KEPT,
    DRIFTING,
    Averages,
    budget_warnings,
    error_warnings,
)
from mlkmc.models.protocol import LatticeModel
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    Conclusion,
    Experiment,
    Row,
    registered,
)
from mlkmc.running.options import Averaging, Snapshots
from mlkmc.running.stage import Stage
from mlkmc.running.view import Shown, View
from mlkmc.samplers.choice.planners import planner_of

if TYPE_CHECKING:
    import xarray as xr

_ERRORS = 6  # a drift's own error has few degrees of freedom
_LEAST_DRIFT = 0.002  # in coverage, or as a share of the energy


class SteadyState(Averaging):
    """Coverages, energy and frequencies, averaged over time."""

    name = "steady_state"
    shaping = ("snapshots",)
    snapshots: Snapshots = False
    """Whether to keep the last state, from which another run can go on."""

    @property
    def duration(self) -> float:
        return (self.burn_in or 0) + (self.t_max or 0)

    def analysed_states(self, model: LatticeModel) -> int:
        return (
            0
            if planner_of(model).follows_energy(self.chosen, [model])
            else int(min(model.pace * (self.t_max or 0), 5000))
        )


@registered
class SteadyStateExperiment(Experiment[SteadyState]):
    keywords = SteadyState
    view = View(
        {
            "coverage": Shown(scale="share"),
            "turnover": Shown(over=("gas",)),
            "frequency": Shown(hidden_by="turnover", over=("process",)),
            "energy": Shown(hidden_if_zero=True),
            "entropy_rate": Shown(),
            "expected_frequency": Shown(in_table=False, over=("process",)),
            "averaged_share": Shown(against_sweep=False),
        },
        has_errors=True,
    )
    judged = (*outcomes.JUDGED, "coverage_drift", "coverage_drift_error")
    what_is_kept = AVERAGES_KEPT

    def declare(self) -> None:
        self.averages = Averages(self, (), self.options.t_max, [self.model])
        if self.options.snapshots:
            self.add_state(())

    def prepare(self) -> None:
        self.use_method(self.averages.needs(bool(self.options.snapshots)))
        self.stages = self.averages.stages(self.options.burn_in)

    def cut_short(self, row: Row, stage: Stage) -> None:
        """Even in the burn-in, there is a state from which another run can go on."""
        if self.options.snapshots:
            self.store_states(row, ..., stage.sampler.sites)

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        searched = outcomes.outcome_warnings(result) if "outcome" in result else []
        if "precision" in result.attrs:
            return Conclusion(searched)
        if warnings := budget_warnings(result, "t_max") or searched:
            return Conclusion(warnings)
        for name in DRIFTING:
            drift, errors = result[f"{name}_drift"].mean("sample"), result[f"{name}_drift_error"]
            error = np.sqrt((errors**2).sum("sample")) / errors.count("sample").clip(1)
            least = _LEAST_DRIFT * (1 if name == "coverage" else abs(result.energy).mean())
            if ((abs(drift) > _ERRORS * error) & (abs(drift) > least)).any():
                warning = (
                    f"The {name} is still drifting, by {float(abs(drift).max()):.2g}; raise "
                    "burn_in, or t_max if it wanders slowly."
                )
                return Conclusion([warning])
        return Conclusion(error_warnings(result, "t_max"))


@public(SteadyStateExperiment)
def steady_state(
    model: LatticeModel,
    *,
    burn_in: float | None = None,
    t_max: float | None = None,
    precision: float | None = None,
    watch: str | Sequence[str] | None = None,
    accelerate: bool | float = False,
    snapshots: bool | Literal["last"] = False,
    method: str = "ml_exact",
    q: Levels = None,
    tolerance: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    initial: Initial = 0.0,
    coarse: str | None = None,
    fine: str | None = None,
    track_entropy: bool = False,
    max_events: int | None = None,
    max_seconds: float | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
    checkpoint: File = None,
    checkpoint_seconds: float = 60.0,
) -> xr.Dataset:
    """Averages over `t_max`, after `burn_in`; or else to a `precision`.

    The result has `coverage(sample, species)`, `energy(sample)` per site, and
    `frequency(sample, process)` per unit cell and unit time, each with its standard `_error`.
    A Model's coverage has no dimension `species`. A ResultWarning says if the run still
    drifts, or is too short for its error bars.

    With `accelerate`, fast steps are slowed by `scale(sample, step)`. The averages are still those
    of the system as written, and each error includes what is left of the bias.
    """
    return call(SteadyStateExperiment, **locals())
