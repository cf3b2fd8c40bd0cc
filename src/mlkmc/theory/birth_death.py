"""cgmc with one cell: a birth-death chain on the particle count, solved exactly."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, sparse, special

from mlkmc.checks import InputError, as_written, located, warn
from mlkmc.lattice.arrays import Array, number_or_array
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.order import exit_counts
from mlkmc.theory import chains

_QUICK = chains.MOST_WORK / 30
_MOST_INTEGRATED_JUMPS = 1e9


@dataclass(frozen=True, eq=False)
class BirthDeath:
    """The particle count when every weight and the field are replaced by their lattice means.

    This is cgmc with one cell, and the exact process if the only potential is Curie-Weiss.
    """

    model: Model
    up: Array
    down: Array

    @classmethod
    def of(cls, model: Model) -> Self:
        """The chain of `model`."""
        if model.has_pair_moves or model.d0 == 0:
            raise InputError("the birth-death chain needs d0 > 0, and no diffusion or reaction")
        count = np.arange(model.sites + 1)
        return cls(model, model.d0 * (model.sites - count), np.exp(_log_down(model)))

    def _toward_exit(self, threshold: float, initial: ArrayLike) -> tuple[Array, Array, int]:
        """Log rates, forward and backward, of the counts before the exit; and the first's index."""
        start = self.model.checked_start(initial)
        low, high = exit_counts(self.model, threshold, start)
        count, down = self.model.starting_count(start), _log_down(self.model)
        with np.errstate(divide="ignore"):
            up = np.log(self.up)
        if low < 0:
            return up[:high], down[:high], count
        return down[:low:-1], up[:low:-1], self.model.sites - count

    def exit_moments(self, threshold: float, initial: ArrayLike = 0.0) -> tuple[float, float]:
        """The mean and the standard deviation of the exit time."""
        gain, loss, first = self._toward_exit(threshold, initial)
        if first >= len(gain):
            return 0.0, 0.0
        # The times to gain each particle for the first time are independent, so they add up.
        # All of these are logarithms.
        mean = _accumulate(-gain, loss - gain)
        either, there_and_back = np.logaddexp(gain, loss), np.append(-np.inf, mean[:-1])
        there_and_back = np.logaddexp(there_and_back, mean)
        variance = _accumulate(np.logaddexp(-gain, loss + 2 * there_and_back) - either, loss - gain)
        logs = special.logsumexp(mean[first:]), special.logsumexp(variance[first:]) / 2
        if logs[0] > np.log(np.finfo(float).max):
            warn(f"The mean exit time, 10^{logs[0] / np.log(10):.1f}, is too large for a float.")
            return np.inf, np.inf
        return float(np.exp(logs[0])), float(np.exp(logs[1]))

    def exit_density(self, times: ArrayLike, threshold: float, initial: ArrayLike = 0.0) -> Array:
        """The probability density of the exit time, at increasing `times`."""
        gain, loss, first = self._toward_exit(threshold, initial)
        if first >= len(gain):
            return np.zeros(np.shape(times))
        forward, backward = np.append(np.exp(gain), 0), np.append(np.exp(loss), 0)
        at_the_brink = np.arange(len(forward)) == len(gain) - 1
        return forward[-2] * _expected(at_the_brink, forward, backward, first, times)

    def mean_coverage(self, times: ArrayLike, initial: ArrayLike = 0.0) -> Array:
        """The expected coverage at increasing `times`."""
        first = self.model.starting_count(self.model.checked_start(initial))
        return _expected(np.linspace(0, 1, len(self.up)), self.up, self.down, first, times)

    def stationary(self) -> Array:
        """The long-run probability of each particle count."""
        steps = np.log(self.up[:-1]) - _log_down(self.model)[1:]
        return special.softmax(np.append(0, np.cumsum(steps)))


def _log_down(model: Model) -> Array:
    count = np.arange(model.sites + 1)
    strength = model.stencil.attraction - model.stencil.repulsion
    pairs = strength * np.maximum(count - 1, 0) / (model.sites - 1)
    with np.errstate(divide="ignore"):
        return np.log(model.d0 * count) - model.beta * (pairs - np.mean(model.h))


def _accumulate(own: Array, carried: Array) -> Array:
    """x[i] = own[i] + carried[i] x[i - 1], with all three as logarithms."""
    sums, previous = np.empty(len(own)), -np.inf
    for index, (term, factor) in enumerate(zip(own.tolist(), carried.tolist(), strict=True)):
        sums[index] = previous = np.logaddexp(term, factor + previous)
    return sums


def _expected(values: Array, forward: Array, backward: Array, first: int, times: Any) -> Array:
    """The mean of a function of the count, at each time."""
    with located("times"):
        times = as_written(np.atleast_1d(number_or_array(times))).astype(float)
        if times.ndim > 1 or not len(times) or times.min() < 0:
            raise InputError("must be a flat list of times from 0 on")
    rates = sparse.diags_array([backward[1:], forward[:-1]], offsets=[-1, 1], format="csr")
    start = (np.arange(len(forward)) == first).astype(float)
    with suppress(chains.PrecisionError):
        return values @ chains.evolve(rates, start, times, _QUICK)
    # A long chain is integrated instead, which is good to an absolute error while it is not stiff.
    total = forward + backward
    if 0 < total.max() * times.max() < _MOST_INTEGRATED_JUMPS:
        flow = sparse.csc_array(rates.T - sparse.diags_array(total))
        distinct, place = np.unique(times, return_inverse=True)
        solution = integrate.solve_ivp(
            lambda _, probability: flow @ probability,
            (0, distinct[-1]),
            start,
            method="BDF",
            t_eval=distinct,
            jac=flow,
            rtol=1e-8,
            atol=1e-14,
        )
        if solution.success and (means := values @ np.maximum(solution.y, 0)).max() > 1e-8:
            return means[place]
    return values @ chains.evolve(rates, start, times)
