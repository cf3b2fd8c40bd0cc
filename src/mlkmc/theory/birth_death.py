"""cgmc with one cell: a birth-death chain on the particle count, solved exactly."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, sparse, special

from mlkmc.checks import InputError
from mlkmc.model.model import Model
from mlkmc.model.start import check_start, exit_counts, starting_count
from mlkmc.model.stencil import Array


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
        strength = model.stencil.attraction - model.stencil.repulsion
        pairs = strength * np.maximum(count - 1, 0) / (model.sites - 1)
        down = count * np.exp(-model.beta * (pairs - np.mean(model.h)))
        return cls(model, model.d0 * (model.sites - count), model.d0 * down)

    def _toward_exit(self, threshold: float, initial: ArrayLike) -> tuple[Array, Array, int]:
        """Forward and backward rates of the counts before the exit, and the first count's index."""
        start = check_start(initial, self.model)
        low, high = exit_counts(self.model, threshold, start)
        count = starting_count(self.model, start)
        if low < 0:
            return self.up[:high], self.down[:high], count
        return self.down[:low:-1], self.up[:low:-1], self.model.sites - count

    def exit_moments(self, threshold: float, initial: ArrayLike = 0.0) -> tuple[float, float]:
        """The mean and the standard deviation of the exit time."""
        forward, backward, first = self._toward_exit(threshold, initial)
        mean = variance = step_mean = step_variance = 0.0
        # The times to gain each particle for the first time are independent, so they add up.
        with np.errstate(over="ignore", divide="ignore"):
            for index, (gain, loss) in enumerate(zip(forward, backward, strict=True)):
                previous, step_mean = step_mean, (1 + loss * step_mean) / gain
                detour = step_variance + (previous + step_mean) ** 2 * gain / (gain + loss)
                step_variance = (1 / (gain + loss) + loss * detour) / gain
                if index >= first:
                    mean, variance = mean + step_mean, variance + step_variance
        return float(mean), float(np.sqrt(variance))

    def exit_density(self, times: ArrayLike, threshold: float, initial: ArrayLike = 0.0) -> Array:
        """The probability density of the exit time, at increasing `times`."""
        forward, backward, first = self._toward_exit(threshold, initial)
        if first >= len(forward):
            return np.zeros(np.shape(times))
        return forward[-1] * _evolve(forward, backward, first, times)[-1]

    def mean_coverage(self, times: ArrayLike, initial: ArrayLike = 0.0) -> Array:
        """The expected coverage at increasing `times`."""
        first = starting_count(self.model, check_start(initial, self.model))
        return np.linspace(0, 1, len(self.up)) @ _evolve(self.up, self.down, first, times)

    def stationary(self) -> Array:
        """The long-run probability of each particle count."""
        return special.softmax(np.append(0, np.cumsum(np.log(self.up[:-1] / self.down[1:]))))


def _evolve(forward: Array, backward: Array, first: int, times: ArrayLike) -> Array:
    """The probability of each count (rows) at each time (columns)."""
    times = np.atleast_1d(np.asarray(times, float))
    flow = sparse.diags_array(
        [forward[:-1], -forward - backward, backward[1:]], offsets=[-1, 0, 1], format="csc"
    )
    start = (np.arange(len(forward)) == first).astype(float)
    solution = integrate.solve_ivp(
        lambda _, probability: flow @ probability,
        (0, max(times[-1], 1e-12)),
        start,
        method="BDF",
        t_eval=times,
        jac=flow,
        rtol=1e-8,
        atol=1e-14,
    )
    return np.maximum(solution.y, 0)
