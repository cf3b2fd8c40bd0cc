"""The rate of one channel of a system on one cell."""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.models.system import expressions as op
from mlkmc.models.system.records import ARRHENIUS, BEP, CONSTANT, GLAUBER
from mlkmc.samplers.parts.intrinsics import flag, multiply_high, widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.short_range.event_tables import (
    AFTER,
    BARRIER_AT,
    BASIS,
    BEFORE,
    CHANGE,
    CHANNEL,
    FIRST_CHANGE,
    LAW,
    PROCESS,
    REVERSE,
    STEP,
    Channels,
    Patterns,
    Structure,
    flat,
)
from mlkmc.samplers.short_range.local_field import PairField, felt, own_energy, summed_afresh
from mlkmc.samplers.short_range.rate_tables import (
    ALPHA,
    BARRIER,
    BETA,
    FORM,
    LOG_PREFACTOR,
    NUMBERS,
    OWN_AFTER,
    OWN_BEFORE,
    SITE_CHANGE,
    START,
    UNIT,
    Values,
)

# The log prefactor, the barrier, alpha, the change in site energy, and the pair energy of short
# range before and after. Every energy is times beta.
Terms = tuple[float, float, float, float, float, float]
LEAST_LOG = -700.0  # a rate below this counts as 0
_BITS_PER_LOG, _BITS_OF_ONE = 2.0**52 / math.log(2), 1023 * 2.0**52


class Tables(NamedTuple):
    patterns: Patterns
    channels: Channels
    values: Values
    field: PairField


class Clockwork(NamedTuple):
    """What gives a system's numbers at any time of a ramp."""

    ramps: int
    ramp_slots: Array
    steps: int
    program: Array
    slots: Array
    beta: int
    of_process: Array  # the slots of its rate, barrier and alpha
    site_energy: Array  # slots, by species and basis
    share: Array  # by channel


def clockwork_of(structure: Structure) -> Clockwork:
    rules, program = structure.rules, structure.rules.program
    return Clockwork(
        ramps=len(program.ramps),
        ramp_slots=flat(slot for slot, *_ in program.ramps),
        steps=len(program.steps),
        program=flat(program.steps),
        slots=program.at(0),
        beta=rules.beta,
        of_process=flat((step.rate, step.barrier, step.alpha) for step in rules.steps),
        site_energy=flat(rules.site_energy),
        share=flat((channel.placement.share for channel in structure.channels), float),
    )


@inline
def cell_of(patterns: Patterns, item: int) -> int:
    return multiply_high(np.uint64(4 * item), patterns.reciprocal)


@inline
def cell_beside(patterns: Patterns, cell: int, step: int) -> int:
    return int(
        cell + patterns.cell_steps[np.int64(patterns.cell_kind[cell]) * patterns.columns + step]
    )


@inline
def site_of(tables: Tables, cell: int, change: int) -> int:
    changes, patterns = tables.channels.changes, tables.patterns
    there = cell_beside(patterns, cell, changes[CHANGE * change + STEP])
    return int(there * patterns.basis + changes[CHANGE * change + BASIS])


@inline
def changes_of(channels: Channels, channel: int) -> range:
    at = CHANNEL * channel + FIRST_CHANGE
    return range(widen(channels.rows[at]), channels.rows[at + CHANNEL])


@inline
def energies(tables: Tables, cell: int, channel: int) -> tuple[float, float, float]:
    """The change in the energies by site, and the changed sites' pair energy before and after."""
    field, changes, values = tables.field, tables.channels.changes, tables.values
    sites, before, after = 0.0, 0.0, 0.0
    for change in changes_of(tables.channels, channel):
        site = site_of(tables, cell, change)
        old, new = changes[CHANGE * change + BEFORE], changes[CHANGE * change + AFTER]
        before += felt(field, site, old)
        after += felt(field, site, new)
        if field.site_columns:
            sites += own_energy(field, site, new) - own_energy(field, site, old)
    at, unit = NUMBERS * channel, values.scalars[UNIT]
    before = before * unit + values.numbers[at + OWN_BEFORE]
    return sites, before, after * unit + values.numbers[at + OWN_AFTER]


@inline
def _own_barrier(tables: Tables, cell: int, channel: int) -> float:
    rows, at, field = tables.channels.rows, CHANNEL * channel + BARRIER_AT, tables.field
    if not field.site_columns or rows[at] < 0:
        return 0.0
    site = cell_beside(tables.patterns, cell, rows[at + 1]) * field.basis + rows[at + 2]
    return float(field.by_site[site * field.site_columns + rows[at]])


@inline
def log_of(tables: Tables, channel: int, terms: Terms, far: float) -> float:
    """The five laws. No log rate rises with `far`, and none falls faster than it rises."""
    rows, (prefactor, barrier, alpha, sites, before, after) = tables.channels.rows, terms
    law, is_reverse = rows[CHANNEL * channel + LAW], rows[CHANNEL * channel + REVERSE]
    before, after = (before - far, after) if law == ARRHENIUS else (before, after + far)
    if is_reverse:
        sites, before, after = -sites, after, before
    change = sites + after - before
    if law == ARRHENIUS:
        exponent = before - barrier
    elif law == BEP:
        exponent = -max(max(change, 0.0), barrier + alpha * (after - before))
    elif law == CONSTANT:
        exponent = -barrier
    else:
        exponent = -barrier - max(change, 0.0)
        if law == GLAUBER:
            exponent -= math.log1p(math.exp(-abs(change)))
    return prefactor + (exponent + change if is_reverse else exponent)


@inline
def terms_of(tables: Tables, cell: int, channel: int) -> Terms:
    numbers, at, beta = tables.values.numbers, NUMBERS * channel, tables.values.scalars[BETA]
    sites, before, after = energies(tables, cell, channel)
    barrier = numbers[at + BARRIER] + beta * _own_barrier(tables, cell, channel)
    sites = numbers[at + SITE_CHANGE] + beta * sites
    alpha = numbers[at + ALPHA]
    return numbers[at + LOG_PREFACTOR], barrier, alpha, sites, beta * before, beta * after


@inline
def rate(tables: Tables, cell: int, channel: int, far: float = 0.0) -> float:
    logarithm = log_of(tables, channel, terms_of(tables, cell, channel), far)
    return math.exp(logarithm) if logarithm > LEAST_LOG else 0.0


@inline
def log_bound(tables: Tables, cell: int, channel: int, far: float, has_far: bool) -> float:
    """At least the log rate: from just the fields that matter, with no branch on the law."""
    if tables.field.site_columns:
        return log_of(tables, channel, terms_of(tables, cell, channel), far)
    terms, first_term = tables.channels.terms, tables.channels.first_term
    both = after = 0
    for term in range(first_term[channel], first_term[channel + 1]):
        site = cell_beside(tables.patterns, cell, terms[4 * term]) * tables.field.basis
        value = felt(tables.field, site + terms[4 * term + 1], terms[4 * term + 2])
        both, after = both + value, after + value * terms[4 * term + 3]
    forms, logarithm = tables.values.forms, np.inf
    for form in range(3):
        at = 3 * FORM * channel + FORM * form
        value = forms[at] + forms[at + 1] * (both - after) + forms[at + 2] * after
        logarithm = min(logarithm, value + forms[at + 3] * far if has_far else value)
    return logarithm


@inline
def exp_bound(logarithm: float) -> float:
    """At least the exponential. The chord of 2^x between whole x is read off a float's bits."""
    bits = np.int64((max(logarithm, LEAST_LOG) + 1e-9) * _BITS_PER_LOG + _BITS_OF_ONE)
    return float(np.int64(bits).view(np.float64))


@inline
def rate_bound(tables: Tables, cell: int, channel: int) -> float:
    logarithm = log_bound(tables, cell, channel, 0.0, flag(False))
    return exp_bound(logarithm) * (logarithm > LEAST_LOG)


@inline
def _operate(operation: int, left: float, right: float) -> float:
    if operation <= op.SUBTRACT:
        return left + right if operation == op.ADD else left - right
    if operation <= op.DIVIDE:
        return left * right if operation == op.MULTIPLY else left / right
    if operation == op.POWER:
        return math.pow(left, right)
    if operation <= op.MAX:
        return min(left, right) if operation == op.MIN else max(left, right)
    if operation <= op.LOG:
        return math.exp(left) if operation == op.EXP else math.log(left)
    if operation == op.SQRT:
        return math.sqrt(left)
    return abs(left) if operation == op.ABS else math.tanh(left)


@compiled
def terms_at(
    tables: Tables, clock: Clockwork, occupied: Array, cell: int, channel: int, time: float
) -> Terms:
    """The terms at this very time, from the state alone."""
    slots, program, ramps = clock.slots, clock.program, tables.values.ramps
    for ramp in range(clock.ramps):
        passed = time - tables.values.scalars[START]
        slots[clock.ramp_slots[ramp]] = ramps[2 * ramp] + ramps[2 * ramp + 1] * passed
    for at in range(0, 4 * clock.steps, 4):
        slots[program[at + 1]] = _operate(
            program[at], slots[program[at + 2]], slots[program[at + 3]]
        )

    field, changes = tables.field, tables.channels.changes
    sites, before, after = 0.0, 0.0, 0.0
    # The sites are emptied and then filled one by one, so that each pair among them counts once.
    for side in (BEFORE, AFTER):
        for change in changes_of(tables.channels, channel):
            site, species = site_of(tables, cell, change), changes[CHANGE * change + side]
            slot = clock.site_energy[species * field.basis + changes[CHANGE * change + BASIS]]
            own = slots[slot] + own_energy(field, site, species)
            pairs = summed_afresh(field, occupied, slots, site, species)
            if side == BEFORE:
                sites, before, occupied[site] = sites - own, before + pairs, 0
            else:
                sites, after, occupied[site] = sites + own, after + pairs, species
    for change in changes_of(tables.channels, channel):
        occupied[site_of(tables, cell, change)] = changes[CHANGE * change + BEFORE]

    rows, beta = tables.channels.rows, slots[clock.beta]
    at = 3 * rows[CHANNEL * channel + PROCESS]
    barrier = beta * (slots[clock.of_process[at + 1]] + _own_barrier(tables, cell, channel))
    alpha = slots[clock.of_process[at + 2]]
    prefactor = math.log(slots[clock.of_process[at]] * clock.share[channel])
    return prefactor, barrier, alpha, beta * sites, beta * before, beta * after
