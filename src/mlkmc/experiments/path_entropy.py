"""The logarithm of the likelihood ratio of whole paths, by Girsanov's formula for jumps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mlkmc.checks import InputError, NonNegative
from mlkmc.models.lattice_gas.energy import LATTICE
from mlkmc.models.lattice_gas.model import Model
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    TIME,
    Experiment,
    Labelled,
    Leg,
    Row,
    Variable,
    View,
    registered,
)
from mlkmc.running.options import Comparing, Times
from mlkmc.samplers.goal import Record
from mlkmc.samplers.lattice_gas.plan import two_level_plan
from mlkmc.theory.comparison import Comparison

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

    def nanoseconds_per_event(self, model: Model) -> float:
        return 70 + 50 * model.sites


@registered
class Run(Experiment[PathEntropy]):
    keywords = PathEntropy
    view = View(headline=("log_ratio", "start_log_ratio"), curves={"log_ratio": "time"})
    essential = ("log_ratio", "start_log_ratio")
    further = ("total_log_ratio",)

    def declare(self) -> None:
        if not isinstance(self.model, Model):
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
        model, given = self.gas, self.options
        self.comparison = Comparison(model, given.method, given.levels)
        self.plans = [two_level_plan(self.comparison.approximate)]
        self.records_states = True
        self.legs = [
            Leg(self.goal(given.burn_in), self._start),
            Leg(self.goal(given.times, each_event=True), self._follow, stream=None),
        ]
        from mlkmc.theory.master_equation import MasterEquation  # slow to import
        from mlkmc.theory.model_chain import MOST_SITES

        self.start_ratios = None
        if model.sites <= MOST_SITES and model.d0:
            approximate = MasterEquation(model, given.method, given.levels)
            self.start_ratios = approximate.stationary_log_ratio(MasterEquation(model))
        else:
            self.attrs["unavailable"] = (
                f"start_log_ratio needs d0 > 0 and at most {MOST_SITES} sites. Its mean is the "
                "stationary entropy, which information_loss gives for any size."
            )

    def _start(self, row: Row, _: slice, record: Record) -> None:
        state = row["_state"][:] = record.states.ravel()
        row["start_log_ratio"][()] = np.nan
        if self.start_ratios is not None:
            index = state @ 2 ** np.arange(len(state))
            row["start_log_ratio"][()] = self.start_ratios[index] / len(state)

    def _follow(self, row: Row, _: slice, record: Record) -> None:
        after = record.states
        before = np.concatenate([row["_state"].reshape(1, *after.shape[1:]), after[:-1]])
        difference = self.comparison.of(before)
        left = before > after
        # Two particles leave only in a reaction, whose rate the approximation keeps.
        jumps = (difference.error * left).sum(axis=LATTICE) * (left.sum(axis=LATTICE) == 1)
        waits = np.diff(record.time, prepend=row["_time"])
        sums = row["_sum"] + np.cumsum(jumps + waits * difference.missing_rate())

        times = self.legs[1].goal.times
        passed = (record.time[0] <= times) & (times <= record.time[-1])
        rows = np.searchsorted(record.time, times[passed])
        row["log_ratio"][passed] = sums[rows] / self.model.sites
        row["_state"][:], row["_time"][()], row["_sum"][()] = (
            after[-1].ravel(),
            record.time[-1],
            sums[-1],
        )

    @staticmethod
    def derive(result: xr.Dataset) -> dict[str, Labelled]:
        total = result.log_ratio + result.start_log_ratio
        return {"total_log_ratio": Labelled(total, "log likelihood ratio per site")}


@public(Run)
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
    workers: Workers = 1,
    progress: bool | None = None,
    checkpoint: File = None,
    checkpoint_seconds: float = 60.0,
) -> xr.Dataset:
    """The log likelihood ratio per site of `ml` or `cgmc` paths, against the exact process.

    The mean of `log_ratio(sample, time)` is the path entropy given the start. Every event costs
    an FFT of the lattice, so this is for small lattices; `information_loss` scales.
    """
    return call(Run, **locals())
