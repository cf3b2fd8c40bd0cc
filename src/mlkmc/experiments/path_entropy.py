"""The logarithm of the likelihood ratio of whole paths, by Girsanov's formula for jumps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mlkmc.checks import InputError, NonNegative
from mlkmc.models.lattice_gas.energy import LATTICE
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.protocol import TIME, LatticeModel
from mlkmc.models.totals import Totals
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    Experiment,
    Labelled,
    Row,
    Variable,
    registered,
)
from mlkmc.running.options import Comparing, Times
from mlkmc.running.stage import Stage
from mlkmc.running.view import Shown, View
from mlkmc.samplers.goal import Needs
from mlkmc.theory.comparison import comparison_for

if TYPE_CHECKING:
    import xarray as xr


class PathEntropy(Comparing):
    """The likelihood ratio of an approximation's paths against the exact process."""

    name = "path_entropy"
    shaping = ("times",)
    burn_in: NonNegative
    """The time to let pass before the path starts."""
    times: Times
    """The lengths of path."""

    @property
    def duration(self) -> float:
        return self.burn_in + self.times[-1]

    def analysed_states(self, model: LatticeModel) -> int:
        return int(2 * model.sites * model.pace * self.duration)  # one after each event


@registered
class PathEntropyExperiment(Experiment[PathEntropy]):
    keywords = PathEntropy
    view = View({"log_ratio": Shown("time"), "start_log_ratio": Shown()})
    essential = ("log_ratio", "start_log_ratio")
    further = ("total_log_ratio",)

    def declare(self) -> None:
        if not comparison_for(self.model).follows_paths:
            raise InputError("takes no system; information_loss does", "experiment")
        self.coords |= {
            "time": Labelled(self.options.times, "length of the path", TIME),
            "_site": Labelled(range(self.model.sites), ""),
        }
        self.variables |= {
            "log_ratio": Variable(("time",), "log likelihood ratio per site, given the start"),
            "start_log_ratio": Variable((), "log ratio per site of the start's probabilities"),
            "_state": Variable(("_site",), "", dtype=np.int8),
            "_time": Variable((), ""),
            "_sum": Variable((), ""),
        }

    def prepare(self) -> None:
        model, given = self.model, self.options
        self.comparison = comparison_for(model)(model, given.method, given.levels)
        self.blueprints = [self.planner.mixed(given.chosen, 0, Needs(states=True))]
        self.stages = [self._start, self._follow]
        from mlkmc.theory.master_equation import MasterEquation  # slow to import
        from mlkmc.theory.model_chain import MOST_SITES

        self.start_ratios = None
        if model.sites <= MOST_SITES and model.mechanism.is_active[0]:
            approximate = MasterEquation(model, given.method, given.levels)
            self.start_ratios = approximate.stationary_log_ratio(MasterEquation(model))
        else:
            self.attrs["unavailable"] = (
                f"start_log_ratio needs d0 > 0 and at most {MOST_SITES} sites. Its mean is the "
                "stationary entropy, which information_loss gives for any size."
            )

    def _start(self, row: Row, stage: Stage) -> None:
        stage.start(0)
        state = row["_state"][:] = stage.run_to(self.goal(self.options.burn_in)).states.ravel()
        row["start_log_ratio"][()] = np.nan
        if self.start_ratios is not None:
            index = state @ 2 ** np.arange(len(state))
            row["start_log_ratio"][()] = self.start_ratios[index] / len(state)

    def _follow(self, row: Row, stage: Stage) -> None:
        stage.carry_on()
        for _, totals in stage.outputs(self.goal(self.options.times, each_event=True)):
            self._add_events(row, totals)

    def _add_events(self, row: Row, totals: Totals) -> None:
        after = totals.states
        before = np.concatenate([row["_state"].reshape(1, *after.shape[1:]), after[:-1]])
        difference = self.comparison.of(before)
        left = before > after
        # Two particles leave only in a reaction, whose rate the approximation keeps.
        jumps = (difference.error * left).sum(axis=LATTICE) * (left.sum(axis=LATTICE) == 1)
        waits = np.diff(totals.time, prepend=row["_time"])
        sums = row["_sum"] + np.cumsum(jumps + waits * difference.missing_rate())

        times = np.array(self.options.times)
        passed = (totals.time[0] <= times) & (times <= totals.time[-1])
        rows = np.searchsorted(totals.time, times[passed])
        row["log_ratio"][passed] = sums[rows] / self.model.sites
        row["_state"][:], row["_time"][()], row["_sum"][()] = (
            after[-1].ravel(),
            totals.time[-1],
            sums[-1],
        )

    @staticmethod
    def derive(result: xr.Dataset) -> dict[str, Labelled]:
        total = result.log_ratio + result.start_log_ratio
        return {"total_log_ratio": Labelled(total, "log likelihood ratio per site")}


@public(PathEntropyExperiment)
def path_entropy(
    model: Model,
    *,
    burn_in: float,
    times: ArrayLike,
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
    """The log likelihood ratio per site of `ml` or `cgmc` paths, against the exact process.

    The mean of `log_ratio(sample, time)` is the path entropy given the start. Every event costs
    an FFT of the lattice, so this is for small lattices; `information_loss` scales.
    """
    return call(PathEntropyExperiment, **locals())
