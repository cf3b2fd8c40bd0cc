"""Averages over time, as a field or a parameter is swept one way and back."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator

from mlkmc.checks import InputError, NonNegative, Positive, located
from mlkmc.estimators import outcomes
from mlkmc.estimators.averages import AVERAGES_KEPT, Averages, budget_warnings, error_warnings
from mlkmc.estimators.series import ENOUGH_SAMPLES
from mlkmc.models.fields import Name
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.start import DIRECTIONS, each_start
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    Conclusion,
    Experiment,
    Labelled,
    registered,
)
from mlkmc.running.options import SERIES, Accelerating, as_distinct
from mlkmc.running.view import Shown, View
from mlkmc.samplers.choice.planners import planner_of

if TYPE_CHECKING:
    import xarray as xr

_SOME_VALUES = 5


def _sorted(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(values))


class Hysteresis(Accelerating):
    """Averages over time, as a field or a parameter is swept one way and back."""

    name = "hysteresis"
    shaping = ("h", "parameter", "values", "snapshots")
    free_as_cases = ("parameter", "values", "accelerate")
    h: (
        Annotated[tuple[float, ...], SERIES, AfterValidator(as_distinct), AfterValidator(_sorted)]
        | None
    ) = None
    """A Model's fields. Each replaces the mean of its field."""
    parameter: Name | None = None
    """The parameter of a system to sweep, or temperature or beta."""
    values: Annotated[tuple[float, ...], SERIES, AfterValidator(as_distinct)] | None = None
    """Its values. The sweep starts at the first, and comes back to it."""
    burn_in: NonNegative
    """The time to let pass at each field before averaging."""
    dwell: Positive
    """The time to average over at each field."""
    snapshots: bool = False
    """Whether to keep the last state at each field."""

    @property
    def swept(self) -> tuple[float, ...]:
        """The values, increasing."""
        return _sorted(self.h or self.values or ())

    @property
    def duration(self) -> float:
        return 2 * len(self.swept) * (self.burn_in + self.dwell)

    def key(self, model: LatticeModel) -> str:
        """What it sweeps."""
        return self.parameter or model.default_loop or ""

    def seconds(self, model: LatticeModel) -> float:
        variants = [model.with_value(self.key(model), value) for value in self.some_values]
        return planner_of(model).seconds(self.chosen, self.duration, 0, variants)

    @property
    def some_values(self) -> list[float]:
        shares = np.linspace(0, 1, _SOME_VALUES)
        return list(np.unique(np.quantile(self.swept, shares, method="nearest")).tolist())

    def check(self, model: LatticeModel) -> None:
        super().check(model)
        if self.parameter:
            with located("parameter"):
                model.loop_axis(self.parameter)
        if self.h is not None and (model.default_loop != "h" or self.values is not None):
            raise InputError("is for a Model, and stands in place of parameter and values", "h")
        for key in ["h"] if self.key(model) != (self.parameter or "") else ["parameter", "values"]:
            if getattr(self, key) is None:
                raise InputError("this key is required", key)


@registered
class HysteresisExperiment(Experiment[Hysteresis]):
    keywords = Hysteresis
    view = View(
        {
            "loop_area": Shown(),
            "coverage": Shown("branch", in_table=False, scale="share"),
            "turnover": Shown("branch", in_table=False, over=("gas",)),
            "frequency": Shown(in_table=False, over=("process",)),
        },
        has_errors=True,
    )
    essential = ("coverage", "branch")
    further = ("node", "limit_h", "limit_coverage")
    judged = (*outcomes.JUDGED, "correlation_time", "averaged_share")
    what_is_kept = AVERAGES_KEPT

    def declare(self) -> None:
        model, given = self.model, self.options
        self.axis = axis = model.loop_axis(given.key(model))
        dims = ("branch", axis.dim)
        self.coords["branch"] = Labelled(DIRECTIONS, f"direction of the sweep in {axis.dim}")
        self.coords[axis.dim] = Labelled(given.swept, axis.long_name, axis.units)
        self.attrs["h"] = "the variable field" if "field" in model.arrays else None
        self.refuse_ramps()
        with located("values" if given.h is None else "h"):
            self.variants = [model.with_value(given.key(model), value) for value in given.swept]
        with located("parameter"):
            self.planner.check_variants(self.variants)
        self.averages = Averages(self, dims, given.dwell, self.variants, axis.coverage_alone)
        if given.snapshots:
            self.add_state(dims)

    def prepare(self) -> None:
        given = self.options
        self.use_method(self.averages.needs(given.snapshots), self.variants)
        up = [(0, index) for index in range(len(given.swept))]
        down = [(1, index) for index in reversed(range(len(given.swept)))]
        if self.axis.follows_order and given.values:
            rises_first = given.values[0] <= given.values[-1]
        else:  # from the end of the sweep where the start is nearest to equilibrium
            starts = each_start(given.initial)
            rises_first = bool(np.mean([self.model.starting_coverage(s) for s in starts]) > 0.5)
        for branch, index in up + down if rises_first else down + up:
            self.stages += self.averages.stages(given.burn_in, (branch, index), index)

    def pilots(self) -> list[tuple[LatticeModel, tuple[int, int]]]:
        given, counts = self.options, (-1, self.model.sites + 1)
        return [(self.variants[given.swept.index(value)], counts) for value in given.some_values]

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        """Near a jump no time is long enough, and five samples need no error bars of their own."""
        is_judged = "correlation_time" in result and result.sizes["sample"] < ENOUGH_SAMPLES
        searched = outcomes.outcome_warnings(result) if "outcome" in result else []
        return Conclusion(
            (budget_warnings(result, "dwell") or searched)
            + (error_warnings(result, "dwell") if is_judged else [])
        )

    @staticmethod
    def derive(result: xr.Dataset) -> dict[str, Labelled]:
        gap = result.coverage.sel(branch="up") - result.coverage.sel(branch="down")
        dim, units = ("h", "energy") if "h" in gap.dims else ("value", "1")
        return {"loop_area": Labelled(gap.integrate(dim), "area of the loop", units)}


@public(HysteresisExperiment)
def hysteresis(
    model: LatticeModel,
    *,
    h: ArrayLike | None = None,
    parameter: str | None = None,
    values: ArrayLike | None = None,
    burn_in: float,
    dwell: float,
    snapshots: bool = False,
    accelerate: bool | float = False,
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
    """The coverage at each field of `h`, averaged over `dwell` after `burn_in`, both ways.

    The result has `coverage(sample, branch, h)`. The sweep goes down in h and back up, or the
    other way round if the lattice starts more than half full.

    A system sweeps `parameter` through `values` and back instead, and has the variables of
    `steady_state` by `branch` and `value`.
    """
    return call(HysteresisExperiment, **locals())
