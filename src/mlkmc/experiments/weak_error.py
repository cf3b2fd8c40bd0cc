"""The weak error, from pairs of runs that share all their random numbers."""

from functools import partial

from mlkmc.experiments.dynamics import CORRELATION, ENERGY
from mlkmc.model.energy import energy
from mlkmc.model.observables import correlation
from mlkmc.model.splitting import approximation, unsplit
from mlkmc.running import options
from mlkmc.running.experiment import TIME, Experiment, Labelled, Leg, Row, Variable
from mlkmc.samplers.choice.plan import null_event_plan
from mlkmc.samplers.march import Record


class WeakError(Experiment[options.WeakError]):
    def __post_init__(self) -> None:
        given = self.options
        assert given.levels is not None
        self.exact = unsplit(self.model)
        approximate = approximation(self.model, given.method, given.levels)
        self.plans = [
            null_event_plan(self.exact, approximate),
            null_event_plan(approximate, self.exact),
        ]
        self.records_states = True
        goal = self.goal(given.times)
        self.legs = [Leg(goal, partial(self._observe, run), sampler=run) for run in range(2)]
        self.coords |= {
            "time": Labelled(given.times, "time", TIME),
            "distance": Labelled(given.distances, "distance", "lattice spacings"),
        }
        for name, variable in {
            "coverage": Variable(("time",), "coverage"),
            "energy": Variable(("time",), ENERGY, "energy"),
            "correlation": Variable(("time", "distance"), CORRELATION),
        }.items():
            self.variables[name] = variable._replace(long_name=f"exact {variable.long_name}")
            error = f"error of the {variable.long_name}"
            self.variables[f"{name}_error"] = variable._replace(long_name=error)

    def _observe(self, run: int, row: Row, outputs: slice, record: Record) -> None:
        model = self.model
        for name, values in {
            "coverage": record.particles / model.sites,
            "energy": energy(record.states, self.exact) / model.sites,
            "correlation": correlation(record.states, model, self.options.distances),
        }.items():
            if run == 0:
                row[name][outputs] = values
            else:
                row[f"{name}_error"][outputs] = values - row[name][outputs]
