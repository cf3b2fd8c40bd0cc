"""Starting states, and the particle counts at which a run exits."""

import math
from typing import Any

import numpy as np

from mlkmc.checks import InputError, choose, located
from mlkmc.model.model import Model, frozen_copy, number_or_array
from mlkmc.model.stencil import Array

Start = float | Array
DIRECTIONS = ("up", "down")


def as_start(value: Any) -> Start:
    """A coverage between 0 and 1, or an array of zeros and ones."""
    start = number_or_array(0.0 if value is None else value)
    if isinstance(start, float):
        if not 0 <= start <= 1:
            raise InputError(f"a coverage lies between 0 and 1; got {start:g}")
        return start
    wrong = (start != 0) & (start != 1)
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0].tolist())
        raise InputError(f"a site is 0 or 1, but site {list(place)} is {start[place]:g}")
    return frozen_copy(start, np.int8)


def check_start(value: Any, model: Model) -> Start:
    """`value` as a start that fits the model's lattice."""
    with located("initial"):
        start = as_start(value)
    model.require_shape(start, "initial")
    return start


def starting_count(model: Model, start: Start) -> int:
    """The number of particles at the start."""
    return int(start.sum()) if isinstance(start, np.ndarray) else round(start * model.sites)


def exit_counts(
    model: Model, threshold: float, start: Start, direction: str | None = None
) -> tuple[int, int]:
    """(low, high): a run exits with at most `low` or at least `high` particles."""
    if not 0 <= threshold <= 1:
        raise InputError(f"is a coverage, between 0 and 1; got {threshold:g}", "threshold")
    target = round(threshold * model.sites, 6)  # 0.07 * 100 is 7, not just above it
    if direction is None:
        coverage = start.mean() if isinstance(start, np.ndarray) else start
        direction = "down" if coverage > threshold else "up"
    with located("direction"):
        if choose(direction, DIRECTIONS) == "up":
            return -1, math.ceil(target)
    return math.floor(target), model.sites + 1
