"""Choosing the next site by composition and rejection; for `ssa`, from a sum tree.

Sites are kept in *bins*, each with a bound on the total rate of a member's events. A bin is drawn
in proportion to its size times its bound, and then a uniform member. The caller rejects the excess.
Bins too low to matter are drawn as one *lump*, so a wide spread of rates costs nothing.

The total is summed afresh for every attempt, so nothing drifts.
"""

from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.parts.intrinsics import widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.lists import clear
from mlkmc.samplers.parts.lookahead import prime
from mlkmc.samplers.parts.pool import QUEUES, Pool, empty, enter, leave, member_of, pool_of
from mlkmc.samplers.parts.random import below, uniform
from mlkmc.samplers.parts.records import record
from mlkmc.samplers.parts.selector import Selector, choose_block, selector_of, set_rate, total_rate
from mlkmc.samplers.short_range.matching import Place, site_of
from mlkmc.samplers.short_range.rates import Tables, total_rate_of

BIN_BITS = 51  # a bin's number is what is left of a float: its exponent, and one more bit
_BINS = 2**63 >> BIN_BITS
_LUMP_SHARE = 0.05  # of the total rate, at most

# The highest bin in use and the sites in all bins; the lowest bin above the lump, and the sites in
# the lump.
BINS_IN_USE = record(int64="highest binned lowest_summed lumped")
MOVE = record("site bin")


class Selection(NamedTuple):
    pool: Pool  # the bins; an entry's code is the site's bin, or 0 for none
    bins: Array  # one BINS_IN_USE
    running_total: Array  # by bin, of the bounds, from the highest down
    stale: Array  # sites whose bounds may no longer hold
    is_stale: Array  # by site; that of the outside stays set, so it is never listed
    moves: Array  # of MOVE
    in_tree: bool
    tree: Selector


def selection_of(sites: int, most_stale: int, in_tree: bool) -> Selection:
    return Selection(
        pool=pool_of(sites * (not in_tree), _BINS),
        bins=np.zeros(1, BINS_IN_USE),
        running_total=np.zeros(_BINS),
        stale=np.zeros(most_stale + 1, np.int32),
        is_stale=(np.arange(sites + 1) == sites).view(np.uint8),
        moves=np.zeros(most_stale + 1, MOVE),
        in_tree=in_tree,
        tree=selector_of(sites if in_tree else 1, binned=False),
    )


@compiled
def empty_all(random: Array, selection: Selection) -> None:
    prime(random, QUEUES)
    empty(selection.pool)
    selection.bins[0].highest = selection.bins[0].binned = 0
    clear(selection.tree.tree, 2 * selection.tree.first_leaf)


@inline
def bin_above(bound: float) -> int:
    """The lowest bin that holds a rate."""
    return int(((np.float64(bound).view(np.int64) - 1) >> BIN_BITS) + 1)


@inline
def top_of(number: int) -> float:
    return float(np.int64(number << BIN_BITS).view(np.float64))


@inline
def bin_of(selection: Selection, site: int) -> int:
    return widen(selection.pool.entries[site].code)


@inline
def is_worth_moving(old: int, new: int) -> bool:
    """A site may stay one bin too high, which saves most moves."""
    return (new > old) | (new < old - 1)


@inline
def move(selection: Selection, site: int, new: int) -> None:
    old, bins = bin_of(selection, site), selection.bins[0]
    if old:
        leave(selection.pool, site, old)
    if new:
        enter(selection.pool, site, new)
    bins.binned += (new > 0) - (old > 0)
    bins.highest, selection.pool.entries[site].code = max(bins.highest, new), new


@inline
def mark_stale(selection: Selection, site: int, is_wanted: bool, count: int) -> int:
    """List a site once. That is unpredictable, so each is written, and kept by counting it."""
    was_stale = selection.is_stale[site] != 0
    selection.stale[count], selection.is_stale[site] = site, was_stale | is_wanted
    return count + (is_wanted & (not was_stale))


@inline
def mark_anchor(selection: Selection, tables: Tables, place: Place, anchor: Any, count: int) -> int:
    site = site_of(tables.layout, place, anchor)
    return mark_stale(
        selection, site, (anchor.occupants >> (tables.occupied[site] & 63)) & 1 != 0, count
    )


@compiled
def _set_leaves(selection: Selection, tables: Tables, count: int) -> None:
    for index in range(count):
        site = widen(selection.stale[index])
        total, selection.is_stale[site] = total_rate_of(tables, site, False), False
        if total != selection.tree.tree[selection.tree.first_leaf + site]:
            set_rate(selection.tree, site, total)


@compiled
def rebin(selection: Selection, tables: Tables, count: int) -> None:
    """Put the first `count` stale sites where they now belong.

    All bounds are worked out before any site moves. With no branch between them, they overlap.
    """
    moves, moving = selection.moves, 0
    if selection.in_tree:
        _set_leaves(selection, tables, count)
        return
    for index in range(count):
        site = widen(selection.stale[index])
        new, selection.is_stale[site] = bin_above(total_rate_of(tables, site, True)), False
        moves[moving].site, moves[moving].bin = site, new
        moving += is_worth_moving(bin_of(selection, site), new)
    for index in range(moving):
        move(selection, widen(moves[index].site), widen(moves[index].bin))


@inline
def attempt_rate(selection: Selection) -> float:
    """The sum of all bounds. It also leaves the partial sums that `draw` searches."""
    if selection.in_tree:
        return total_rate(selection.tree)
    size, bins = selection.pool.size, selection.bins[0]
    total, index, left = 0.0, bins.highest, bins.binned
    while left and not size[index]:
        index -= 1
    bins.highest = index
    while left * top_of(index) > _LUMP_SHARE * total:
        total, left = total + size[index] * top_of(index), left - size[index]
        selection.running_total[index] = total
        index -= 1
    bins.lowest_summed, bins.lumped = index + 1, left
    return total + left * top_of(index)


@inline
def drawn_at(selection: Selection, site: int) -> float:
    """The rate at which a site is drawn, as `attempt_rate` has left the bins."""
    if selection.in_tree:
        return float(selection.tree.tree[selection.tree.first_leaf + site])
    own = bin_of(selection, site)
    return top_of(max(own, selection.bins[0].lowest_summed - 1)) * (own > 0)


@compiled
def _member_of_lump(random: Array, selection: Selection) -> int:
    pool, index = selection.pool, selection.bins[0].lowest_summed - 1
    rank = below(random, selection.bins[0].lumped)
    while rank >= pool.size[index]:
        rank, index = rank - pool.size[index], index - 1
    return widen(pool.members[pool.start[index] + rank])


@inline
def draw(random: Array, selection: Selection, total: float) -> tuple[int, float, int]:
    """A site in proportion to its bound, and a uniform *threshold* below that bound.

    The third is a site that is likely to be drawn soon, or -1.
    """
    if selection.in_tree:
        tree, site = selection.tree, choose_block(random, selection.tree)
        return site, uniform(random) * tree.tree[tree.first_leaf + site], -1
    pick, bins = uniform(random) * total, selection.bins[0]
    chosen = bins.highest
    for index in range(bins.lowest_summed, chosen + 1):
        chosen -= pick >= selection.running_total[index]
    if chosen < bins.lowest_summed:  # all of the lump has the bound of its highest bin
        return _member_of_lump(random, selection), uniform(random) * top_of(chosen), -1
    site, soon = member_of(random, selection.pool, chosen)
    return site, uniform(random) * top_of(chosen), soon
