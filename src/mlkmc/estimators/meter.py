"""From a run to a table of integrals over intervals of time, and from that to averages."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from mlkmc.estimators.selectivity import Selectivity
from mlkmc.estimators.series import counting_variance, pseudovalues, time_average
from mlkmc.estimators.structure import Measure
from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.totals import Totals
from mlkmc.running.stage import Stage
from mlkmc.samplers.goal import MOST_ATTEMPTS, Goal

FEW_EVENTS = 20
CORRELATION_TIMES = 50  # in a run of fewer, the error bars fall short
FEWEST_INTERVALS = 32  # for an error bar
_MOST_STATES, _SITES_AN_INTERVAL = 40, 2**16  # in each interval, where the energy needs them
_MOST_MEASURED = 64  # states in each interval
_ROUNDING = 1e-14
_NEVER_WARN = ("heat_capacity", "selectivity", "net_frequency", "cluster_density")


class Average(NamedTuple):
    value: Array
    error: Array
    correlation_time: Array
    drift: Array  # the first quarter, less the second half
    drift_error: Array
    correction: Array | float = 0.0  # what was added to it for slowed steps
    bias: Array | float = 0.0  # the part of its error that is doubt about that


def _drift(series: Array) -> tuple[Array, Array]:
    """The noise is that of the steps between late batches, which a trend hardly inflates."""
    batches = np.array([each.mean(axis=0) for each in np.array_split(series, 16)])
    early, late = batches[:4], batches[8:]
    variance = (np.diff(late, axis=0) ** 2).mean(axis=0) / 2
    error = np.sqrt(variance * (1 / len(early) + 1 / len(late)))
    return early.mean(axis=0) - late.mean(axis=0), error


def one_event(model: LatticeModel, by_process: Array | float = 1.0) -> dict[str, Array]:
    """What it adds to each average over a unit of time, if it stands for so many."""
    found = {"frequency": model.mechanism.is_active * by_process / model.grid.cells}
    if gases := model.mechanism.gases:
        largest = (np.abs([*gases.values()]) * model.mechanism.is_active).max(axis=1)
        found["turnover"] = largest / model.grid.cells
    return found


def average_of(
    model: LatticeModel,
    name: str,
    series: Array,
    interval: float,
    occurrences: Array,
    resolutions: dict[str, Array],
) -> Average:
    """From means over equal intervals. `resolutions` is what `one_event` gives."""
    (mean, error, correlation_time), length = time_average(series), len(series) * interval
    if name == "expected_frequency":  # it may have been possible in few intervals, or in none
        seen = (series > 0).sum(axis=0)
        each = np.where(seen, mean / seen.clip(1), resolutions["frequency"] / length)
        error = np.sqrt(error**2 + counting_variance(each) * (seen < FEW_EVENTS))
        correlation_time = 0 * correlation_time  # no warning rests on it
    elif name in resolutions:
        error = np.sqrt(error**2 + counting_variance(each := resolutions[name] / length))
        # A few events show no correlation time, however they happen to lie.
        correlation_time = correlation_time * (np.abs(series).mean(axis=0) > FEW_EVENTS * each)
    elif name in ("coverage", "site_coverage"):
        gains = np.abs(model.mechanism.gains) > 0
        # What has seldom come or gone has no error that its own series could show.
        is_seldom = model.mechanism.is_active @ gains & (occurrences @ gains < FEW_EVENTS)
        error = np.where(model.by_species(is_seldom), np.nan, error)
    correlation_time = (
        np.where(np.isnan(error) | (name in _NEVER_WARN), 0, correlation_time) * interval
    )
    return Average(mean, error, correlation_time, *_drift(series))


class Gauges(NamedTuple):
    """What a meter reads."""

    names: Collection[str]
    energy_from_states: bool  # where the sampler does not follow it
    by_channel: bool
    measures: Sequence[Measure] = ()
    selectivity: Selectivity | None = None


class Meter:
    """A table's columns are the counts of sites, the events, the rates, the entropy, the energy,
    its square, and those of each measure."""

    def __init__(self, model: LatticeModel, gauges: Gauges) -> None:
        self.model, self.gauges, self.names = model, gauges, gauges.names
        self.channels = model.channels if gauges.by_channel else None
        self.processes = len(model.mechanism.names)
        self.process_of = self.channels.process if self.channels else np.arange(self.processes)
        self._counts = len(model.sites_by_kind), len(model.names)
        widths = [np.prod(self._counts), *[len(self.process_of)] * 2, 1, 1, 1]
        self._edges = np.cumsum([*widths, *(each.width for each in gauges.measures)])
        self.columns, self._energy = int(self._edges[-1]), int(self._edges[3])
        # From here on, columns are summed over states, and not taken from the sampler's totals.
        self._from_states = self._energy + 2 * (not gauges.energy_from_states)

    def first_energy(self, stage: Stage) -> float:
        """That of the present state, where the sampler follows only its changes."""
        if self.gauges.energy_from_states or "energy" not in self.names:
            return 0.0
        state = stage.sampler.sites.reshape(1, *self.model.stacked_shape)
        return float(self.model.energy_per_site(state, np.zeros(1))[0])

    def _states(self, widths: Array, pace: float) -> Array:
        """The outputs in each interval. `pace` is the events in a unit of time, or 0 if unknown."""
        model = self.model
        if self.gauges.measures:  # a state takes about an event a site to change
            sweeps = (pace / model.sites or model.pace) * widths
            return np.ceil(sweeps).clip(1, _MOST_MEASURED).astype(int)
        if not self.gauges.energy_from_states:
            return np.ones(len(widths), int)
        most = max(min(_SITES_AN_INTERVAL // model.sites, _MOST_STATES), 1)
        return np.ceil(model.pace * widths).clip(1, most).astype(int)

    def reached(self, stage: Stage, ends: Array, pace: float) -> int:
        """How many intervals `record` has finished."""
        passed = np.cumsum(self._states(np.diff(ends, prepend=0), pace))
        return int((passed <= stage.sampler.outputs).sum())

    def _of_states(self, totals: Totals) -> Array:
        model, columns = self.model, []
        if self.gauges.energy_from_states:
            energies = model.energy_per_site(totals.states, totals.time)
            columns += [energies, energies**2]
        if self.gauges.measures:
            states = model.species_of[totals.states.reshape(len(totals.time), -1)]
            columns += [each.columns(states) for each in self.gauges.measures]
        return np.column_stack(columns)

    def record(
        self,
        stage: Stage,
        ends: Array,
        table: Array,
        pace: float,
        last_attempt: int = MOST_ATTEMPTS,
    ) -> None:
        """Run through intervals with these ends. `table` must start as zeros; see `by_interval`."""
        model, widths, split = self.model, np.diff(ends, prepend=0), self._from_states
        states = self._states(widths, pace)
        interval_of, passed = np.repeat(np.arange(len(ends)), states), np.cumsum(states)
        to_come = passed[interval_of] - np.arange(1, passed[-1] + 1)  # in each output's interval
        steps = (widths / states)[interval_of]
        goal = Goal(ends[interval_of] - to_come * steps, -1, model.sites + 1)
        for outputs, totals in stage.outputs(goal, last_attempt=last_attempt):
            rows = interval_of[outputs]  # the last output of each interval stays
            columns = (
                totals.count_integrals.reshape(len(rows), -1),
                totals.occurrences,
                totals.rate_integrals,
                totals.entropy,
                totals.energy_integral / model.sites,
                totals.squared_energy_integral / model.sites**2,
            )
            table[rows, :split] = np.column_stack(columns)[:, :split]
            if split < self.columns:
                np.add.at(table[:, split:], rows, self._of_states(totals) * steps[outputs, None])

    def by_interval(self, table: Array, ends: Array, kept: Array, first_energy: float) -> Array:
        """From what `record` wrote to the integrals between those of the ends that are kept."""
        integrals, split = np.diff(table[kept], axis=0, prepend=0), self._from_states
        if len(kept):
            summed = table[: kept[-1] + 1, split:]
            integrals[:, split:] = np.add.reduceat(summed, np.append(0, kept[:-1] + 1))
        energy, square = integrals[:, self._energy], integrals[:, self._energy + 1]
        widths = np.diff(ends[kept], prepend=0)
        square += first_energy * (2 * energy + first_energy * widths)
        energy += first_energy * widths
        return integrals

    def made(self, integrals: Array) -> Array:
        """The events of each channel, in all intervals."""
        return np.asarray(integrals[:, self._edges[0] : self._edges[1]].sum(axis=0))

    def occurrences(self, integrals: Array) -> Array:
        return np.rint(np.bincount(self.process_of, self.made(integrals), self.processes))

    def _heat_capacity(self, means: Array) -> dict[str, Array]:
        variance, model = means[:, 1] - means[:, 0] ** 2, self.model
        variance = np.where(variance > _ROUNDING * means[:, 1], variance, 0)
        return {"heat_capacity": model.inverse_temperature**2 * model.sites * variance}

    def series(self, integrals: Array, interval: float, scale: Array | None) -> dict[str, Array]:
        """The means in each interval, with the frequencies that the rates as written would give."""
        model, cells = self.model, self.model.grid.cells
        counts, made, rates, entropy, energy, square, *measured = np.split(
            integrals / interval, self._edges[:-1], 1
        )
        counts, plain = counts.reshape(-1, *self._counts), np.eye(self.processes)[self.process_of]
        written, fired = plain, made @ plain / cells
        if self.channels and scale is not None:
            written = self.channels.as_written(scale, self.processes)
            rates = rates / scale[self.channels.rate_class]
        series = {
            "coverage": model.by_species(counts.sum(axis=1)) / model.sites,
            "site_coverage": counts / np.maximum(model.sites_by_kind, 1)[:, None],
            "frequency": made @ written / cells,
            "expected_frequency": rates @ plain / cells,
            "energy": energy[:, 0],
            "entropy_rate": entropy[:, 0],
        }
        if gases := model.mechanism.gases:
            series["turnover"] = fired @ np.transpose([*gases.values()])
        if "net_frequency" in self.names:
            series["net_frequency"] = fired - fired[:, model.undoing] * (model.undoing >= 0)
        if "heat_capacity" in self.names:
            series |= pseudovalues(self._heat_capacity, np.hstack([energy, square]))
        if choice := self.gauges.selectivity:
            series["_made"] = choice.made(series["turnover"], series["expected_frequency"])
            series |= pseudovalues(choice.shares, series["_made"])
        for measure, columns in zip(self.gauges.measures, measured, strict=True):
            series |= pseudovalues(measure.values, columns)
        return series

    def averages(
        self, integrals: Array, interval: float, scale: Array | None = None, has_errors: bool = True
    ) -> dict[str, Average]:
        """`scale` is that of each class while they were recorded."""
        series = self.series(integrals, interval, scale)
        if not has_errors or len(integrals) < FEWEST_INTERVALS:
            means = {name: series[name].mean(axis=0) for name in self.names}
            return {name: Average(mean, *[mean * np.nan] * 4) for name, mean in means.items()}
        stands_for = np.ones(self.processes)
        if self.channels and scale is not None:
            np.maximum.at(stands_for, self.process_of, 1 / scale[self.channels.rate_class])
        resolutions = one_event(self.model, stands_for)
        if "net_frequency" in self.names:
            is_hop = self.model.undoing == np.arange(self.processes)
            resolutions["net_frequency"] = one_event(self.model)["frequency"] * ~is_hop
        if choice := self.gauges.selectivity:  # a product may have been possible in few intervals
            is_seldom = np.count_nonzero(series["_made"], axis=0) < FEW_EVENTS
            one = resolutions["turnover"] * choice.weights * is_seldom
            one = np.maximum(one, one.max() * np.nan_to_num(series["selectivity"].mean(axis=0)))
            resolutions["selectivity"] = one / (series["_made"].mean(axis=0).sum() or np.nan)
        given = interval, self.occurrences(integrals), resolutions
        return {name: average_of(self.model, name, series[name], *given) for name in self.names}
