"""How a turnover responds to the pressures and to the temperature.

Each such *condition* moves every event's log rate by some weight, so its score is a weighted sum of
the events less those that were expected.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.totals import Totals


class Scores(NamedTuple):
    """The last column is that of beta, and the others those of the reactants' log pressures."""

    by_interval: Array
    direct: Array  # by gas: the change in what an interval releases, were the states the same
    common: Array  # the weight that was taken off every event, which only changes the pace of time


class Conditions:
    def __init__(self, model: LatticeModel, process_of: Array, q: Sequence[int] | None) -> None:
        """`process_of` is by channel."""
        from mlkmc.theory.heating import heating_of

        gases, heating = model.mechanism.gases, heating_of(model, q)
        self.releases = np.array([*gases.values()])[:, process_of]
        taken = [-gases[gas].clip(None, 0) for gas in model.mechanism.listed]
        self.weights = np.column_stack([*taken, heating.offset])[process_of]
        self.factor, self.unknown = heating.factor[process_of], heating.unknown
        self.needs_logs = bool(self.factor.any()) and not self.unknown
        self.width = 2 + len(gases)
        is_fed = [each[model.mechanism.is_active].any() for each in taken]
        self.is_known = np.array([*is_fed, not self.unknown])

    def sums(self, totals: Totals, scale: Array, withholds: bool) -> Array:
        """What the log rates add to beta's weights: over all events, to its score, and by gas."""
        if not self.needs_logs:
            return np.zeros((len(totals.time), self.width))
        made, expected = totals.logs * self.factor, totals.expected_logs * self.factor
        direct = (made + expected) / 2 if withholds else expected
        by_gas = direct @ (self.releases * (scale == 1)).T
        return np.column_stack([made.sum(axis=1), (made - expected).sum(axis=1), by_gas])

    def scores(
        self, made: Array, expected: Array, rates: Array, sums: Array, scale: Array
    ) -> Scores:
        """All by interval. `rates` has each channel's mean, and 0 for those that are counted."""
        weights = self.weights.copy()
        weights[:, -1] -= self.factor * np.log(scale)
        common = made.sum(axis=0) @ weights
        common[-1] += sums[:, 0].sum()
        common /= max(made.sum(), 1)
        by_interval, direct = (
            (made - expected) @ (weights - common),
            self.releases * rates @ (weights - common),
        )
        by_interval[:, -1] += sums[:, 1]
        direct[:, -1] += sums[:, 2:].mean(axis=0)
        return Scores(by_interval, direct, common)
