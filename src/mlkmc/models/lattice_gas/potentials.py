"""Pair potentials. A strength is a total: the weights that one site feels add up to it."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from mlkmc import limits
from mlkmc.checks import (
    LIST,
    Definition,
    InputError,
    NonNegative,
    Number,
    Positive,
    choose,
    located,
    plain_keys,
)
from mlkmc.lattice.arrays import Array, aligned
from mlkmc.lattice.rounding import meant_radius, nearly_reaches
from mlkmc.lattice.stencil import Sides, Stencil, box, distances

Profile = Callable[[Array], Array]
_ROUNDING = 1 + 1e-12  # keeps a site that lies exactly at a radius such as sqrt(2)
_BYTES_PER_OFFSET = 64
_IN_SPACINGS = (
    "Its distances count in lattice spacings, with neighbours 1 apart; divide them by the "
    "spacing, or give a file's spacing"
)


class Potential(Definition):
    """A weight for each pair of sites, by their distance. Positive weights attract."""

    @property
    def reach(self) -> float:
        """The distance past which the weight is zero."""
        raise NotImplementedError

    def profile(self, sides: Sides) -> Profile:
        """The weight as a function of distance, on a lattice with these sides."""
        raise NotImplementedError

    def stencil(self, sides: Sides) -> Stencil:
        """The weight of every offset."""
        return _stencil(self, sides)

    def warnings(self, sides: Sides) -> list[str]:
        """Where it may not be what was meant, on a lattice with these sides."""
        return []

    def __add__(self, other: "Potential") -> "Potential":
        return Sum.model_validate({"terms": (self, other)})


def _tabulate(profile: Profile, sides: Sides, reach: float) -> Array:
    offsets = math.prod(min(2 * reach + 1, side) for side in sides)
    limits.require_memory(
        offsets * _BYTES_PER_OFFSET, "this potential", "give it a smaller radius", ""
    )
    distance = distances(box(sides, reach * _ROUNDING))
    with np.errstate(over="ignore", invalid="ignore"):
        weights = np.where(distance > 0, profile(np.maximum(distance, 1)), 0.0)
    if not np.isfinite(weights).all():
        raise InputError("the weights overflow; use milder parameters")
    return weights


@lru_cache(maxsize=64)
def _lost_shell(radius: float, sides: Sides) -> list[str]:
    """The warning about a cut-off that stops just short of some sites."""
    shell = math.sqrt(math.floor((radius * _ROUNDING) ** 2) + 1) if radius < max(sides) else 0
    if not (
        shell and nearly_reaches(radius, shell) and (distances(box(sides, shell)) == shell).any()
    ):
        return []
    above = math.ceil(shell * 1e4) / 1e4
    return [
        f"A range of {radius!r} just leaves out the sites at distance {shell:.7g}; give {above!r} "
        "to take them in, or a clearly smaller range."
    ]


@lru_cache(maxsize=8)
def _stencil(potential: Potential, sides: Sides) -> Stencil:
    sites = math.prod(sides)
    if isinstance(potential, CurieWeiss):
        return Stencil.constant(sides, potential.strength / (sites - 1))
    if isinstance(potential, Sum):
        return sum((term.stencil(sides) for term in potential.terms), Stencil.constant(sides))
    stencil = Stencil(sides, _tabulate(potential.profile(sides), sides, potential.reach))
    if stencil.size == sites - 1 and np.ptp(weights := stencil.entries()[1]) == 0:
        return Stencil.constant(sides, float(weights[0]))
    return stencil.trimmed()


class Normalised(Potential):
    """A shape, scaled so that its weights add up to `strength`."""

    strength: Number
    """The sum of the weights that one site feels. Positive attracts."""

    def shape(self, distance: Array) -> Array:
        return np.ones_like(distance)

    def profile(self, sides: Sides) -> Profile:
        def shape(distance: Array) -> Array:
            return np.where(distance <= self.reach * _ROUNDING, self.shape(distance), 0.0)

        weights = _tabulate(shape, sides, self.reach)
        total = float(weights.sum())
        if abs(total) <= 1e-12 * np.abs(weights).sum():
            raise InputError("no site lies in range, or the weights cancel; widen the potential")
        if total < 0 < self.strength:
            raise InputError(
                "the repulsive core outweighs the tail on this lattice, so the total is "
                "negative; give a negative strength or a smaller sigma"
            )
        return lambda distance: shape(distance) * (self.strength / total)


class NearestNeighbour(Normalised):
    """Equal weights on the sites at distance 1."""

    kind: Literal["nearest_neighbour"] = "nearest_neighbour"

    @property
    def reach(self) -> float:
        return 1


class CurieWeiss(Normalised):
    """Equal weights on all other sites."""

    kind: Literal["curie_weiss"] = "curie_weiss"

    @property
    def reach(self) -> float:
        return math.inf


class Ranged(Normalised):
    radius: Positive
    """The range, in lattice spacings."""

    @property
    def reach(self) -> float:
        return meant_radius(self.radius)


class TopHat(Ranged):
    """Equal weights within `radius`."""

    kind: Literal["top_hat"] = "top_hat"

    def warnings(self, sides: Sides) -> list[str]:
        return _lost_shell(self.reach, sides)


class Smooth(Ranged):
    """(1 - (r / radius)^2)^2 within `radius`."""

    kind: Literal["smooth"] = "smooth"

    @property
    def reach(self) -> float:
        return self.radius  # it falls to zero there, so no shell hangs on a digit

    def shape(self, distance: Array) -> Array:
        return (1 - (distance / self.radius) ** 2) ** 2


class Tailed(Normalised):
    radius: Positive | None = None
    """A cut-off, in lattice spacings."""

    @property
    def reach(self) -> float:
        return meant_radius(self.radius or math.inf)

    def warnings(self, sides: Sides) -> list[str]:
        return _lost_shell(self.reach, sides) if self.radius else []


class Gaussian(Tailed):
    """exp(-r^2 / (2 width^2))."""

    kind: Literal["gaussian"] = "gaussian"
    width: Positive

    @property
    def reach(self) -> float:
        # Past nine widths, the weights are below the rounding of their sum.
        return super().reach if self.radius else max(9 * self.width, 1)

    def shape(self, distance: Array) -> Array:
        return np.exp(-0.5 * (distance / self.width) ** 2)


class PowerLaw(Tailed):
    """r^-exponent. An exponent of 1 is Coulomb's law."""

    kind: Literal["power_law"] = "power_law"
    exponent: Positive

    def shape(self, distance: Array) -> Array:
        return distance**-self.exponent


class LennardJones(Tailed):
    """(sigma / r)^6 - (sigma / r)^12: repulsive below `sigma`, attractive above."""

    kind: Literal["lennard_jones"] = "lennard_jones"
    sigma: Positive

    def shape(self, distance: Array) -> Array:
        attraction = (self.sigma / distance) ** 6
        return attraction - attraction**2


class Tabulated(Potential):
    """Weights used as given: linear between rows, flat before the first, zero past the last."""

    kind: Literal["tabulated"] = "tabulated"
    distance: Annotated[tuple[NonNegative, ...], Field(min_length=1), LIST]
    weight: Annotated[tuple[Number, ...], LIST]

    @model_validator(mode="after")
    def _rows_in_order(self) -> Self:
        if len(self.weight) != len(self.distance):
            raise InputError(f"has {len(self.distance)} distances but {len(self.weight)} weights")
        if (np.diff(self.distance) <= 0).any():
            raise InputError("must increase from row to row", "distance")
        return self

    @property
    def reach(self) -> float:
        return meant_radius(self.distance[-1])

    def shape(self, distance: Array) -> Array:
        return np.interp(distance, self.distance, self.weight)

    def profile(self, sides: Sides) -> Profile:
        def weights(distance: Array) -> Array:
            inside = distance <= self.reach * _ROUNDING
            return np.where(inside, self.shape(distance), 0.0)

        if any(self.weight) and not _tabulate(weights, sides, self.reach).any():
            raise InputError(f"no two sites of this lattice feel the table. {_IN_SPACINGS}")
        return weights

    def warnings(self, sides: Sides) -> list[str]:
        warnings = list(_lost_shell(self.reach, sides)) if self.weight[-1] else []
        first, unused = meant_radius(self.distance[0]), sum(0 < d < 1 for d in self.distance)
        if 2 * unused > len(self.distance):
            warnings.append(
                f"Most of a table lies below the distance of neighbours. {_IN_SPACINGS}."
            )
        elif len(self.distance) > 1 and first > 1 and abs(first**2 - round(first**2)) > 0.01:
            warnings.append(f"A table starts at {first:g}, where there is no site. {_IN_SPACINGS}.")
        return warnings


class Sum(Potential):
    """Several potentials together."""

    kind: Literal["sum"] = "sum"
    terms: Annotated[tuple["AnyPotential", ...], Field(min_length=1)]

    @property
    def reach(self) -> float:
        return max(term.reach for term in self.terms)

    def warnings(self, sides: Sides) -> list[str]:
        return [warning for term in self.terms for warning in term.warnings(sides)]

    def profile(self, sides: Sides) -> Profile:
        profiles = [term.profile(sides) for term in self.terms]
        return lambda distance: np.sum([profile(distance) for profile in profiles], axis=0)


class Rest(Potential):
    """The potential `of`, held flat inside `radius`."""

    kind: Literal["rest"] = "rest"
    of: "AnyPotential"
    radius: Positive

    @property
    def reach(self) -> float:
        return self.of.reach

    def warnings(self, sides: Sides) -> list[str]:
        return self.of.warnings(sides)

    def profile(self, sides: Sides) -> Profile:
        whole = self.of.profile(sides)
        return lambda distance: whole(np.maximum(distance, self.radius))


class Core(Potential):
    """What `rest` leaves of the potential `of`. It is zero from `radius` on."""

    kind: Literal["core"] = "core"
    of: "AnyPotential"
    radius: Positive

    @property
    def reach(self) -> float:
        return self.radius

    def profile(self, sides: Sides) -> Profile:
        whole = self.of.profile(sides)
        return lambda distance: whole(distance) - whole(np.maximum(distance, self.radius))


def _with_plain_kind(value: Any) -> Any:
    if isinstance(value, Potential):
        return value
    if isinstance(value, list | tuple):
        return {"kind": "sum", "terms": value}
    if not isinstance(value, dict):
        raise InputError(
            "must be a potential, such as {kind: top_hat, strength: 5, radius: 100}, or in Python "
            f"top_hat(5, radius=100); got {value!r:.80}"
        )
    keys = plain_keys(value)
    if "kind" not in keys:
        raise InputError(f"this key is required; choose from {', '.join(KINDS)}", "kind")
    with located("kind"):
        return keys | {"kind": choose(keys["kind"], KINDS)}


def _tag(value: Any) -> str:
    return f"<{value['kind'] if isinstance(value, dict) else value.kind}>"


_Tagged = (
    Annotated[NearestNeighbour, Tag("<nearest_neighbour>")]
    | Annotated[CurieWeiss, Tag("<curie_weiss>")]
    | Annotated[TopHat, Tag("<top_hat>")]
    | Annotated[Smooth, Tag("<smooth>")]
    | Annotated[Gaussian, Tag("<gaussian>")]
    | Annotated[PowerLaw, Tag("<power_law>")]
    | Annotated[LennardJones, Tag("<lennard_jones>")]
    | Annotated[Tabulated, Tag("<tabulated>")]
    | Annotated[Sum, Tag("<sum>")]
    | Annotated[Core, Tag("<core>")]
    | Annotated[Rest, Tag("<rest>")]
)
AnyPotential = Annotated[_Tagged, Discriminator(_tag), BeforeValidator(_with_plain_kind)]
KINDS = [get_args(member)[0].model_fields["kind"].default for member in get_args(_Tagged)]


def _make(kind: type[Potential], **values: object) -> Potential:
    with located():
        return kind.model_validate(values)


def nearest_neighbour(strength: float) -> Potential:
    """Equal weights on the sites at distance 1."""
    return _make(NearestNeighbour, strength=strength)


def curie_weiss(strength: float) -> Potential:
    """Equal weights on all other sites."""
    return _make(CurieWeiss, strength=strength)


def top_hat(strength: float, radius: float) -> Potential:
    """Equal weights on the sites within `radius`."""
    return _make(TopHat, strength=strength, radius=radius)


def smooth(strength: float, radius: float) -> Potential:
    """Weights that fall as (1 - (r / radius)^2)^2, to zero at `radius`."""
    return _make(Smooth, strength=strength, radius=radius)


def gaussian(strength: float, width: float, radius: float | None = None) -> Potential:
    """Weights that fall as exp(-r^2 / (2 width^2)), cut off at `radius` if one is given."""
    return _make(Gaussian, strength=strength, width=width, radius=radius)


def power_law(strength: float, exponent: float, radius: float | None = None) -> Potential:
    """Weights that fall as r^-exponent, cut off at `radius` if one is given."""
    return _make(PowerLaw, strength=strength, exponent=exponent, radius=radius)


def lennard_jones(strength: float, sigma: float, radius: float | None = None) -> Potential:
    """Weights that go as (sigma / r)^6 - (sigma / r)^12, cut off at `radius` if one is given."""
    return _make(LennardJones, strength=strength, sigma=sigma, radius=radius)


def tabulated(distance: ArrayLike, weight: ArrayLike) -> Potential:
    """Weights used as given: linear between rows, flat before the first, zero past the last."""
    return _make(Tabulated, distance=distance, weight=aligned(weight, distance))


def split(potential: Potential, radius: float) -> tuple[Potential, Potential]:
    """A core within `radius` and a rest that is flat there, which add up to `potential`.

    Use the core as a model's `short` and the rest as its `long`, and `ml` keeps the core exact.
    """
    return _make(Core, of=potential, radius=radius), _make(Rest, of=potential, radius=radius)
