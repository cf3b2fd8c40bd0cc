"""Estimates of the time an event takes, which choose the samplers and ml_exact's cells.

The constants are nanoseconds, fitted to the `choice` benchmark. They decide speed alone: every
choice samples the same process.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import Stencil, distances
from mlkmc.models.lattice_gas.cells import cells_of_side
from mlkmc.models.lattice_gas.keys import LatticeGas
from mlkmc.models.lattice_gas.splitting import Splitting, exact_with_cells, unsplit

MOST_CLASSES = 64
_MOST_FINE_OFFSETS = 32
_MOST_CELLS_IN_RANGE = 3000
_COVERAGE = 0.5  # assumed, since the state is not known yet

_EVENT, _ATTEMPT, _POINT, _FINE_OFFSET = 22, 30, 12, 1.5
_NULL_ATTEMPT = 6
_LEVEL, _ROW, _CELL = 6, 7, 0.35
_SORTING, _SORTED_OFFSET, _CLASS = 25, 11, 2.5
_SEARCH, _BLOCK_ATTEMPT, _SORTING_IN_BLOCKS = 70, 30, 0.6


def weight_groups(stencil: Stencil) -> list[tuple[float, Array]]:
    """Each distinct weight and which of the entries have it, commonest first."""
    weights = stencil.entries()[1]
    values, counts = np.unique(weights, return_counts=True)
    return [(value, weights == value) for value in values[np.argsort(-counts, kind="stable")]]


def class_count(stencil: Stencil) -> int:
    """The number of classes that sort sites by the sum of these weights, up to a million."""
    counts = np.unique(stencil.entries()[1], return_counts=True)[1]
    return min(math.prod((counts[:20] + 1).tolist()), 10**6)


def estimated_nanoseconds(model: LatticeGas, method: str, fields: Sequence[float]) -> float:
    """A quick guess at an event's cost, averaged over runs whose largest h are `fields`."""
    reach = model.stencil.size
    if method.startswith("null_event"):
        bound = sum(math.exp(model.beta * (h + model.stencil.repulsion)) for h in fields)
        step = 6 + (method == "null_event_direct") * (model.sites / 16 + reach / 4)
        return 30 + reach / 5 + step * max(bound / len(fields), 1)
    if method == "ml" and not model.long_stencil.size:
        return 40
    return {"ssa": 150 + 2 * reach, "bkl": 50 + 20 * reach, "ml_exact": 150}.get(method, 70)


def _growth(exponent: float) -> float:
    return math.exp(min(exponent, 100))


def fastest_fine(process: Splitting, given: str | None = None) -> tuple[str, float, float]:
    """The better fine sampler, its attempts per departure, and its cost per event."""
    fine, beta = process.fine.local(), process.model.beta
    # Attraction gathers particles and repulsion parts them, which loosens either bound.
    tries = _growth(beta * (0.55 * fine.attraction + 0.8 * fine.repulsion))
    classes = class_count(fine)
    sorting = _SORTING + _SORTED_OFFSET * fine.size + _CLASS * classes if fine.size else 0
    testing = (tries - 1) * _attempt_cost(process) / 2 + tries * _FINE_OFFSET * fine.size / 2
    if given == "rejection_free" or (not given and classes <= MOST_CLASSES and sorting < testing):
        return "rejection_free", 1.0, sorting
    return "null_event", tries, tries * _FINE_OFFSET * fine.size / 2


def _attempt_cost(process: Splitting) -> float:
    """The cost of the attempts that it takes to pass the residual once."""
    if process.residual is None:
        return _ATTEMPT
    points = process.model.beta * process.residual.envelope.sum()
    vetoes = process.model.beta * _COVERAGE * process.residual.weights.mean(axis=1).sum()
    tested = points * -math.expm1(-vetoes) / vetoes if vetoes else points
    return float(_growth(vetoes) * (_ATTEMPT + _POINT * tested))


def _looseness(process: Splitting) -> float:
    """How far below the typical field the least of all cells lies, times beta."""
    model, variance = process.model, 0.0
    for level in process.levels:
        cells = math.prod(level.cells)
        variance += (level.stencil.weights**2).sum() * model.sites / cells * _COVERAGE**2
    cells = max((math.prod(level.cells) for level in process.levels), default=1)
    # Attraction makes domains, whose fields differ by far more than independent sites would.
    # Repulsion, on either level, evens the field out.
    attraction = model.beta * (process.coarse_sum(1) - process.repulsion)
    response = 1 + min(attraction / 2, 1.5) ** 2 if attraction > 0 else 1 / (1 - attraction / 2)
    response *= math.exp(-model.beta * process.fine.local().repulsion / 3)
    spread = model.beta * math.sqrt(2 * variance * response * math.log(cells))
    field = model.beta * float(np.max(process.h) - np.mean(process.h))
    widest = model.beta * process.field_range * _COVERAGE
    return min(spread, widest) + field + max(attraction - 8, 0) / 4


def _event_cost(process: Splitting, coarse: str, fine_cost: float) -> float:
    """Without the attempts."""
    cost = _EVENT + fine_cost
    for level in process.levels:
        rows = level.stencil.weights.any(axis=2).sum()
        cost += _LEVEL + _ROW * rows + _CELL * level.stencil.size
        if coarse == "ssa":
            cost += 1.2 * level.stencil.size + 1.5 * _depth(process) * (rows + 1)
    return cost + (_SEARCH + _SORTING_IN_BLOCKS * fine_cost) * (coarse != "null_event")


def _depth(process: Splitting) -> float:
    return math.log2(math.prod(process.levels[0].cells)) if process.levels else 0


def _search_cost(process: Splitting, coarse: str) -> float:
    return {"bkl": _BLOCK_ATTEMPT, "ssa": 4 * _depth(process)}.get(coarse, 0)


def fastest_coarse(process: Splitting, given: str | None = None) -> tuple[str, float]:
    """The better coarse sampler, and the cost of an event with it."""
    _, tries, fine_cost = fastest_fine(process)
    own = process.model.beta * sum(max(level.own_weight, 0) for level in process.levels)
    excess = {"null_event": _growth(_looseness(process) + own)}
    excess |= {"bkl": 1.35} if process.levels else {}
    excess |= {"ssa": 1.0} if len(process.levels) == 1 else {}
    attempts = tries * _attempt_cost(process) / 2
    costs = {
        name: _event_cost(process, name, fine_cost)
        + attempts * factor * (1 + _search_cost(process, name) / _ATTEMPT)
        for name, factor in excess.items()
    }
    best = given if given in costs else min(costs, key=costs.__getitem__)
    return best, costs[best]


def two_level_costs(process: Splitting, coarse: str, fine: str) -> tuple[float, float]:
    """The cost of an attempt, and that of changing one site, for a run that counts them."""
    stencil, attempt = process.fine.local(), _ATTEMPT + _search_cost(process, coarse) / 2
    if process.residual is not None:
        attempt += _POINT * min(process.model.beta * process.residual.envelope.sum(), 3) / 2
    if not process.levels:
        attempt, coarse = attempt - _search_cost(process, coarse) / 2, "null_event"
    if fine == "null_event":
        event = _event_cost(process, coarse, 0) - _SEARCH * (coarse == "ssa")
        return attempt + _FINE_OFFSET * stencil.size / 2, event
    sorting = _SORTING + _SORTED_OFFSET * stencil.size + _CLASS * min(class_count(stencil), 400)
    return attempt, _event_cost(process, coarse, sorting)


def binning_ns(bins: int, attempts: int, events: int) -> float:
    """A search of the coarse level passes over all bins in use, and so does a change of bin."""
    return bins * (1.5 * attempts + 5 * events)


def null_event_costs(model: LatticeGas) -> tuple[float, float]:
    """The same for null_event, which keeps a top hat in a quarter of the memory."""
    weights, long = model.stencil.weights, model.long_stencil.entries()[1]
    per_site = _CELL / 4 if len(long) and not np.ptp(long) else _CELL
    update = _ROW * np.count_nonzero(weights.any(axis=2)) + per_site * model.stencil.size
    return _NULL_ATTEMPT * (1 + model.has_pair_moves / 2), _EVENT + update


def _coarse_parts(model: LatticeGas, keeps_short: bool) -> Iterator[Stencil]:
    """Candidates for the weights that cells bound. A steep core is better on the fine level."""
    stencil = model.long_stencil if keeps_short else model.stencil
    yield stencil
    distance = distances(stencil.offsets)
    for radius in (1.2, 1.5, 2.1, 3.1):
        outside = stencil.weights[distance > radius]
        if not outside.size or ((distance > 0) & (distance <= radius)).sum() > _MOST_FINE_OFFSETS:
            return
        flattened = np.clip(stencil.weights, min(outside.min(), 0), max(outside.max(), 0))
        if model.beta * np.abs(flattened - stencil.weights).sum() > 0.2:
            yield replace(stencil, weights=flattened)


def _cell_widths(stencil: Stencil) -> list[float]:
    """From one cell for the whole lattice down to as many in range as can pay."""
    widths = [float(max(stencil.sides))]
    for step in range(64):
        width = max(round(2 * int(stencil.reach.max()) / 2 ** (step / 2)), 1)
        if np.prod(np.ceil(np.divide(stencil.weights.shape, width))) > _MOST_CELLS_IN_RANGE:
            break
        if width < widths[-1]:
            widths.append(width)
    return widths


def fastest_exact_splitting(
    model: LatticeGas, q: int | None = None, coarse: str | None = None, fine: str | None = None
) -> Splitting:
    """The cells and the fine level with which ml_exact should be fastest."""

    def cost(process: Splitting) -> float:
        if fine == "rejection_free" and class_count(process.fine) > MOST_CLASSES:
            return math.inf
        return fastest_coarse(process, coarse)[1]

    def candidates() -> Iterator[Splitting]:
        few = model.stencil.size <= _MOST_FINE_OFFSETS
        if not model.stencil.size or (few and q is None):
            yield unsplit(model)
        keeps_short = model.short_stencil.size <= _MOST_FINE_OFFSETS or fine == "rejection_free"
        for stencil in _coarse_parts(model, keeps_short):
            previous = math.inf
            for width in [q] if q else reversed(_cell_widths(stencil)):
                process = exact_with_cells(model, stencil, cells_of_side(model.shape, width))
                yield process
                # Wider cells only get worse from here, and their residuals are slow to build.
                if cost(process) > 2 * previous:
                    break
                previous = min(previous, cost(process))

    return min(candidates(), key=cost)
