"""Decision trees that find which of many patterns match around a site.

A node has a *branch* for each site that its patterns ask about next, and the occupant there picks
one child or none. So patterns of species that are not there cost nothing. A pattern's rows hang on
the node at which all its conditions are met. Nothing here imports Numba; matching.py walks a tree.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.rows import hashed, members, numbered, repeated, starts_of
from mlkmc.models.system.occupants import ANYTHING, Occupants
from mlkmc.models.system.patterns import Placements
from mlkmc.samplers.parts.records import from_columns, record
from mlkmc.samplers.short_range.event_types import Shifts

MASK_BITS = 62  # rows whose outcomes are gathered in one word
# Spans of branches and of the owner's rows. The owner may split those in two at `middle_row`.
NODE = record("first_branch last_branch first_row middle_row last_row")
# The occupant's entry in `ranks`, from `first_rank` on, is 0 for no child, or is added to
# `children`.
BRANCH = record("shift basis first_rank children")


class Tree(NamedTuple):
    nodes: Array  # the roots are the first
    branches: Array
    ranks: Array
    found: Array  # room for the nodes that one walk reaches
    children: Array  # and for those of MASK_BITS branches

    def with_rows(self, node_of: Array, is_second: Array | bool = False) -> "Tree":
        """For rows that are sorted by node, with those of a node's second span last."""
        first, nodes = starts_of(node_of, len(self.nodes)), self.nodes.copy()
        nodes["first_row"], nodes["last_row"] = first[:-1], first[1:]
        second = np.bincount(node_of, np.broadcast_to(is_second, node_of.shape), len(nodes))
        nodes["middle_row"] = first[1:] - second
        return self._replace(nodes=nodes)


def _families(sets: Array) -> Array:
    """Sets that do not overlap can share a branch, so each joins the first family where it fits."""
    family, taken = np.zeros(len(sets), int), np.zeros((1, sets.shape[1]), bool)
    taken[0] = True  # the first is for single occupants
    for row in np.flatnonzero(sets.sum(axis=1) > 1):
        taken = np.vstack([taken, np.zeros_like(sets[row])]) if (taken @ sets[row]).all() else taken
        family[row] = (taken @ sets[row]).argmin()
        taken[family[row]] |= sets[row]
    return family


def tree_of(
    occupants: Occupants, shifts: Shifts, roots: int, root_of: Array, conditions: Placements
) -> tuple[Tree, Array]:
    """The tree for some patterns, and the node at which each is matched."""
    is_asked = conditions.asks != ANYTHING
    pattern, depth = repeated(is_asked.sum(axis=1))
    table, sets = occupants.members(conditions.asks[is_asked])
    columns = np.array(
        [
            shifts.of(conditions.cell[is_asked]),
            conditions.basis[is_asked],
            _families(table)[sets],
            sets,
        ]
    )
    # Particles are asked about before empty sites, since they rule out more.
    may_be_empty = np.take(table[:, : -1 : occupants.per_layer].any(axis=1), sets)
    columns = columns[:, np.lexsort((*columns[::-1], may_be_empty, pattern))]
    node_of, root_of_node = root_of.astype(int), np.arange(roots)
    levels = [np.zeros((5, 0), int)]  # of nodes: the parent, the site, the family and the set
    for rows in members(depth):
        asked = np.vstack([node_of[pattern[rows]], columns[:, rows]])
        first, child = numbered(*asked)
        node_of[pattern[rows]] = len(root_of_node) + child
        root_of_node = np.append(root_of_node, root_of_node[asked[0, first]])
        levels.append(asked[:, first])
    parent, shift, basis, family, asks = np.hstack(levels)
    first, branch = numbered(parent, shift, basis, family)
    rank = 1 + np.arange(len(branch)) - first[branch]
    # Few branches differ in which occupants lead to which children, so they share those rows.
    contents = np.zeros(len(first), np.int64)
    np.add.at(contents, branch, hashed(asks, rank))
    examples, content = numbered(contents)
    ranks, shown = np.zeros((len(examples), table.shape[1]), np.int16), np.isin(branch, examples)
    children, held = np.nonzero(table[asks[shown]])
    ranks[content[branch[shown][children]], held] = rank[shown][children]
    spans = starts_of(parent[first], len(root_of_node))
    tree = Tree(
        from_columns(NODE, spans[:-1], spans[1:], 0, 0, 0),
        from_columns(
            BRANCH, shift[first], basis[first], content * table.shape[1], roots + first - 1
        ),
        ranks.ravel(),
        np.zeros(np.bincount(root_of_node).max(initial=0) + 1, np.int32),
        np.zeros(MASK_BITS, np.int32),
    )
    return tree, node_of
