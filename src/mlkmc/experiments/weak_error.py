"""The weak error, from pairs of runs that share all their random numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from numpy.typing import ArrayLike
from pydantic import Field

from mlkmc.models.protocol import TIME, LatticeModel
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    Experiment,
    Labelled,
    Row,
    Variable,
    registered,
)
from mlkmc.running.options import Comparing, Distances, Times
from mlkmc.running.stage import Stage
from mlkmc.running.view import Shown, View
from mlkmc.samplers.choice.planners import planner_of
from mlkmc.samplers.goal import Method, Needs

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

    def analysed_states(self, model: LatticeModel) -> int:
        return 2 * len(self.times)

    def seconds(self, model: LatticeModel) -> float:
        states = self.analysed_states(model)
        return planner_of(model).seconds(Method("null_event"), self.duration, states, [model])


@registered
class WeakErrorExperiment(Experiment[WeakError]):
    keywords = WeakError
    view = View({f"{name}_error": Shown("time") for name in ("coverage", "correlation", "energy")})

    def declare(self) -> None:
        self.coords["time"] = Labelled(self.options.times, "time", TIME)
        self.add_distances(self.options.distances)
        every = self.model.observables(self.options.distances)
        self.observables = {name: every[name] for name in ("coverage", "energy", "correlation")}
        for name, each in self.observables.items():
            variable = Variable(("time", *each.dims), f"exact {each.long_name}", each.units)
            self.add(name, variable)
            self.add(f"{name}_error", variable._replace(long_name=f"error of the {each.long_name}"))

    def prepare(self) -> None:
        self.blueprints, warnings = self.planner.coupled(self.options.chosen, Needs(states=True))
        self.warnings += warnings
        self.stages = [self._observe] * 2

    def _observe(self, row: Row, stage: Stage) -> None:
        """The exact run first, and then the approximate one on the same stream."""
        stage.use(stage.number)
        stage.start(0)
        for outputs, totals in stage.outputs(self.goal(self.options.times)):
            for name, observable in self.observables.items():
                if stage.number:
                    row[f"{name}_error"][outputs] = observable.measure(totals) - row[name][outputs]
                else:
                    row[name][outputs] = observable.measure(totals)


@public(WeakErrorExperiment)
def weak_error(
    model: LatticeModel,
    *,
    times: ArrayLike,
    distances: ArrayLike = (1,),
    method: str = "ml",
    q: Levels = None,
    tolerance: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    initial: Initial = 0.0,
    max_events: int | None = None,
    max_seconds: float | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
    checkpoint: File = None,
    checkpoint_seconds: float = 60.0,
) -> xr.Dataset:
    """The observables of `ml` or `cgmc` minus those of a coupled exact run, at each of `times`.

    The means over samples of `coverage_error`, `energy_error` and `correlation_error` are the
    signed weak errors.
    """
    return call(WeakErrorExperiment, **locals())
