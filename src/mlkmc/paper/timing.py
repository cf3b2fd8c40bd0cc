"""Claims about CPU time, which is never the same twice."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mlkmc.analysis.estimates import power_law_fit

# The noise is the machine's, and shifts over minutes, so the scatter within a run cannot show it.
# docs/paper.md says how this was measured.
SPREAD = 1.5


class Range(NamedTuple):
    """A measured value, and the interval within which other runs would put it."""

    value: float
    low: float
    high: float

    def text(self, digits: str) -> str:
        return f"{self.value:{digits}} ({self.low:{digits}} to {self.high:{digits}})"

    def within(self, low: float, high: float = math.inf) -> bool | None:
        """Whether the interval lies between two bounds, or None if it straddles one."""
        if low <= self.low and self.high <= high:
            return True
        return None if self.low <= high and low <= self.high else False


def speed_up(slow: float, fast: float) -> Range:
    ratio = float(slow) / float(fast)
    return Range(ratio, ratio / SPREAD, ratio * SPREAD)


def growth(sizes: ArrayLike, seconds: ArrayLike) -> Range:
    """The exponent, give or take two errors of the fit and what SPREAD does end to end."""
    fit = power_law_fit(sizes, seconds)
    margin = math.hypot(2 * fit.error, math.log(SPREAD) / np.ptp(np.log(np.asarray(sizes))))
    return Range(fit.slope, fit.slope - margin, fit.slope + margin)
