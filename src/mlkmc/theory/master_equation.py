"""The master equation on all states of a small lattice."""

import math
from collections.abc import Sequence
from functools import cached_property, singledispatch
from typing import Any

import numpy as np
from scipy import sparse

from mlkmc.checks import InputError, as_list, as_number, located
from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.order import exit_counts
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.system.system import System
from mlkmc.theory import chains
from mlkmc.theory.model_chain import ModelChain
from mlkmc.theory.system_chain import SystemChain


@singledispatch
def _chain_of(model: object, method: str, q: object) -> ModelChain | SystemChain:
    raise InputError(f"must be an mlkmc.Model or an mlkmc.System; got {model!r:.80}", "model")


_chain_of.register(Model, ModelChain)
_chain_of.register(System, SystemChain)


class MasterEquation:
    """The exact, `ml` or `cgmc` process of a Model of up to 16 sites, or that of a small system.

    State number s has the species on site i, in C order, as its digit i. `states` lists them, and a
    distribution is a vector over them. `coverage` has a row for each, and for a system a column for
    each species. Where a system excludes states or has species on several sites, go by `states`.
    `cgmc` is read as a process on the fine lattice.
    """

    def __init__(
        self, model: LatticeModel, method: str = "exact", q: int | Sequence[int] | None = None
    ) -> None:
        self.model = model
        self._chain = _chain_of(model, method, q)
        self.states, self.coverage = self._chain.states, self._chain.coverage

    @property
    def energy(self) -> Array:
        """This process's own energy, for each state."""
        return self._chain.energy

    @property
    def rates(self) -> sparse.csr_array:
        """The rate from the state of each row to the state of each column."""
        return self._chain.rates

    @cached_property
    def frequency(self) -> Array:
        """For each state and each process of a system, its rate per unit cell."""
        totals = [rates.sum(axis=1) for rates in self._chain.rates_by_process]
        return np.transpose(totals) / math.prod(self.model.shape)

    @cached_property
    def generator(self) -> sparse.csr_array:
        """`rates`, with minus each row's sum on the diagonal."""
        return sparse.csr_array(self.rates - sparse.diags_array(self.rates.sum(axis=1)))

    def _start(self, initial: Any) -> Array:
        return self._chain.start(self.model.checked_start(initial))

    def distribution(self, time: float, initial: Any = 0.0) -> Array:
        """The probability of each state at `time`."""
        with located("time"):
            time = as_number(time)
            if not 0 <= time < np.inf:
                raise InputError(f"must be finite and not negative; got {time}")
        start = self._start(initial)
        return chains.evolve(self.rates, start, np.array([time], float))[:, 0]

    def _log_stationary(self, initial: Any) -> Array:
        start = self._start(initial)
        if (known := self._chain.log_gibbs(start)) is not None:
            return known
        with np.errstate(divide="ignore"):
            return np.log(chains.long_run(self.rates, start))

    def stationary(self, initial: Any = 0.0) -> Array:
        """The long-run probability of each state. `initial` matters if some are out of reach."""
        return np.exp(self._log_stationary(initial))

    def stationary_log_ratio(self, other: "MasterEquation") -> Array:
        """The logarithm of each state's long-run probability over that in `other`."""
        return self._log_stationary(0.0) - other._log_stationary(0.0)

    def _trusted(self, answer: float, *solvers: "MasterEquation") -> float:
        """An infinite answer may come from nothing but a rate that was rounded to zero."""
        if answer == np.inf and any(each._chain.underflows for each in (self, *solvers)):
            raise chains.PrecisionError(
                "some rates are too small for a float; raise the temperature"
            )
        return answer

    def mean_exit_time(
        self,
        threshold: float,
        initial: Any = 0.0,
        direction: str | None = None,
        species: str | Sequence[str] | None = None,
    ) -> float:
        """The mean time until the coverage reaches `threshold`: infinite if it may never."""
        start = self.model.checked_start(initial)
        counted = self.model.species_numbers(species and as_list(species))
        low, high = exit_counts(self.model, threshold, start, direction, counted)
        count = np.isin(self.states, counted).reshape(len(self.states), -1).sum(axis=1)
        inside = (low < count) & (count < high)
        return self._trusted(chains.mean_time_within(self.rates, inside, self._start(start)))

    def entropy_rate(self, other: "MasterEquation", initial: Any = 0.0) -> float:
        """The relative entropy rate per site, of this process with respect to `other`."""
        moves = (self.rates + other.rates).tocoo()
        with np.errstate(divide="ignore"):
            logs = [np.log(each.rates[moves.row, moves.col]) for each in (self, other)]
        terms = chains.divergence(*logs)
        weights = self.stationary(initial)[moves.row]
        total = float(weights[weights > 0] @ terms[weights > 0])
        return self._trusted(total / self.model.sites, other)

    def stationary_entropy(self, other: "MasterEquation", initial: Any = 0.0) -> float:
        """The relative entropy per site, of this stationary measure with respect to `other`'s."""
        terms = chains.divergence(self._log_stationary(initial), other._log_stationary(initial))
        return self._trusted(float(terms.sum()) / self.model.sites, other)
