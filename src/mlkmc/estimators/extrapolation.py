"""An average at the rates as written, from three runs whose slowing falls fourfold each time.

The bias goes as some power of the slowing: the first, in the end, but it gets there late. Its size
may be anything from nothing to the whole value. Each power and size is fitted, and the answers are
weighed by Bayes' rule.
"""

import numpy as np

from mlkmc.estimators.meter import Average
from mlkmc.lattice.arrays import Array

LEVELS, STEP = 3, 4
DOUBT = 0.25  # the share of a correction that counts as an error, beyond the spread of the fits
_POWERS = np.array([1.0, 0.8, 0.6, 0.45, 0.3, 0.15])
_PRIOR = np.array([0.5, 0.21, 0.15, 0.09, 0.04, 0.01])
_SIZES = np.geomspace(1e-3, 1, 7)  # of the last level's bias, over the value
_MOST_GAIN = 4  # by which a rate may be corrected


def _fitted(values: Array, errors: Array) -> tuple[Array, Array, Array, Array]:
    """By column: the value, its variance, the correction to the last level, and its variance."""
    unit = errors.max(axis=0)
    values, weights = values / unit, (errors / unit) ** -2
    shapes = (float(STEP) ** np.outer(_POWERS, np.arange(LEVELS)[::-1]))[..., None]
    total = weights.sum(axis=0)
    middle, mean = (weights * shapes).sum(axis=1) / total, (weights * values).sum(axis=0) / total
    apart, scatter = shapes - middle[:, None], (weights * (values - mean) ** 2).sum(axis=0)
    spread, along = (weights * apart**2).sum(axis=1), (weights * apart * values).sum(axis=1)
    # If no power fits, the errors were too small or the law does not hold.
    noise = np.maximum((scatter - along**2 / spread).min(axis=0) / 2, 1)
    sizes = (_SIZES[:, None, None] * np.maximum(np.abs(values).max(axis=0), 1)) ** 2
    firmness = spread + noise / sizes
    slope = along / firmness
    logs = -(scatter - slope * along) / noise / 2 - np.log(firmness * sizes) / 2
    chances = _PRIOR[:, None] * np.exp(logs - logs.max(axis=(0, 1)))
    chances /= chances.sum(axis=(0, 1))

    def mixed(each: Array, variance: Array) -> tuple[Array, Array]:
        mean = (chances * each).sum(axis=(0, 1))
        return mean * unit, (chances * (variance + (each - mean) ** 2)).sum(axis=(0, 1)) * unit**2

    answer = mixed(mean - slope * middle, noise * (1 / total + middle**2 / firmness))
    return *answer, *mixed(-slope, noise / firmness)


def extrapolated(levels: list[Average], is_rate: bool) -> Average:
    """From the most slowed to the least."""
    last, shape = levels[-1], np.shape(levels[-1].value)
    values, errors = (np.reshape([each[i] for each in levels], (LEVELS, -1)) for i in (0, 1))
    can_fit = (errors > 1e-9 * errors.max(axis=0)).all(axis=0)
    # Steps in series add their waiting times, so a rate that was held back is fitted as one.
    is_held_back = is_rate & (values * np.sign(values[-1]) > 2 * errors).all(axis=0)
    is_held_back &= np.abs(values[0]) < np.abs(values[-1])
    with np.errstate(all="ignore"):
        waits = values[-1] / values
        value, variance, correction, noise = _fitted(
            np.where(is_held_back, waits, values),
            np.where(is_held_back, errors * np.abs(waits / values), errors),
        )
        wait = np.maximum(value, 1 / _MOST_GAIN)
        stretch = np.where(is_held_back, values[-1] / wait**2, 1)
        before = values[-1] / np.maximum(value - correction, 1 / _MOST_GAIN)
        value = np.where(is_held_back, values[-1] / wait, value)
        correction = np.where(is_held_back, value - before, correction)
        error = np.sqrt(variance * stretch**2 + (DOUBT * correction) ** 2)
        bias = np.fmin(np.sqrt(noise * stretch**2 + (DOUBT * correction) ** 2), error)
    # What cannot be fitted is left as it is, with its last change as a further error.
    change = np.abs(values[-1] - values[-2])
    found = {
        "value": np.where(can_fit, value, values[-1]),
        "error": np.where(can_fit, error, np.hypot(errors[-1], change)),
        "correction": np.where(can_fit, correction, 0),
        "bias": np.where(can_fit, bias, change),
    }
    return last._replace(**{name: each.reshape(shape) for name, each in found.items()})
