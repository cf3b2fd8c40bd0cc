"""Averages over time, with their errors, and what says that those cannot be trusted."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mlkmc.estimators.series import FREEDOM, counting_variance, time_average
from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import RATE, TIME, LatticeModel
from mlkmc.models.totals import Totals
from mlkmc.running.experiment import OCCURRENCES, Experiment, Labelled, Row, Variable
from mlkmc.running.stage import Stage

if TYPE_CHECKING:
    import xarray as xr

INTERVALS = 128
DRIFTING = ("coverage", "energy")
FEW_EVENTS = 20
CORRELATION_TIMES = 50  # below this many, the error bars fall short
_MOST_STATES, _SITES_AN_INTERVAL = 40, 2**16  # in each interval, where the energy needs them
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


def store_average(
    experiment: Experiment[Any], row: Row, name: str, series: Array, place: Place = ()
) -> Array:
    """Store a series' mean and its error. Returns the correlation times, in intervals."""
    mean, error, correlation_time = time_average(series)
    if resolution := experiment.constants.get(f"{name}_resolution"):
        error = np.sqrt(error**2 + counting_variance(resolution.values))
        # A few events show no correlation time, however they happen to lie.
        is_many = np.abs(series).sum(axis=0) > FEW_EVENTS * len(series) * resolution.values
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
        self.intervals, self.has_errors = 1 if coverage_alone else INTERVALS, not coverage_alone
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
        experiment.coords["_interval"] = Labelled(range(self.intervals), "")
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
        for name in self.means:
            row[f"_{name}"].fill(0)
        if "energy" in self.means and not self.needs_states:
            state = stage.sampler.sites.reshape(1, *model.stacked_shape)
            row["_first_energy"][()] = model.energy_per_site(state, np.zeros(1))[0]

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
        interval, states = self.length / self.intervals, 1
        if self.needs_states:
            states = (
                min(
                    math.ceil(model.pace * interval),
                    _SITES_AN_INTERVAL // model.sites,
                    _MOST_STATES,
                )
                or 1
            )
        times = self.length * (
            np.arange(1, self.intervals * states + 1) / (self.intervals * states)
        )
        stage.carry_on(variant)
        for outputs, totals in stage.outputs(self.experiment.goal(times)):
            intervals = np.arange(outputs.start, outputs.stop) // states
            for name, integrals in self._integrals(model, totals).items():
                row[f"_{name}"][intervals] = integrals  # the last output of each interval stays
            if self.needs_states:
                np.add.at(
                    row["_energy"],
                    intervals,
                    model.energy_per_site(totals.states, totals.time) / states,
                )
        if "state" in row:
            self.experiment.store_states(row, (*place, ...), stage.sampler.sites)
        if self.has_errors:
            row["occurrences"][place] = totals.occurrences[-1]
        self._store(row, place, interval)

    def _store(self, row: Row, place: Place, interval: float) -> None:
        slowest = 0.0
        for name in self.means:
            series = row[f"_{name}"]
            if name != "energy" or not self.needs_states:
                series = np.diff(series, axis=0, prepend=0) / interval + row["_first_energy"] * (
                    name == "energy"
                )
            if not self.has_errors:
                row[name][place] = series[0]
                continue
            slowest = max(slowest, store_average(self.experiment, row, name, series, place).max())
            if name in DRIFTING:
                row[f"{name}_drift"][place], row[f"{name}_drift_error"][place] = _drift(series)
        if self.has_errors:
            row["correlation_time"][place] = slowest * interval


def _drift(series: Array) -> tuple[Array, Array]:
    """The noise is that of the steps between late batches, which a trend hardly inflates."""
    batches = series.reshape(16, -1, *series.shape[1:]).mean(axis=1)
    early, late = batches[:4], batches[8:]
    variance = (np.diff(late, axis=0) ** 2).mean(axis=0) / 2
    error = np.sqrt(variance * (1 / len(early) + 1 / len(late)))
    return early.mean(axis=0) - late.mean(axis=0), error


def error_warnings(result: xr.Dataset, key: str) -> list[str]:
    """Why the error bars of averages over the time `key` may be too small."""
    warnings, length = [], result.attrs[key]
    if not result.occurrences.any():
        return [
            "No event happened while it averaged. Either the lattice has come to a stop, or "
            f"{key} is too short."
        ]
    slowest = float(result.correlation_time.median("sample").max())
    if length < CORRELATION_TIMES * slowest:
        warnings.append(
            f"The run is too short for a sample's own error bars: its correlation time is "
            f"{slowest:.2g} or more. Raise {key} to {4 * CORRELATION_TIMES * slowest:.2g} or more, "
            "or go by the scatter of five or more samples."
        )
    return warnings
