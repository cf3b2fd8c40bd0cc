"""Grouping and joining the rows of tables of whole numbers, with no loop in Python."""

from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array

_ODD = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)  # those of SplitMix64


def hashed(*columns: Any) -> Array:
    """64 bits for each row, the same on every machine. A sum of them stands for a set of rows."""
    total = np.full(np.broadcast_shapes(*map(np.shape, columns)), 0x9E3779B97F4A7C15, np.uint64)
    for column in columns:
        total += np.asarray(column).astype(np.uint64)
        for factor in _ODD:
            total *= factor
            total ^= total >> np.uint64(31)
    return total.view(np.int64)


def numbered(*columns: Any) -> tuple[Array, Array]:
    """Where each distinct row first stands, in sorted order; and each row's place among those."""
    key, size = np.zeros(len(columns[0]), np.int64), 1
    for column in map(np.asarray, columns if len(key) else ()):
        least, most = int(column.min()), int(column.max())
        if most - least > 2**31:
            column, least, most = np.unique(column, return_inverse=True)[1], 0, len(column)
        if size * (most - least + 1) > 2**62:
            key, size = np.unique(key, return_inverse=True)[1], len(key)
        key, size = key * (most - least + 1) + (column - np.int64(least)), size * (most - least + 1)
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def starts_of(groups: Array, count: int) -> Array:
    """Where each of `count` groups starts once the rows are sorted by group, and the last ends."""
    return np.append(0, np.cumsum(np.bincount(groups, minlength=count)))


def repeated(counts: Array) -> tuple[Array, Array]:
    """Each row as many times as its count, and which of those times it is."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def joined(left: Array, right: Array) -> tuple[Array, Array]:
    """Every pair of a row on the left and one on the right that have the same key."""
    order = np.argsort(right, kind="stable")
    first, last = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    rows, rank = repeated(last - first)
    return rows, order[first[rows] + rank]


def looked_up(keys: Array, known: Array) -> Array:
    """The row of `known` that has each key, or -1."""
    found = np.full(keys.size, -1)
    rows, places = joined(keys.ravel(), known)
    found[rows] = places
    return found.reshape(keys.shape)


def members(groups: Array) -> list[Array]:
    """The rows of each group that has any, in the order of the groups."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else []
