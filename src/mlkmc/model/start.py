"""Starting states, and the particle counts at which a run exits."""

import math
from typing import Any

import numpy as np

from mlkmc.checks import Checked, InputError, as_number, choose, located
from mlkmc.model.arrays import AXES, frozen_copy, labelled, lattice_values
from mlkmc.model.model import Model, fingerprint
from mlkmc.model.rounding import meant_count

DIRECTIONS = ("up", "down")


class GivenState(Checked):
    """A state site by site, and its place in an earlier result if it comes from one."""

    sites: np.ndarray[Any, Any]
    generation: int = 0  # how many runs in a row led to it
    place: str = ""  # its labels in that result


Start = float | GivenState


def as_start(value: Any) -> Start:
    """A coverage between 0 and 1, or an array of zeros and ones."""
    if isinstance(value, GivenState):
        return value
    start = lattice_values(0.0 if value is None else value)
    if isinstance(start, float):
        if not 0 <= start <= 1:
            raise InputError(f"a coverage lies between 0 and 1; got {start:g}")
        return start
    wrong = (start != 0) & (start != 1)
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0].tolist())
        raise InputError(f"a site is 0 or 1, but site {list(place)} is {start[place]:g}")
    return GivenState(sites=frozen_copy(start, np.int8), **_origin(labelled(value)))


def _origin(array: Any) -> dict[str, Any]:
    if array is None or (array.name != "state" and "generation" not in array.attrs):
        return {}
    labels = {name: label for name, label in array.coords.items() if name not in AXES}
    place = sorted(f"{name}={label.item()}" for name, label in labels.items() if label.size == 1)
    return {"generation": int(array.attrs.get("generation", 1)), "place": " ".join(place)}


def generation_after(start: Start) -> int:
    """The generation of the states that a run from `start` reaches."""
    return 1 + (start.generation if isinstance(start, GivenState) else 0)


def stream_key(start: Start) -> tuple[int, ...]:
    """What a start adds to the seed, so that a continued run does not replay its numbers."""
    return (int(fingerprint(start)[:32], 16),) if isinstance(start, GivenState) else ()


def check_start(value: Any, model: Model) -> Start:
    """`value` as a start that fits the model's lattice."""
    with located("initial"):
        start = as_start(value)
    if isinstance(start, GivenState):
        model.require_shape(start.sites, "initial")
    return start


def starting_count(model: Model, start: Start) -> int:
    """The number of particles at the start."""
    return int(start.sites.sum()) if isinstance(start, GivenState) else round(start * model.sites)


def starting_coverage(start: Start) -> float:
    return float(start.sites.mean()) if isinstance(start, GivenState) else start


def exit_counts(
    model: Model, threshold: float, start: Start, direction: str | None = None
) -> tuple[int, int]:
    """(low, high): a run exits with at most `low` or at least `high` particles."""
    with located("threshold"):
        threshold = as_number(threshold)
        if not 0 <= threshold <= 1:
            raise InputError(f"is a coverage, between 0 and 1; got {threshold:g}")
    target = meant_count(float(threshold), model.sites)
    if direction is None:
        direction = "down" if starting_coverage(start) > threshold else "up"
    with located("direction"):
        if choose(direction, DIRECTIONS) == "up":
            return -1, math.ceil(target)
    return math.floor(target), model.sites + 1
