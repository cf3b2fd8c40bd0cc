"""A priori bounds on the information that ml or cgmc loses, from the model alone."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mlkmc.checks import choose, located
from mlkmc.model.cells import checked_levels
from mlkmc.model.model import Model
from mlkmc.model.splitting import Splitting, approximation
from mlkmc.model.stencil import Array, box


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
    with located("method"):
        method = choose(method, ("ml", "cgmc"))
    process = approximation(model, method, checked_levels(model.shape, method, q))

    worst, repulsion = 0.0, model.stencil.repulsion
    for exact, approximate, multiplicity in _weights_felt(process):
        error = (exact - approximate) * multiplicity
        worst = max(worst, error[error > 0].sum(), -error[error < 0].sum())
        repulsion = max(repulsion, -(approximate * multiplicity)[approximate < 0].sum())
    field_error = np.abs(np.ravel(process.h) - np.ravel(model.h)).max()
    delta = float(model.beta * (worst + field_error))
    if delta < 1e-13 * model.beta * (model.stencil.attraction + repulsion):
        delta = 0.0  # what is left is rounding: the approximation is exact
    largest_rate = model.departure_rate * math.exp(model.beta * (model.largest_h + repulsion))
    with np.errstate(over="ignore"):
        rate = float(largest_rate * (np.expm1(delta) - delta))
    return Bounds(delta, rate, math.nan if model.reaction else delta)


def _weights_felt(process: Splitting) -> Iterator[tuple[Array, Array, Array]]:
    """For each distinct place in a cell: exact and approximate weights, and the sites with each."""
    model = process.model
    reach = np.maximum(model.stencil.reach, process.fine.reach)
    widths = [np.floor_divide(model.sides, level.cells) for level in process.levels]
    for level, width in zip(process.levels, widths, strict=True):
        reach = np.maximum(reach, (level.stencil.reach + 1) * width)
    offsets = box(model.sides, reach.tolist())
    shared = process.fine.at(offsets) + process.fine.uniform
    # The last entry stands for all sites beyond the box, which feel only the uniform weights.
    exact = np.append(model.stencil.at(offsets), 0) + model.stencil.uniform
    multiplicity: Array = np.ones(shared.shape)
    multiplicity[np.ix_(*(offset == 0 for offset in offsets))] = 0
    multiplicity = np.append(multiplicity, model.sites - shared.size)

    # By reflection, half of each side of the largest cell covers every case.
    halves = (range((width + 1) // 2) for width in np.max([np.ones(3, int), *widths], axis=0))
    for place in itertools.product(*halves):
        approximate = shared.copy()
        for level, width in zip(process.levels, widths, strict=True):
            cell = place // width
            apart = [(place[i] + offsets[i]) // width[i] - cell[i] for i in range(3)]
            z, y, x = (level.counts_along(i, cell[i], apart[i]) for i in range(3))
            approximate += level.stencil.at(apart) * (z[:, None, None] & y[:, None] & x)
        yield exact, np.append(approximate, process.fine.uniform), multiplicity
