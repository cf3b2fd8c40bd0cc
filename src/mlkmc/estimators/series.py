"""Means and variances of correlated series, with standard errors."""

import numpy as np
import scipy

from mlkmc.lattice.stencil import Array

WINDOW = 6  # Sokal's rule: sum the autocorrelation over this many correlation times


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
