"""Sites, their coordinates, and the sites at given offsets from them."""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import Stencil, neighbours
from mlkmc.models.lattice_gas.keys import LatticeGas
from mlkmc.samplers.parts.intrinsics import quotient, select
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.random import below

Triple = tuple[int, ...]
NONE = -1  # in place of a site


class Offsets(NamedTuple):
    """The sites that a site feels."""

    size: int
    steps: Array  # four numbers an offset: z, y, x, and the change of site number
    weights: Array
    reach: Triple


class PairMoves(NamedTuple):
    """Hops and reactions, as rates per site."""

    enabled: bool
    neighbours: Offsets
    departure: float  # desorption and all hops, before the Arrhenius factor
    desorbing_share: float
    reaction: float  # half of each pair's rate belongs to each of its sites


def offsets_of(stencil: Stencil) -> Offsets:
    offsets, weights = stencil.entries()
    _, rows, columns = stencil.sides
    steps = np.column_stack([offsets, offsets @ (rows * columns, columns, 1)])
    return Offsets(len(weights), steps.ravel(), weights, tuple(stencil.reach.tolist()))


def pair_moves_of(model: LatticeGas) -> PairMoves:
    adjacent = offsets_of(neighbours(model.sides))
    departure = model.departure_rate
    share = model.d0 / departure if departure else 1.0
    return PairMoves(
        model.has_pair_moves, adjacent, departure, share, model.reaction * adjacent.size / 2
    )


@inline
def coordinates(sides: Triple, site: int) -> Triple:
    if sides[0] * sides[1] == 1:
        return 0, 0, site
    line = quotient(site, sides[2])
    z = quotient(line, sides[1]) if sides[0] > 1 else 0
    return z, line - z * sides[1], site - line * sides[2]


@inline
def number(sides: Triple, place: Triple) -> int:
    return (place[0] * sides[1] + place[1]) * sides[2] + place[2]


@inline
def wrap(coordinate: int, side: int) -> int:
    """Bring a coordinate back from at most one period away."""
    coordinate += select(coordinate < 0, side, 0)
    return coordinate - select(coordinate >= side, side, 0)


@inline
def is_inside(sides: Triple, margins: Triple, place: Triple) -> bool:
    """Whether a place is at least these margins from every edge."""
    low = (place[0] - margins[0]) | (place[1] - margins[1]) | (place[2] - margins[2])
    x, y, z = place[0] + margins[0], place[1] + margins[1], place[2] + margins[2]
    return (low | (sides[0] - 1 - x) | (sides[1] - 1 - y) | (sides[2] - 1 - z)) >= 0


@inline
def shifted(sides: Triple, place: Triple, steps: Array, index: int) -> Triple:
    """The place at the offset that starts at `steps[index]`."""
    x = wrap(place[2] + steps[index + 2], sides[2])
    if sides[0] * sides[1] == 1:
        return 0, 0, x
    return wrap(place[0] + steps[index], sides[0]), wrap(place[1] + steps[index + 1], sides[1]), x


@inline
def cell_of(sides: Triple, cells: Triple, place: Triple) -> Triple:
    x = quotient(place[2] * cells[2], sides[2])
    if cells[0] * cells[1] == 1:
        return 0, 0, x
    z = quotient(place[0] * cells[0], sides[0]) if cells[0] > 1 else 0
    return z, quotient(place[1] * cells[1], sides[1]), x


@inline
def field_from(sides: Triple, offsets: Offsets, occupied: Array, site: int, place: Triple) -> float:
    """The sum of the weights over the occupied sites around one."""
    total = 0.0
    if is_inside(sides, offsets.reach, place):
        for i in range(offsets.size):
            total += offsets.weights[i] * occupied[site + offsets.steps[4 * i + 3]]
    else:
        for i in range(offsets.size):
            other = number(sides, shifted(sides, place, offsets.steps, 4 * i))
            total += offsets.weights[i] * occupied[other]
    return total


@inline
def neighbour(sides: Triple, moves: PairMoves, place: Triple, index: int) -> int:
    return number(sides, shifted(sides, place, moves.neighbours.steps, 4 * index))


@inline
def random_neighbour(random: Array, sides: Triple, moves: PairMoves, place: Triple) -> int:
    return neighbour(sides, moves, place, below(random, moves.neighbours.size))
