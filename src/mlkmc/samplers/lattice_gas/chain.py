"""The paper's own case: one cell on a chain with nearest-neighbour K. Nothing is rejected.

List 0 holds the vacant sites, and list 1 + k the occupied sites with k occupied neighbours. Each
event depends on the one before, so its cost is the length of that chain of instructions. To keep
it short there are no branches, and the four lists' sizes share one register.
"""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.splitting import Splitting
from mlkmc.samplers.lattice_gas.common import common_fields, pass_time, save
from mlkmc.samplers.lattice_gas.one_cell import factor_tables
from mlkmc.samplers.parts.intrinsics import multiply_high, select
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.random import bits, exponential, uniform
from mlkmc.samplers.parts.sites import Triple
from mlkmc.samplers.parts.views import offer

_LISTS, _SIZE_BITS = 4, 16
_LIST_OF_CODE = 0x302010  # one hexadecimal digit for each code, from the right


class Engine(NamedTuple):
    run: Array
    random: Array
    occupied: Array
    sides: Triple
    sites: int
    d0: float
    codes: Array  # twice a site's occupied neighbours, plus its own occupancy
    members: Array  # the lists interleaved, so that a slot's last two bits name its list
    position: Array
    sizes: Array  # one number, with 16 bits for each list
    coarse_factor: Array
    fine_factor: Array


def build(process: Splitting) -> Engine:
    model = process.model
    coarse_factor, fine_factor = factor_tables(process)
    return Engine(
        **common_fields(model),
        codes=np.zeros(model.sites, np.int8),
        members=np.zeros(_LISTS * model.sites, np.int32),
        position=np.zeros(model.sites, np.int32),
        sizes=np.zeros(1, np.int64),
        coarse_factor=coarse_factor,
        fine_factor=fine_factor,
    )


@inline
def _size(sizes: int, group: int) -> int:
    return (sizes >> (_SIZE_BITS * group)) & ((1 << _SIZE_BITS) - 1)


@inline
def _group(code: int) -> int:
    return (_LIST_OF_CODE >> (4 * code)) & 3


@inline
def _neighbours(engine: Engine, site: int) -> tuple[int, int]:
    last = engine.sites - 1
    return select(site == 0, last, site - 1), select(site == last, 0, site + 1)


@inline
def _append(engine: Engine, sizes: int, site: int, code: int) -> int:
    group = _group(code)
    slot = _LISTS * _size(sizes, group) + group
    engine.codes[site], engine.members[slot], engine.position[site] = code, site, slot
    return sizes + (1 << (_SIZE_BITS * group))


@inline
def _remove(engine: Engine, sizes: int, slot: int, group: int) -> int:
    sizes -= 1 << (_SIZE_BITS * group)
    last = engine.members[_LISTS * _size(sizes, group) + group]
    engine.members[slot], engine.position[last] = last, slot
    return sizes


@compiled
def load(engine: Engine, first: int, last: int) -> None:
    occupied, sizes = engine.occupied, engine.sizes[0] if first else 0
    for site in range(first, last):
        left, right = _neighbours(engine, site)
        sizes = _append(
            engine, sizes, site, 2 * (occupied[left] + occupied[right]) + occupied[site]
        )
    engine.sizes[0] = sizes


@inline
def binding(engine: Engine, site: int, count: int) -> float:
    return -np.log(engine.coarse_factor[count] * engine.fine_factor[engine.codes[site] >> 1])


@inline
def _flip(engine: Engine, sizes: int, slot: int, change: int) -> int:
    site = engine.members[slot]
    left, right = _neighbours(engine, site)
    code, left_code, right_code = engine.codes[site], engine.codes[left], engine.codes[right]
    engine.occupied[site] = change > 0
    sizes = _append(engine, _remove(engine, sizes, slot, slot & 3), site, code ^ 1)
    # A vacant neighbour moves within its own list, which is cheaper than a wrong guess.
    sizes = _remove(engine, sizes, engine.position[left], _group(left_code))
    sizes = _append(engine, sizes, left, left_code + 2 * change)
    sizes = _remove(engine, sizes, engine.position[right], _group(right_code))
    return _append(engine, sizes, right, right_code + 2 * change)


@compiled
def advance(engine: Engine, until: float, low: int, high: int, budget: int) -> None:
    run, random, sizes = engine.run[0], engine.random, engine.sizes[0]
    scale, factor = engine.d0 * math.exp(run.shift), engine.fine_factor
    prefactors = scale * factor[0], scale * factor[1], scale * factor[2]
    time, area, count, events, site = run.time, run.area, run.count, 0, 0
    while events < budget and low < count < high:
        vacant, coarse = engine.sites - count, engine.coarse_factor[count]
        lone, ends, inner = _size(sizes, 1), _size(sizes, 2), _size(sizes, 3)
        to_lone = engine.d0 * vacant
        to_ends = to_lone + lone * (coarse * prefactors[0])
        to_inner = to_ends + ends * (coarse * prefactors[1])
        total = to_inner + inner * (coarse * prefactors[2])
        time, area, in_time = pass_time(time, area, exponential(random) / total, until, count)
        if not in_time:
            break
        # A slot is drawn in every list while the choice of list is still being worked out.
        pick, word = uniform(random) * total, bits(random)
        slots = (
            _LISTS * multiply_high(word, vacant),
            _LISTS * multiply_high(word, lone) + 1,
            _LISTS * multiply_high(word, ends) + 2,
            _LISTS * multiply_high(word, inner) + 3,
        )
        early = select(pick < to_lone, slots[0], slots[1])
        late = select(pick < to_inner, slots[2], slots[3])
        change = select(pick < to_lone, 1, -1)
        slot = select(pick < to_ends, early, late)
        site = engine.members[slot]
        sizes = _flip(engine, sizes, slot, change)
        count += change
        events += 1
    engine.sizes[0], run.site, run.second = sizes, site, -1
    save(run, time, area, count, events, events)


offer(Engine, load, advance, binding)
