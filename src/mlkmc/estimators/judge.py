"""Whether a ladder's runs have settled and reached their aim, and if not, what they lack."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlkmc.estimators.ladder import Ladder, Reading
from mlkmc.estimators.meter import CORRELATION_TIMES, FEW_EVENTS, Average, Meter
from mlkmc.estimators.outcomes import Outcome
from mlkmc.estimators.watch import MINOR, Masks, Watch, part_of, picked, relative
from mlkmc.lattice.arrays import Array

SKIPPED = 1 / 8  # of each level, while it gets used to its rates
_MOST_CORRECTION = 1.5  # in units of the error that is aimed at


class Aim(NamedTuple):
    """It has a precision, or else a length of time."""

    accelerate: bool | float
    precision: float | None
    length: float | None
    has_budget: bool
    least_bias: float = 0.002  # with a length, a relative bias that is not worth removing

    @property
    def first_separation(self) -> float:
        """A rough run sees less of a bias that is still to come, so it starts nearer the truth."""
        if not isinstance(self.accelerate, bool):
            return self.accelerate
        return float(np.clip(400 * (self.precision or 0.04), 8, 32))


class Finding(NamedTuple):
    reading: Reading
    outcome: Outcome
    relative_error: float
    has_no_turnover: bool
    sites: Array
    watched: Masks
    scales: Callable[[int], Array]  # of a level, also beyond the last


class Judge:
    def __init__(self, ladder: Ladder, meter: Meter, watch: Watch, aim: Aim) -> None:
        self.ladder, self.meter, self.watch, self.aim = ladder, meter, watch, aim
        self.model, self.channels = meter.model, meter.channels

    @property
    def skipped(self) -> tuple[float, ...]:
        """The shares of a level that may be left out, in the order in which they are tried."""
        return (SKIPPED, 0.5) if self.aim.precision else (SKIPPED * (self.ladder.levels > 1),)

    def _unsettled(self, averages: dict[str, Average], masks: Masks, time: float) -> float:
        """By what factor a level is too short for its error bars, or is still drifting."""
        coverage, energy = averages["coverage"].value, abs(averages["energy"].value)
        masks = masks | {
            "coverage": masks["coverage"] | (coverage > MINOR),
            "energy": np.array(True),
        }
        correlation, drift, noise = (
            part_of(masks, averages, part) for part in ("correlation_time", "drift", "drift_error")
        )
        sizes = {"coverage": np.maximum(coverage, 0.1), "energy": energy}
        size = picked(masks, {k: sizes.get(k, np.abs(v.value)) for k, v in averages.items()})
        least = (self.aim.precision or self.aim.least_bias) / 4 * size
        drifts = ((np.abs(drift) > 5 * noise) & (np.abs(drift) > least)).any()
        return max(CORRELATION_TIMES * correlation.max() / time, 2.0 * drifts)

    def _has_no_turnover(self, reading: Reading) -> bool:
        if not (self.watch.has_turnover and self.aim.precision):
            return self.watch.has_turnover and not self.watch.can_turn_over
        if not self.watch.can_turn_over:
            return True
        turnover, frequency = reading.averages["turnover"], reading.averages["frequency"].value
        releases = np.array([*self.model.mechanism.gases.values()])
        mask = self.watch.masks(reading.averages, False)["turnover"]
        one_way = np.minimum(releases.clip(0) @ frequency, -releases.clip(None, 0) @ frequency)
        one_way = np.minimum(one_way, self._bottleneck(reading))
        is_zero = np.abs(turnover.value) < 3 * turnover.error
        return bool((is_zero & (turnover.error < self.aim.precision / 4 * one_way))[mask].all())

    def _bottleneck(self, reading: Reading) -> float:
        """Its frequency in a cell."""
        ladder, channels = self.ladder, self.channels
        assert channels
        kept = ladder.kept(ladder.opened - 1, SKIPPED)
        flux = (
            channels.by_pair(channels.by_class(self.meter.made(kept)) / reading.scale)
            / reading.time
        )
        return float(flux[channels.fast_pairs(flux, False)[1]] / self.model.grid.cells)

    def _is_switching(self) -> bool:
        ladder = self.ladder
        kept = ladder.kept(ladder.opened - 1, 0)
        series = self.meter.series(kept, 1, None)["coverage"].reshape(len(kept), -1)
        series = series / ladder.intervals[ladder.opened - 1]
        series = series[:, series.std(axis=0).argmax()]
        low, high = np.quantile(series, [0.02, 0.98])
        is_between = np.abs(series - (low + high) / 2) < (high - low) / 6
        switches = np.count_nonzero(np.diff(series[~is_between] > (low + high) / 2))
        return bool(high - low > 0.2 and is_between.mean() < 0.15 and 1 < switches < FEW_EVENTS)

    def verdict(self, is_frozen: bool = False, is_cut_short: bool = False) -> tuple[Finding, float]:
        """What it has, and by what factor it must be longer: 0 for a faster level."""
        ladder, precision = self.ladder, self.aim.precision
        for skipped in self.skipped[: 1 if is_cut_short else None]:
            trial = ladder.read(
                self.meter, skipped, ladder.opened if ladder.opened == ladder.levels else 1
            )
            has_none = self._has_no_turnover(trial)
            masks = self.watch.masks(trial.averages, has_none)
            short = self._unsettled(trial.levels[-1], masks, trial.time)
            if skipped == self.skipped[0] or short <= 1:
                reading, unsettled, has_no_turnover, watched = trial, short, has_none, masks
            if short <= 1:
                break
        value, error, correction = (
            part_of(watched, reading.averages, part) for part in ("value", "error", "correction")
        )
        noise = part_of(watched, reading.levels[-1], "error")
        worst = float(relative(error, value).max(initial=0))
        target = np.abs(value) * (precision or self.aim.least_bias)
        target = target if precision else np.fmax(target, noise)
        # A faster level pays if the bias is real, and more samples of it would leave too much.
        is_real = np.abs(value - part_of(watched, reading.levels[-2:][0], "value")) > 2.5 * noise
        outcome, factor = Outcome.REACHED, 1.0
        if (is_real & (np.abs(correction) > _MOST_CORRECTION * target)).any():
            outcome, factor = Outcome.BIASED, 0.0
        elif is_frozen:
            outcome = Outcome.FROZEN
        elif precision and (worst > precision or unsettled > 1):
            factor = max((worst / precision) ** 2, unsettled)
            outcome = Outcome.UNSETTLED if unsettled > 1 else Outcome.NOISY
            if self._is_switching():
                outcome = Outcome.SWITCHING
            elif worst > 0.7 and not watched["coverage"].any():
                outcome = Outcome.IDLE
        if ladder.opened < ladder.levels:  # the bias is not known yet
            blank = {k: v._replace(error=v.error * np.nan) for k, v in reading.averages.items()}
            reading, outcome, factor = (
                reading._replace(averages=blank),
                Outcome.UNSETTLED,
                unsettled,
            )
        sites = ladder.sites[ladder.opened - 1]
        return Finding(
            reading,
            outcome,
            worst,
            has_no_turnover and bool(precision),
            sites,
            watched,
            ladder.scale,
        ), factor
