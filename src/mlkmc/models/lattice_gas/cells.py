"""Pair weights between coarse cells.

An axis of n sites in m cells puts site x in cell floor(x m / n). Means need m to divide n.
Minima do not, which lets ml_exact use cells on a lattice of any size.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlkmc.checks import InputError, as_list, as_number, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import Sides, Stencil, as_sides, box, take_periodic


@dataclass(frozen=True)
class Level:
    """Weights between cells. The centre is the weight of two distinct sites in one cell.

    With `ratio` cells to a side of the next level's cells, a pair counts here only while its
    cells on that level coincide or touch. The top level has a ratio of 0.
    """

    stencil: Stencil
    ratio: int = 0

    @property
    def cells(self) -> Sides:
        return self.stencil.sides

    @property
    def own_weight(self) -> float:
        """What a particle adds to its own cell's field, and must not feel."""
        return float(self.stencil.weights[self.stencil.centre])

    def counts_along(self, axis: int, cell: Array | int, offset: Array | int) -> Array:
        """Whether a cell and the one at `offset` are near enough along `axis` to count here."""
        if not self.ratio or self.cells[axis] <= 3 * self.ratio:
            return np.ones(np.broadcast(cell, offset).shape, bool)
        return np.abs((np.mod(cell, self.ratio) + offset) // self.ratio) <= 1


def divisors(shape: Sequence[int]) -> list[int]:
    """The cell sides that divide every side of the lattice."""
    common = math.gcd(*shape)
    small = [q for q in range(1, math.isqrt(common) + 1) if common % q == 0]
    return sorted({*small, *(common // q for q in small)})


def as_levels(value: object) -> tuple[int, ...]:
    """One cell side or several, as whole numbers."""
    sides = [as_number(side) for side in as_list(value)]
    if not sides or not all(isinstance(s, int | float) and s >= 1 and s % 1 == 0 for s in sides):
        raise InputError(f"must be a whole number of sites, or a list of them; got {value!r:.80}")
    return tuple(int(side) for side in sides)


def checked_levels(shape: Sequence[int], method: str, given: object) -> tuple[int, ...]:
    """The cell sides of a method. They must nest in each other and in the lattice."""
    if given is None:
        raise InputError(
            f"{method} needs the side of its cells, which changes its answer; give q, or "
            "q: auto with a tolerance, or use ml_exact",
            "q",
        )
    with located("q"):
        q = as_levels(given)
    if len(q) > 1 and method != "ml":
        raise InputError(f"only ml takes a list of levels; give {method} one number", "q")
    for side in q:
        if math.gcd(*shape) % side:
            choices = ", ".join(map(str, divisors(shape)))
            raise InputError(
                f"{side} does not divide the lattice {tuple(shape)}; these do: {choices}", "q"
            )
    for finer, coarser in itertools.pairwise(q):
        if coarser <= finer or coarser % finer:
            raise InputError(f"each level must divide the next and be smaller; got {list(q)}", "q")
    return q


def one_level(shape: Sequence[int], given: object) -> int:
    """The side of a system's cells under ml."""
    q, *coarser = checked_levels(shape, "ml", given)
    if coarser:
        raise InputError("a system takes one level; give one number", "q")
    return q


def cells_of_side(shape: Sequence[int], q: float) -> Sides:
    """The number of cells along each axis, for cells about `q` sites wide."""
    return as_sides([min(max(round(side / q), 1), side) for side in shape])


def cell_sums(values: Array, cells: Sides) -> Array:
    """Sums over even cells. The last three axes are the lattice."""
    sides = values.shape[-3:]
    nested = [size for n, m in zip(sides, cells, strict=True) for size in (m, n // m)]
    return values.reshape(*values.shape[:-3], *nested).sum(axis=(-5, -3, -1), dtype=float)


def to_sites(values: Array, sides: Sides) -> Array:
    """Give each site the value of its even cell. The last three axes are the cells."""
    for axis in (-3, -2, -1):
        if values.shape[axis] != sides[axis]:
            values = np.repeat(values, sides[axis] // values.shape[axis], axis=axis)
    return values


def _reduce_over_pairs(stencil: Stencil, weights: Array, cells: Sides, least: bool) -> Array:
    """For each offset between cells, the mean or the least of `weights` over their pairs."""
    widths = np.divide(stencil.sides, cells)
    for axis, between in enumerate(box(cells, np.ceil(stencil.reach / widths).tolist())):
        n, m = stencil.sides[axis], cells[axis]
        if m == n:
            continue
        spread = np.arange(-math.ceil(n / m), math.ceil(n / m) + 1)
        offset = (between * n // m)[:, None] + spread
        share = np.maximum(n - np.abs(offset * m - between[:, None] * n), 0) * (m / n**2)
        share = share.reshape(share.shape + (1,) * (2 - axis))
        paired = take_periodic(weights, offset, axis, n)
        if least:
            weights = np.where(share > 0, paired, np.inf).min(axis=axis + 1)
        else:
            weights = (paired * share).sum(axis=axis + 1)
    return weights


def cell_means(stencil: Stencil, cells: Sides) -> Stencil:
    """The mean of the local weights over the pairs of distinct sites in two cells."""
    sites_per_cell = math.prod(stencil.sides) // math.prod(cells)
    if math.prod(cells) == 1:
        means = Stencil(cells, stencil.weights.sum(keepdims=True) / sites_per_cell)
    else:
        means = Stencil(cells, _reduce_over_pairs(stencil, stencil.weights.copy(), cells, False))
    means.weights[means.centre] *= sites_per_cell / max(sites_per_cell - 1, 1)
    return means.trimmed()


def cell_minima(stencil: Stencil, cells: Sides) -> Stencil:
    """The least of the local weights over the pairs of distinct sites in two cells."""
    weights = stencil.weights.copy()
    weights[stencil.centre] = np.inf
    if math.prod(cells) == 1:
        outside = np.inf if weights.shape == stencil.sides else 0.0
        return Stencil(cells, weights.min(keepdims=True, initial=outside))
    least = _reduce_over_pairs(stencil, weights, cells, True)
    return Stencil(cells, np.where(np.isinf(least), 0.0, least)).trimmed()


def mean_levels(stencil: Stencil, shape: Sequence[int], q: Sequence[int]) -> list[Level]:
    """The levels of ml, finest first: each pair uses the coarsest at which its cells are apart."""
    levels = []
    for index, side in enumerate(q):
        means = cell_means(stencil, cells_of_side(shape, side))
        if index > 0:
            touching = [np.abs(offset) <= 1 for offset in means.offsets]
            means.weights[np.ix_(*touching)] = 0
        ratio = q[index + 1] // side if index + 1 < len(q) else 0
        if ratio:
            near = box(means.sides, np.minimum(means.reach, 2 * ratio - 1).tolist())
            means = replace(means, weights=means.at(near))
        levels.append(Level(means.trimmed(), ratio))
    return levels


@dataclass(frozen=True, eq=False)
class Residual:
    """What the cell minima leave of the weights: never negative, for any pair.

    Along an axis, a pair at `offsets` lies one cell further apart than the least possible when
    `remainders` and its first site's x m mod n add up to n or more. `weights` has a column for
    each such set of carries, read as a binary number with the last axis lowest.
    """

    cells: Sides
    offsets: Array
    remainders: Array
    weights: Array

    @property
    def envelope(self) -> Array:
        """A bound on each offset's weight that does not depend on the site."""
        return self.weights.max(axis=1)


def residual_of(stencil: Stencil, minima: Stencil, dimensions: int) -> Residual:
    """The local weights of `stencil` minus their cell minima."""
    sides, cells = stencil.sides, minima.sides
    reach = stencil.reach
    if minima.weights.min() < 0:  # then pairs beyond the range have a residual too
        reach = np.maximum(reach, np.ceil((minima.reach + 1) * np.divide(sides, cells)))
    offsets = box(sides, reach.tolist())
    parts = [np.divmod(offset * m, n) for offset, n, m in zip(offsets, sides, cells, strict=True)]
    whole = Stencil(sides, stencil.at(offsets))
    columns = []
    for carries in itertools.islice(itertools.product((0, 1), repeat=3), 2**dimensions):
        apart = [
            least + carry * (remainder > 0)
            for (least, remainder), carry in zip(parts, carries, strict=True)
        ]
        columns.append(whole.weights - minima.at(apart))
    weights = np.stack(columns, axis=-1)
    weights[whole.centre] = 0
    kept = np.nonzero(weights.max(axis=-1) > 0)
    return Residual(
        cells,
        np.stack([offset[index] for offset, index in zip(offsets, kept, strict=True)], axis=1),
        np.stack([part[1][index] for part, index in zip(parts, kept, strict=True)], axis=1),
        weights[kept],
    )
