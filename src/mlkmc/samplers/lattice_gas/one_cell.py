"""One cell and a few equal short-range weights, in any dimension. Nothing is rejected.

List 0 holds the vacant sites, and list 1 + k the occupied sites with k occupied neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.splitting import Splitting
from mlkmc.samplers.lattice_gas.common import common_fields, pass_time, save
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.lists import clear
from mlkmc.samplers.parts.random import below, exponential, uniform
from mlkmc.samplers.parts.sites import Triple
from mlkmc.samplers.parts.views import offer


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


def factor_tables(process: Splitting) -> tuple[Array, Array]:
    """The Arrhenius factor's two parts: by particle count, and by occupied neighbours."""
    beta, others = process.model.beta, np.maximum(np.arange(process.model.sites + 1) - 1, 0)
    bound = np.append(0, np.cumsum(process.fine.entries()[1]))
    return np.exp(beta * (process.h - process.fine.uniform * others)), np.exp(-beta * bound)


def build(process: Splitting) -> Engine:
    model, sites, offsets = process.model, process.model.sites, process.fine.entries()[0]
    numbers = np.arange(sites, dtype=np.int32).reshape(model.sides)
    neighbours = np.empty((sites, len(offsets)), np.int32)
    for index, offset in enumerate(offsets):
        neighbours[:, index] = np.roll(numbers, offset, axis=(0, 1, 2)).ravel()
    coarse_factor, fine_factor = factor_tables(process)
    return Engine(
        **common_fields(model),
        coordination=len(offsets),
        neighbours=neighbours.ravel(),
        bonds=np.zeros(sites, np.int8),
        members=np.zeros(sites * (len(offsets) + 2), np.int32),
        sizes=np.zeros(len(offsets) + 2, np.int64),
        position=np.zeros(sites, np.int32),
        coarse_factor=coarse_factor,
        fine_factor=fine_factor,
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
    return -np.log(engine.coarse_factor[count] * engine.fine_factor[engine.bonds[site]])


@inline
def _flip(engine: Engine, slot: int, group: int) -> int:
    site, fills, coordination = engine.members[slot], group == 0, engine.coordination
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


@compiled
def advance(engine: Engine, until: float, low: int, high: int, budget: int) -> None:
    run, random, sizes, coordination = (
        engine.run[0],
        engine.random,
        engine.sizes,
        engine.coordination,
    )
    prefactor = engine.d0 * math.exp(run.shift)
    time, area, count, events, site = run.time, run.area, run.count, 0, 0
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
        site = engine.members[slot]
        count += _flip(engine, slot, group)
        events += 1
    run.site, run.second = site, -1
    save(run, time, area, count, events, events)


offer(Engine, load, advance, binding)
