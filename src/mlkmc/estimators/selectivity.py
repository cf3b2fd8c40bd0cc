"""Each product's share of all that a catalyst makes."""

from collections.abc import Mapping

import numpy as np

from mlkmc.checks import InputError, suggestion
from mlkmc.estimators.series import ratio
from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import Processes


class Selectivity:
    """What is never taken back goes by expected frequencies, so a rare product has a share too."""

    def __init__(self, mechanism: Processes, products: Mapping[str, float] | None) -> None:
        """By default, the products are the gases that are released and never taken."""
        gases = mechanism.gases
        releases = np.reshape([*gases.values()], (len(gases), -1)) if gases else np.zeros((0, 1))
        self.releases = (releases * mechanism.is_active).T
        self.is_taken = (self.releases < 0).any(axis=0)
        self.weights = 1.0 * ((self.releases > 0).any(axis=0) & ~self.is_taken)
        if products is not None:
            for name in (name for name in products if name not in gases):
                problem = f"no process releases {name!r}; {suggestion(name, gases)}"
                raise InputError(problem, "products")
            self.weights = np.array([products.get(name, 0.0) for name in gases])

    @property
    def has_a_choice(self) -> bool:
        return bool(np.count_nonzero(self.weights) > 1)

    def made(self, turnover: Array, expected: Array) -> Array:
        """By interval and gas."""
        return np.where(self.is_taken, turnover, expected @ self.releases) * self.weights

    def shares(self, made: Array) -> dict[str, Array]:
        shares = ratio(made, made.sum(axis=1, keepdims=True))
        return {"selectivity": np.where(self.weights > 0, shares, np.nan)}
