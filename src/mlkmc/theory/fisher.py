"""How each event's log rate moves with some parameters, which gives the Fisher information."""

from collections.abc import Iterator, Sequence

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import LatticeModel
from mlkmc.theory.event_rates import event_rates

_NUDGE = 1e-6  # of a parameter's value
_TRIAL_SITES, _ROUNDING = 4096, 1e-13


class Slopes:
    """`fixed` has each process's products of slopes, or NaN where they depend on the state."""

    def __init__(
        self, model: LatticeModel, names: Sequence[str], method: str, q: Sequence[int] | None
    ) -> None:
        values = np.array([model.value_of(name) for name in names])
        self.nudges = _NUDGE * np.where(values, np.abs(values), 1)
        others = map(model.with_value, names, (values + self.nudges).tolist())
        self.rates = [event_rates(each, method, q) for each in (model, *others)]
        own, trials = self.rates[0], (max(_TRIAL_SITES // model.sites, 1), *model.stacked_shape)
        states = np.random.default_rng(0).integers(
            len(model.species_of), size=trials, dtype=model.occupant_type
        )
        low = np.full((len(own.varies), len(names)), np.inf)
        high, self.work, self.diverges = -low, 0, np.zeros(len(names), bool)
        for process, _, _, slopes in self._slopes(states):
            low[process] = np.minimum(low[process], slopes.min(axis=1))
            high[process] = np.maximum(high[process], slopes.max(axis=1))
            self.work += len(self.rates) * slopes.shape[1] // len(states)
        self.matters = np.maximum(np.abs(low), np.abs(high)).max(axis=0) > 0
        self.matters |= self.diverges
        varies = np.any([each.varies for each in self.rates], axis=0)
        is_fixed = ~varies & np.isclose(low, high, rtol=1e-4, atol=0).all(axis=1)
        self.fixed = np.where(is_fixed[:, None, None], low[:, :, None] * low[:, None], np.nan)

    def _slopes(self, states: Array) -> Iterator[tuple[int, Array, Array, Array]]:
        for (process, logs, counts), *others in zip(
            *(each.by_process(states) for each in self.rates), strict=True
        ):
            with np.errstate(invalid="ignore"):
                changes = np.array([(each[1] - logs).ravel() for each in others])
            self.diverges |= np.isposinf(changes).any(axis=1)  # it switches a process on
            # What never happens says nothing, and nor does rounding.
            changes[~(np.abs(changes) > _ROUNDING * (1 + np.abs(logs.ravel())))] = 0
            yield process, logs.ravel(), counts.ravel(), changes / self.nudges[:, None]

    def sums(self, states: Array) -> tuple[Array, Array]:
        """By process, over these states: its rates, and those times the products of its slopes."""
        totals, products = np.zeros(len(self.fixed)), np.zeros(self.fixed.shape)
        for process, logs, counts, slopes in self._slopes(states):
            rates, slopes = np.exp(logs[counts > 0]) * counts[counts > 0], slopes[:, counts > 0]
            totals[process] += rates.sum()
            products[process] += (slopes * rates) @ slopes.T
        return totals, products
