"""The lattice gas."""

import hashlib
import json
import math
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from mlkmc import limits
from mlkmc.checks import (
    LIST,
    Checked,
    Count,
    Definition,
    InputError,
    NonNegative,
    derived,
    described,
    located,
    warn,
)
from mlkmc.lattice.arrays import frozen_copy, lattice_values
from mlkmc.lattice.stencil import Array, Sides, Stencil, as_sides, neighbours
from mlkmc.models.lattice_gas.potentials import AnyPotential, Potential


def _field(value: Any) -> float | Array:
    field = lattice_values(value)
    return field if isinstance(field, float) else frozen_copy(field, float)


def fingerprint(value: object) -> str:
    """A hash of plain values, arrays and records that is the same in every process."""

    def plain(item: object) -> object:
        if isinstance(item, np.ndarray):
            return [item.shape, hashlib.sha256(item.tobytes()).hexdigest()]
        if callable(item):
            return "a function"  # its owner's `tables` hold what it gave
        assert isinstance(item, Checked)
        # The order of named things counts, because it numbers them.
        keys = {k: list(v.items()) if isinstance(v, dict) else v for k, v in item}
        return keys | getattr(item, "tables", {})

    return hashlib.sha256(json.dumps(value, default=plain, sort_keys=True).encode()).hexdigest()


LATTICE_VALUES = WithJsonSchema({"type": ["number", "array", "string", "object"]})


def _as_plain(value: Any) -> Any:
    if isinstance(value, Checked):
        return value.model_dump()
    return value.tolist() if isinstance(value, np.ndarray) else value


def portrait(model: Definition) -> str:
    """A model in a notebook. It is drawn in render/, so that an edit to it reruns no simulation."""
    return import_module("mlkmc.render.notebook").as_html(model)


AS_PLAIN = PlainSerializer(_as_plain)


@described
class Model(Definition):
    """A lattice gas with Arrhenius dynamics on a periodic lattice.

    An empty site fills at rate d0. An occupied one empties at rate d0 exp(-beta U), where
    U(x) is the sum of `short` and `long` over the other particles, minus h(x).
    """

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

    def __init__(
        self,
        shape: int | Sequence[int] | None = None,
        short: Potential | None = None,
        long: Potential | None = None,
        h: ArrayLike = 0.0,
        beta: float = 1.0,
        d0: float = 1.0,
        diffusion: float = 0.0,
        reaction: float = 0.0,
        **unknown: object,
    ) -> None:
        given = {"short": short, "long": long, "h": h, "beta": beta, "d0": d0}
        given |= {"diffusion": diffusion, "reaction": reaction}
        with located():
            super().__init__(**({} if shape is None else {"shape": shape}), **given, **unknown)

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if not 2 <= self.sites <= limits.SITES:
            raise InputError(f"has {self.sites:,} sites; the limits are 2 and 2^30", "shape")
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
        for doubt in self.doubts:
            warn(doubt)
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
    def doubts(self) -> list[str]:
        """Where a potential may not be what was meant."""
        potentials = filter(None, (self.short, self.long))
        return list(dict.fromkeys(each for p in potentials for each in p.doubts(self.sides)))

    def require_shape(self, values: float | Array, key: str) -> None:
        """Refuse an array that does not have one value for each site."""
        if isinstance(values, np.ndarray) and values.shape != self.shape:
            raise InputError(f"has shape {values.shape}, but the lattice has {self.shape}", key)

    def replace(self, **changes: Any) -> "Model":
        """A copy with some parameters changed."""
        return self.model_copy(update=changes)

    @property
    def sites(self) -> int:
        """N, the number of sites."""
        return math.prod(self.shape)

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

    def _repr_html_(self) -> str:
        return portrait(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and fingerprint(self) == fingerprint(other)

    def __hash__(self) -> int:
        return hash(fingerprint(self))
