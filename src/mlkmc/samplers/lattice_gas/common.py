"""What the lattice gas's kernels share. Each has an Engine, `load`, `advance` and `binding`."""

from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.keys import LatticeGas
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.lookahead import random_state
from mlkmc.samplers.run import RUN, is_withheld


def common_fields(model: LatticeGas, queues: int = 0) -> dict[str, Any]:
    """What every kernel's Engine starts with."""
    return {
        "run": np.zeros(1, RUN),
        "random": random_state(queues),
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
def count_and_keep(run: Any, random: Array, occupied: Array, site: int, second: int) -> bool:
    """Count an accepted move by its kind, where some moves change two sites."""
    move = occupied[site] if second < 0 else 2 + occupied[second]
    if is_withheld(run, random):
        run.withheld[move] += 1
        return False
    run.made[move] += 1
    return True
