"""The coarse level's search: choosing a block in proportion to its rate.

A sum tree serves `ssa`, and one block is a tree with one leaf. Bins serve `bkl`: rates are
rounded up to two values an octave, and the excess is thinned away. Both recompute their totals
from their parts, so neither drifts.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.lists import Lists, clear, move, random_slot, size
from mlkmc.samplers.parts.random import uniform

_BIN_BITS = 51  # what is left of a float is its exponent and one more bit
_BINS = 4096
_BASE, _LOWEST, _HIGHEST = range(3)


class Selector(NamedTuple):
    blocks: int
    first_leaf: int
    tree: Array  # the total at index 1, and the blocks' rates from `first_leaf` on
    binned: bool
    bins: Lists  # bin 0 holds the blocks with no rate
    bin_of: Array
    ceilings: Array
    window: Array  # the key of bin 0, and the lowest and highest bins in use


def selector_of(blocks: int, binned: bool) -> Selector:
    first_leaf = 2 if binned else 1 << (blocks - 1).bit_length()
    members, bins = (blocks, _BINS + 2) if binned else (0, 0)
    return Selector(
        blocks=blocks,
        first_leaf=first_leaf,
        tree=np.zeros(first_leaf + max(first_leaf, blocks)),
        binned=binned,
        bins=Lists(
            np.zeros(members, np.int32), np.zeros(members, np.int32), np.zeros(bins, np.int32)
        ),
        bin_of=np.zeros(members, np.int16),
        ceilings=(np.arange(1, bins - 3, dtype=np.int64) << _BIN_BITS).view(np.float64),
        window=np.zeros(3, np.int64),
    )


def bins_in_use(selector: Selector) -> int:
    return int(selector.window[_HIGHEST] - selector.window[_LOWEST])


@inline
def total_rate(selector: Selector) -> float:
    return selector.tree[1]


@inline
def resum(selector: Selector, first: int, last: int) -> None:
    """Recompute the tree above the blocks from `first` to `last`, inclusive."""
    tree = selector.tree
    first, last = first + selector.first_leaf, last + selector.first_leaf
    while first != last:
        first, last = first >> 1, last >> 1
        for node in range(first, last + 1):
            tree[node] = tree[2 * node] + tree[2 * node + 1]
    total = tree[first]
    while first > 1:
        total += tree[first ^ 1]
        first >>= 1
        tree[first] = total


@inline
def _key(rate: float) -> int:
    return int(np.float64(rate).view(np.int64) >> _BIN_BITS)


@inline
def _bin(selector: Selector, rate: float) -> int:
    return max(_key(rate) - selector.window[_BASE], 1) * (rate > 0)


@inline
def _ceiling(selector: Selector, index: int) -> float:
    return selector.ceilings[selector.window[_BASE] + index]


@inline
def _sum_bins(selector: Selector) -> None:
    total = 0.0
    for index in range(selector.window[_HIGHEST], selector.window[_LOWEST] - 1, -1):
        total += size(selector.bins, index) * _ceiling(selector, index)
    selector.tree[1] = total


@compiled
def _rebin(selector: Selector, block: int, new: int) -> None:
    bins, window = selector.bins, selector.window
    while window[_HIGHEST] < new:
        window[_HIGHEST] += 1
        bins.edges[window[_HIGHEST] + 1] = selector.blocks
    if new:
        window[_LOWEST] = min(window[_LOWEST], new)
    move(bins, block, bins.position[block], selector.bin_of[block], new)
    selector.bin_of[block] = new
    _sum_bins(selector)


@inline
def set_rate(selector: Selector, block: int, rate: float) -> None:
    selector.tree[selector.first_leaf + block] = rate
    if not selector.binned:
        resum(selector, block, block)
    elif _bin(selector, rate) != selector.bin_of[block]:
        _rebin(selector, block, _bin(selector, rate))


@compiled
def rebuild(selector: Selector) -> None:
    """Sort all blocks afresh, after their rates were written straight into the leaves."""
    if not selector.binned:
        resum(selector, 0, selector.blocks - 1)
        return
    bins, window, least, most = selector.bins, selector.window, np.inf, 0.0
    for block in range(selector.blocks):
        rate = selector.tree[selector.first_leaf + block]
        least, most = min(least, rate if rate else np.inf), max(most, rate)
    # Far lower rates share bin 1, whose ceiling is still a bound on them.
    window[_BASE] = max(_key(least) - 5, _key(most) - 64, 0) if most else _key(1.0) - 16
    window[_LOWEST] = _bin(selector, least) if most else 1
    window[_HIGHEST] = max(_bin(selector, most), 1)
    clear(bins.edges, window[_HIGHEST] + 2)
    for block in range(selector.blocks):
        selector.bin_of[block] = _bin(selector, selector.tree[selector.first_leaf + block])
        bins.edges[selector.bin_of[block]] += 1
    for index in range(window[_HIGHEST] + 1):
        bins.edges[index + 1] += bins.edges[index]
    for block in range(selector.blocks):
        bins.edges[selector.bin_of[block]] -= 1
        slot = bins.edges[selector.bin_of[block]]
        bins.members[slot], bins.position[block] = block, slot
    _sum_bins(selector)


@inline
def _descend(random: Array, selector: Selector) -> int:
    tree, node = selector.tree, 1
    pick = uniform(random) * tree[1]
    while node < selector.first_leaf:
        left = tree[2 * node]
        # Rounding must never lead into a branch with no rate.
        right = (pick >= left) & (tree[2 * node + 1] > 0)
        pick -= left * right
        node = 2 * node + right
    return node - selector.first_leaf


@inline
def _draw_from_bins(random: Array, selector: Selector) -> int:
    pick, reached = uniform(random) * selector.tree[1], 0.0
    chosen = selector.window[_HIGHEST]
    for index in range(chosen, selector.window[_LOWEST], -1):
        reached += size(selector.bins, index) * _ceiling(selector, index)
        chosen -= pick >= reached
    block = selector.bins.members[random_slot(random, selector.bins, chosen)]
    kept = uniform(random) * _ceiling(selector, chosen) < selector.tree[selector.first_leaf + block]
    return block if kept else -1


@inline
def choose_block(random: Array, selector: Selector) -> int:
    """A block in proportion to its rate, or -1 for a null event."""
    if selector.binned:
        return _draw_from_bins(random, selector)
    return _descend(random, selector) if selector.blocks > 1 else 0
