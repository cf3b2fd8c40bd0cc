"""How a turnover responds to the pressures and to the temperature.

Each such *condition* moves every event's log rate by some weight, so its score is a weighted sum of
the events less those that were expected. The last condition is beta, and the others are the log
pressures of the reactants.

Fast pairs would drown that score in noise. All that they do is to keep an equilibrium, which the
condition tilts by a *potential*: a sum over the particles, less the energy for beta. So their own
weights are left out, and each other event's weight gains the potential that it met, less the mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.channels import ROUNDED_INPUT, Channels
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.totals import Totals


class Weights(NamedTuple):
    """Those that hold at one set of scales. The last axis of each runs over the conditions."""

    by_channel: Array
    is_weighed: Array  # by channel, whether it has its own weight
    log_factor: Array  # by channel alone: beta's weight also has this times the log rate
    potential: Array  # what each count of sites adds to it, and then the energy
    releases: Array  # by gas and channel; 0 where that is slowed, since it is then counted


class Scores(NamedTuple):
    by_interval: Array
    direct: Array  # by interval and gas: the change in what is released, were the states the same
    common: Array  # the weight that was taken off every event, which only changes the pace of time


class Conditions:
    def __init__(
        self, model: LatticeModel, channels: Channels | None, slows: bool, q: Sequence[int] | None
    ) -> None:
        from mlkmc.theory.heating import gains_of_pairs, heating_of

        mechanism, heating = model.mechanism, heating_of(model, q, slows)
        process_of, self.channels = (
            channels.process if channels else ...,
            channels if slows else None,
        )
        self.releases = np.array([*mechanism.gases.values()])[:, process_of]
        taken = [-mechanism.gases[gas].clip(None, 0) for gas in mechanism.listed]
        self.own = np.column_stack([*taken, heating.offset])[process_of]
        self.factor, self.unknown = heating.factor[process_of], heating.unknown
        self.needs_logs = bool(self.factor.any()) and not self.unknown
        self.shape = 2 + len(self.releases), len(taken) + 1  # of what `sums` gives for an output
        self.is_known = np.array(
            [*(each[mechanism.is_active].any() for each in taken), not self.unknown]
        )
        self.counts = len(model.sites_by_kind) * len(model.names)
        if self.channels:
            listed = [[*mechanism.gases].index(gas) for gas in mechanism.listed]
            of_beta = np.resize(heating.imbalance, len(self.channels.releases))
            self.imbalance = np.column_stack([-self.channels.releases[:, listed], of_beta])
            self.gains = gains_of_pairs(model)

    def weights(self, scale: Array) -> Weights:
        own, is_slowed = self.own.copy(), scale < 1
        own[:, -1] -= self.factor * np.log(scale)
        potential, is_weighed = np.zeros((self.counts + 1, own.shape[1])), np.ones(own.shape, bool)
        if (channels := self.channels) and is_slowed.any():
            pair = channels.pair[channels.rate_class]
            fast = np.unique(pair[is_slowed])
            is_tilted = np.isfinite(self.imbalance[fast]).all(axis=0)
            is_tilted &= (channels.mismatch[fast] <= ROUNDED_INPUT).all()
            wanted = np.where(is_tilted, np.nan_to_num(self.imbalance), 0)
            potential[:-1] = np.linalg.lstsq(self.gains[fast], wanted[fast])[0]
            potential[-1, -1] = -1.0 * is_tilted[-1]
            rest = (wanted - self.gains @ potential[:-1])[pair] * channels.direction[:, None] / 2
            is_weighed = ~(is_slowed[:, None] & is_tilted)
            own = np.where(is_weighed, own, rest)
        return Weights(
            own, is_weighed, self.factor * is_weighed[:, -1], potential, self.releases * ~is_slowed
        )

    def sums(self, totals: Totals, weights: Weights, withholds: bool) -> Array:
        """By output, what the states add to the weights: over all events, to the score, and by gas.

        A further condition has the weight 1, by which `centred` takes the means off.
        """
        rows, conditions = len(totals.time), self.shape[1]
        both = np.zeros((2, rows, 1 + len(self.releases), conditions + 1))  # made, and expected
        if totals.sightings.size:
            seen = totals.sightings.reshape(rows, 2, -1, self.counts + 2).swapaxes(0, 1)
            both[..., :-1], both[..., -1] = seen[..., :-1] @ weights.potential, seen[..., -1]
        if self.needs_logs:
            logs = np.array([totals.logs, totals.expected_logs]) * weights.log_factor
            both[..., -2] += logs @ np.vstack([np.ones(len(self.factor)), weights.releases]).T
        made, expected = both
        direct = (made + expected) / 2 if withholds else expected
        return np.hstack([made[:, :1], (made - expected)[:, :1], direct[:, 1:]])

    def centred(self, sums: Array, last: Totals, weights: Weights) -> Array:
        """Those of a whole batch, as columns."""
        means = np.append(last.count_integrals[-1], last.energy_integral[-1]) / last.time[-1]
        return (sums[..., :-1] - sums[..., -1:] * (means @ weights.potential)).reshape(
            len(sums), -1
        )

    def scores(
        self, made: Array, expected: Array, rates: Array, columns: Array, weights: Weights
    ) -> Scores:
        """All by interval. `rates` is the best guess at each channel's expected events."""
        sums, events = columns.reshape(-1, *self.shape), made.sum(axis=0)
        common = events @ (weights.by_channel * weights.is_weighed) + sums[:, 0].sum(axis=0)
        common /= np.maximum(events @ weights.is_weighed, 1)
        own = weights.by_channel - common * weights.is_weighed
        direct = np.stack([rates @ (each[:, None] * own) for each in weights.releases], axis=1)
        return Scores((made - expected) @ own + sums[:, 1], direct + sums[:, 2:], common)
