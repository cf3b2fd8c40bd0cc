"""Averages over time, with their errors, and what says that those cannot be trusted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mlkmc.estimators import outcomes
from mlkmc.estimators.intervals import doublings_for, equally_spaced, interval_ends
from mlkmc.estimators.judge import Aim, Finding
from mlkmc.estimators.meter import CORRELATION_TIMES, Average, Gauges, Meter, one_event
from mlkmc.estimators.search import Search
from mlkmc.estimators.selectivity import Selectivity
from mlkmc.estimators.series import FREEDOM
from mlkmc.estimators.slowing import add_scale, scale_by_step, start_slowing
from mlkmc.estimators.structure import Measure
from mlkmc.estimators.watch import Watch
from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import RATE, TIME, LatticeModel
from mlkmc.running.budget import Budget, OutOfBudget, were_stopped
from mlkmc.running.experiment import OCCURRENCES, Experiment, Labelled, Row, Variable
from mlkmc.running.stage import Stage
from mlkmc.samplers.goal import Needs

if TYPE_CHECKING:
    import xarray as xr

DRIFTING = ("coverage", "energy")
_EVENTS_FOR_A_PACE, _UNKNOWN_PACE = 100, 1e6  # with fewer, it may be this many times the model's
AVERAGES_KEPT = "An average is over the time that was reached."
Place = tuple[int, ...]


def add_frequencies(
    experiment: Experiment[Any], dims: tuple[str, ...], length: float
) -> dict[str, Variable]:
    """The variables that count events over a time, with what one event adds to each."""
    means = {"frequency": Variable(("process",), "frequency per cell", RATE)}
    if experiment.model.mechanism.gases:
        means["turnover"] = Variable(("gas",), "turnover frequency per cell", RATE)
    for name, resolution in one_event(experiment.model).items():
        experiment.add(name, means[name]._replace(dims=(*dims, *means[name].dims)))
        experiment.add_resolution(name, resolution / length, means[name].dims)
    experiment.add("occurrences", OCCURRENCES._replace(dims=(*dims, "process")))
    return means


def add_averaged_share(experiment: Experiment[Any], dims: tuple[str, ...]) -> None:
    if experiment.options.has_budget:
        experiment.add("averaged_share", Variable(dims, "share of the time that was averaged over"))


class Averages:
    """Declares an experiment's averages along `dims`, and makes the stages that fill them.

    They are over the time `length`, or else to the options' precision.
    """

    def __init__(
        self,
        experiment: Experiment[Any],
        dims: tuple[str, ...],
        length: float | None,
        variants: Sequence[LatticeModel],
        coverage_alone: bool = False,
    ) -> None:
        self.experiment, self.length, self.variants = experiment, length, variants
        given = experiment.options
        experiment.refuse_ramps()
        experiment.add_entropy(dims)
        if length:
            add_averaged_share(experiment, dims)
        else:
            experiment.add("averaged_time", Variable(dims, "time that was averaged over", TIME))
        self.has_errors = not coverage_alone
        self.energy_from_states = not (
            coverage_alone or experiment.planner.follows_energy(given.chosen, variants)
        )
        self.aim = Aim(
            given.accelerate, getattr(given, "precision", None), length, given.has_budget
        )
        self.searches = bool(self.aim.accelerate or self.aim.precision)
        self.on_finding: Callable[[Row, Finding], None] = lambda row, finding: None
        self.dims, self.measures, self.further = dims, list[Measure](), list[str]()
        self.selectivity: Selectivity | None = None
        self.means = self._means(dims)
        for name, mean in self.means.items():
            self._declare(name, mean._replace(dims=(*dims, *mean.dims)))
        if self.searches:
            experiment.variables |= {
                k: v._replace(dims=dims) for k, v in outcomes.VARIABLES.items()
            }
            add_scale(experiment, dims)
        experiment.coords["_interval"] = Labelled(range(0), "")  # the burn-in decides how many
        for name in ("_ends", "_table"):
            experiment.variables[name] = Variable(("_interval",), "")
        experiment.variables |= dict.fromkeys(("_first_energy", "_pace"), Variable((), ""))

    def add(self, means: dict[str, Variable]) -> None:
        """Declare further averages, which the meter or one of `measures` gives."""
        self.further += [name for name in means if name not in self.means]
        self.means |= means
        for name, mean in means.items():
            self._declare(name, mean._replace(dims=(*self.dims, *mean.dims)))

    def watch(self, model: LatticeModel) -> Watch:
        """It refuses an unknown name."""
        return Watch(model, getattr(self.experiment.options, "watch", None), self.further)

    def _means(self, dims: tuple[str, ...]) -> dict[str, Variable]:
        experiment, model = self.experiment, self.experiment.model
        wanted = ["coverage", "energy", "site_coverage"] if self.has_errors else ["coverage"]
        means = {
            name: Variable(each.dims, each.long_name, each.units)
            for name, each in model.observables().items()
            if name in wanted
        }
        if "entropy_rate" in experiment.variables:
            means["entropy_rate"] = experiment.variables["entropy_rate"]._replace(dims=())
        if self.has_errors:
            means |= add_frequencies(experiment, dims, self.length or 1)
            experiment.add("correlation_time", Variable(dims, "longest correlation time", TIME))
        if self.has_errors and model.species_dims:
            means["expected_frequency"] = Variable(("process",), "total rate per cell", RATE)
        return means

    def _declare(self, name: str, mean: Variable) -> None:
        self.experiment.add(name, mean)
        texts = {}
        if self.aim.accelerate is True:
            texts["correction"] = "what was added to the {} for slowed steps"
            texts["bias"] = "part of the error of the {} that is doubt about its correction"
        if self.has_errors:
            self.experiment.variables[f"{name}_error"] = mean.error(FREEDOM)
        if self.has_errors and name in DRIFTING:
            texts["drift"] = "{} of the first quarter, less that of the second half"
            texts["drift_error"] = "standard error of the drift in {}"
        for end, text in texts.items():
            variable = mean._replace(long_name=text.format(mean.long_name))
            self.experiment.variables[f"{name}_{end}"] = variable

    def needs(self, keeps_sites: bool) -> Needs:
        return Needs(
            self.energy_from_states or bool(self.measures),
            keeps_sites,
            rate_integrals="expected_frequency" in self.means,
            channels=self.searches,
        )

    def stages(
        self, burn_in: float | None, place: Place = (), variant: int = 0
    ) -> list[Callable[[Row, Stage], None]]:
        """The burn-in and the run of one average."""
        gauges = self.means, self.energy_from_states, self.searches, self.measures, self.selectivity
        meter = Meter(self.variants[variant], Gauges(*gauges))
        run = partial(self._search if self.searches else self._average, meter, place, variant)
        return [run] if burn_in is None else [partial(self._burn_in, burn_in, meter, variant), run]

    def _burn_in(self, time: float, meter: Meter, variant: int, row: Row, stage: Stage) -> None:
        if stage.number:
            stage.carry_on(variant)
        else:
            stage.start(0, variant)
        start_slowing(stage, self.aim.accelerate)
        stage.run_to(self.experiment.goal(time))
        if not self.searches:
            row["_ends"] = ends = self._ends(meter.model, stage)
            row["_table"] = np.zeros((len(ends), meter.columns))
            row["_first_energy"][()] = meter.first_energy(stage)
            run = stage.sampler.run
            row["_pace"][()] = run.events / time if run.events >= _EVENTS_FOR_A_PACE else 0

    def _ends(self, model: LatticeModel, stage: Stage) -> Array:
        """Short intervals come first only if the budget may run out, since they change a sample."""
        options, run = self.experiment.options, stage.sampler.run
        if options.has_budget and self.length:
            is_known = run.events >= _EVENTS_FOR_A_PACE
            pace = run.events / run.time if is_known else _UNKNOWN_PACE * model.pace * model.sites
            if 2 * pace * options.duration > Budget.of(options).sure_events:
                return interval_ends(doublings_for(pace * self.length))
        return interval_ends(0) if self.has_errors else np.ones(1)

    def _average(self, meter: Meter, place: Place, variant: int, row: Row, stage: Stage) -> None:
        ends, pace = self.length * row["_ends"], float(row["_pace"])
        stage.carry_on(variant)
        try:
            meter.record(stage, ends, row["_table"], pace)
        except OutOfBudget:
            self._store_reached(meter, row, place, stage, ends[: meter.reached(stage, ends, pace)])
            raise
        self._store_reached(meter, row, place, stage, ends)

    def _store_reached(
        self, meter: Meter, row: Row, place: Place, stage: Stage, ends: Array
    ) -> None:
        self._store_state(row, place, stage.sampler.sites)
        if not len(ends):
            return
        kept = equally_spaced(row["_ends"][: len(ends)])
        integrals = meter.by_interval(
            row["_table"][: len(ends)], ends, kept, float(row["_first_energy"])
        )
        averages = meter.averages(integrals, ends[-1] / len(kept), has_errors=self.has_errors)
        self._store(row, place, averages, meter.occurrences(integrals), ends[-1])

    def _store_state(self, row: Row, place: Place, sites: Array) -> None:
        if "state" in row:
            self.experiment.store_states(row, (*place, ...), sites)

    def _store(
        self, row: Row, place: Place, averages: dict[str, Average], occurrences: Array, time: float
    ) -> None:
        found = {
            "averaged_time": time,
            "averaged_share": time / (self.length or 1),
            "occurrences": occurrences,
            "correlation_time": np.max([each.correlation_time.max() for each in averages.values()]),
        }
        for name, average in averages.items():
            found |= {f"{name}_{end}": part for end, part in average._asdict().items()}
            found[name] = average.value
        for name in found.keys() & row.keys():
            row[name][place] = found[name]

    def _search(self, meter: Meter, place: Place, variant: int, row: Row, stage: Stage) -> None:
        watch, keep = self.watch(meter.model), partial(self._store_finding, row, place)

        def start() -> None:
            row["outcome"][place], row["other_state"][place] = outcomes.Outcome.UNSETTLED, -1
            row["building_up"][place] = -1
            if not stage.number:
                stage.start(0, variant)

        row["other_state"][place] = Search(stage, meter, watch, self.aim, variant, keep).run(start)

    def _store_finding(self, row: Row, place: Place, finding: Finding) -> None:
        reading = finding.reading
        self._store(row, place, reading.averages, reading.occurrences, reading.time)
        self._store_state(row, place, finding.sites)
        row["outcome"][place], row["no_turnover"][place] = finding.outcome, finding.has_no_turnover
        row["relative_error"][place] = finding.relative_error
        if self.aim.precision:
            row["building_up"][place] = outcomes.building_up(self.experiment.model, reading)
        if "scale" in row:
            row["scale"][place] = scale_by_step(self.experiment.model, reading.scale)
        self.on_finding(row, finding)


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
