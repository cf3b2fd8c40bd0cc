"""Finding the sites around a cell, and the patterns that match there."""

from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.parts.intrinsics import multiply_high, trailing_zeros, widen
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.short_range.event_types import Changes, Layout
from mlkmc.samplers.short_range.trees import MASK_BITS, Tree

Place = tuple[int, int]  # a cell, and where the `cell_steps` of its edge kind start


@inline
def cell_of(layout: Layout, site: int) -> int:
    """A division by the sites in a cell, done as a product."""
    return multiply_high(np.uint64(4 * site), layout.reciprocal)


@inline
def place_of(layout: Layout, cell: int) -> Place:
    return cell, widen(layout.edge_kind[cell]) * layout.shifts


@inline
def cell_beside(layout: Layout, place: Place, shift: int) -> int:
    return int(place[0] + layout.cell_steps[place[1] + shift])


@inline
def site_of(layout: Layout, place: Place, row: Any) -> int:
    """The site that a record's `shift` and `basis` lead to."""
    return int(
        min(cell_beside(layout, place, row.shift) * layout.cell_sites + row.basis, layout.sites)
    )


@inline
def root_of(layout: Layout, basis: int, occupant: int) -> int:
    """The number of an occupant on one of the cell's sites."""
    return widen(basis) * layout.occupants + widen(occupant)


@inline
def changes_of(changes: Changes, event: int) -> range:
    return range(widen(changes.spans[event].first), changes.spans[event].last)


@inline
def rank_at(tree: Tree, layout: Layout, occupied: Array, place: Place, branch: Any) -> int:
    return widen(tree.ranks[branch.first_rank + occupied[site_of(layout, place, branch)]])


@inline
def walk(tree: Tree, layout: Layout, occupied: Array, place: Place, root: int) -> int:
    """List the root and all nodes whose conditions hold in `tree.found`. Returns how many.

    Whether a branch leads on is unpredictable, so each sets a bit, and they are listed afterwards.
    """
    found, count, done = tree.found, 1, 0
    found[0] = root
    while done < count:
        node, done = tree.nodes[found[done]], done + 1
        first = widen(node.first_branch)
        while first < node.last_branch:
            last, bits = min(first + MASK_BITS, node.last_branch), 0
            for row in range(first, last):
                rank = rank_at(tree, layout, occupied, place, tree.branches[row])
                tree.children[last - 1 - row] = tree.branches[row].children + rank
                bits = 2 * bits + (rank != 0)
            while bits:
                found[count] = tree.children[trailing_zeros(bits)]
                bits, count = bits & (bits - 1), count + 1
            first = last
    return count
