"""The two-level sampler: a coarse move, then a reconstruction that accepts or rejects it.

It runs `ml`, `ml_exact` and `cgmc`. With one site a cell it is `ssa`, and with one cell and
sorted particles it is `bkl`. Adsorption has the same rate everywhere, so it needs no cells.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.lattice_gas.blocks import (
    Blocks,
    block_of,
    blocks_of,
    refresh,
    set_load,
    update_cells,
)
from mlkmc.samplers.lattice_gas.common import common_fields, count_and_keep, pass_time, save
from mlkmc.samplers.lattice_gas.levels import cells_of, update_field, value_at
from mlkmc.samplers.lattice_gas.plan import Plan
from mlkmc.samplers.lattice_gas.reconstruction import (
    Reconstruction,
    add_particle,
    bound_of,
    choose_slot,
    classify,
    empty_lists,
    load_of,
    overstated,
    reclassify_around,
    reconstruction_of,
    remove_particle,
)
from mlkmc.samplers.lattice_gas.veto import Veto, veto_of, vetoed
from mlkmc.samplers.parts.intrinsics import prefetch
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.lists import clear
from mlkmc.samplers.parts.lookahead import next_slot, prime
from mlkmc.samplers.parts.random import below, exponential, uniform
from mlkmc.samplers.parts.selector import choose_block, total_rate
from mlkmc.samplers.parts.sites import (
    NONE,
    PairMoves,
    Triple,
    cell_of,
    coordinates,
    number,
    pair_moves_of,
    random_neighbour,
)
from mlkmc.samplers.parts.views import offer, specialised

_LOW_BITS = 10
_CACHED_CELLS, _CACHED_SITES = 2**15, 8192
_QUEUES = 2  # of random words drawn ahead: for the vacant sites, and for the particles


class Engine(NamedTuple):
    run: Array
    random: Array
    occupied: Array
    sides: Triple
    sites: int
    d0: float
    moves: PairMoves
    vacant: Array
    listed: Array  # how many of those the loading has found
    blocks: Blocks
    fine: Reconstruction
    veto: Veto
    uniform_factors: Array  # by the low bits of the count of others, then by its high bits


class PlainEngine(Engine):
    """One block, one class and one site a move. Its loop is compiled without the rest."""

    constants: ClassVar = {
        "moves.enabled": False,
        "fine.tracked": False,
        "fine.classes": 1,
        "blocks.fresh": False,
        "blocks.selector.binned": False,
        "blocks.selector.blocks": 1,
        "blocks.selector.first_leaf": 1,
    }


class PlainOneLevelEngine(Engine):
    constants: ClassVar = PlainEngine.constants | {"blocks.fields.stencils.size": 1}


def build(plan: Plan) -> Engine:
    process, model = plan.process, plan.process.model
    fine, h_offsets = reconstruction_of(plan)
    weight, step = model.beta * process.fine.uniform, 1 << _LOW_BITS
    low = -weight * np.minimum(np.arange(step), model.sites - 1)
    high = model.beta * model.largest_h - weight * np.arange(0, model.sites, step)
    engine = Engine(
        **common_fields(model, _QUEUES),
        moves=pair_moves_of(model),
        vacant=np.zeros(model.sites, np.int32),
        listed=np.zeros(1, np.int64),
        blocks=blocks_of(process, plan.grid, plan.coarse, h_offsets),
        fine=fine,
        veto=veto_of(process.residual, model.beta),
        uniform_factors=np.exp(np.append(low, high)),
    )
    return specialised(engine, PlainOneLevelEngine, PlainEngine)


@inline
def _uniform_factor(engine: Engine, count: int) -> float:
    """The part of the Arrhenius factor that all sites share."""
    others, step, table = max(count - 1, 0), 1 << _LOW_BITS, engine.uniform_factors
    return table[others & (step - 1)] * table[step + (others >> _LOW_BITS)]


@inline
def _list_vacant(engine: Engine, site: int, slot: int) -> None:
    engine.vacant[slot] = site
    if engine.fine.tracked:
        engine.fine.lists.position[site] = slot


@compiled
def load(engine: Engine, first: int, last: int) -> None:
    blocks, fine, sides = engine.blocks, engine.fine, engine.sides
    fields = blocks.fields
    if first == 0:
        engine.listed[0] = 0
        prime(engine.random, _QUEUES)
        clear(fields.values, fields.cells)
        clear(blocks.floor, blocks.selector.blocks)
        empty_lists(fine, blocks.selector.blocks)
    for site in range(first, last):
        place = coordinates(sides, site)
        classify(fine, sides, engine.occupied, site, place)
        if not engine.occupied[site]:
            _list_vacant(engine, site, engine.listed[0])
            engine.listed[0] += 1
            continue
        add_particle(fine, block_of(blocks, sides, place), site)
        for index in range(fields.stencils.size):
            level = fields.stencils.levels[index]
            update_field(fields, level, cell_of(sides, cells_of(level), place), 1)
    if last == engine.sites:
        for block in range(blocks.selector.blocks):
            blocks.load[block] = load_of(fine, block)
        refresh(blocks)


@inline
def _overstated(engine: Engine, site: int, place: Triple) -> float:
    """The logarithm of the proposed rate over the true one, apart from the residual."""
    excess = overstated(engine.fine, engine.sides, engine.occupied, site, place)
    if not engine.blocks.fresh:
        fields = engine.blocks.fields
        excess += fields.unit * value_at(fields, 0, engine.sides, place)
    return excess


@compiled
def binding(engine: Engine, site: int, count: int) -> float:
    """beta U apart from the residual, for a site that is occupied."""
    place = coordinates(engine.sides, site)
    coarse = engine.blocks.factor[block_of(engine.blocks, engine.sides, place)]
    proposed = _uniform_factor(engine, count) * coarse * bound_of(engine.fine, site)
    return _overstated(engine, site, place) - np.log(proposed)


@inline
def _accepts(engine: Engine, site: int, place: Triple) -> bool:
    # What is left of an exponential that clears a barrier is an exponential again.
    left = exponential(engine.random) - _overstated(engine, site, place)
    if left >= engine.veto.intensity:
        return True
    if left < 0:
        return False
    return not vetoed(engine.random, engine.veto, engine.sides, engine.occupied, place, left)


@inline
def _flip(engine: Engine, site: int, slot: int, count: int, twin: int) -> int:
    """Fill or empty a site. A hop's other end is `twin`: cells that hold both do not change."""
    blocks, fine, sides = engine.blocks, engine.fine, engine.sides
    place = coordinates(sides, site)
    block, vacancies = block_of(blocks, sides, place), engine.sites - count
    change = 1 - 2 * engine.occupied[site]
    engine.occupied[site] += change
    if change > 0:
        _list_vacant(engine, engine.vacant[vacancies - 1], slot)
        add_particle(fine, block, site)
    else:
        remove_particle(fine, block, site, slot)
        _list_vacant(engine, site, vacancies)
    if fine.classes > 1:
        reclassify_around(fine, blocks, sides, engine.occupied, place, change)
    set_load(blocks, block, load_of(fine, block))
    for index in range(blocks.fields.stencils.size):
        level = blocks.fields.stencils.levels[index]
        cell = cell_of(sides, cells_of(level), place)
        if twin == NONE or cell != cell_of(sides, cells_of(level), coordinates(sides, twin)):
            update_cells(blocks, level, cell, change)
    return change


@inline
def _draw(engine: Engine, queue: int, sites: Array, size: int) -> int:
    """A uniform slot of a list of sites. On a large lattice, fetch what a later one will need."""
    slot, soon = next_slot(engine.random, queue, sites, size, 0, _CACHED_SITES)
    if soon != NONE:
        prefetch(engine.occupied, soon)
        fields = engine.blocks.fields
        if fields.cells > _CACHED_CELLS:
            level = fields.stencils.levels[0]
            cell = cell_of(engine.sides, cells_of(level), coordinates(engine.sides, soon))
            for step in (-8, 0, 8):  # the cache lines that an update is likely to touch
                prefetch(fields.values, number(cells_of(level), cell) + step)
    return slot


@inline
def _propose_departure(engine: Engine, count: int) -> tuple[int, int, int]:
    """A particle that leaves, its slot, and the site that it hops to. NONE for a null event."""
    random, moves = engine.random, engine.moves
    block = choose_block(random, engine.blocks.selector)
    if block < 0:
        return NONE, NONE, NONE
    if engine.blocks.selector.blocks == 1 and engine.fine.classes == 1:
        slot = _draw(engine, 1, engine.fine.lists.members, count)
    else:
        slot = choose_slot(random, engine.fine, block, engine.blocks.load[block])
    site, target = engine.fine.lists.members[slot], NONE
    place = coordinates(engine.sides, site)
    if moves.enabled and uniform(random) >= moves.desorbing_share:
        target = random_neighbour(random, engine.sides, moves, place)
        if engine.occupied[target]:
            return NONE, NONE, NONE
    return site if _accepts(engine, site, place) else NONE, slot, target


@inline
def _propose_reaction(engine: Engine) -> tuple[int, int, int]:
    """A particle, its slot, and the neighbour that leaves with it. NONE for a null event."""
    site = below(engine.random, engine.sites)
    place = coordinates(engine.sides, site)
    other = random_neighbour(engine.random, engine.sides, engine.moves, place)
    if engine.occupied[site] & engine.occupied[other]:
        return site, engine.fine.lists.position[site], other
    return NONE, NONE, NONE


@compiled
def advance(engine: Engine, until: float, low: int, high: int, budget: int) -> None:
    run, random, blocks = engine.run[0], engine.random, engine.blocks
    prefactor = engine.moves.departure * math.exp(run.shift)
    reaction = engine.moves.reaction * engine.sites
    time, area, count, events, attempts = run.time, run.area, run.count, 0, 0
    next_refresh = run.next_refresh - run.attempts
    while attempts < budget and low < count < high:
        if attempts >= next_refresh:
            refresh(blocks)
            next_refresh = attempts + blocks.period
        adsorption = engine.d0 * (engine.sites - count)
        departure = prefactor * _uniform_factor(engine, count) * total_rate(blocks.selector)
        total = adsorption + departure + (reaction if engine.moves.enabled and count > 1 else 0.0)
        time, area, in_time = pass_time(time, area, exponential(random) / total, until, count)
        if not in_time:
            break
        attempts += 1
        pick, twin = uniform(random) * total, NONE
        if pick < adsorption:
            slot = _draw(engine, 0, engine.vacant, engine.sites - count)
            site, second = engine.vacant[slot], NONE
        elif not engine.moves.enabled or pick < adsorption + departure:
            site, slot, second = _propose_departure(engine, count)
            twin = second
        else:
            site, slot, second = _propose_reaction(engine)
        if site == NONE:
            continue
        if engine.moves.enabled and not count_and_keep(run, random, engine.occupied, site, second):
            continue
        events, run.site, run.second = events + 1, site, second
        while True:
            count += _flip(engine, site, slot, count, twin)
            if second == NONE:
                break
            twin = NONE if twin == NONE else site
            site, slot, second = second, engine.fine.lists.position[second], NONE
    run.next_refresh = run.attempts + next_refresh
    save(run, time, area, count, events, attempts)


offer(Engine, load, advance, binding)
