"""One cell and no fine level: only the particle count exists."""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.splitting import Splitting
from mlkmc.samplers.lattice_gas.common import common_fields, pass_time, save
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.random import exponential, uniform
from mlkmc.samplers.parts.sites import Triple
from mlkmc.samplers.parts.views import offer


class Engine(NamedTuple):
    run: Array
    random: Array
    occupied: Array  # the starting state, which is only counted
    sides: Triple
    sites: int
    d0: float
    uniform: float
    h: float
    chance_up: Array
    mean_wait: Array
    tabulated_shift: Array


def build(process: Splitting) -> Engine:
    model = process.model
    return Engine(
        **common_fields(model),
        uniform=model.beta * process.fine.uniform,
        h=model.beta * float(process.h),
        chance_up=np.zeros(model.sites + 1),
        mean_wait=np.zeros(model.sites + 1),
        tabulated_shift=np.full(1, np.nan),
    )


@inline
def load(engine: Engine, first: int, last: int) -> None:
    """Only the count matters, and the caller keeps that."""


@inline
def binding(engine: Engine, site: int, count: int) -> float:
    return engine.uniform * max(count - 1, 0) - engine.h


@compiled
def _tabulate(engine: Engine, shift: float) -> None:
    for count in range(engine.sites + 1):
        up = engine.d0 * (engine.sites - count)
        total = up + engine.d0 * count * math.exp(shift - binding(engine, 0, count))
        engine.chance_up[count], engine.mean_wait[count] = up / total, 1 / total
    engine.tabulated_shift[0] = shift


@compiled
def advance(engine: Engine, until: float, low: int, high: int, budget: int) -> None:
    run, random = engine.run[0], engine.random
    if engine.tabulated_shift[0] != run.shift:
        _tabulate(engine, run.shift)
    time, area, count, events = run.time, run.area, run.count, 0
    while events < budget and low < count < high:
        wait = exponential(random) * engine.mean_wait[count]
        time, area, in_time = pass_time(time, area, wait, until, count)
        if not in_time:
            break
        count += 2 * (uniform(random) < engine.chance_up[count]) - 1
        events += 1
    save(run, time, area, count, events, events)


offer(Engine, load, advance, binding)
