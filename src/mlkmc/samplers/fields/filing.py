"""Keeping a system's items by rate, and drawing one: in lists for ml_exact, in a tree for ssa.

Classes of fixed rate have lists of their own, or share one with classes of nearly the same rate.
An item whose rate varies is in the bin of a bound on it. It moves up at once, and down only when
it is drawn in vain. The total is summed afresh for every attempt, so nothing drifts.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.model.stencil import Array
from mlkmc.samplers.fields.channel_rates import Tables, rate, rate_bound
from mlkmc.samplers.parts.intrinsics import widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.lists import clear
from mlkmc.samplers.parts.pool import Pool, empty, enter, leave, pool_of
from mlkmc.samplers.parts.random import below_and_uniform, uniform
from mlkmc.samplers.parts.selector import Selector, choose_block, selector_of, set_rate, total_rate
from mlkmc.samplers.tables.values import BIN_BITS, VARIES

_LOWEST, _HIGHEST = range(2)


class Filing(NamedTuple):
    pool: Pool  # its records hold each item's code
    first_bin: int
    list_of: Array  # by item; not kept where the code alone gives it
    in_use: Array  # the lowest and the highest bin that may hold an item
    reached: Array  # by list, the sum of the rates up to its own
    in_tree: bool
    tree: Selector


def filing_of(items: int, lists: int, first_bin: int, in_tree: bool, is_plain: bool) -> Filing:
    pool = pool_of(0 if in_tree else items, lists)
    return Filing(
        pool=pool._replace(records=np.zeros(2 * items, np.int32)),
        first_bin=first_bin,
        list_of=np.zeros(0 if is_plain or in_tree else items, np.int16),
        in_use=np.zeros(2, np.int64),
        reached=np.zeros(lists),
        in_tree=in_tree,
        tree=selector_of(items if in_tree else 1, binned=False),
    )


@compiled
def forget(filing: Filing) -> None:
    empty(filing.pool)
    filing.in_use[_LOWEST], filing.in_use[_HIGHEST] = filing.pool.lists, 0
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
def _bin_of(filing: Filing, tables: Tables, cell: int, code: int) -> int:
    bound = 0.0
    for channel in channels_of(tables, code):
        bound += rate_bound(tables, cell, channel)
    return int(filing.first_bin + (np.float64(bound).view(np.int64) >> BIN_BITS)) * (bound > 0)


@inline
def _move(filing: Filing, item: int, new: int) -> None:
    leave(filing.pool, item, widen(filing.list_of[item]))
    enter(filing.pool, item, new)
    filing.list_of[item] = new
    if new >= filing.first_bin:
        filing.in_use[_LOWEST] = min(filing.in_use[_LOWEST], new)
        filing.in_use[_HIGHEST] = max(filing.in_use[_HIGHEST], new)


@inline
def refile(filing: Filing, tables: Tables, cell: int, item: int, only_up: bool) -> None:
    """After a change to an item's code, or with `only_up` to the fields that it feels."""
    code = code_of(filing, item)
    new = widen(tables.values.list_of[code])
    if only_up and new != VARIES:
        return
    if filing.in_tree:
        total = tables.values.total[tables.patterns.class_of[code]]
        for channel in channels_of(tables, code * (new == VARIES)):
            total += rate(tables, cell, channel)
        if total != filing.tree.tree[filing.tree.first_leaf + item]:
            set_rate(filing.tree, item, total)
        return
    if new == VARIES:
        new = widen(_bin_of(filing, tables, cell, code))
    if new > filing.list_of[item] or (new < filing.list_of[item] and not only_up):
        _move(filing, item, int(new))


@inline
def total_of(filing: Filing, tables: Tables, is_plain: bool) -> float:
    """The rate of attempts."""
    if not is_plain and filing.in_tree:
        return total_rate(filing.tree)
    size, weight, total = filing.pool.size, tables.values.weight, 0.0
    for index in range(1, tables.values.fixed_lists[0]):
        total += size[index] * weight[index]
        filing.reached[index] = total
    if not is_plain:
        lowest, highest = filing.in_use[_LOWEST], filing.in_use[_HIGHEST]
        if lowest < highest:
            filing.in_use[_LOWEST] = lowest = lowest + (size[lowest] == 0)
        if lowest < highest:
            filing.in_use[_HIGHEST] = highest = highest - (size[highest] == 0)
        for index in range(lowest, highest + 1):
            total += size[index] * weight[index]
            filing.reached[index] = total
    return total


@inline
def draw(
    random: Array, filing: Filing, tables: Tables, total: float, is_plain: bool
) -> tuple[int, float]:
    """An item in proportion to the bound on its rate, and a uniform number below that bound."""
    if not is_plain and filing.in_tree:
        item = choose_block(random, filing.tree)
        return item, uniform(random) * filing.tree.tree[filing.tree.first_leaf + item]
    pick, chosen, last = uniform(random) * total, 1, tables.values.fixed_lists[0] - 1
    if not is_plain and pick >= filing.reached[last]:
        chosen, last = filing.in_use[_LOWEST], filing.in_use[_HIGHEST]
    for index in range(chosen, last):
        chosen += pick >= filing.reached[index]
    place, share = below_and_uniform(random, filing.pool.size[chosen])
    item = filing.pool.members[filing.pool.start[chosen] + place]
    return widen(item), share * tables.values.weight[chosen]
