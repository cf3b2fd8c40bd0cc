"""The logarithm of the likelihood ratio of whole paths, by Girsanov's formula for jumps."""

import numpy as np

from mlkmc.model.energy import LATTICE
from mlkmc.running import options
from mlkmc.running.experiment import TIME, Experiment, Labelled, Leg, Row, Variable
from mlkmc.samplers.choice.plan import two_level_plan
from mlkmc.samplers.march import Record
from mlkmc.theory.comparison import Comparison


class PathEntropy(Experiment[options.PathEntropy]):
    def __post_init__(self) -> None:
        model, given = self.model, self.options
        self.comparison = Comparison(model, given.method, given.levels)
        self.plans = [two_level_plan(self.comparison.approximate)]
        self.records_states = True
        self.legs = [
            Leg(self.goal(given.burn_in), self._start),
            Leg(self.goal(given.times, each_event=True), self._follow, stream=None),
        ]
        self.coords |= {
            "time": Labelled(given.times, "length of the path", TIME),
            "_site": Labelled(np.arange(model.sites), ""),
        }
        self.variables |= {
            "log_ratio": Variable(("time",), "log likelihood ratio per site, given the start"),
            "start_log_ratio": Variable((), "log ratio per site of the start's probabilities"),
            "_state": Variable(("_site",), "", dtype=np.int8),
            "_time": Variable((), ""),
            "_sum": Variable((), ""),
        }
        from mlkmc.theory.master_equation import MOST_SITES, MasterEquation  # slow to import

        self.start_ratios = None
        if model.sites <= MOST_SITES and model.d0:
            approximate = MasterEquation(model, given.method, given.levels).stationary()
            self.start_ratios = np.log(approximate / MasterEquation(model).stationary())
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
