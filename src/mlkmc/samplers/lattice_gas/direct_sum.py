"""The exact U of one site, summed afresh from the state."""

from typing import NamedTuple

import numba

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import Stencil
from mlkmc.models.lattice_gas.cells import Level
from mlkmc.samplers.lattice_gas.levels import Rows, rows_of, run_around
from mlkmc.samplers.parts.jit import FLAGS, compiled
from mlkmc.samplers.parts.sites import Triple, coordinates


class DirectSum(NamedTuple):
    stencil: Rows
    weights: Array
    uniform: float


def direct_sum_of(stencil: Stencil) -> DirectSum:
    return DirectSum(*rows_of([Level(stencil)]), stencil.uniform)


@numba.njit(fastmath={"reassoc", "contract"}, **FLAGS)
def _dot(weights: Array, first: int, occupied: Array, start: int, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += weights[first + i] * occupied[start + i]
    return total


@compiled
def sum_around(direct: DirectSum, sides: Triple, occupied: Array, site: int, count: int) -> float:
    """The weights of an occupied site, summed over the other `count` - 1 particles."""
    level, place = direct.stencil.levels[0], coordinates(sides, site)
    total = direct.uniform * (count - 1)
    for row in range(level.last_row):
        weight, start, head, line, tail = run_around(level, direct.stencil.rows[row], place)
        total += _dot(direct.weights, weight, occupied, start, head)
        total += _dot(direct.weights, weight + head, occupied, line, tail)
    return total
