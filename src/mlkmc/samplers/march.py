"""The one interface to all kernels: start from a state, then march through output times.

A kernel is a module with an `Engine` and the functions `load`, `advance` and `binding`.
"""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

from numba.extending import overload

from mlkmc.lattice.stencil import Array
from mlkmc.samplers.goal import DONE, FULL, PAUSED, SPECIES_BITS, Goal, Record
from mlkmc.samplers.lattice_gas import birth_death, chain, null_event, one_cell, two_level
from mlkmc.samplers.lattice_gas.direct_sum import DirectSum, sum_around
from mlkmc.samplers.parts.jit import FLAGS, EntryPoint, inline
from mlkmc.samplers.parts.random import below, exponential
from mlkmc.samplers.parts.views import view_of

KERNELS = {
    kernel.Engine: kernel for kernel in (birth_death, chain, null_event, one_cell, two_level)
}


class Probe(NamedTuple):
    """What is needed to sample the entropy rate along the way, on a stream of its own."""

    gap: float  # mean attempts between probes; 0 for none
    random: Array
    exact: DirectSum
    h: Array
    h_stride: int
    departure: float  # the prefactor of desorption and all hops
    blocked: DirectSum  # what an occupied neighbour takes from that


def _load(engine: Any, first: int, last: int) -> None:
    """Take in these sites of the starting state."""


def _advance(engine: Any, until: float, low: int, high: int, budget: int) -> None:
    """Run until that time, until the count is `low` or `high`, or for `budget` attempts."""


def _binding(engine: Any, site: int, count: int) -> Any:
    """beta U, for a site that is occupied."""


def _dispatch(interface: Callable[..., Any]) -> None:
    """In compiled code, let `interface` be its namesake in the kernel of its first argument."""

    @wraps(interface)
    def implementation(engine: Any, *_: Any) -> Any:
        return getattr(KERNELS[engine.instance_class], interface.__name__.lstrip("_")).py_func

    overload(interface, jit_options=FLAGS, strict=False)(implementation)


for _interface in (_load, _advance, _binding):
    _dispatch(_interface)


def _fill_at_random(random: Array, occupied: Array, count: int) -> None:
    """Place exactly `count` particles, with every arrangement equally likely."""
    for site in range(len(occupied)):
        occupied[site] = below(random, len(occupied) - site) < count
        count -= occupied[site]


@inline
def _attempts_to_probe(probe: Probe) -> int:
    """A geometric gap, so that every wait is probed with the same chance, whatever its state."""
    return int(exponential(probe.random) / -math.log1p(-1 / probe.gap))


@inline
def _entropy_rate_sample(engine: Any, probe: Probe) -> float:
    """The a posteriori entropy rate of the moves from one random site."""
    run, site = engine.run[0], below(probe.random, engine.sites)
    if not engine.occupied[site]:
        return 0.0
    approximate = _binding(engine, site, run.count)
    exact = sum_around(probe.exact, engine.sides, engine.occupied, site, run.count)
    error = exact - probe.h[site * probe.h_stride] - approximate
    prefactor = probe.departure - sum_around(probe.blocked, engine.sides, engine.occupied, site, 1)
    rate = prefactor * math.exp(run.shift - approximate)
    return rate * (math.expm1(-error) + error) if rate > 0 else 0.0


@inline
def _record(engine: Any, record: Record) -> None:
    run = engine.run[0]
    row = run.recorded
    record.time[row], record.particles[row], record.area[row] = run.time, run.count, run.area
    for site in range(record.states.shape[1]):
        record.states[row, site] = engine.occupied[site]
    for move in range(record.tallies.shape[1]):
        record.tallies[row, move] = run.moves[move]
    record.changes[row, 0] = run.site << SPECIES_BITS | engine.occupied[run.site]
    record.changes[row, 1] = -1
    if run.second >= 0:
        record.changes[row, 1] = run.second << SPECIES_BITS | engine.occupied[run.second]
    run.recorded += 1


def _march(engine: Any, goal: Goal, record: Record, probe: Probe, budget: int) -> int:
    """Work for about `budget` steps, and say whether it is PAUSED, the record FULL, or DONE."""
    engine, probe = view_of(engine), view_of(probe)
    run = engine.run[0]
    if run.loaded < engine.sites:
        first, run.loaded = run.loaded, min(run.loaded + budget, engine.sites)
        _load(engine, first, run.loaded)
        for site in range(first, run.loaded):
            run.count += engine.occupied[site]
        if probe.gap and first == 0:
            run.next_probe = _attempts_to_probe(probe)
        return PAUSED

    last_attempt = run.attempts + budget
    while run.output < len(goal.times) and goal.low < run.count < goal.high:
        if run.recorded == len(record.time):
            return FULL
        if run.attempts >= last_attempt:
            return PAUSED
        steps = 1 if goal.each_event else last_attempt - run.attempts
        rate = 0.0
        if probe.gap:
            if run.attempts > run.next_probe:
                run.next_probe = run.attempts + _attempts_to_probe(probe)
            if run.attempts == run.next_probe:
                rate = _entropy_rate_sample(engine, probe)
            steps = min(steps, max(run.next_probe - run.attempts, 1))
        time, events, until = run.time, run.events, goal.times[run.output]
        _advance(engine, until, goal.low, goal.high, steps)
        run.entropy += probe.gap * rate * (run.time - time)
        if run.time >= until or (goal.each_event and run.events > events):
            _record(engine, record)
            run.output += run.time >= until
    return DONE


FILL_AT_RANDOM = EntryPoint(_fill_at_random, "fill_at_random")
MARCH = {engine: EntryPoint(_march, kernel.__name__) for engine, kernel in KERNELS.items()}
