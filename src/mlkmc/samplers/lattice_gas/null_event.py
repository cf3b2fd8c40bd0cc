"""The null-event sampler: a uniform site, accepted with its rate over a global bound.

Every step draws the same random numbers whatever the state. Two processes that share a stream
and a bound are therefore coupled, which is how the weak error is measured.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import Stencil
from mlkmc.models.lattice_gas.cells import Level
from mlkmc.models.lattice_gas.splitting import Splitting
from mlkmc.samplers.lattice_gas.common import common_fields, count_and_keep, save
from mlkmc.samplers.lattice_gas.direct_sum import DirectSum, direct_sum_of, sum_around
from mlkmc.samplers.lattice_gas.levels import (
    Fields,
    Rows,
    cells_of,
    fields_of,
    rows_of,
    run_around,
    update_field,
    value_at,
)
from mlkmc.samplers.parts.intrinsics import select
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.lists import clear
from mlkmc.samplers.parts.random import (
    LOG_FLOOR_ERROR,
    below_and_uniform,
    gamma,
    log_floor,
    uniform,
)
from mlkmc.samplers.parts.sites import (
    NONE,
    PairMoves,
    Triple,
    cell_of,
    coordinates,
    neighbour,
    pair_moves_of,
)
from mlkmc.samplers.parts.views import offer, specialised

_LONGEST_BLOCK = 4096


class Plateau(NamedTuple):
    """A top hat needs only the count of particles in range, which takes a quarter of the memory."""

    stencil: Rows
    counts: Array
    weight: float


class Engine(NamedTuple):
    run: Array
    random: Array
    occupied: Array
    sides: Triple
    sites: int
    d0: float
    moves: PairMoves
    fields: Fields  # the first level has a cell for each site
    plateau: Plateau
    uniform: float
    h: Array  # beta h
    h_stride: int  # 0 for a uniform field
    largest_exponent: float  # a bound on -beta U
    sums_afresh: bool
    direct: DirectSum


class PlainEngine(Engine):
    """Flips alone, in one stored field. Its loop is compiled without the rest."""

    constants: ClassVar = {"moves.enabled": False, "sums_afresh": False, "fields.stencils.size": 1}


def _plateau_of(stencil: Stencil) -> Stencil:
    """The stencil with its centre filled in if it is a top hat, or else nothing."""
    weights = stencil.entries()[1]
    if 16 <= len(weights) < np.iinfo(np.uint16).max and np.ptp(weights) == 0:
        filled = Stencil(stencil.sides, stencil.weights.copy())
        filled.weights[filled.centre] = weights[0]
        if rows_of([Level(filled)])[1].all():
            return filled
    return Stencil.constant(stencil.sides)


def build(process: Splitting, repulsion: float, sums_afresh: bool) -> Engine:
    """`repulsion` bounds minus the pair part of U."""
    model, beta = process.model, process.model.beta
    nothing = Stencil.constant(model.sides)
    tracked = nothing if sums_afresh else process.fine
    plateau = nothing
    if np.array_equal(tracked.weights, model.stencil.weights):
        plateau = _plateau_of(model.long_stencil)
        tracked = model.short_stencil if plateau.size else tracked
    fine_range = float(np.abs(tracked.weights).sum())
    engine = Engine(
        **common_fields(model),
        moves=pair_moves_of(model),
        fields=fields_of([Level(tracked), *process.levels], beta, fine_range + process.field_range),
        plateau=Plateau(
            rows_of([Level(plateau)])[0],
            np.zeros(model.sites, np.uint16),
            beta * Level(plateau).own_weight,
        ),
        uniform=beta * process.fine.uniform,
        h=beta * np.ravel(process.h),
        h_stride=int(np.ndim(process.h) > 0),
        largest_exponent=beta * (model.largest_h + repulsion),
        sums_afresh=sums_afresh,
        direct=direct_sum_of(process.fine * beta if sums_afresh else nothing),
    )
    return specialised(engine, PlainEngine)


@inline
def _add_count(counts: Array, start: int, length: int, change: int) -> None:
    for i in range(length):
        counts[start + i] += change


@inline
def _update_fields(engine: Engine, site: int, change: int) -> None:
    fields, plateau, place = engine.fields, engine.plateau, coordinates(engine.sides, site)
    for index in range(fields.stencils.size):
        level = fields.stencils.levels[index]
        cell = cell_of(engine.sides, cells_of(level), place) if index else place
        update_field(fields, level, cell, change)
    level = plateau.stencil.levels[0]
    for row in range(level.last_row):
        _, start, head, line, tail = run_around(level, plateau.stencil.rows[row], place)
        _add_count(plateau.counts, start, head, change)
        _add_count(plateau.counts, line, tail, change)


@inline
def _flip(engine: Engine, site: int) -> int:
    change = 1 - 2 * engine.occupied[site]
    engine.occupied[site] += change
    _update_fields(engine, site, change)
    return change


@compiled
def load(engine: Engine, first: int, last: int) -> None:
    if first == 0:
        clear(engine.fields.values, engine.fields.cells)
        clear(engine.plateau.counts, engine.sites)
    for site in range(first, last):
        if engine.occupied[site]:
            _update_fields(engine, site, 1)


@compiled
def _binding_afresh(engine: Engine, site: int) -> float:
    count = np.int32(0)
    if engine.uniform:
        for other in range(engine.sites):
            count = np.int32(count + engine.occupied[other])
    return sum_around(engine.direct, engine.sides, engine.occupied, site, int(count))


@inline
def binding(engine: Engine, site: int, count: int) -> float:
    h = engine.h[site * engine.h_stride]
    if engine.sums_afresh:
        return _binding_afresh(engine, site) - h
    fields, plateau = engine.fields, engine.plateau
    steps = fields.values[site]
    if fields.stencils.size > 1:
        steps += value_at(fields, 1, engine.sides, coordinates(engine.sides, site))
    shared = engine.uniform * (count - 1) - fields.own - plateau.weight - h
    return steps * fields.unit + plateau.counts[site] * plateau.weight + shared


@inline
def _next_block(
    random: Array, total: float, remaining: float, budget: int
) -> tuple[int, int, float]:
    """Draw the time of many steps at once: the steps, the waits among them, and their duration.

    There is one more wait than steps if the block runs to the end of the remaining time.
    """
    expected = min(total * remaining, 1e30)  # the product may overflow
    steps = int(max(min(expected - 3 * math.sqrt(expected), budget, _LONGEST_BLOCK), 1))
    duration = gamma(random, steps) / total
    if duration < remaining:
        return steps, steps, duration
    in_time = 0
    for _ in range(steps - 1):  # all steps but the last are uniform over the duration
        in_time += uniform(random) * duration < remaining
    return in_time, in_time + 1, remaining


@inline
def _partner(engine: Engine, site: int, share: float) -> int:
    """The neighbour that a uniform number stands for."""
    count = engine.moves.neighbours.size
    index = min(int(share * count), count - 1)
    return neighbour(engine.sides, engine.moves, coordinates(engine.sides, site), index)


@inline
def _pair_move(
    engine: Engine, site: int, accepted: bool, pick: float, reacting: float, hopping: float
) -> tuple[bool, int]:
    """Whether an attempt succeeds, and its second site. A low `pick` reacts; a high one hops."""
    occupied = engine.occupied
    if pick < reacting:
        other = _partner(engine, site, pick / reacting)
        return bool(occupied[site] & occupied[other]), other
    if accepted and pick >= hopping and occupied[site]:
        other = _partner(engine, site, (pick - hopping) / (1 - hopping))
        return not occupied[other], other
    return accepted, NONE


@compiled
def advance(engine: Engine, until: float, low: int, high: int, budget: int) -> None:
    run, random, occupied, moves = engine.run[0], engine.random, engine.occupied, engine.moves
    flip_bound = max(engine.d0, moves.departure * math.exp(engine.largest_exponent + run.shift))
    total = engine.sites * (flip_bound + moves.reaction)
    reacting = moves.reaction / (flip_bound + moves.reaction) if total else 0.0
    hopping = reacting + (1 - reacting) * moves.desorbing_share if moves.desorbing_share < 1 else 1
    # Filling and leaving take opposite tails of one draw, so coupled lattices heal differences.
    fills_from = 1 - engine.d0 / flip_bound
    leaving = np.log(moves.departure / flip_bound) + run.shift

    time, area, count, events, attempts = run.time, run.area, run.count, 0, 0
    while attempts < budget and time < until and low < count < high:
        steps, waits, duration = _next_block(random, total, until - time, budget - attempts)
        done = visits = 0
        while done < steps and low < count < high:
            first, site, other, accepted = done, NONE, NONE, False
            while done < steps and not accepted:
                done += 1
                site, draw = below_and_uniform(random, engine.sites)
                log_chance = leaving - binding(engine, site, count)
                filled = occupied[site] == 1
                # Most steps are turned down by a bound on the logarithm, and never take it.
                if select(filled, log_floor(draw) < log_chance, draw >= fills_from):
                    sure = not filled or log_floor(draw) + LOG_FLOOR_ERROR < log_chance
                    accepted = sure or np.log(draw) < log_chance
                if moves.enabled:
                    pick = uniform(random)
                    accepted, other = _pair_move(engine, site, accepted, pick, reacting, hopping)
                    accepted = accepted and count_and_keep(run, random, occupied, site, other)
            run.site, run.second = site, other
            visits += count * (done - first)
            events += accepted
            while accepted and site != NONE:
                count += _flip(engine, site)
                site, other = other, NONE
        attempts += done
        if not low < count < high:
            before = gamma(random, done)
            duration *= before / (before + gamma(random, waits - done))
            waits = done
        area += duration * (visits + count * (waits - done)) / waits
        time = until if waits > done else min(time + duration, until)
    save(run, time, area, count, events, attempts)


offer(Engine, load, advance, binding)
