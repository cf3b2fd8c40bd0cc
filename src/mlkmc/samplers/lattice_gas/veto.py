"""The residual of ml_exact, tested at a few random points instead of summed.

exp(-beta sum_y R(x, y) sigma(y)) is the chance that a Poisson process of intensity beta R puts
no point on an occupied site. Points are drawn for an envelope of R, and thinned. Equilibrium
sampling has the same idea in clock Monte Carlo (Michel, Tan and Deng, Phys. Rev. E 99, 010105)
and in cell-veto methods (Tartero and Krauth, arXiv:2406.00184).
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.cells import Residual
from mlkmc.samplers.parts.intrinsics import select
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.random import below_and_uniform, exponential, uniform
from mlkmc.samplers.parts.sites import Triple, cell_of, number, shifted

_WIDTH = 8
_REMAINDERS, _ALIAS = 3, 6


class Veto(NamedTuple):
    intensity: float
    size: int
    cells: Triple
    table: Array  # for each offset: its three steps, its three remainders and its alias
    keep: Array  # the chance that the alias table keeps the offset that it drew
    columns: int  # of `thinning`; 0 if the envelope is R itself
    thinning: Array  # R over its envelope


def alias_table(weights: Array) -> tuple[Array, Array]:
    """Walker's table: draw i uniformly, keep it with `keep[i]`, and take `alias[i]` otherwise."""
    keep, alias = weights / weights.mean(), np.arange(len(weights))
    heavy = keep >= min(keep.max(), 1)
    givers, takers = np.flatnonzero(heavy), np.flatnonzero(~heavy)
    # Lay deficits and surpluses along a line. A deficit is met in full by the giver at its
    # start, and a giver that overspends that way takes from the next.
    needed, spare = np.append(0, np.cumsum(1 - keep[takers])), np.cumsum(keep[givers] - 1)
    alias[takers] = givers[np.searchsorted(spare[:-1], needed[:-1], side="right")]
    spent = needed[np.searchsorted(needed[:-1], spare, side="left")]
    keep[givers], alias[givers[:-1]] = 1 - (spent - spare), givers[1:]
    return keep, alias


def veto_of(residual: Residual | None, beta: float) -> Veto:
    if residual is None or not residual.envelope.any():
        return Veto(0.0, 0, (1, 1, 1), np.zeros(0, np.int32), np.zeros(0), 1, np.zeros(0))
    envelope = residual.envelope
    keep, alias = alias_table(envelope)
    table = np.zeros((len(envelope), _WIDTH), np.int32)
    table[:, : _ALIAS + 1] = np.column_stack([residual.offsets, residual.remainders, alias])
    thinning = residual.weights / envelope[:, None]
    return Veto(
        intensity=beta * float(envelope.sum()),
        size=len(envelope),
        cells=residual.cells,
        table=table.ravel(),
        keep=keep,
        columns=thinning.shape[1] * bool((thinning < 1).any()),
        thinning=thinning.ravel(),
    )


@inline
def _carry(veto: Veto, sides: Triple, place: Triple, cell: Triple, row: int, axis: int) -> int:
    inside = place[axis] * veto.cells[axis] - cell[axis] * sides[axis]
    return int(inside + veto.table[row + _REMAINDERS + axis] >= sides[axis])


@inline
def _thinning(veto: Veto, sides: Triple, place: Triple, index: int) -> float:
    """R over its envelope, which depends on how many cells apart the pair lies."""
    cell, row = cell_of(sides, veto.cells, place), index * _WIDTH
    carries = _carry(veto, sides, place, cell, row, 2)
    if veto.columns > 2:
        carries += 2 * _carry(veto, sides, place, cell, row, 1)
        carries += 4 * _carry(veto, sides, place, cell, row, 0)
    return veto.thinning[index * veto.columns + carries]


@inline
def vetoed(
    random: Array, veto: Veto, sides: Triple, occupied: Array, place: Triple, arrival: float
) -> bool:
    """Whether a point falls on a particle. `arrival` is a unit exponential: the first point."""
    while arrival < veto.intensity:
        drawn, share = below_and_uniform(random, veto.size)
        index = select(share < veto.keep[drawn], drawn, veto.table[drawn * _WIDTH + _ALIAS])
        hit = occupied[number(sides, shifted(sides, place, veto.table, index * _WIDTH))]
        if veto.columns == 0:
            if hit:
                return True
        elif uniform(random) < hit * _thinning(veto, sides, place, index):
            return True
        arrival += exponential(random)
    return False
