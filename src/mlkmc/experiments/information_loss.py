"""The entropy rates and the stationary entropy between an approximation and the exact process.

The stationary entropy is an integral along H(s) = H~ + s (H - H~), from s = 0 to 1, of
(1 - s) times the variance of beta (H - H~). Unlike an average of exponentials, it stays accurate
on a large lattice.
"""

import math
from functools import partial

import numpy as np
import scipy

from mlkmc.model.splitting import mixture
from mlkmc.model.stencil import Array
from mlkmc.running import options
from mlkmc.running.conclusions import ESTIMATES
from mlkmc.running.experiment import TIME, Experiment, Labelled, Leg, Row, Variable
from mlkmc.running.series import mean_with_error, variance_with_error
from mlkmc.samplers.choice.plan import make_plan, two_level_plan
from mlkmc.samplers.march import Record
from mlkmc.theory.comparison import Comparison

_FEWEST_STATES, _MOST_STATES = 64, 2**16


def _quadrature() -> tuple[Array, Array]:
    """Lobatto's four nodes for the weight 1 - s, ends first: exact up to the fifth degree."""
    nodes = np.append([0, 1], (scipy.special.roots_jacobi(2, 2, 1)[0] + 1) / 2)
    moments = [1 / ((degree + 1) * (degree + 2)) for degree in range(4)]
    return nodes, np.linalg.solve(np.vander(nodes, increasing=True).T, moments)


class InformationLoss(Experiment[options.InformationLoss]):
    def __post_init__(self) -> None:
        model, given = self.model, self.options
        self.comparison = Comparison(model, given.method, given.levels)
        self.records_states = True
        self.horizon = given.t_max if given.horizon is None else given.horizon
        self.is_stationary = given.stationary and not model.reaction
        if model.reaction:
            self.attrs["unavailable"] = (
                "A reaction breaks detailed balance, so the stationary measure is unknown: there "
                "is no stationary entropy, no path entropy, and no bound on either."
            )
        approximate, exact = self.comparison.approximate, make_plan(model, "ml_exact")
        self.plans = [two_level_plan(approximate), exact]
        nodes, self.weights = _quadrature()
        if self.is_stationary:
            between = (mixture(approximate, exact.process, share) for share in nodes[2:])
            self.plans += [two_level_plan(process, "null_event") for process in between]

        pace = max(model.d0, model.reaction) or model.diffusion
        states = min(max(math.ceil(2 * pace * given.t_max), _FEWEST_STATES), _MOST_STATES)
        self.interval = given.t_max / states
        goal = self.goal(given.burn_in + self.interval * np.arange(1, states + 1))
        runs = range(len(self.plans))
        self.legs = [
            Leg(goal, partial(self._measure, run), sampler=run, stream=run) for run in runs
        ]
        self.coords |= {"_run": Labelled(runs, ""), "_state": Labelled(goal.times, "")}
        self._declare_variables()

    def _declare_variables(self) -> None:
        for name in ("_rate", "_energy", "_coverage"):
            self.variables[name] = Variable(("_run", "_state"), "")
        for name, (long_name, units) in ESTIMATES.items():
            self.variables[name] = Variable((), long_name, units)
            self.variables[f"{name}_error"] = Variable((), f"standard error of {name}", units)
        self.variables |= {
            "coverage": Variable((), "mean coverage of the approximation"),
            "coverage_error": Variable((), "standard error of coverage"),
            "coverage_exact": Variable((), "mean coverage of the exact process"),
            "drift": Variable((), "coverage of the first quarter minus that of the rest"),
            "correlation_time": Variable((), "longest integrated correlation time", TIME),
        }
        bounds = self.comparison.bounds
        path = self.horizon * bounds.entropy_rate + bounds.stationary_entropy
        values = (bounds.entropy_rate, bounds.entropy_rate, bounds.stationary_entropy, path)
        for (name, (_, units)), value in zip(ESTIMATES.items(), values, strict=True):
            self.constants[f"{name}_bound"] = Labelled(value, f"a priori bound on {name}", units)
        self.constants["delta"] = Labelled(bounds.delta, "largest error of beta U")

    def _measure(self, run: int, row: Row, outputs: slice, record: Record) -> None:
        difference = self.comparison.of(record.states)
        row["_coverage"][run, outputs] = record.particles / self.model.sites
        row["_energy"][run, outputs] = difference.energy
        if run == 0:
            row["_rate"][run, outputs] = difference.entropy_rate()
        elif run == 1:
            row["_rate"][run, outputs] = difference.entropy_rate_forward()

    def finish(self, row: Row) -> None:
        series = {
            "entropy_rate": row["_rate"][0],
            "entropy_rate_forward": row["_rate"][1],
            "coverage": row["_coverage"][0],
        }
        slowest = 0.0
        for name, values in series.items():
            row[name][()], row[f"{name}_error"][()], steps = mean_with_error(values)
            slowest = max(slowest, steps)
        row["correlation_time"][()] = slowest * self.interval
        row["coverage_exact"][()] = row["_coverage"][1].mean()
        early, late = np.split(series["coverage"], [len(series["coverage"]) // 4])
        row["drift"][()] = early.mean() - late.mean()

        entropy = error = np.nan
        if self.is_stationary:
            variances, errors = np.transpose([variance_with_error(each) for each in row["_energy"]])
            entropy = self.weights @ variances / self.model.sites
            error = np.linalg.norm(self.weights * errors) / self.model.sites
        row["stationary_entropy"][()], row["stationary_entropy_error"][()] = entropy, error
        row["path_entropy"][()] = self.horizon * row["entropy_rate"] + entropy
        # The two terms share a run, so their errors are added outright.
        row["path_entropy_error"][()] = self.horizon * row["entropy_rate_error"] + error
