"""An approximation beside the exact process, state by state."""

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import neighbours
from mlkmc.models.lattice_gas.energy import LATTICE, convolve, pair_field
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.splitting import approximation, unsplit
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.system.system import System
from mlkmc.theory.bounds import a_priori_bounds
from mlkmc.theory.system_comparison import SystemComparison


class Difference(NamedTuple):
    """Adsorption and reaction have the same rates in both processes, so only departures count."""

    error: Array  # beta (U - its approximation), at occupied sites; zero elsewhere
    rate: Array  # the approximate rate at which each particle leaves its site
    energy: Array  # beta (H - its approximation), for each state

    def entropy_rate(self) -> Array:
        """The sum of c~ log(c~ / c) - c~ + c, per site."""
        return (self.rate * (np.expm1(-self.error) + self.error)).mean(axis=LATTICE)

    def entropy_rate_forward(self) -> Array:
        """The sum of c log(c / c~) - c + c~, per site."""
        exact_rate = self.rate * np.exp(-self.error)
        return (exact_rate * (np.expm1(self.error) - self.error)).mean(axis=LATTICE)

    def missing_rate(self) -> Array:
        """The exact total rate minus the approximate one."""
        return (self.rate * np.expm1(-self.error)).sum(axis=LATTICE)


class Comparison:
    """A lattice gas's."""

    follows_paths = True  # whether its differences say enough for the likelihood of a path
    imbalance = "A reaction"  # what may break detailed balance
    most_states = 2**16  # that are worth comparing along one run

    def __init__(self, model: Model, method: str, q: tuple[int, ...] | None) -> None:
        assert q is not None
        self.model, self.exact = model, unsplit(model)
        self.approximate = approximation(model, method, q)
        self.bounds = a_priori_bounds(model, q, method)
        self.is_balanced = not model.reaction
        self._blocked = neighbours(model.sides) * model.hop_rate

    def of(self, states: Array, times: Array | None = None) -> Difference:
        model, beta = self.model, self.model.beta
        approximate = pair_field(states, self.approximate)
        # Where the two agree exactly, the rounding of two FFTs must not pass for an error.
        exact = pair_field(states, self.exact) if self.bounds.delta else approximate
        pair_error = beta * (exact - approximate) * states
        field_error = beta * (self.exact.h - self.approximate.h) * states * bool(self.bounds.delta)
        prefactor = (model.departure_rate - convolve(states, self._blocked)) * states
        return Difference(
            error=pair_error - field_error,
            rate=np.maximum(prefactor, 0) * np.exp(beta * (self.approximate.h - approximate)),
            energy=(field_error - pair_error / 2).sum(axis=LATTICE),
        )


@singledispatch
def comparison_for(model: LatticeModel) -> Any:
    """The class that compares an approximation of this model with its exact process."""
    raise NotImplementedError


comparison_for.register(Model, lambda _: Comparison)
comparison_for.register(System, lambda _: SystemComparison)
