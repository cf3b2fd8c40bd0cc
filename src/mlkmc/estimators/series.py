"""Means and variances of correlated series, with standard errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from mlkmc.lattice.arrays import Array

WINDOW = 6  # Sokal's rule: sum the autocorrelation over this many correlation times
ENOUGH_SAMPLES = 5  # from here on, the scatter of the samples is the better guide to the error
FREEDOM = 19  # of the error of a time average: as many as 20 batch means would have
_FITTED_WAVES, _TRIAL_TIMES = 48, 40
_EVENTS_UNSEEN = 2.0  # with Student's factor, no events then gives the rule of three


class TimeAverage(NamedTuple):
    mean: Array
    error: Array
    correlation_time: Array  # in intervals


def time_average(series: Array) -> TimeAverage:
    """From the means over equal intervals, which lie along the first axis.

    The mean's variance is the spectrum at frequency 0. That is estimated from the slowest cosines,
    each raised by what a fitted exponential correlation has taken from it. Batch means lack that
    correction, and fall short by about the correlation time over the length of a batch.
    """
    count, flat = len(series), series.reshape(len(series), -1)
    centred = flat - flat.mean(axis=0)
    scale = np.abs(centred).max(axis=0)
    is_constant = scale <= 1e-11 * np.abs(flat).max(axis=0)  # but for rounding
    waves = scipy.fft.dct(centred / np.where(is_constant, np.inf, scale), axis=0, norm="ortho")
    power = waves[1 : _FITTED_WAVES + 1] ** 2
    times = np.append(0, np.geomspace(0.2, count, _TRIAL_TIMES))
    frequency = np.pi * np.arange(1, len(power) + 1) / count
    damping = 1 + np.outer(times, frequency) ** 2
    # Whittle's likelihood, with the height of the spectrum fitted out.
    misfit = np.log(damping @ power + 1e-300) - np.log(damping).mean(axis=1, keepdims=True)
    best = np.where(is_constant, 0, misfit.argmin(axis=0))
    error = scale * np.sqrt((damping[best].T * power)[:FREEDOM].mean(axis=0) / count)
    shape = series.shape[1:]
    return TimeAverage(series.mean(axis=0), error.reshape(shape), times[best].reshape(shape))


def ratio(above: Array, below: Array) -> Array:
    """NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.nan))


def pseudovalues(function: Callable[[Array], dict[str, Array]], series: Array) -> dict[str, Array]:
    """The jackknife's: series whose means and errors are those of a function of a series' mean.

    The function takes rows of means.
    """
    count, mean = len(series), series.mean(axis=0, keepdims=True)
    if count == 1:
        return function(mean)
    whole, without = function(mean), function(mean + (mean - series) / (count - 1))
    return {name: whole[name] + (count - 1) * (whole[name] - without[name]) for name in whole}


def counting_variance(resolution: Array) -> Array:
    """What to add to the variance of a count, so that few events, or none, still have an interval.

    `resolution` is what one event adds.
    """
    return _EVENTS_UNSEEN * resolution**2


def mean_with_error(series: Array) -> tuple[float, float, float]:
    """The mean, its standard error, and the integrated correlation time in steps."""
    count, mean = len(series), float(series.mean())
    if np.ptp(series) == 0:
        return mean, 0.0, 0.5
    power = np.abs(scipy.fft.rfft(series - mean, 2 * count)) ** 2
    covariance = scipy.fft.irfft(power)[: count // 4] / count
    times = np.cumsum(covariance) / covariance[0] - 0.5
    enough = np.flatnonzero(np.arange(len(times)) >= WINDOW * np.maximum.accumulate(times))
    window = enough[0] if len(enough) else len(times) - 1
    # Subtracting the series' own mean lowers each covariance by the variance of that mean.
    steps = max(times[window], 0.5) / (1 - (2 * window + 1) / count)
    return mean, float(np.sqrt(2 * steps * covariance[0] / count)), float(steps)


def variance_with_error(series: Array) -> tuple[float, float]:
    """The variance and its standard error."""
    centred = series - series.mean()
    square, error, _ = mean_with_error(centred**2)
    # The halves are nearly independent, so their product restores what centring took away.
    first, second = np.array_split(centred, 2)
    return square - float(first.mean() * second.mean()), error
