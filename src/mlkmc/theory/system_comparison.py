"""A system under ml beside the exact one, state by state."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.system.balance import is_balanced
from mlkmc.models.system.rates import Rates
from mlkmc.models.system.system import System
from mlkmc.models.system.terms.couplings import Coupling
from mlkmc.theory.bounds import Bounds
from mlkmc.theory.event_rates import EventRates

_ROUNDING = 1e-12


class SystemDifference(NamedTuple):
    rates: Array  # per site and by state: the a posteriori entropy rate, and the forward one
    energy: Array  # beta times E less its approximation

    def entropy_rate(self) -> Array:
        return self.rates[0]

    def entropy_rate_forward(self) -> Array:
        return self.rates[1]


def _largest_error(exact: Coupling, means: Coupling) -> float:
    """A bound on the sum of the weights' errors that one site can feel."""
    assert means.block
    errors = np.zeros(exact.weights.shape)
    for carries in itertools.product(*({0, q - 1} for q in means.block)):
        sides = zip(exact.weights.shape[2:], carries, means.block, strict=True)
        apart = np.ix_(*((np.arange(side) + carry) % side // q for side, carry, q in sides))
        np.maximum(errors, np.abs(exact.weights - means.weights[:, :, *apart]), out=errors)
    np.fill_diagonal(errors[..., 0, 0, 0], 0)
    worst = float(errors.sum(axis=(1, 2, 3, 4)).max())
    return worst if worst > _ROUNDING * np.abs(exact.weights).sum() else 0.0


class SystemComparison:
    follows_paths = False
    imbalance = "Some process"
    most_states = 2**13

    def __init__(self, system: System, method: str, levels: tuple[int, ...]) -> None:
        self.system, q = system, levels[0]
        self.both = EventRates(system.rules.averaged(q)), EventRates(system.rules.averaged(q, 1))
        self.is_balanced = is_balanced(self.both[0].rules)
        self.largest_logs = np.maximum(*(Rates(each.rules).largest_logs for each in self.both))
        self.bounds = self._bounds()

    def _bounds(self) -> Bounds:
        rules, numbers = self.system.rules, self.system.rules.program.at(0)
        errors, differs = np.zeros(rules.occupants.count), False  # of beta times a species' energy
        for means, exact in zip(*(each.rules.couplings for each in self.both), strict=True):
            if means.block and (error := _largest_error(exact, means)):
                errors += abs(numbers[exact.slot] * numbers[rules.beta]) * error * exact.target
                differs = True
        rate, delta, errors = 0.0, float(errors.max()), rules.occupants.by_part(errors, np.maximum)
        if self.system.has_ramp and differs:
            return Bounds(math.inf, math.inf, math.nan)
        for process, largest in zip(rules.processes, self.largest_logs, strict=True):
            # No law changes faster than the pair energies before and after do.
            error = errors[process.involved].sum()
            with np.errstate(over="ignore"):
                each = np.exp(largest) * (np.expm1(error) - error) if error else 0
            rate += each * rules.placements_a_cell(process) / rules.grid.crystal.basis
        return Bounds(delta, float(rate), delta if self.is_balanced else math.nan)

    def of(self, states: Array, times: Array) -> SystemDifference:
        from mlkmc.theory.chains import divergence  # slow to import

        system, rates = self.system, np.zeros((2, len(states)))
        if not self.bounds.delta:  # the rounding of two FFTs must not pass for an error
            return SystemDifference(rates, rates[0])
        if system.has_ramp and len(states) > 1:
            parts = [self.of(states[i : i + 1], times[i : i + 1]) for i in range(len(states))]
            return SystemDifference(*(np.hstack(each) for each in zip(*parts, strict=True)))
        numbers = system.rules.program.at(times[0])
        for ours, exact in zip(*(each.logs(states, numbers) for each in self.both), strict=True):
            state = np.nonzero(fires := np.isfinite(ours))[0]
            for row, pair in zip(
                rates, itertools.permutations((ours[fires], exact[fires])), strict=True
            ):
                row += np.bincount(state, divergence(*pair), len(states))
        ours, exact = (each.rules.energy(states, numbers) for each in self.both)
        return SystemDifference(rates / system.sites, numbers[system.rules.beta] * (exact - ours))
