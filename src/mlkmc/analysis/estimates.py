"""Intervals, densities, autocorrelations and fits, from plain arrays."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from mlkmc.lattice.arrays import Array


def mean_and_error(values: Array, axis: int = 0) -> tuple[Array, Array]:
    """The mean of independent samples, and its standard error: NaN for a single sample."""
    count, mean = values.shape[axis], values.mean(axis)
    if count < 2:
        return mean, np.full(np.shape(mean), np.nan)
    return mean, values.std(axis, ddof=1) / np.sqrt(count)


def interval_factor(samples: float) -> float:
    """The half-width of a 95% interval, in standard errors."""
    return float(scipy.special.stdtrit(max(samples - 1, 1), 0.975))


def skew_allowance(mean: Array, error: Array, samples: float) -> Array:
    """By what factor to widen the interval of a positive quantity with a long tail.

    A low mean comes with a low error, so Student's interval misses too often. This is the first
    term of Edgeworth's series for a gamma distribution, which takes in the exponential. A few
    samples may hide the tail, so they get as much more as keeps a normal one's coverage under 97%.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = np.nan_to_num(error / mean, posinf=0, neginf=0).clip(-1, 1)
    return (1 + 4 * relative**2) * (1 + 0.8 / samples)


def bandwidth(values: Array) -> float:
    """Silverman's rule for a Gaussian kernel."""
    spread = min(values.std(), np.ptp(np.quantile(values, [0.25, 0.75])) / 1.349) or values.std()
    return float(0.9 * spread * len(values) ** -0.2)


def exit_density(times: Array, points: int, until: float = np.inf) -> tuple[Array, Array, Array]:
    """A grid, a Gaussian kernel estimate on it, and its standard error.

    Censored times, NaN, count towards the total, so the area is the share of runs that exited.
    It ends short of `until`, beyond which some runs were not followed.
    """
    exited, missing = times[np.isfinite(times)], np.full(points, np.nan)
    if len(exited) < 2 or np.ptp(exited) == 0:
        return missing, missing, missing
    width = bandwidth(exited)
    first, last = exited.min() - 3 * width, np.quantile(exited, 0.9995) + 3 * width
    if (last := min(last, until - 2 * width)) <= max(first, 0):
        return missing, missing, missing
    grid = np.linspace(max(first, 0), last, points)
    # Binned far finer than the kernel, so that the cost does not grow with the samples.
    counts, edges = np.histogram(exited, 8 * points, (grid[0], grid[-1] + 5 * width))
    centres = ((edges[1:] + edges[:-1]) / 2)[counts > 0, None]
    # Mirrored at time 0, where no weight may leak out.
    kernels = sum(np.exp(-0.5 * ((grid - sign * centres) / width) ** 2) for sign in (1, -1))
    kernels /= width * np.sqrt(2 * np.pi)
    shares = counts[counts > 0] / len(times)
    density = shares @ kernels
    return grid, density, np.sqrt(np.maximum(shares @ kernels**2 - density**2, 0) / len(times))


def path_autocorrelation(paths: Array) -> Array:
    """Each path's autocorrelation about its own mean, along the last axis."""
    count = paths.shape[-1]
    power = np.abs(scipy.fft.rfft(paths - paths.mean(axis=-1, keepdims=True), 2 * count)) ** 2
    covariance = scipy.fft.irfft(power)[..., :count]
    return covariance / np.where(covariance[..., :1] > 1e-20, covariance[..., :1], np.nan)


class Fit(NamedTuple):
    slope: float
    error: float

    def __str__(self) -> str:
        return f"{self.slope:z.2f} ± {self.error:.2f}".replace("-", "−")


def power_law_fit(x: ArrayLike, y: ArrayLike, error: ArrayLike | None = None) -> Fit:
    """The slope of log |y| against log x, and its standard error.

    With errors, points within two of zero are left out, and the slope's error is at least what
    theirs imply.
    """
    x, y = np.asarray(x, float), np.abs(np.asarray(y, float))
    noise = np.zeros_like(y) if error is None else np.asarray(error, float)
    kept = y > 2 * noise
    if kept.sum() < 2:
        return Fit(np.nan, np.nan)
    log_x, log_y = np.log(x[kept]) - np.log(x[kept]).mean(), np.log(y[kept])
    leverage = log_x / (log_x @ log_x)
    slope = leverage @ log_y
    residuals = log_y - log_y.mean() - slope * log_x
    scatter = np.sqrt(residuals @ residuals / max(len(log_x) - 2, 1) / (log_x @ log_x))
    implied = np.linalg.norm(leverage * noise[kept] / y[kept])
    return Fit(float(slope), float(max(scatter, implied)))
