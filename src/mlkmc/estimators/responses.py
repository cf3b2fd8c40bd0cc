"""Derivatives of averages by the centred likelihood ratio, from evenly spaced intervals of a run.

A step's *score* is the derivative of an interval's log likelihood by the log of its rate. The
derivative of an average is its covariance with the scores of a window that ends with it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from mlkmc.lattice.arrays import Array

BATCHES = 20
_WINDOW = 5  # correlation times, which leave out under 1% of the slowest mode
_SIGNIFICANT = 5.0  # standard errors


class Responses(NamedTuple):
    by_batch: Array  # batch, observable and step
    correlation: float  # in intervals
    window: int
    is_cut_short: bool


def batch_error(values: Array) -> Array:
    return np.asarray(values.std(axis=0, ddof=1) / math.sqrt(len(values)))


def is_lost(resolution: float, values: Any, margins: Any) -> Array:
    """Whether a response's 95% interval is wide, both in itself and beside the value."""
    if not resolution:
        return np.zeros(np.shape(values), bool)
    return np.asarray(~(np.asarray(margins) <= np.maximum(resolution, np.abs(values) / 2)))


def correlation_time(series: Array) -> float:
    """In intervals. It goes by the lags from 1 on, so that shot noise hides no slow mode.

    It is 0 if it is too short to see.
    """
    count = len(series)
    power = np.abs(scipy.fft.rfft(series - series.mean(), 2 * count)) ** 2
    covariance = scipy.fft.irfft(power)[: count // 2]
    if not covariance[1] > _SIGNIFICANT / math.sqrt(count) * covariance[0] > 0:
        return 0.0
    sums = np.cumsum(covariance[1:]) / covariance[1]
    is_past = np.arange(1, len(covariance)) >= _WINDOW * sums
    return float(sums[: is_past.argmax() + 1 if is_past.any() else None].max() - 0.5)


def _covariances(centred: Array, summed: Array, window: int) -> Array:
    count = len(centred)
    ends = np.array_split(np.arange(window, count + 1), BATCHES)
    products = [
        centred[end[0] - 1 : end[-1]].T @ (summed[end] - summed[end - window]) / len(end)
        for end in ends
    ]
    return np.array(products) / (1 - window / count)  # the mean holds a share of each window


def responses(observed: Array, scores: Array, trusted: Array) -> Responses:
    """Rows are intervals. The window rests on the observables that are `trusted`.

    It doubles for as long as that changes an answer, which shows a mode too faint to be measured.
    """
    centred = observed - observed.mean(axis=0)
    summed = np.cumsum(np.pad(scores, ((1, 0), (0, 0))), axis=0)
    correlation = max(map(correlation_time, observed.T[trusted]), default=0.0)
    longest, wanted = len(observed) // (2 * BATCHES), round(_WINDOW * correlation) + 2
    window = min(wanted, longest)
    found = _covariances(centred, summed, window)
    while 2 * window <= longest:
        longer = _covariances(centred, summed, 2 * window)
        change = (longer - found)[:, trusted]
        if not (np.abs(change.mean(axis=0)) > _SIGNIFICANT * batch_error(change)).any():
            break
        window, found = 2 * window, longer
    return Responses(found, correlation, window, wanted > longest)
