"""The weak error, from pairs of runs that share all their random numbers."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from mlkmc.lattice.stencil import Array
from mlkmc.models.lattice_gas import observables
from mlkmc.models.lattice_gas.energy import energy
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.splitting import approximation, unsplit
from mlkmc.models.start import AnyModel
from mlkmc.models.system import observables as of_systems
from mlkmc.models.system.system import System
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.comparing import coverage_in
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
from mlkmc.samplers.goal import Record
from mlkmc.samplers.lattice_gas.costs import estimated_nanoseconds
from mlkmc.samplers.lattice_gas.plan import null_event_plan
from mlkmc.samplers.system_plan import SystemPlan
from mlkmc.theory.system_comparison import SystemComparison

if TYPE_CHECKING:
    import xarray as xr

_FASTEST_CLOCK = 300  # times a middling rate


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
        if isinstance(self.model, System):
            self.add_labels(self.model, "species")
        for name, variable in OBSERVABLES.items():
            if isinstance(self.model, System) and name != "energy":
                variable = variable._replace(dims=("time", "species", *variable.dims[1:]))
            self.variables[name] = variable._replace(long_name=f"exact {variable.long_name}")
            error = f"error of the {variable.long_name}"
            self.variables[f"{name}_error"] = variable._replace(long_name=error)

    def prepare(self) -> None:
        model, given = self.model, self.options
        assert given.levels is not None
        if isinstance(model, System):
            self._prepare_system(model, given.levels[0])
        else:
            self.exact = unsplit(model)
            approximate = approximation(model, given.method, given.levels)
            self.plans = [
                null_event_plan(self.exact, approximate),
                null_event_plan(approximate, self.exact),
            ]
        self.records_states = True
        goal = self.goal(given.times)
        self.legs = [Leg(goal, partial(self._observe, run), sampler=run) for run in range(2)]

    def _prepare_system(self, system: System, q: int) -> None:
        """Coupling needs a clock for each process, at its largest rate in any state."""
        comparison = SystemComparison(system, q)
        is_mild = comparison.largest_logs.max() <= np.log(_FASTEST_CLOCK * system.pace + 1e-300)
        clocks = np.exp(comparison.largest_logs) if is_mild and not system.has_ramp else None
        if clocks is None and comparison.bounds.delta:
            self.doubts.append(
                "The rates vary too widely to couple the two runs. The mean error is right, and it "
                "needs more samples."
            )
        self.plans = [
            SystemPlan([system], "ml", q=q, exact_share=share, clocks=clocks) for share in (1, 0)
        ]

    def _observables(self, record: Record) -> dict[str, Array]:
        model, states, distances = self.model, record.states, self.options.distances
        if isinstance(model, System):
            rules, species = model.rules, len(model.names)
            per_site = of_systems.energy_per_site(states, rules, record.time)
            correlation = of_systems.correlation(states, rules.grid, species, distances)
        else:
            per_site = energy(states, self.exact) / model.sites
            correlation = observables.correlation(states, model, distances)
        return {
            "coverage": coverage_in(record, model),
            "energy": per_site,
            "correlation": correlation,
        }

    def _observe(self, run: int, row: Row, outputs: slice, record: Record) -> None:
        for name, values in self._observables(record).items():
            if run == 0:
                row[name][outputs] = values
            else:
                row[f"{name}_error"][outputs] = values - row[name][outputs]


@public(Run)
def weak_error(
    model: AnyModel,
    *,
    times: ArrayLike,
    distances: ArrayLike = (1,),
    method: str = "ml",
    q: Levels = None,
    tolerance: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    initial: Initial = 0.0,
    workers: Workers = 1,
    progress: bool | None = None,
    checkpoint: File = None,
    checkpoint_seconds: float = 60.0,
) -> xr.Dataset:
    """The observables of `ml` or `cgmc` minus those of a coupled exact run, at each of `times`.

    The means over samples of `coverage_error`, `energy_error` and `correlation_error` are the
    signed weak errors.
    """
    return call(Run, **locals())
