"""The first time at which the coverage reaches a threshold."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np

from mlkmc.checks import Fraction, Positive, one_of
from mlkmc.models.fields import Names
from mlkmc.models.order import exit_counts
from mlkmc.models.protocol import TIME, LatticeModel
from mlkmc.models.start import DIRECTIONS, each_start
from mlkmc.running.budget import were_stopped
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    OCCURRENCES,
    Conclusion,
    Experiment,
    Row,
    Variable,
    registered,
)
from mlkmc.running.options import Sampling
from mlkmc.running.stage import Stage
from mlkmc.running.view import Shown, View
from mlkmc.samplers.choice.planners import planner_of
from mlkmc.samplers.goal import Goal, Needs

if TYPE_CHECKING:
    import xarray as xr


class ExitTimes(Sampling):
    """The first time at which the coverage reaches a threshold."""

    name = "exit_times"
    free_as_cases = ("species",)
    threshold: Fraction
    """The coverage at which a run exits."""
    t_max: Positive
    """The time at which a run that has not exited is censored."""
    direction: Annotated[str | None, one_of(DIRECTIONS, optional=True)] = None
    """Left out, it is down if the run starts above the threshold."""
    species: Names | None = None
    """The species of a system whose coverage counts. Left out, it is all but empty."""

    @property
    def duration(self) -> float:
        return self.t_max

    def seconds(self, model: LatticeModel) -> float:
        usual = self.t_max / 3  # t_max is chosen well past most exits
        return planner_of(model).seconds(self.chosen, usual, 0, [model])


@registered
class ExitTimesExperiment(Experiment[ExitTimes]):
    keywords = ExitTimes
    view = View(
        {
            "exit_time": Shown(void_where="censored", is_skewed=True),
            "solved_mean": Shown(against_sweep=False),
            "censored": Shown(against_sweep=False),
            "entropy_rate": Shown(),
            "density": Shown(
                "density_time",
                in_table=False,
                scale="positive",
                no_value="too few runs exited by t_max",
            ),
        },
        density_of="exit_time",
    )
    essential = ("exit_time", "censored")
    what_is_kept = "Such a run is censored, so the mean of the others is too low."

    def declare(self) -> None:
        given = self.options
        self.counted = self.model.species_numbers(given.species)
        self.low, self.high = exit_counts(
            self.model, given.threshold, given.initial, given.direction, self.counted
        )
        self.attrs["direction"] = "up" if self.low < 0 else "down"
        counts = [self.model.starting_count(s, self.counted) for s in each_start(given.initial)]
        if past := sum(not self.low < count < self.high for count in counts):
            self.warnings.append(
                "The start is already at or past the threshold, so every time is 0."
                if past == len(counts)
                else f"{past:,} runs start at or past the threshold, so their times are 0."
            )
        self.add_entropy()
        self.add_stopped_time()
        self.variables |= {
            "exit_time": Variable((), "exit time", TIME),
            "censored": Variable((), "no exit before t_max", dtype=bool),
        }
        if "occurrences" in self.model.observables():
            self.add("occurrences", OCCURRENCES)

    def prepare(self) -> None:
        self.use_method(Needs(watched=self.counted))
        self.stages = [self._wait_for_exit]

    def pilots(self) -> list[tuple[LatticeModel, tuple[int, int]]]:
        return [(self.model, (self.low, self.high))]

    def _wait_for_exit(self, row: Row, stage: Stage) -> None:
        stage.start(0)
        totals = stage.run_to(
            Goal(np.array([self.options.t_max]), self.low, self.high, records_exit=True)
        )
        row["censored"][()] = censored = self.low < totals.watched[0] < self.high
        row["exit_time"][()] = np.nan if censored else totals.time[0]
        self.note_entropy(row, totals)
        if "occurrences" in row:
            row["occurrences"][:] = totals.occurrences[0]

    def cut_short(self, row: Row, stage: Stage) -> None:
        row["censored"][()], row["stopped_time"][()] = True, stage.sampler.time

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        if censored := int(result.censored.sum()) - were_stopped(result):
            warning = (
                f"{censored} of {result.sizes['sample']} runs did not exit by t_max, "
                "so the mean of the others is too low; raise t_max, or run "
                "rare_exit_times if an exit is rare."
            )
            return Conclusion([warning])
        return Conclusion()


@public(ExitTimesExperiment)
def exit_times(
    model: LatticeModel,
    *,
    threshold: float,
    t_max: float,
    direction: str | None = None,
    species: str | Sequence[str] | None = None,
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
    """The first time at which the coverage reaches `threshold`.

    The result has `exit_time(sample)`, which is NaN where `censored(sample)` says that `t_max`
    came first. A run that starts above the threshold exits downward, unless `direction` says "up".
    For a system, the coverage is that of `species`, by default all but empty.
    """
    return call(ExitTimesExperiment, **locals())
