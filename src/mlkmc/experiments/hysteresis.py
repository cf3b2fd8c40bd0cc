"""Averages over time, as a field or a parameter is swept one way and back."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator

from mlkmc.checks import InputError, NonNegative, Positive, located
from mlkmc.estimators.averages import Averages
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.start import DIRECTIONS, AnyModel, each_start, starting_coverage
from mlkmc.models.system.records import Name
from mlkmc.models.system.system import System
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    Experiment,
    Labelled,
    Leg,
    Row,
    Variable,
    View,
    registered,
)
from mlkmc.running.options import SERIES, Sampling, as_distinct
from mlkmc.samplers.goal import Record
from mlkmc.samplers.lattice_gas.costs import estimated_nanoseconds
from mlkmc.samplers.system_plan import same_structure

if TYPE_CHECKING:
    import xarray as xr

_PILOT_FIELDS = 5


def _sorted(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(values))


class Hysteresis(Sampling):
    """Averages over time, as a field or a parameter is swept one way and back."""

    name = "hysteresis"
    shaping = ("h", "parameter", "values", "snapshots")
    for_systems = ("parameter", "values")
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

    def at_field(self, model: Model, h: float) -> Model:
        return model.replace(h=model.h - np.mean(model.h) + h)

    def nanoseconds_per_event(self, model: Model) -> float:
        return estimated_nanoseconds(model, self.method, self.swept)

    def check(self, model: AnyModel) -> None:
        super().check(model)
        if isinstance(model, Model) and self.parameter not in (None, "h"):
            raise InputError("a Model sweeps h alone; for others, run System.of it", "parameter")
        if self.h is not None and (isinstance(model, System) or self.values is not None):
            raise InputError("is for a Model, and stands in place of parameter and values", "h")
        for key in ("h",) if isinstance(model, Model) and not self.parameter else self.for_systems:
            if getattr(self, key) is None:
                raise InputError("this key is required", key)


@registered
class Run(Experiment[Hysteresis]):
    keywords = Hysteresis
    view = View(
        headline=("loop_area",),
        curves={"coverage": "branch", "turnover": "branch"},
        has_errors=True,
    )
    essential = ("coverage", "branch")
    further = ("node", "limit_h", "limit_coverage")
    judged = ("occurrences",)

    def declare(self) -> None:
        model, given = self.model, self.options
        dims = ("branch", "h" if isinstance(model, Model) else "value")
        self.coords["branch"] = Labelled(DIRECTIONS, f"direction of the sweep in {dims[1]}")
        if isinstance(model, System):
            self.coords["value"] = Labelled(given.swept, str(given.parameter))
            self.averages = Averages(self, dims, given.dwell)
            with located("parameter"):
                model.key_of(str(given.parameter))
            with located("values"):
                self.models: list[AnyModel] = [
                    model.with_value(str(given.parameter), v) for v in given.swept
                ]
            if not all(same_structure(model, cast(System, each)) for each in self.models):
                raise InputError(
                    "changes the lattice or a term's shape, which a run cannot", "parameter"
                )
        else:
            self.coords["h"] = Labelled(given.swept, "field h", "energy")
            # The sampler is built at the largest field, so that no shift can overflow its rates.
            with located("h"):
                self.models = [given.at_field(model, given.swept[-1])]
            self.attrs["h"] = (
                model.h if np.ndim(model.h) else None
            )  # the swept ones are a coordinate
            self.add_entropy(dims)
            self.variables["coverage"] = Variable(dims, "coverage")
        if given.snapshots:
            self.add_state(dims)

    def prepare(self) -> None:
        model, given = self.model, self.options
        needs_states = isinstance(model, System) and self.averages.needs_states
        self.use_method(self.models, given.snapshots or needs_states)
        up = [(0, index) for index in range(len(given.swept))]
        down = [(1, index) for index in reversed(range(len(given.swept)))]
        if isinstance(model, System):
            assert given.values
            for place in up + down if given.values[0] <= given.values[-1] else down + up:
                system = cast(System, self.models[place[1]])
                self.legs += self.averages.legs(given.burn_in, place, place[1], system)
            return
        # Start at the end of the sweep where the starting state is nearest to equilibrium.
        coverage = np.mean([starting_coverage(model, each) for each in each_start(given.initial)])
        for place in up + down if coverage > 0.5 else down + up:
            shift = given.swept[place[1]] - given.swept[-1]
            stream = None if self.legs else 0
            keep, average = partial(self._keep_state, place), partial(self._average, place)
            self.legs += [
                Leg(self.goal(given.burn_in), stream=stream, setting=shift),
                Leg(self.goal(given.dwell), keep, average, stream=None, setting=shift),
            ]

    def _keep_state(self, place: tuple[int, int], row: Row, _: slice, record: Record) -> None:
        if self.options.snapshots:
            row["state"][place] = record.states.reshape(self.model.shape)

    def _average(self, place: tuple[int, int], row: Row, run: Any) -> None:
        row["coverage"][place] = run["area"] / (self.options.dwell * self.model.sites)
        self.note_entropy(row, run, place)

    def pilots(self) -> list[tuple[AnyModel, tuple[int, int]]]:
        given, shares = self.options, np.linspace(0, 1, _PILOT_FIELDS)
        fields = np.unique(np.quantile(given.swept, shares, method="nearest"))
        model, counts = self.model, (-1, self.model.sites + 1)
        if isinstance(model, System):
            return [(model.with_value(str(given.parameter), value), counts) for value in fields]
        return [(given.at_field(model, h), counts) for h in fields]

    @staticmethod
    def derive(result: xr.Dataset) -> dict[str, Labelled]:
        gap = result.coverage.sel(branch="up") - result.coverage.sel(branch="down")
        dim, units = ("h", "energy") if "h" in gap.dims else ("value", "1")
        return {"loop_area": Labelled(gap.integrate(dim), "area of the loop", units)}


@public(Run)
def hysteresis(
    model: AnyModel,
    *,
    h: ArrayLike | None = None,
    parameter: str | None = None,
    values: ArrayLike | None = None,
    burn_in: float,
    dwell: float,
    snapshots: bool = False,
    method: str = "ml_exact",
    q: Levels = None,
    tolerance: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    initial: Initial = 0.0,
    coarse: str | None = None,
    fine: str | None = None,
    track_entropy: bool = False,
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
    return call(Run, **locals())
