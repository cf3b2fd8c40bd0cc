"""A priori bounds on the information that ml or cgmc loses, from the model alone."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mlkmc.checks import InputError, choose, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import box, distances
from mlkmc.models.lattice_gas.cells import Level, checked_levels
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.splitting import Splitting, approximation


@dataclass(frozen=True)
class Bounds:
    """Upper bounds, per site."""

    delta: float
    """beta times the most by which U and its approximation can differ."""
    entropy_rate: float
    """For both the forward and the a posteriori rate."""
    stationary_entropy: float
    """NaN with a reaction, where the stationary measure is not a Gibbs measure."""


def a_priori_bounds(model: Model, q: int | Sequence[int], method: str = "ml") -> Bounds:
    """Bounds on the entropy rate and the stationary entropy of `method` with cells of side `q`."""
    if not isinstance(model, Model):
        raise InputError("must be a Model; information_loss gives a system's bounds", "model")
    with located("method"):
        method = choose(method, ("ml", "cgmc"))
    process = approximation(model, method, checked_levels(model.shape, method, q))

    worst, repulsion = 0.0, model.stencil.repulsion
    for exact, approximate, sites in _weights_felt(process):
        error = exact - approximate
        worst = max(worst, *(float(np.maximum(sign * error, 0) @ sites) for sign in (1, -1)))
        repulsion = max(repulsion, float(np.maximum(-approximate, 0) @ sites))
    field_error = np.abs(np.ravel(process.h) - np.ravel(model.h)).max()
    delta = float(model.beta * (worst + field_error))
    if delta < 1e-12 * model.beta * (model.stencil.attraction + repulsion):
        delta = 0.0  # what is left is rounding: the approximation is exact
    largest_rate = model.departure_rate * math.exp(model.beta * (model.largest_h + repulsion))
    with np.errstate(over="ignore"):
        rate = float(largest_rate * (np.expm1(delta) - delta))
    return Bounds(delta, rate, math.nan if model.reaction else delta)


def _counted(level: Level, cell: Array, apart: Sequence[Array]) -> Array:
    z, y, x = (level.counts_along(axis, cell[axis], apart[axis]) for axis in range(3))
    return z[:, None, None] & y[:, None] & x


def _weights_felt(process: Splitting) -> Iterator[tuple[Array, Array, Array]]:
    """For each distinct place in a cell: exact and approximate weights, and the sites with each.

    Sites are listed one by one only within the exact range. Those beyond it are listed as whole
    cells, less the part within the range, which is why some counts are negative.
    """
    model, uniform = process.model, process.fine.uniform
    reach = np.maximum(model.stencil.reach, process.fine.reach)
    offsets = box(model.sides, reach.tolist())
    fine = process.fine.at(offsets).ravel()
    others = (distances(offsets) > 0).ravel().astype(float)
    exact = model.stencil.at(offsets).ravel()
    widths = [np.floor_divide(model.sides, level.cells) for level in process.levels]

    # By reflection, half of each side of the largest cell covers every case. With one level, all
    # places further than the range from a border are alike too.
    places = (np.max([np.ones(3, int), *widths], axis=0) + 1) // 2
    places = np.minimum(places, reach + 1) if len(widths) == 1 else places
    for place in itertools.product(*map(range, places)):
        coarse, cell_weights, cell_sites = np.zeros(len(fine)), [], []
        for level, width in zip(process.levels, widths, strict=True):
            cell, stencil = place // width, level.stencil
            apart = [(place[i] + offsets[i]) // width[i] - cell[i] for i in range(3)]
            coarse += (stencil.at(apart) * _counted(level, cell, apart)).ravel()
            cell_weights.append(stencil.weights.ravel())
            cell_sites.append(width.prod() * _counted(level, cell, stencil.offsets).ravel())
        approximate = np.concatenate([fine + coarse, coarse, *cell_weights, [0]])
        sites = np.concatenate([others, -np.ones(len(fine)), *cell_sites])
        yield (
            np.pad(exact, (0, len(approximate) - len(exact))) + model.stencil.uniform,
            approximate + uniform,
            np.append(sites, model.sites - 1 - sites.sum()),
        )
