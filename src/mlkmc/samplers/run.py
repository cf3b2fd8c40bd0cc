"""The progress of one run, which every kernel keeps in the same form."""

from typing import Any

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.models.lattice_gas.model import Model
from mlkmc.samplers.goal import MOVES
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.random import uniform

_MOVES = len(MOVES)
RUN = np.dtype(
    [
        ("time", "f8"),
        ("count", "i8"),  # particles
        ("events", "i8"),
        ("attempts", "i8"),
        ("area", "f8"),  # the integral of the count over time
        ("shift", "f8"),  # beta times a uniform addition to h
        ("loaded", "i8"),  # sites of the starting state that the kernel has taken in
        ("next_refresh", "i8"),  # the attempt at which stale bounds are tightened
        ("output", "i8"),  # output times passed
        ("recorded", "i8"),  # rows in the record
        ("next_probe", "i8"),  # the attempt whose wait is probed for entropy
        ("entropy", "f8"),  # the integral of the entropy rate over time
        ("work", "f8"),  # rough nanoseconds, beyond those that attempts and events account for
        ("site", "i8"),  # of the last event, or a system's cell
        ("second", "i8"),  # its other site or -1, or a system's channel
        ("halves", "i8"),  # whether a coin decides if an event happens or is passed over
        ("moves", "f8", (2 * _MOVES,)),  # with pair moves: those made, and those passed over
    ]
)


def common_fields(model: Model) -> dict[str, Any]:
    """What every kernel's Engine starts with."""
    return {
        "run": np.zeros(1, RUN),
        "random": np.zeros(4, np.uint64),
        "occupied": np.zeros(model.sites, np.int8),
        "sides": model.sides,
        "sites": model.sites,
        "d0": model.d0,
    }


@inline
def pass_time(
    time: float, area: float, wait: float, until: float, count: int
) -> tuple[float, float, bool]:
    """The time and area after a wait, and whether the wait ended before `until`.

    A wait that is cut short is dropped, which is exact because it has no memory.
    """
    if time + wait < until:
        return time + wait, area + wait * count, True
    return until, area + (until - time) * count, False


@inline
def save(run: Any, time: float, area: float, count: int, events: int, attempts: int) -> None:
    """Store the progress that a loop kept in registers."""
    run.time, run.area, run.count = time, area, count
    run.events += events
    run.attempts += attempts


@inline
def passes_over(run: Any, random: Array) -> bool:
    return run.halves != 0 and uniform(random) < 0.5


@inline
def goes_ahead(run: Any, random: Array, occupied: Array, site: int, second: int) -> bool:
    """Count an accepted move of a Model by its kind."""
    move = occupied[site] if second < 0 else 2 + occupied[second]
    is_passed_over = passes_over(run, random)
    run.moves[move + _MOVES * is_passed_over] += 1
    return not is_passed_over
