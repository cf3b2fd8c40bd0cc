"""The keys of a lattice gas, and the weights and rates that follow from them."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from mlkmc import limits
from mlkmc.checks import LIST, Count, InputError, NonNegative, derived, located, warn
from mlkmc.lattice.arrays import Array, frozen_copy, lattice_values
from mlkmc.lattice.stencil import Sides, Stencil, as_sides, neighbours
from mlkmc.models.fields import AS_PLAIN, LATTICE_VALUES
from mlkmc.models.lattice_gas.potentials import AnyPotential, Potential
from mlkmc.models.protocol import LatticeModel

MOVES = ("adsorption", "desorption", "hop", "reaction")


def _field(value: Any) -> float | Array:
    field = lattice_values(value)
    return field if isinstance(field, float) else frozen_copy(field, float)


class LatticeGas(LatticeModel):
    shape: Annotated[tuple[Count, ...], Field(min_length=1, max_length=3), LIST]
    """The sides of the lattice: one, two or three."""
    short: AnyPotential | None = None
    """K, the potential that ml keeps exact."""
    long: AnyPotential | None = None
    """J, the potential that ml averages over cells."""
    h: Annotated[float | Array, PlainValidator(_field), AS_PLAIN, LATTICE_VALUES] = 0.0
    """The field: a number, or one for each site. A larger h empties the lattice."""
    beta: NonNegative = 1.0
    """The inverse temperature."""
    d0: NonNegative = 1.0
    """The adsorption rate, and the prefactor of desorption."""
    diffusion: NonNegative = 0.0
    """A particle hops to each vacant neighbour at rate diffusion / (2 d) exp(-beta U)."""
    reaction: NonNegative = 0.0
    """The rate at which a pair of neighbouring particles leaves together."""

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if not 2 <= self.sites <= limits.SITES:
            raise InputError(
                f"has {min(self.sites, 10**30):,} sites; the limits are 2 and 2^30", "shape"
            )
        self.require_shape(self.h, "h")
        exponent = self._largest_exponent(self.short_stencil.repulsion)
        strength = self.beta * (
            self.short_stencil.attraction
            + self.long_stencil.attraction
            + self.long_stencil.repulsion
        )
        if not exponent <= limits.EXPONENT or not math.isfinite(strength):
            raise InputError(
                f"the rates overflow: they reach exp({exponent:.4g}), and the limit is "
                f"exp({limits.EXPONENT:g}); lower beta, h, the rates or the repulsion"
            )
        if strength + self.beta * self.short_stencil.repulsion > limits.ENERGY_RATIO:
            limits.require_comparable(
                self.beta * np.append(self.stencil.weights, self.stencil.uniform)
            )
        for warning in self.warnings:
            warn(warning)
        return self

    def _largest_exponent(self, repulsion: float) -> float:
        prefactor = max(self.d0, self.diffusion, self.reaction, 1.0)
        return self.beta * (max(self.largest_h, 0) + repulsion) + math.log(prefactor)

    @property
    def may_overflow(self) -> bool:
        """Whether a rate may do so in some state, which a run need never meet."""
        repulsion = self.short_stencil.repulsion + self.long_stencil.repulsion
        return not self._largest_exponent(repulsion) <= limits.EXPONENT

    @derived
    def warnings(self) -> list[str]:
        """Where a potential may not be what was meant."""
        potentials = filter(None, (self.short, self.long))
        return list(dict.fromkeys(each for p in potentials for each in p.warnings(self.sides)))

    def require_shape(self, values: float | Array, key: str) -> None:
        """Refuse an array that does not have one value for each site."""
        if isinstance(values, np.ndarray) and values.shape != self.shape:
            raise InputError(f"has shape {values.shape}, but the lattice has {self.shape}", key)

    @property
    def state_shape(self) -> tuple[int, ...]:
        return self.shape

    @property
    def sides(self) -> Sides:
        return as_sides(self.shape)

    @property
    def largest_h(self) -> float:
        return float(np.max(self.h))

    @property
    def hop_rate(self) -> float:
        """The prefactor of a hop to one neighbour."""
        return self.diffusion / (2 * len(self.shape))

    @property
    def departure_rate(self) -> float:
        """The prefactor of desorption and of all hops together."""
        return self.d0 + (self.hop_rate and self.hop_rate * neighbours(self.sides).size)

    @property
    def pace(self) -> float:
        """The rate that sets the scale of time."""
        return max(self.d0, self.reaction) or self.diffusion

    @property
    def has_pair_moves(self) -> bool:
        """Whether some moves change two sites."""
        return self.diffusion > 0 or self.reaction > 0

    @derived
    def short_stencil(self) -> Stencil:
        return self._stencil_of("short")

    @derived
    def long_stencil(self) -> Stencil:
        return self._stencil_of("long")

    @derived
    def stencil(self) -> Stencil:
        """K + J."""
        return self.short_stencil + self.long_stencil

    def _stencil_of(self, key: str) -> Stencil:
        potential: Potential | None = getattr(self, key)
        with located(key):
            return potential.stencil(self.sides) if potential else Stencil.constant(self.sides)
