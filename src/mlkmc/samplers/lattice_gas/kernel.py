"""Any kernel of the lattice gas as the march drives it, with the probe that samples entropy."""

import math
from typing import Any, NamedTuple

from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.keys import MOVES
from mlkmc.models.totals import OCCUPANT_BITS, Totals
from mlkmc.samplers.lattice_gas.direct_sum import DirectSum, sum_around
from mlkmc.samplers.parts.jit import EntryPoint, compiled, inline
from mlkmc.samplers.parts.random import below, exponential
from mlkmc.samplers.parts.views import offer

_MOVES = len(MOVES)


class Probe(NamedTuple):
    """What is needed to sample the entropy rate along the way, on a stream of its own."""

    gap: float  # mean attempts between probes; 0 for none
    random: Array
    exact: DirectSum
    h: Array
    h_stride: int
    departure: float  # the prefactor of desorption and all hops
    blocked: DirectSum  # what an occupied neighbour takes from that


class Engine(NamedTuple):
    run: Array  # these three are the inner engine's own
    random: Array
    occupied: Array
    inner: Any
    probe: Probe
    has_pair_moves: bool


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
    approximate = engine.binding(engine, site, run.count)
    exact = sum_around(probe.exact, engine.sides, engine.occupied, site, run.count)
    error = exact - probe.h[site * probe.h_stride] - approximate
    prefactor = probe.departure - sum_around(probe.blocked, engine.sides, engine.occupied, site, 1)
    rate = prefactor * math.exp(run.shift - approximate)
    return rate * (math.expm1(-error) + error) if rate > 0 else 0.0


@compiled
def load(engine: Engine, first: int, last: int) -> None:
    engine.inner.load(engine.inner, first, last)
    if engine.probe.gap and first == 0:
        engine.run[0].next_probe = _attempts_to_probe(engine.probe)


@compiled
def advance(engine: Engine, until: float, low: int, high: int, attempts: int) -> bool:
    run, probe, rate = engine.run[0], engine.probe, 0.0
    if probe.gap:
        if run.attempts > run.next_probe:
            run.next_probe = run.attempts + _attempts_to_probe(probe)
        if run.attempts == run.next_probe:
            rate = _entropy_rate_sample(engine.inner, probe)
        attempts = min(attempts, max(run.next_probe - run.attempts, 1))
    time, events, count = run.time, run.events, run.count
    engine.inner.advance(engine.inner, until, low, high, attempts)
    run.entropy += probe.gap * rate * (run.time - time)
    if not engine.has_pair_moves:  # the events and the gain tell the two moves apart
        run.made[0] += (run.events - events + (run.count - count)) / 2
        run.made[1] += (run.events - events - (run.count - count)) / 2
    return False


@inline
def write_totals(engine: Engine, totals: Totals, row: int) -> None:
    run, sites = engine.run[0], engine.inner.sites
    totals.counts[row, 0, 0], totals.counts[row, 0, 1] = sites - run.count, run.count
    totals.count_integrals[row, 0, 0] = sites * run.time - run.area
    totals.count_integrals[row, 0, 1], totals.entropy[row] = run.area, run.entropy
    for move in range(_MOVES):
        totals.occurrences[row, move], totals.expected[row, move] = (
            run.made[move],
            run.withheld[move],
        )


@inline
def write_changes(engine: Engine, totals: Totals, row: int) -> None:
    run = engine.run[0]
    totals.changes[row, 0] = run.site << OCCUPANT_BITS | engine.occupied[run.site]
    totals.changes[row, 1] = -1
    if run.second >= 0:
        totals.changes[row, 1] = run.second << OCCUPANT_BITS | engine.occupied[run.second]


offer(Engine, load, advance, write_totals, write_changes)
FILL_AT_RANDOM = EntryPoint(_fill_at_random, "fill_at_random")
