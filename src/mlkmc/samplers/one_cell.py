"""One cell and a few equal short-range weights: rejection-free, and free of branches.

This is the paper's own case. List 0 holds the vacant sites, and list 1 + k the occupied sites
with k occupied neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.model.splitting import Splitting
from mlkmc.model.stencil import Array
from mlkmc.samplers.fields import clear
from mlkmc.samplers.jit import compiled, inline
from mlkmc.samplers.lattice import Triple
from mlkmc.samplers.random import below, exponential, uniform
from mlkmc.samplers.run import new_run, pass_time, save


class Engine(NamedTuple):
    run: Array
    random: Array
    occupied: Array
    sides: Triple
    sites: int
    d0: float
    coordination: int
    neighbours: Array
    bonds: Array  # occupied neighbours of each site
    members: Array  # each list has room for all sites
    sizes: Array
    position: Array
    coarse_factor: Array  # by particle count
    fine_factor: Array  # by bonds


def build(process: Splitting) -> Engine:
    model, beta, sites = process.model, process.model.beta, process.model.sites
    offsets, weights = process.fine.entries()
    numbers = np.arange(sites, dtype=np.int32).reshape(model.sides)
    neighbours = np.empty((sites, len(offsets)), np.int32)
    for index, offset in enumerate(offsets):
        neighbours[:, index] = np.roll(numbers, offset, axis=(0, 1, 2)).ravel()
    others = np.maximum(np.arange(sites + 1) - 1, 0)
    return Engine(
        run=new_run(),
        random=np.zeros(4, np.uint64),
        occupied=np.zeros(sites, np.int8),
        sides=model.sides,
        sites=sites,
        d0=model.d0,
        coordination=len(offsets),
        neighbours=neighbours.ravel(),
        bonds=np.zeros(sites, np.int8),
        members=np.zeros(sites * (len(offsets) + 2), np.int32),
        sizes=np.zeros(len(offsets) + 2, np.int64),
        position=np.zeros(sites, np.int32),
        coarse_factor=np.exp(beta * (process.h - process.fine.uniform * others)),
        fine_factor=np.exp(-beta * np.append(0, np.cumsum(weights))),
    )


@inline
def _append(engine: Engine, site: int, group: int) -> None:
    slot = group * engine.sites + engine.sizes[group]
    engine.sizes[group] += 1
    engine.members[slot], engine.position[site] = site, slot


@inline
def _remove(engine: Engine, slot: int, group: int) -> None:
    engine.sizes[group] -= 1
    last = engine.members[group * engine.sites + engine.sizes[group]]
    engine.members[slot], engine.position[last] = last, slot


@compiled
def load(engine: Engine, first: int, last: int) -> None:
    """Take in these sites of the starting state."""
    if first == 0:
        clear(engine.sizes, engine.coordination + 2)
    for site in range(first, last):
        bonds = 0
        for i in range(engine.coordination):
            bonds += engine.occupied[engine.neighbours[site * engine.coordination + i]]
        engine.bonds[site] = bonds
        _append(engine, site, engine.occupied[site] * (1 + bonds))


@inline
def binding(engine: Engine, site: int, count: int) -> float:
    """beta U, for a site that is occupied."""
    return -np.log(engine.coarse_factor[count] * engine.fine_factor[engine.bonds[site]])


@inline
def _flip(engine: Engine, slot: int, group: int, coordination: int) -> int:
    site, fills = engine.members[slot], group == 0
    change = 2 * fills - 1
    engine.occupied[site] = fills
    _remove(engine, slot, group)
    _append(engine, site, fills * (1 + engine.bonds[site]))
    for i in range(coordination):
        # A vacant neighbour moves within its own list, which is cheaper than a wrong guess.
        other = engine.neighbours[site * coordination + i]
        bonds, occupied = engine.bonds[other], engine.occupied[other]
        engine.bonds[other] = bonds + change
        _remove(engine, engine.position[other], occupied * (1 + bonds))
        _append(engine, other, occupied * (1 + bonds + change))
    return change


@inline
def _loop(
    engine: Engine, until: float, low: int, high: int, budget: int, coordination: int
) -> None:
    run, random, sizes = engine.run[0], engine.random, engine.sizes
    prefactor = engine.d0 * math.exp(run.shift)
    time, area, count, events = run.time, run.area, run.count, 0
    while events < budget and low < count < high:
        coarse = prefactor * engine.coarse_factor[count]
        total = reached = engine.d0 * (engine.sites - count)
        for bonds in range(coordination + 1):
            total += sizes[1 + bonds] * (coarse * engine.fine_factor[bonds])
        time, area, in_time = pass_time(time, area, exponential(random) / total, until, count)
        if not in_time:
            break
        pick, group = uniform(random) * total, 0
        for bonds in range(coordination + 1):
            group += pick >= reached
            reached += sizes[1 + bonds] * (coarse * engine.fine_factor[bonds])
        slot = group * engine.sites + below(random, sizes[group])
        count += _flip(engine, slot, group, coordination)
        events += 1
    save(run, time, area, count, events, events)


@compiled
def advance(engine: Engine, until: float, low: int, high: int, budget: int) -> None:
    """Run until that time, until the count is `low` or `high`, or for `budget` attempts."""
    if engine.coordination == 2:  # a constant lets the compiler unroll the chain's loops
        _loop(engine, until, low, high, budget, 2)
    else:
        _loop(engine, until, low, high, budget, engine.coordination)
