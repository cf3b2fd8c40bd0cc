"""The weak error, from pairs of runs that share all their random numbers."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Annotated, Unpack

from numpy.typing import ArrayLike
from pydantic import Field

from mlkmc.model import observables
from mlkmc.model.energy import energy
from mlkmc.model.model import Model
from mlkmc.model.splitting import approximation, unsplit
from mlkmc.model.start import AnyModel
from mlkmc.running.call import Keywords, call
from mlkmc.running.experiment import (
    OBSERVABLES,
    TIME,
    Experiment,
    Labelled,
    Leg,
    Row,
    View,
    registered,
)
from mlkmc.running.options import Comparing, Distances, Times
from mlkmc.samplers.choice.costs import estimated_nanoseconds
from mlkmc.samplers.choice.plan import null_event_plan
from mlkmc.samplers.goal import Record

if TYPE_CHECKING:
    import xarray as xr


class WeakError(Comparing):
    """The difference that an approximation makes to observables, from coupled runs."""

    name = "weak_error"
    shaping = ("times", "distances")
    times: Times
    """The output times."""
    distances: Annotated[Distances, Field(min_length=1)] = (1,)
    """The distances at which to compare the pair correlation."""

    @property
    def duration(self) -> float:
        return 2 * self.times[-1]

    def analysed_states(self, model: AnyModel) -> int:
        return 2 * len(self.times)

    def nanoseconds_per_event(self, model: Model) -> float:
        return estimated_nanoseconds(model, "null_event", [model.largest_h])


@registered
class Run(Experiment[WeakError]):
    keywords = WeakError
    _ERRORS = ("coverage_error", "correlation_error", "energy_error")
    view = View(headline=_ERRORS, curves=dict.fromkeys(_ERRORS, "time"))

    def declare(self) -> None:
        self.coords["time"] = Labelled(self.options.times, "time", TIME)
        self.add_distances(self.options.distances)
        for name, variable in OBSERVABLES.items():
            self.variables[name] = variable._replace(long_name=f"exact {variable.long_name}")
            error = f"error of the {variable.long_name}"
            self.variables[f"{name}_error"] = variable._replace(long_name=error)

    def prepare(self) -> None:
        given = self.options
        assert given.levels is not None
        self.exact = unsplit(self.gas)
        approximate = approximation(self.gas, given.method, given.levels)
        self.plans = [
            null_event_plan(self.exact, approximate),
            null_event_plan(approximate, self.exact),
        ]
        self.records_states = True
        goal = self.goal(given.times)
        self.legs = [Leg(goal, partial(self._observe, run), sampler=run) for run in range(2)]

    def _observe(self, run: int, row: Row, outputs: slice, record: Record) -> None:
        model = self.gas
        for name, values in {
            "coverage": record.particles / model.sites,
            "energy": energy(record.states, self.exact) / model.sites,
            "correlation": observables.correlation(record.states, model, self.options.distances),
        }.items():
            if run == 0:
                row[name][outputs] = values
            else:
                row[f"{name}_error"][outputs] = values - row[name][outputs]


def weak_error(
    model: Model, *, times: ArrayLike, distances: ArrayLike = (1,), **keywords: Unpack[Keywords]
) -> xr.Dataset:
    """The observables of `ml` or `cgmc` minus those of a coupled exact run, at each of `times`.

    The means over samples of `coverage_error`, `energy_error` and `correlation_error` are the
    signed weak errors.
    """
    return call(Run, model, times=times, distances=distances, **keywords)
