"""Choosing the next instance by composition and rejection; for `ssa`, from a sum tree.

Instances are kept in numbered lists, each with a bound on its members' rates. A list is drawn in
proportion to its size times its bound, and then a uniform member. The caller rejects the excess.

- The first lists hold classes of fixed rate. Classes of nearly the same rate may share one.
- The others are *bins*, half a power of two wide, for instances whose rates vary. One whose fields
  change is moved up at once, but down only when it is drawn in vain, which saves most moves.
- Bins too low to matter are drawn as one *lump*, so a wide spread of rates costs nothing.

The total is summed afresh for every attempt, so nothing drifts.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.parts.intrinsics import widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.lists import clear
from mlkmc.samplers.parts.lookahead import next_slot, prime
from mlkmc.samplers.parts.pool import ENTRY, Pool, empty, enter, leave, pool_of
from mlkmc.samplers.parts.random import below, uniform
from mlkmc.samplers.parts.records import record
from mlkmc.samplers.parts.selector import Selector, choose_block, selector_of, set_rate, total_rate
from mlkmc.samplers.short_range.rate_tables import BIN_BITS, VARIES
from mlkmc.samplers.short_range.rates import Tables, cell_of, events_of, rate_bound, rate_of

QUEUES = 32  # of random words drawn ahead; a list uses that of its number, modulo this
_CACHED_INSTANCES = 2048
_LUMP_SHARE = 0.05  # of the total rate, at most

# The highest bin in use and the instances in all bins; the lowest bin above the lump, and the
# instances in the lump.
BINS_IN_USE = record(int64="highest binned lowest_summed lumped")
# An instance whose rate may have changed. With `only_up`, it may stay in too high a bin.
STALE = record("instance only_up")
MOVE = record("instance list")


class Selection(NamedTuple):
    pool: Pool  # the lists; its entries hold each instance's code
    first_bin: int
    list_by_instance: Array  # not kept where the code alone gives it
    bins: Array  # one BINS_IN_USE
    running_total: Array  # by list, of the bounds: fixed lists first, then the bins downward
    stale: Array  # of STALE
    moves: Array  # of MOVE
    in_tree: bool
    tree: Selector


def selection_of(
    instances: int, lists: int, first_bin: int, most_stale: int, in_tree: bool, is_fixed: bool
) -> Selection:
    return Selection(
        pool=pool_of(0 if in_tree else instances, lists)._replace(
            entries=np.zeros(instances, ENTRY)
        ),
        first_bin=first_bin,
        list_by_instance=np.zeros(0 if is_fixed or in_tree else instances, np.int16),
        bins=np.zeros(1, BINS_IN_USE),
        running_total=np.zeros(lists),
        stale=np.zeros(most_stale + 1, STALE),
        moves=np.zeros(2 * most_stale + 2, MOVE),
        in_tree=in_tree,
        tree=selector_of(instances if in_tree else 1, binned=False),
    )


@compiled
def empty_all(random: Array, selection: Selection) -> None:
    prime(random, QUEUES)
    empty(selection.pool)
    selection.bins[0].highest = selection.bins[0].binned = 0
    clear(selection.tree.tree, 2 * selection.tree.first_leaf)


@inline
def code_of(selection: Selection, instance: int) -> int:
    return widen(selection.pool.entries[instance].code)


@inline
def write_stale(selection: Selection, slot: int, instance: int, only_up: bool) -> None:
    """Fill a slot of the scratch list that `rebin` reads. The caller counts the slots in use."""
    selection.stale[slot].instance, selection.stale[slot].only_up = instance, only_up


@inline
def bin_above(selection: Selection, bound: float) -> int:
    """The bin of a rate, read off the float's bits."""
    return int(selection.first_bin + (np.float64(bound).view(np.int64) >> BIN_BITS))


@inline
def move(selection: Selection, instance: int, new: int) -> None:
    old, bins = widen(selection.list_by_instance[instance]), selection.bins[0]
    if old:
        leave(selection.pool, instance, old)
    if new:
        enter(selection.pool, instance, new)
    bins.binned += (new >= selection.first_bin) - (old >= selection.first_bin)
    bins.highest, selection.list_by_instance[instance] = max(bins.highest, new), new


@inline
def _list_for(selection: Selection, tables: Tables, instance: int) -> int:
    code = code_of(selection, instance)
    if tables.rates.list_by_code[code] != VARIES:
        return widen(tables.rates.list_by_code[code])
    cell, bound = cell_of(tables.patterns, instance), 0.0
    for event in events_of(tables.patterns, code):
        bound += rate_bound(tables, cell, event)
    return bin_above(selection, bound) * (bound > 0)


@inline
def _set_leaf(selection: Selection, tables: Tables, instance: int) -> None:
    code, cell = code_of(selection, instance), cell_of(tables.patterns, instance)
    total = tables.rates.class_rate[tables.patterns.class_of[code]]
    if tables.rates.list_by_code[code] == VARIES:
        for event in events_of(tables.patterns, code):
            total += rate_of(tables, cell, event)
    if total != selection.tree.tree[selection.tree.first_leaf + instance]:
        set_rate(selection.tree, instance, total)


@compiled
def rebin(selection: Selection, tables: Tables, count: int) -> None:
    """Put the first `count` stale instances where they now belong.

    All bounds are worked out before any instance moves. With no branch between them, they overlap.
    """
    stale, moves, moving = selection.stale, selection.moves, 0
    if selection.in_tree:
        for index in range(count):
            _set_leaf(selection, tables, widen(stale[index].instance))
        return
    for index in range(count):
        instance = widen(stale[index].instance)
        old, new = selection.list_by_instance[instance], _list_for(selection, tables, instance)
        moves[moving].instance, moves[moving].list = instance, new
        moving += (new > old) | ((new < old) & (stale[index].only_up == 0))
    for index in range(moving):
        move(selection, widen(moves[index].instance), widen(moves[index].list))


@inline
def sum_fixed_lists(selection: Selection, tables: Tables) -> float:
    total = 0.0
    for index in range(1, tables.rates.window[0].fixed_lists):
        total += selection.pool.size[index] * tables.rates.list_bound[index]
        selection.running_total[index] = total
    return total


@inline
def attempt_rate(selection: Selection, tables: Tables) -> float:
    """The sum of all bounds. It also leaves the partial sums that `draw` searches."""
    if selection.in_tree:
        return total_rate(selection.tree)
    size, bound, bins = selection.pool.size, tables.rates.list_bound, selection.bins[0]
    total, index, left = sum_fixed_lists(selection, tables), bins.highest, bins.binned
    while left and not size[index]:
        index -= 1
    bins.highest = index
    while left * bound[index] > _LUMP_SHARE * total:
        total, left = total + size[index] * bound[index], left - size[index]
        selection.running_total[index] = total
        index -= 1
    bins.lowest_summed, bins.lumped = index + 1, left
    return total + left * bound[index]


@inline
def fixed_list_at(selection: Selection, tables: Tables, pick: float) -> int:
    """The list in whose share of the total `pick` lies."""
    chosen = 1
    for index in range(1, tables.rates.window[0].fixed_lists - 1):
        chosen += pick >= selection.running_total[index]
    return chosen


@inline
def member_of(random: Array, selection: Selection, chosen: int) -> tuple[int, int]:
    """A uniform instance of a list, and one that is likely to be drawn soon, or -1."""
    pool = selection.pool
    size, start = pool.size[chosen], pool.start[chosen]
    slot, soon = next_slot(random, chosen % QUEUES, pool.members, size, start, _CACHED_INSTANCES)
    return widen(pool.members[slot]), soon


@compiled
def _member_of_lump(random: Array, selection: Selection) -> int:
    pool, index = selection.pool, selection.bins[0].lowest_summed - 1
    rank = below(random, selection.bins[0].lumped)
    while rank >= pool.size[index]:
        rank, index = rank - pool.size[index], index - 1
    return widen(pool.members[pool.start[index] + rank])


@inline
def draw(
    random: Array, selection: Selection, tables: Tables, total: float
) -> tuple[int, float, int]:
    """An instance in proportion to its bound, and a uniform *threshold* below that bound.

    The third is an instance that is likely to be drawn soon, or -1.
    """
    if selection.in_tree:
        tree, instance = selection.tree, choose_block(random, selection.tree)
        return instance, uniform(random) * tree.tree[tree.first_leaf + instance], -1
    pick, bins, bound = uniform(random) * total, selection.bins[0], tables.rates.list_bound
    if pick < selection.running_total[tables.rates.window[0].fixed_lists - 1]:
        chosen = fixed_list_at(selection, tables, pick)
    else:
        chosen = bins.highest
        for index in range(bins.lowest_summed, chosen + 1):
            chosen -= pick >= selection.running_total[index]
        if chosen < bins.lowest_summed:  # all of the lump has the bound of its highest bin
            instance = _member_of_lump(random, selection)
            return instance, uniform(random) * bound[chosen], -1
    instance, soon = member_of(random, selection, chosen)
    return instance, uniform(random) * bound[chosen], soon
