"""Keeping a system's items by rate, and drawing one: in lists for ml_exact, in a tree for ssa.

Classes of fixed rate have lists of their own, or share one with classes of nearly the same rate.
An item whose rate varies is in the bin of a bound on it. It moves up at once, and down only when
it is drawn in vain. The total is summed afresh for every attempt, so nothing drifts. Bins
too low to matter are left as one lump, so a wide spread of rates costs nothing.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.samplers.parts.intrinsics import widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.lists import clear
from mlkmc.samplers.parts.lookahead import DEPTH, next_slot, prime
from mlkmc.samplers.parts.pool import Pool, empty, enter, leave, pool_of
from mlkmc.samplers.parts.random import below, uniform
from mlkmc.samplers.parts.selector import Selector, choose_block, selector_of, set_rate, total_rate
from mlkmc.samplers.short_range.rate_tables import BIN_BITS, VARIES
from mlkmc.samplers.short_range.rates import Tables, cell_of, rate, rate_bound

_HIGHEST, _BINNED, _SUMMED, _LUMPED = range(4)
_LUMP_SHARE = 0.05
_QUEUES, _SHORTEST = 32, 2048


class Filing(NamedTuple):
    pool: Pool  # its records hold each item's code
    first_bin: int
    list_of: Array  # by item; not kept where the code alone gives it
    in_use: Array  # the highest bin, the items in bins, the lowest bin summed, the items below
    reached: Array  # by list, the sum of the rates up to its own
    words: Array  # drawn ahead, for the slots of the next items
    in_tree: bool
    tree: Selector


def filing_of(items: int, lists: int, first_bin: int, in_tree: bool, is_plain: bool) -> Filing:
    pool = pool_of(0 if in_tree else items, lists)
    return Filing(
        pool=pool._replace(records=np.zeros(2 * items, np.int32)),
        first_bin=first_bin,
        list_of=np.zeros(0 if is_plain or in_tree else items, np.int16),
        in_use=np.zeros(4, np.int64),
        reached=np.zeros(lists),
        words=np.zeros(DEPTH * _QUEUES, np.uint64),
        in_tree=in_tree,
        tree=selector_of(items if in_tree else 1, binned=False),
    )


@compiled
def forget(random: Array, filing: Filing) -> None:
    prime(random, filing.words, DEPTH * _QUEUES)
    empty(filing.pool)
    filing.in_use[_HIGHEST] = filing.in_use[_BINNED] = 0
    clear(filing.tree.tree, 2 * filing.tree.first_leaf)


@inline
def code_of(filing: Filing, item: int) -> int:
    return widen(filing.pool.records[2 * item])


@inline
def channels_of(tables: Tables, code: int) -> range:
    kind = tables.patterns.class_of[code]
    return range(
        widen(tables.patterns.first_channel[kind]), tables.patterns.first_channel[kind + 1]
    )


@inline
def bin_above(filing: Filing, bound: float) -> int:
    return int(filing.first_bin + (np.float64(bound).view(np.int64) >> BIN_BITS))


@inline
def _bin_of(filing: Filing, tables: Tables, cell: int, code: int) -> int:
    bound = 0.0
    for channel in channels_of(tables, code):
        bound += rate_bound(tables, cell, channel)
    return bin_above(filing, bound) * (bound > 0)


@inline
def move(filing: Filing, item: int, new: int) -> None:
    if filing.list_of[item]:
        leave(filing.pool, item, widen(filing.list_of[item]))
    if new:
        enter(filing.pool, item, new)
    filing.in_use[_BINNED] += (new >= filing.first_bin) - (filing.list_of[item] >= filing.first_bin)
    filing.in_use[_HIGHEST] = max(filing.in_use[_HIGHEST], new)
    filing.list_of[item] = new


@inline
def _set_leaf(filing: Filing, tables: Tables, item: int) -> None:
    code, cell = code_of(filing, item), cell_of(tables.patterns, item)
    total = tables.values.total[tables.patterns.class_of[code]]
    if tables.values.list_of[code] == VARIES:
        for channel in channels_of(tables, code):
            total += rate(tables, cell, channel)
    if total != filing.tree.tree[filing.tree.first_leaf + item]:
        set_rate(filing.tree, item, total)


@compiled
def refile(filing: Filing, tables: Tables, work: Array, count: int) -> None:
    """Each of `work` is twice an item, plus 1 if only its fields have changed.

    All bounds are worked out before any item moves. With no branch between them, they overlap.
    """
    if filing.in_tree:
        for index in range(count):
            _set_leaf(filing, tables, work[index] >> 1)
        return
    moving = 0
    for index in range(count):
        item, only_up = work[index] >> 1, work[index] & 1
        code, old = code_of(filing, item), filing.list_of[item]
        new = widen(tables.values.list_of[code])
        if new == VARIES:
            new = _bin_of(filing, tables, cell_of(tables.patterns, item), code)
        work[moving] = item << 16 | new
        moving += (new > old) | ((new < old) & (only_up == 0))
    for index in range(moving):
        move(filing, work[index] >> 16, work[index] & 0xFFFF)


@inline
def total_of(filing: Filing, tables: Tables, is_plain: bool) -> float:
    """The rate of attempts."""
    if not is_plain and filing.in_tree:
        return total_rate(filing.tree)
    size, weight, total = filing.pool.size, tables.values.weight, 0.0
    for index in range(1, tables.values.fixed_lists[0]):
        total += size[index] * weight[index]
        filing.reached[index] = total
    if is_plain:
        return total
    index, left = filing.in_use[_HIGHEST], filing.in_use[_BINNED]
    while left and not size[index]:
        index -= 1
    filing.in_use[_HIGHEST] = index
    while left * weight[index] > _LUMP_SHARE * total:
        total, left = total + size[index] * weight[index], left - size[index]
        filing.reached[index] = total
        index -= 1
    filing.in_use[_SUMMED], filing.in_use[_LUMPED] = index + 1, left
    return total + left * weight[index]


@compiled
def _draw_from_lump(random: Array, filing: Filing) -> int:
    pool, index = filing.pool, filing.in_use[_SUMMED] - 1
    place = below(random, filing.in_use[_LUMPED])
    while place >= pool.size[index]:
        place, index = place - pool.size[index], index - 1
    return widen(pool.members[pool.start[index] + place])


@inline
def draw(
    random: Array, filing: Filing, tables: Tables, total: float, is_plain: bool
) -> tuple[int, float, int]:
    """An item in proportion to the bound on its rate, and a uniform number below that bound.

    The third is an item that is likely to be drawn soon, or -1.
    """
    if not is_plain and filing.in_tree:
        item = choose_block(random, filing.tree)
        return item, uniform(random) * filing.tree.tree[filing.tree.first_leaf + item], -1
    pick, chosen, last = uniform(random) * total, 1, tables.values.fixed_lists[0] - 1
    if not is_plain and pick >= filing.reached[last]:
        chosen = filing.in_use[_HIGHEST]
        for index in range(filing.in_use[_SUMMED], chosen + 1):
            chosen -= pick >= filing.reached[index]
        if chosen < filing.in_use[_SUMMED]:
            item = _draw_from_lump(random, filing)
            return item, uniform(random) * tables.values.weight[chosen], -1
    else:
        for index in range(1, last):
            chosen += pick >= filing.reached[index]
    pool, queue = filing.pool, DEPTH * (chosen % _QUEUES)
    slot, soon = next_slot(
        random, filing.words, queue, pool.members, pool.size[chosen], pool.start[chosen], _SHORTEST
    )
    return widen(pool.members[slot]), uniform(random) * tables.values.weight[chosen], soon
