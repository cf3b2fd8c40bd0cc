"""Averages over time, with their errors, and what says that those cannot be trusted."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mlkmc.estimators.intervals import doublings_for, equally_spaced, interval_ends
from mlkmc.estimators.series import FREEDOM, counting_variance, time_average
from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import RATE, TIME, LatticeModel
from mlkmc.models.totals import Totals
from mlkmc.running.budget import Budget, OutOfBudget, were_stopped
from mlkmc.running.experiment import OCCURRENCES, Experiment, Labelled, Row, Variable
from mlkmc.running.stage import Stage

if TYPE_CHECKING:
    import xarray as xr

DRIFTING = ("coverage", "energy")
FEW_EVENTS = 20
CORRELATION_TIMES = 50  # below this many, the error bars fall short
_MOST_STATES, _SITES_AN_INTERVAL = 40, 2**16  # in each interval, where the energy needs them
_FEWEST_INTERVALS = 32  # for an error bar
_EVENTS_FOR_A_PACE, _UNKNOWN_PACE = 100, 1e6  # with fewer, it may be this many times the model's
AVERAGES_KEPT = "An average is over the time that was reached: averaged_share of what was asked."
Place = tuple[int, ...]


def add_frequencies(
    experiment: Experiment[Any], dims: tuple[str, ...], length: float
) -> dict[str, Variable]:
    """The variables that count events over a time, with what one event adds to each."""
    model, means = (
        experiment.model,
        {"frequency": Variable(("process",), "frequency per cell", RATE)},
    )
    one_event = model.mechanism.is_active / (length * math.prod(model.shape))
    resolutions = {"frequency": one_event}
    if gases := model.mechanism.gases:
        means["turnover"] = Variable(("gas",), "turnover frequency per cell", RATE)
        resolutions["turnover"] = (np.abs([*gases.values()]) * one_event).max(axis=1)
    for name, mean in means.items():
        experiment.add(name, mean._replace(dims=(*dims, *mean.dims)))
        experiment.add_resolution(name, resolutions[name], mean.dims)
    experiment.add("occurrences", OCCURRENCES._replace(dims=(*dims, "process")))
    return means


def add_averaged_share(experiment: Experiment[Any], dims: tuple[str, ...]) -> None:
    if experiment.options.has_budget:
        experiment.add("averaged_share", Variable(dims, "share of the time that was averaged over"))


def store_average(
    experiment: Experiment[Any], row: Row, name: str, series: Array, place: Place = ()
) -> Array:
    """Store a series' mean and its error. Returns the correlation times, in intervals."""
    mean, error, correlation_time = time_average(series)
    if resolution := experiment.constants.get(f"{name}_resolution"):
        share = row["averaged_share"][place] if experiment.options.has_budget else 1
        one_event = resolution.values / share
        error = np.sqrt(error**2 + counting_variance(one_event))
        # A few events show no correlation time, however they happen to lie.
        is_many = np.abs(series).sum(axis=0) > FEW_EVENTS * len(series) * one_event
        correlation_time = correlation_time * is_many
    elif name.endswith("coverage"):
        model = experiment.model
        gains = np.abs(model.mechanism.gains) > 0
        # What has seldom come or gone has no error that its own series could show.
        is_seldom = model.mechanism.is_active @ gains & (
            row["occurrences"][place] @ gains < FEW_EVENTS
        )
        error = np.where(model.by_species(is_seldom), np.nan, error)
    row[name][place], row[f"{name}_error"][place] = mean, error
    return np.where(np.isnan(error), 0, correlation_time)


class Averages:
    """Declares an experiment's averages along `dims`, and makes the stages that fill them."""

    def __init__(
        self,
        experiment: Experiment[Any],
        dims: tuple[str, ...],
        length: float,
        variants: Sequence[LatticeModel],
        coverage_alone: bool = False,
    ) -> None:
        self.experiment, self.length, model = experiment, length, experiment.model
        experiment.refuse_ramps()
        experiment.add_entropy(dims)
        add_averaged_share(experiment, dims)
        self.has_errors = not coverage_alone
        self.needs_states = not (
            coverage_alone or experiment.planner.follows_energy(experiment.options.chosen, variants)
        )
        observables = model.observables()
        wanted = ["coverage"] if coverage_alone else ["coverage", "energy", "site_coverage"]
        self.means = {
            name: Variable(each.dims, each.long_name, each.units)
            for name, each in observables.items()
            if name in wanted
        }
        if "entropy_rate" in experiment.variables:
            self.means["entropy_rate"] = experiment.variables["entropy_rate"]._replace(dims=())
        if self.has_errors:
            self.means |= add_frequencies(experiment, dims, length)
            experiment.add("correlation_time", Variable(dims, "longest correlation time", TIME))
        for name, mean in self.means.items():
            experiment.add(name, whole := mean._replace(dims=(*dims, *mean.dims)))
            experiment.variables[f"_{name}"] = mean._replace(dims=("_interval", *mean.dims))
            if self.has_errors:
                experiment.variables[f"{name}_error"] = whole.error(FREEDOM)
            if self.has_errors and name in DRIFTING:
                for end, text in (
                    ("drift", "{} of the first quarter, less that of the second half"),
                    ("drift_error", "standard error of the drift in {}"),
                ):
                    experiment.variables[f"{name}_{end}"] = whole._replace(
                        long_name=text.format(mean.long_name)
                    )
        experiment.coords["_interval"] = Labelled(range(0), "")  # the burn-in decides how many
        experiment.variables["_ends"] = Variable(("_interval",), "")
        experiment.variables["_first_energy"] = Variable((), "")

    def stages(
        self, burn_in: float, model: LatticeModel, place: Place = (), variant: int = 0
    ) -> list[Callable[[Row, Stage], None]]:
        """The burn-in and the run of one average."""
        return [
            partial(self._burn_in, burn_in, model, variant),
            partial(self._average, model, place, variant),
        ]

    def _burn_in(
        self, time: float, model: LatticeModel, variant: int, row: Row, stage: Stage
    ) -> None:
        if stage.number:
            stage.carry_on(variant)
        else:
            stage.start(0, variant)
        stage.run_to(self.experiment.goal(time))
        row["_ends"] = ends = self._ends(model, stage)
        for name in self.means:
            row[f"_{name}"] = np.zeros((len(ends), *row[f"_{name}"].shape[1:]))
        if "energy" in self.means and not self.needs_states:
            state = stage.sampler.sites.reshape(1, *model.stacked_shape)
            row["_first_energy"][()] = model.energy_per_site(state, np.zeros(1))[0]

    def _ends(self, model: LatticeModel, stage: Stage) -> Array:
        """Short intervals come first only if the budget may run out, since they change a sample."""
        options, run = self.experiment.options, stage.sampler.run
        if options.has_budget:
            is_known = run.events >= _EVENTS_FOR_A_PACE
            pace = run.events / run.time if is_known else _UNKNOWN_PACE * model.pace * model.sites
            if 2 * pace * options.duration > Budget.of(options).sure_events:
                return interval_ends(doublings_for(pace * self.length))
        return interval_ends(0) if self.has_errors else np.ones(1)

    def _integrals(self, model: LatticeModel, totals: Totals) -> dict[str, Array]:
        """Of each mean, from time 0 to each output."""
        by_kind = np.maximum(model.sites_by_kind, 1)[:, None]
        integrals = {
            "coverage": model.by_species(totals.count_integrals.sum(axis=1)) / model.sites,
            "site_coverage": totals.count_integrals / by_kind,
            "frequency": totals.occurrences / model.grid.cells,
            "entropy_rate": totals.entropy,
        }
        if not self.needs_states:
            integrals["energy"] = totals.energy_integral / model.sites
        if gases := model.mechanism.gases:
            integrals["turnover"] = integrals["frequency"] @ np.transpose([*gases.values()])
        return {name: each for name, each in integrals.items() if name in self.means}

    def _average(
        self, model: LatticeModel, place: Place, variant: int, row: Row, stage: Stage
    ) -> None:
        ends = self.length * row["_ends"]
        widths, states = np.diff(ends, prepend=0), np.ones(len(ends), int)
        if self.needs_states:
            most = max(min(_SITES_AN_INTERVAL // model.sites, _MOST_STATES), 1)
            states = np.ceil(model.pace * widths).clip(1, most).astype(int)
        interval_of, passed = np.repeat(np.arange(len(ends)), states), np.cumsum(states)
        to_come = passed[interval_of] - np.arange(1, passed[-1] + 1)  # in each output's interval
        steps = (widths / states)[interval_of]
        stage.carry_on(variant)
        goal = self.experiment.goal(ends[interval_of] - to_come * steps)
        try:
            for outputs, totals in stage.outputs(goal):
                intervals = interval_of[outputs]
                for name, integrals in self._integrals(model, totals).items():
                    row[f"_{name}"][intervals] = integrals  # the last output of each interval stays
                if self.needs_states:
                    energies = model.energy_per_site(totals.states, totals.time)
                    np.add.at(row["_energy"], intervals, energies * steps[outputs])
        except OutOfBudget:
            self._store(row, place, stage, int((passed <= stage.sampler.outputs).sum()))
            raise
        self._store(row, place, stage, len(ends))

    def _store(self, row: Row, place: Place, stage: Stage, reached: int) -> None:
        """The averages over as many intervals as were reached."""
        if "state" in row:
            self.experiment.store_states(row, (*place, ...), stage.sampler.sites)
        if not reached:
            return
        ends = row["_ends"][:reached]
        kept, share = equally_spaced(ends), ends[-1]
        interval, slowest = self.length * share / len(kept), 0.0
        if "averaged_share" in row:
            row["averaged_share"][place] = share
        if self.has_errors:
            cells = self.experiment.model.grid.cells
            row["occurrences"][place] = np.rint(row["_frequency"][reached - 1] * cells)
        has_errors = self.has_errors and len(kept) >= _FEWEST_INTERVALS
        for name in self.means:
            integrals, start = row[f"_{name}"], row["_first_energy"] * (name == "energy")
            if name == "energy" and self.needs_states:
                integrals = np.cumsum(integrals)
            series = np.diff(integrals[kept], axis=0, prepend=0) / interval + start
            if not has_errors:
                row[name][place] = series.mean(axis=0)
                continue
            slowest = max(slowest, store_average(self.experiment, row, name, series, place).max())
            if name in DRIFTING:
                row[f"{name}_drift"][place], row[f"{name}_drift_error"][place] = _drift(series)
        if has_errors:
            row["correlation_time"][place] = slowest * interval


def _drift(series: Array) -> tuple[Array, Array]:
    """The noise is that of the steps between late batches, which a trend hardly inflates."""
    batches = np.array([each.mean(axis=0) for each in np.array_split(series, 16)])
    early, late = batches[:4], batches[8:]
    variance = (np.diff(late, axis=0) ** 2).mean(axis=0) / 2
    error = np.sqrt(variance * (1 / len(early) + 1 / len(late)))
    return early.mean(axis=0) - late.mean(axis=0), error


def budget_warnings(result: xr.Dataset, key: str) -> list[str]:
    """What a stop has done to averages over the time `key`."""
    if not were_stopped(result):
        return []
    warnings, shares = [], result.averaged_share
    if shares.isnull().any():
        warnings.append(
            "Where the budget ran out before the end of a burn-in, there is no average; raise the "
            "budget, or shorten burn_in."
        )
    if "correlation_time" in result:  # which a very short run lacks
        ratios = (result.correlation_time / (shares * result.attrs[key])).fillna(1)
        if CORRELATION_TIMES * ratios.where(shares < 1, 0).median("sample").max() > 1:
            warnings.append(
                "That time is too short for a sample's own error bars; raise the budget, or go by "
                "the scatter of five or more samples."
            )
    return warnings


def error_warnings(result: xr.Dataset, key: str) -> list[str]:
    """Why the error bars of averages over the time `key` may be too small."""
    warnings, length = [], result.attrs[key]
    if not result.occurrences.any():
        return [
            "No event happened while it averaged. Either the lattice has come to a stop, or "
            f"{key} is too short."
        ]
    slowest = float(result.correlation_time.fillna(0).median("sample").max())
    if length < CORRELATION_TIMES * slowest:
        warnings.append(
            f"The run is too short for a sample's own error bars: its correlation time is "
            f"{slowest:.2g} or more. Raise {key} to {4 * CORRELATION_TIMES * slowest:.2g} or more, "
            "or go by the scatter of five or more samples."
        )
    return warnings
