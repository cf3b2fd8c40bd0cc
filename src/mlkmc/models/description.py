"""What a model says of itself, for a notebook to show."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import Checked
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.grid import Grid

Curve = tuple[str, Array, Array]  # a label, distances and values


class Description(NamedTuple):
    keys: Sequence[Sequence[str]]  # rows of a name and a value
    grid: Grid
    curves: Sequence[Curve]  # the interactions
    quantity: str  # what those are
    processes: Sequence[Sequence[str]]  # a table with a header
    note: str = ""


def in_words(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"by site, from {value.min():.4g} to {value.max():.4g}"
    if isinstance(value, Checked):
        given = {key: each for key, each in value if each is not None and each is not False}
        return f"{given.pop('kind', '')}({in_words(given)})" if "kind" in given else in_words(given)
    if isinstance(value, dict):
        return ", ".join(f"{key} = {in_words(each)}" for key, each in value.items())
    if isinstance(value, tuple):
        return f"[{', '.join(map(in_words, value[:8]))}{', …' * (len(value) > 8)}]"
    return f"{value:.6g}" if isinstance(value, float) else str(getattr(value, "__name__", value))
