"""Pair weights on a periodic lattice, stored over the box of offsets that they reach.

Every lattice is treated as three-dimensional here, with leading sides of 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mlkmc.lattice.arrays import Array

Sides = tuple[int, ...]


def as_sides(shape: Sequence[int]) -> Sides:
    """The shape with leading ones, as three sides."""
    return (1,) * (3 - len(shape)) + tuple(shape)


def box(sides: Sides, reach: float | Sequence[float]) -> list[Array]:
    """The distinct offsets along each axis, to the nearest image, up to `reach`."""
    reaches = np.minimum(reach, sides).astype(int)
    return [
        np.arange(-min(limit, (side - 1) // 2), min(limit, side // 2) + 1)
        for side, limit in zip(sides, reaches, strict=True)
    ]


def distances(offsets: Sequence[Array]) -> Array:
    """The Euclidean length of each offset in a box."""
    return np.sqrt(sum(axis.astype(float) ** 2 for axis in np.ix_(*offsets)))


def nearest_image(offset: Array, side: int) -> Array:
    """The offset of least length that leads to the same site."""
    return (offset + (side - 1) // 2) % side - (side - 1) // 2


def take_periodic(weights: Array, offset: Array, axis: int, side: int) -> Array:
    """Look up offsets along one axis of a box of weights, with zero outside the box."""
    length = weights.shape[axis]
    index = nearest_image(offset, side) + (length - 1) // 2
    inside = ((index >= 0) & (index < length)).reshape(index.shape + (1,) * (2 - axis))
    return np.where(inside, weights.take(index, axis=axis, mode="clip"), 0.0)


@dataclass(frozen=True, eq=False)
class Stencil:
    """The weight of a pair is `weights` at its offset, plus `uniform`."""

    sides: Sides
    weights: Array
    uniform: float = 0.0

    @classmethod
    def constant(cls, sides: Sides, uniform: float = 0.0) -> Self:
        """The same weight for every pair."""
        return cls(sides, np.zeros((1, 1, 1)), uniform)

    @property
    def offsets(self) -> list[Array]:
        return [np.arange(length) - (length - 1) // 2 for length in self.weights.shape]

    @property
    def reach(self) -> Array:
        return np.array(self.weights.shape) // 2

    @property
    def centre(self) -> tuple[int, ...]:
        return tuple((length - 1) // 2 for length in self.weights.shape)

    @property
    def size(self) -> int:
        """The number of offsets with a weight of their own."""
        return int(np.count_nonzero(self.weights))

    @property
    def attraction(self) -> float:
        """The sum of the positive weights that a site feels."""
        return self._sum_of_sign(1)

    @property
    def repulsion(self) -> float:
        """Minus the sum of the negative weights that a site feels."""
        return self._sum_of_sign(-1)

    def _sum_of_sign(self, sign: int) -> float:
        everywhere = max(sign * self.uniform, 0.0) * (math.prod(self.sides) - 1)
        return float(np.maximum(sign * self.weights, 0).sum()) + everywhere

    def at(self, offsets: Sequence[Array]) -> Array:
        """`weights` over another box of offsets."""
        weights = self.weights
        for axis, offset in enumerate(offsets):
            weights = take_periodic(weights, offset, axis, self.sides[axis])
        return weights

    def entries(self) -> tuple[Array, Array]:
        """The offsets with a weight of their own, one a row, and those weights."""
        return np.argwhere(self.weights) - self.centre, self.weights[self.weights != 0]

    def trimmed(self) -> Self:
        """The same weights in the smallest box."""
        reach = np.abs(self.entries()[0]).max(axis=0, initial=0)
        return replace(self, weights=self.at(box(self.sides, reach)))

    def local(self) -> Self:
        """The weights without the uniform part."""
        return replace(self, uniform=0.0)

    def __add__(self, other: Self) -> Self:
        offsets = box(self.sides, np.maximum(self.reach, other.reach).tolist())
        weights = self.at(offsets) + other.at(offsets)
        return replace(self, weights=weights, uniform=self.uniform + other.uniform)

    def __mul__(self, factor: float) -> Self:
        return replace(self, weights=self.weights * factor, uniform=self.uniform * factor)


def neighbours(sides: Sides) -> Stencil:
    """Weight 1 on each distinct nearest neighbour. A side of 2 has one, and a side of 1 none."""
    return Stencil(sides, (distances(box(sides, 1)) == 1).astype(float))
