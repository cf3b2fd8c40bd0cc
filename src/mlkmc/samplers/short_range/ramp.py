"""An event's rate at one moment of a ramp. The tables hold only a bound over a window of time."""

import math
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.system import expressions as op
from mlkmc.models.system.laws.law import FORMS
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.records import flat, record, table
from mlkmc.samplers.short_range.event_tables import EventTables
from mlkmc.samplers.short_range.local_field import energy_on, summed_afresh
from mlkmc.samplers.short_range.rates import Forms, Tables, barrier_by_site, changes_of, site_of

INSTRUCTION = record("operation result left right")  # the last three are slots
PROCESS_SLOTS = record("rate barrier alpha")
WEIGHTS = record(float64="barrier site_change before after")  # of one of a law's forms


class Ramp(NamedTuple):
    """What gives a system's numbers, and so its rates, at any time."""

    ramps: int
    ramp_slots: Array
    instructions: int
    program: Array  # of INSTRUCTION
    numbers: Array  # by slot
    beta: int  # its slot
    processes: Array  # of PROCESS_SLOTS
    weights: Array  # FORMS of WEIGHTS for each process, where alpha is 0
    weights_per_alpha: Array
    site_energy: Array  # slots, by species and site of the cell
    share: Array  # by event type


def ramp_of(tables: EventTables) -> Ramp:
    rules, program = tables.rules, tables.rules.program
    at_0, at_1 = (np.vstack([p.forms(alpha) for p in rules.processes]) for alpha in (0, 1))
    return Ramp(
        ramps=len(program.ramps),
        ramp_slots=flat(slot for slot, *_ in program.ramps),
        instructions=len(program.instructions),
        program=table(INSTRUCTION, program.instructions),
        numbers=program.at(0),
        beta=rules.beta,
        processes=table(PROCESS_SLOTS, ((p.rate, p.barrier, p.alpha) for p in rules.processes)),
        weights=table(WEIGHTS, at_0),
        weights_per_alpha=table(WEIGHTS, at_1 - at_0),
        site_energy=flat(rules.site_energy.slots),
        share=flat((event.placement.share for event in tables.types), float),
    )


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


@inline
def _set_numbers(tables: Tables, ramp: Ramp, time: float) -> None:
    numbers, passed = ramp.numbers, time - tables.rates.window[0].start
    for index in range(ramp.ramps):
        line = tables.rates.ramps[index]
        numbers[ramp.ramp_slots[index]] = line.value + line.slope * passed
    for index in range(ramp.instructions):
        each = ramp.program[index]
        numbers[each.result] = _operate(each.operation, numbers[each.left], numbers[each.right])


@inline
def _energies(
    tables: Tables, ramp: Ramp, occupied: Array, cell: int, event: int
) -> tuple[float, float, float]:
    """The change in site energy, and the changed sites' pair energy before and after.

    It changes `occupied` as it goes, and puts it back. An empty site has no pair energy.
    """
    sites, before, after = 0.0, 0.0, 0.0
    # The sites are emptied and then filled one by one, so that each pair among them counts once.
    for is_after in (False, True):
        for row in changes_of(tables.events, event):
            change = tables.events.changes[row]
            site, species = (
                site_of(tables.patterns, cell, change),
                change.after if is_after else change.before,
            )
            slot = ramp.site_energy[species * tables.patterns.cell_sites + change.basis]
            own = ramp.numbers[slot] + energy_on(tables.by_site, site, species)
            pairs = summed_afresh(tables.field, occupied, ramp.numbers, site, species)
            if is_after:
                sites, after, occupied[site] = sites + own, after + pairs, species
            else:
                sites, before, occupied[site] = sites - own, before + pairs, 0
    for row in changes_of(tables.events, event):
        change = tables.events.changes[row]
        occupied[site_of(tables.patterns, cell, change)] = change.before
    return sites, before, after


@inline
def _form(ramp: Ramp, row: int, alpha: float, energies: Any) -> tuple[float, float]:
    """Its value, and its slope in the couplings' sum."""
    fixed, per_alpha = ramp.weights[row], ramp.weights_per_alpha[row]
    barrier, sites, before, after = energies
    per_before = fixed.before + alpha * per_alpha.before
    value = (fixed.barrier + alpha * per_alpha.barrier) * barrier + per_before * before
    value += (fixed.site_change + alpha * per_alpha.site_change) * sites
    return value + (fixed.after + alpha * per_alpha.after) * after, -per_before


@compiled
def forms_at(
    tables: Tables, ramp: Ramp, occupied: Array, cell: int, event: int, time: float
) -> Forms:
    """An event's forms at this very time, from the state alone."""
    _set_numbers(tables, ramp, time)
    numbers, process = ramp.numbers, tables.events.types[event].process
    slots, beta, first = ramp.processes[process], numbers[ramp.beta], FORMS * process
    sites, before, after = _energies(tables, ramp, occupied, cell, event)
    barrier = numbers[slots.barrier] + barrier_by_site(tables, cell, event)
    energies = beta * barrier, beta * sites, beta * before, beta * after
    alpha, prefactor = numbers[slots.alpha], math.log(numbers[slots.rate] * ramp.share[event])
    a, b, c = (
        _form(ramp, first, alpha, energies),
        _form(ramp, first + 1, alpha, energies),
        _form(ramp, first + 2, alpha, energies),
    )
    return prefactor + a[0], prefactor + b[0], prefactor + c[0], a[1], b[1], c[1]
