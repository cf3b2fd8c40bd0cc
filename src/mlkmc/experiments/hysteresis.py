"""The mean coverage as the field is swept one way and back."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator

from mlkmc.checks import InputError, NonNegative, Positive, located
from mlkmc.model.model import Model
from mlkmc.model.start import DIRECTIONS, starting_coverage
from mlkmc.running.call import SamplingKeywords, call
from mlkmc.running.experiment import (
    Experiment,
    Labelled,
    Leg,
    Row,
    Variable,
    View,
    registered,
)
from mlkmc.running.options import SERIES, Sampling
from mlkmc.samplers.choice.costs import estimated_nanoseconds
from mlkmc.samplers.goal import Record

if TYPE_CHECKING:
    import xarray as xr

_PILOT_FIELDS = 5


def _as_fields(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(set(values)) < len(values):
        raise InputError("lists a field twice; list each once, and the sweep goes both ways")
    return tuple(sorted(values))


class Hysteresis(Sampling):
    """The mean coverage as the field is swept one way and back."""

    name = "hysteresis"
    shaping = ("h", "snapshots")
    h: Annotated[tuple[float, ...], SERIES, AfterValidator(_as_fields)]
    """The fields. Each replaces the mean of the model's field."""
    burn_in: NonNegative
    """The time to let pass at each field before averaging."""
    dwell: Positive
    """The time to average over at each field."""
    snapshots: bool = False
    """Whether to keep the last state at each field."""

    @property
    def duration(self) -> float:
        return 2 * len(self.h) * (self.burn_in + self.dwell)

    def at_field(self, model: Model, h: float) -> Model:
        return model.replace(h=model.h - np.mean(model.h) + h)

    def nanoseconds_per_event(self, model: Model) -> float:
        return estimated_nanoseconds(model, self.method, self.h)


@registered
class Run(Experiment[Hysteresis]):
    keywords = Hysteresis
    view = View(headline=("loop_area",), curves={"coverage": "h"})
    essential = ("coverage", "branch", "h")
    further = ("node", "limit_h", "limit_coverage")

    def declare(self) -> None:
        model, given = self.model, self.options
        # The sampler is built at the largest field, so that no shift can overflow its rates.
        with located("h"):
            self.at_largest = given.at_field(model, given.h[-1])
        self.attrs["h"] = model.h if np.ndim(model.h) else None  # the swept fields are a coordinate
        self.add_entropy(("branch", "h"))
        self.coords |= {
            "branch": Labelled(DIRECTIONS, "direction of the sweep in h"),
            "h": Labelled(given.h, "field h", "energy"),
        }
        self.variables["coverage"] = Variable(("branch", "h"), "coverage")
        if given.snapshots:
            self.add_state(("branch", "h"))

    def prepare(self) -> None:
        given = self.options
        self.use_method(self.at_largest, given.snapshots)
        up = [(0, index) for index in range(len(given.h))]
        down = [(1, index) for index in reversed(range(len(given.h)))]
        # Start at the end of the sweep where the starting state is nearest to equilibrium.
        for place in up + down if starting_coverage(given.initial) > 0.5 else down + up:
            shift = given.h[place[1]] - given.h[-1]
            stream = None if self.legs else 0
            keep, average = partial(self._keep_state, place), partial(self._average, place)
            self.legs += [
                Leg(self.goal(given.burn_in), stream=stream, h_shift=shift),
                Leg(self.goal(given.dwell), keep, average, stream=None, h_shift=shift),
            ]

    def _keep_state(self, place: tuple[int, int], row: Row, _: slice, record: Record) -> None:
        if self.options.snapshots:
            row["state"][place] = record.states.reshape(self.model.shape)

    def _average(self, place: tuple[int, int], row: Row, run: Any) -> None:
        row["coverage"][place] = run["area"] / (self.options.dwell * self.model.sites)
        self.note_entropy(row, run, place)

    def pilots(self) -> list[tuple[Model, tuple[int, int]]]:
        given, shares = self.options, np.linspace(0, 1, _PILOT_FIELDS)
        fields = np.unique(np.quantile(given.h, shares, method="nearest"))
        return [(given.at_field(self.model, h), (-1, self.model.sites + 1)) for h in fields]

    @staticmethod
    def derive(result: xr.Dataset) -> dict[str, Labelled]:
        gap = result.coverage.sel(branch="up") - result.coverage.sel(branch="down")
        return {"loop_area": Labelled(gap.integrate("h"), "area of the loop", "energy")}


def hysteresis(
    model: Model,
    *,
    h: ArrayLike,
    burn_in: float,
    dwell: float,
    snapshots: bool = False,
    **keywords: Unpack[SamplingKeywords],
) -> xr.Dataset:
    """The coverage at each field of `h`, averaged over `dwell` after `burn_in`, both ways.

    The result has `coverage(sample, branch, h)`. The sweep goes down in h and back up, or the
    other way round if the lattice starts more than half full.
    """
    own = {"h": h, "burn_in": burn_in, "dwell": dwell, "snapshots": snapshots}
    return call(Run, model, **own, **keywords)
