"""The entropy rates and the stationary entropy between an approximation and the exact process.

The stationary entropy is an integral along H(s) = H~ + s (H - H~), from s = 0 to 1, of
(1 - s) times the variance of beta (H - H~). Unlike an average of exponentials, it stays accurate
on a large lattice.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import scipy

from mlkmc.checks import NonNegative, Positive
from mlkmc.estimators.series import ENOUGH_SAMPLES, WINDOW, mean_with_error, variance_with_error
from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import TIME, LatticeModel
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    Conclusion,
    Experiment,
    Labelled,
    Row,
    Variable,
    registered,
)
from mlkmc.running.options import Comparing
from mlkmc.running.stage import Stage
from mlkmc.running.view import Shown, View
from mlkmc.samplers.goal import Needs
from mlkmc.theory.comparison import comparison_for

if TYPE_CHECKING:
    import xarray as xr

ESTIMATES = {
    "entropy_rate": ("a posteriori entropy rate per site", "1/time"),
    "entropy_rate_forward": ("forward entropy rate per site", "1/time"),
    "stationary_entropy": ("stationary entropy per site", "1"),
    "path_entropy": ("path entropy per site over the horizon", "1"),
}
_CORRELATION_TIMES = 50
_OTHER_PHASE = 0.2  # a difference in coverage
_FEWEST_STATES = 64


class InformationLoss(Comparing):
    """The relative entropies between an approximation and the exact process."""

    name = "information_loss"
    burn_in: NonNegative
    """The time to let pass before averaging."""
    t_max: Positive
    """The time to average over, after the burn-in."""
    horizon: NonNegative | None = None
    """The length of the paths whose entropy is given. Left out, it is t_max."""
    stationary: bool = True
    """Whether to give the stationary entropy, which doubles the cost."""

    @property
    def duration(self) -> float:
        return (4 if self.stationary else 2) * (self.burn_in + self.t_max)

    def analysed_states(self, model: LatticeModel) -> int:
        return int(6 * self.duration * model.pace)


def _quadrature() -> tuple[Array, Array]:
    """Lobatto's four nodes for the weight 1 - s, ends first: exact up to the fifth degree."""
    nodes = np.append([0, 1], (scipy.special.roots_jacobi(2, 2, 1)[0] + 1) / 2)
    moments = [1 / ((degree + 1) * (degree + 2)) for degree in range(4)]
    return nodes, np.linalg.solve(np.vander(nodes, increasing=True).T, moments)


@registered
class InformationLossExperiment(Experiment[InformationLoss]):
    keywords = InformationLoss
    view = View(
        {
            "entropy_rate": Shown(),
            "entropy_rate_forward": Shown(),
            "entropy_rate_bound": Shown(against_sweep=False),
            "stationary_entropy": Shown(),
            "stationary_entropy_bound": Shown(against_sweep=False),
        }
    )
    further = ("delta",)
    judged = ("coverage", "coverage_error", "coverage_exact", "drift")
    what_is_kept = (
        "The approximation runs first, then the exact process, and then those for the stationary "
        "entropy; what rests on a run that was not finished is NaN."
    )

    def declare(self) -> None:
        self.refuse_ramps()
        each = self.model.species_dims
        for name, dims in (("_rate", ()), ("_energy", ()), ("_coverage", each)):
            self.variables[name] = Variable(("_run", "_state", *dims), "")
        for name, (long_name, units) in ESTIMATES.items():
            self.variables[name] = Variable((), long_name, units)
            self.variables[f"{name}_error"] = Variable((), f"standard error of {name}", units)
        self.add("coverage", Variable(each, "mean coverage of the approximation"))
        self.variables |= {
            "coverage_error": Variable(each, "standard error of coverage"),
            "coverage_exact": Variable(each, "mean coverage of the exact process"),
            "drift": Variable(each, "coverage of the first quarter minus that of the rest"),
            "correlation_time": Variable((), "longest integrated correlation time", TIME),
        }

    def prepare(self) -> None:
        model, given = self.model, self.options
        self.comparison = comparison_for(model)(model, given.method, given.levels)
        self.horizon = given.t_max if given.horizon is None else given.horizon
        self.is_stationary = given.stationary and self.comparison.is_balanced
        if not self.comparison.is_balanced:
            cause = self.comparison.imbalance
            self.attrs["unavailable"] = (
                f"{cause} breaks detailed balance, so the stationary measure is unknown: there "
                "is no stationary entropy, no path entropy, and no bound on either."
            )
        nodes, self.weights = _quadrature()
        shares = nodes if self.is_stationary else nodes[:2]
        self.blueprints = [
            self.planner.mixed(given.chosen, each, Needs(states=True)) for each in shares
        ]
        states = math.ceil(2 * model.pace * given.t_max)
        states = min(max(states, _FEWEST_STATES), self.comparison.most_states)
        self.interval = given.t_max / states
        self.span = self.goal(given.burn_in + self.interval * np.arange(1, states + 1))
        self.stages = [self._measure] * len(shares)
        self.coords |= {"_run": Labelled(shares, ""), "_state": Labelled(self.span.times, "")}
        self._add_bounds()

    def _add_bounds(self) -> None:
        bounds = self.comparison.bounds
        path = self.horizon * bounds.entropy_rate + bounds.stationary_entropy
        values = (bounds.entropy_rate, bounds.entropy_rate, bounds.stationary_entropy, path)
        for (name, (_, units)), value in zip(ESTIMATES.items(), values, strict=True):
            self.constants[f"{name}_bound"] = Labelled(value, f"a priori bound on {name}", units)
        self.constants["delta"] = Labelled(bounds.delta, "largest error of beta U")

    def _measure(self, row: Row, stage: Stage) -> None:
        run, coverage = stage.number, self.model.observables()["coverage"]
        stage.use(run)
        stage.start(run)
        for outputs, totals in stage.outputs(self.span):
            difference = self.comparison.of(totals.states, totals.time)
            row["_coverage"][run, outputs] = coverage.measure(totals)
            row["_energy"][run, outputs] = difference.energy
            if run == 0:
                row["_rate"][run, outputs] = difference.entropy_rate()
            elif run == 1:
                row["_rate"][run, outputs] = difference.entropy_rate_forward()

    def cut_short(self, row: Row, stage: Stage) -> None:
        for name in ("_rate", "_energy", "_coverage"):
            row[name][stage.number :] = np.nan
        self.finish(row)

    def finish(self, row: Row) -> None:
        series = {
            "entropy_rate": row["_rate"][0],
            "entropy_rate_forward": row["_rate"][1],
            "coverage": row["_coverage"][0],
        }
        slowest = np.nan
        for name, values in series.items():
            for at in np.ndindex(row[name].shape):
                row[name][at], row[f"{name}_error"][at], steps = mean_with_error(values[:, *at])
                slowest = np.fmax(slowest, steps)
        row["correlation_time"][()] = slowest * self.interval
        row["coverage_exact"][()] = row["_coverage"][1].mean(axis=0)
        early, late = np.split(series["coverage"], [len(series["coverage"]) // 4])
        row["drift"][()] = early.mean(axis=0) - late.mean(axis=0)

        entropy = error = np.nan
        if self.is_stationary:
            variances, errors = np.transpose([variance_with_error(each) for each in row["_energy"]])
            entropy = self.weights @ variances / self.model.sites
            error = np.linalg.norm(self.weights * errors) / self.model.sites
        row["stationary_entropy"][()], row["stationary_entropy_error"][()] = entropy, error
        row["path_entropy"][()] = self.horizon * row["entropy_rate"] + entropy
        # The two terms share a run, so their errors are added outright.
        row["path_entropy_error"][()] = self.horizon * row["entropy_rate_error"] + error

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        return Conclusion(_warnings(result), _pooled(result))


def _pooled(result: xr.Dataset) -> dict[str, Labelled]:
    samples, pooled = result.sizes["sample"], {}
    for name, (_, units) in ESTIMATES.items():
        values = result[name].values
        if samples >= ENOUGH_SAMPLES:
            error, freedom = values.std(ddof=1) / np.sqrt(samples), samples - 1.0
        else:
            error = np.linalg.norm(result[f"{name}_error"].values) / samples
            windows = result.attrs["t_max"] / (2 * WINDOW * result.correlation_time.values)
            freedom = max(windows.sum(), 1)
        margin = scipy.special.stdtrit(freedom, 0.975) * error
        for suffix, value, meaning in (
            ("mean", values.mean(), "mean over samples"),
            ("stderr", error, "standard error of the mean"),
            ("low", values.mean() - margin, "lower end of the 95% interval"),
            ("high", values.mean() + margin, "upper end of the 95% interval"),
        ):
            pooled[f"{name}_{suffix}"] = Labelled(value, f"{meaning} of {name}", units)
    return pooled


def _warnings(result: xr.Dataset) -> list[str]:
    warnings = []
    slowest = float(result.correlation_time.mean())
    if result.attrs["t_max"] < _CORRELATION_TIMES * slowest:
        warnings.append(
            f"The run is too short: its correlation time is {slowest:.2g} or more; raise t_max to "
            f"at least {2 * _CORRELATION_TIMES * slowest:.0f}."
        )
    if not result.entropy_rate.any() and result.delta > 0:
        warnings.append("The run is too short: it saw no particle that can leave; raise t_max.")
    for species in range(result.sizes.get("species", 1)):
        if unsettled := _unsettled(result.isel(species=species, missing_dims="ignore")):
            return warnings + unsettled
    return warnings


def _unsettled(result: xr.Dataset) -> list[str]:
    warnings, samples = [], result.sizes["sample"]
    noise = float(np.sqrt((result.coverage_error**2).mean()))
    drift = float(result.drift.mean())
    # The mean of a quarter, less that of the rest, has 2.3 times the error of the whole.
    if abs(drift) > 4 * 2.3 * noise / np.sqrt(samples) + 1e-12:
        warnings.append(f"The coverage is still drifting, by {-drift:+.2g}; raise burn_in.")
    if samples > 1 and float(result.coverage.std(ddof=1)) > 4 * noise + 1e-12:
        low, high = float(result.coverage.min()), float(result.coverage.max())
        warnings.append(
            f"The samples sit in different metastable states, with coverages from {low:.2f} to "
            f"{high:.2f}; set initial inside one of them, or raise burn_in."
        )
    elif float(np.abs(result.coverage - result.coverage_exact).mean()) > _OTHER_PHASE:
        warnings.append(
            "The approximation and the exact process sit in different metastable states, so the "
            "stationary entropy is unreliable; use a smaller q, or set initial."
        )
    return warnings


@public(InformationLossExperiment)
def information_loss(
    model: LatticeModel,
    *,
    burn_in: float,
    t_max: float,
    horizon: float | None = None,
    stationary: bool = True,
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
    """The relative entropies per site of `ml` or `cgmc`, averaged over `t_max` after `burn_in`.

    The result has `entropy_rate`, `entropy_rate_forward`, `stationary_entropy` and, over the time
    `horizon`, `path_entropy` for each sample. Each has a `_bound`, and a `_mean` with `_stderr`
    and a 95% interval from `_low` to `_high`. A ResultWarning says if the run cannot be trusted.
    """
    return call(InformationLossExperiment, **locals())
