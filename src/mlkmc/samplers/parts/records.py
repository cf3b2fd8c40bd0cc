"""Tables of records for the kernels, built in Python. Nothing here imports Numba."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array


def record(int32: str = "", int64: str = "", float64: str = "") -> np.dtype[Any]:
    """A dtype with these fields, each a string of names."""
    kinds = (("i4", int32), ("i8", int64), ("f8", float64))
    return np.dtype([(name, kind) for kind, names in kinds for name in names.split()], align=True)


def table(dtype: np.dtype[Any], rows: Iterable[Iterable[Any]]) -> Array:
    return np.array([tuple(row) for row in rows], dtype)


def from_columns(dtype: np.dtype[Any], *columns: Any) -> Array:
    rows = np.zeros(np.broadcast(*columns).shape, dtype)
    for name, column in zip(dtype.names or (), columns, strict=True):
        rows[name] = column
    return rows.ravel()


def flat(rows: Iterable[Any], dtype: type = np.int32) -> Array:
    return np.array(list(rows), dtype).ravel()


def starts(sizes: Iterable[int]) -> Array:
    """Where each of some lists starts when they lie end to end, and where the last ends."""
    return flat([0, *itertools.accumulate(sizes)])
