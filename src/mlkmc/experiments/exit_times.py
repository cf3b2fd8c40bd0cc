"""The first time at which the coverage reaches a threshold."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from mlkmc.checks import Fraction, Positive, one_of
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.start import (
    DIRECTIONS,
    AnyModel,
    counted_species,
    each_start,
    exit_counts,
    starting_count,
)
from mlkmc.models.system.records import Names
from mlkmc.models.system.system import System
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    OCCURRENCES,
    TIME,
    Conclusion,
    Experiment,
    Leg,
    Row,
    Variable,
    View,
    registered,
)
from mlkmc.running.options import Sampling

if TYPE_CHECKING:
    import xarray as xr


class ExitTimes(Sampling):
    """The first time at which the coverage reaches a threshold."""

    name = "exit_times"
    for_systems = ("species",)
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

    def nanoseconds_per_event(self, model: Model) -> float:
        return super().nanoseconds_per_event(model) / 3  # t_max is chosen well past most exits


@registered
class Run(Experiment[ExitTimes]):
    keywords = ExitTimes
    view = View(
        headline=("exit_time", "solved_mean", "censored", "entropy_rate"),
        curves={"density": "density_time"},
        density_of="exit_time",
    )

    essential = ("exit_time", "censored")

    def declare(self) -> None:
        given = self.options
        self.counted = counted_species(self.model, given.species)
        self.low, self.high = exit_counts(
            self.model, given.threshold, given.initial, given.direction, self.counted
        )
        self.attrs["direction"] = "up" if self.low < 0 else "down"
        counts = [starting_count(self.model, s, self.counted) for s in each_start(given.initial)]
        if past := sum(not self.low < count < self.high for count in counts):
            self.doubts.append(
                "The start is already at or past the threshold, so every time is 0."
                if past == len(counts)
                else f"{past:,} runs start at or past the threshold, so their times are 0."
            )
        self.add_entropy()
        self.variables |= {
            "exit_time": Variable((), "exit time", TIME),
            "censored": Variable((), "no exit before t_max", dtype=bool),
        }
        if isinstance(self.model, System):
            self.add_labels(self.model, "process")
            self.variables["occurrences"] = OCCURRENCES

    def prepare(self) -> None:
        self.use_method([self.model], records_states=False, counted=self.counted)
        goal = self.goal(self.options.t_max)._replace(low=self.low, high=self.high)
        self.legs = [Leg(goal, finish=self._note_exit)]

    def pilots(self) -> list[tuple[AnyModel, tuple[int, int]]]:
        return [(self.model, (self.low, self.high))]

    def _note_exit(self, row: Row, run: Any) -> None:
        censored = self.low < run["count"] < self.high
        row["censored"][()] = censored
        row["exit_time"][()] = np.nan if censored else run["time"]
        self.note_entropy(row, run)
        if "occurrences" in row:
            row["occurrences"][:] = run["occurrences"]

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        if censored := int(result.censored.sum()):
            doubt = (
                f"{censored} of {result.sizes['sample']} runs did not exit by t_max, "
                "so the mean of the others is too low; raise t_max, or run "
                "rare_exit_times if an exit is rare."
            )
            return Conclusion([doubt])
        return Conclusion()


@public(Run)
def exit_times(
    model: AnyModel,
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
    return call(Run, **locals())
