"""A rate law, as linear forms in an event's energies. Bounds and tables derive from them."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array

FORMS = 3  # the most that a law may have
CAP = 500.0  # a large expansion has loose bounds, and no state may come near them


class Energies(NamedTuple):
    """What a rate may depend on, each times beta."""

    barrier: Any
    site_change: Any  # the change in site energy
    before: Any  # the interaction energy of the sites that change
    after: Any

    @property
    def interaction_change(self) -> Any:
        return self.after - self.before

    @property
    def change(self) -> Any:
        return self.site_change + self.interaction_change


_UNITS = Energies(*np.eye(4))


@dataclass(frozen=True)
class Law:
    """A rate is its prefactor times exp(-beta E), for the largest of some activation energies.

    Each must be linear in the energies and in alpha. Interactions must enter by `before` alone, or
    by `interaction_change` alone, with a weight of at most 1: the bounds on rates rest on that.
    """

    name: str
    activation_energies: Callable[[Energies, float], Sequence[Any]]  # the second is alpha
    is_smooth: bool = False  # whether to take 1 / (exp(beta E1) + exp(beta E2)) instead
    is_capped: bool = False  # with one activation energy, whether a rate stops at exp(CAP)

    @property
    def uses_alpha(self) -> bool:
        return bool((forms_of(self, 0.0, False) != forms_of(self, 1.0, False)).any())

    @property
    def _is_floor(self) -> list[bool]:
        return [np.array_equal(e, _UNITS.change) for e in self.activation_energies(_UNITS, 0.37)]

    @property
    def has_floor(self) -> bool:
        """Whether the change in energy is one of its activation energies."""
        return any(self._is_floor)

    def excess_of_floor(self, energies: Energies, alpha: float) -> Any:
        """By how much the change in energy, if it is an activation energy, exceeds the others."""
        values = zip(self.activation_energies(energies, alpha), self._is_floor, strict=True)
        others = np.broadcast_arrays(*(value for value, is_it in values if not is_it))
        return energies.change - np.max(others, axis=0) if self.has_floor else -np.inf


@cache
def feels(law: Law, is_reverse: bool) -> Energies:
    """For each energy, whether the rate depends on it."""
    return Energies(*map(bool, np.count_nonzero(forms_of(law, 0.37, is_reverse), axis=0)))


@lru_cache(maxsize=256)
def forms_of(law: Law, alpha: float, is_reverse: bool) -> Array:
    """FORMS rows of weights on the energies. The least sum is the log rate, less the prefactor's.

    A reverse has the rate of the forward process that undoes it, times exp(-beta change).
    """
    seen = _UNITS
    if is_reverse:
        seen = Energies(seen.barrier, -seen.site_change, seen.after, seen.before)
    rows = [seen.change * is_reverse - each for each in law.activation_energies(seen, alpha)]
    forms = np.array(rows + rows[-1:] * (FORMS - len(rows)))
    forms.flags.writeable = False
    return forms


def log_factor(law: Law, alpha: float, is_reverse: bool, energies: Energies) -> Any:
    """The logarithm of a rate over its prefactor."""
    forms = dict.fromkeys(map(tuple, forms_of(law, alpha, is_reverse).tolist()))
    values = [sum(map(operator.mul, weights, energies)) for weights in forms]
    if law.is_smooth:
        return -np.logaddexp(-values[0], -values[-1])
    return reduce(np.minimum, values)
