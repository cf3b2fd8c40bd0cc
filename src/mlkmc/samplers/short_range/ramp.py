"""An event's rate at one moment of a ramp. The tables hold only a bound over a window of time."""

import math
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.rows import starts_of
from mlkmc.models.system import expressions as op
from mlkmc.models.system.laws.law import FORMS
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.records import flat, from_columns, record, table
from mlkmc.samplers.short_range.dependence import BARRIER, RISE
from mlkmc.samplers.short_range.event_tables import EventTables
from mlkmc.samplers.short_range.matching import Place, changes_of
from mlkmc.samplers.short_range.rates import (
    Forms,
    Tables,
    barrier_by_site,
    change_by_site,
    field_read,
)

INSTRUCTION = record("operation result left right")  # the last three are slots
PROCESS_SLOTS = record("rate barrier alpha gas_energy")
CHANGE_SLOTS = record("before after")  # of the site energies
CONSTANT = record("slot sort", float64="weight")
WEIGHTS = record(float64="barrier site_change before")  # of one of a law's forms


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
    site_energies: Array  # of CHANGE_SLOTS, by change
    column_slots: Array  # negative where a field is an energy as it stands
    own_columns: Array  # by event type, that of its anchor if it reads that, or -1
    first_constant: Array  # by event type
    constant_terms: Array  # of CONSTANT
    share: Array  # by event type, with any scale


def ramp_of(tables: EventTables) -> Ramp:
    rules, program = tables.rules, tables.rules.program
    at_0, at_1 = (np.vstack([p.forms(alpha)[:, :3] for p in rules.processes]) for alpha in (0, 1))
    changes, constants = tables.types.changes.rows, tables.constants
    slots = (
        rules.site_energy.slot_of(changes[each], changes["basis"]) for each in ("before", "after")
    )
    return Ramp(
        ramps=len(program.ramps),
        ramp_slots=flat(slot for slot, *_ in program.ramps),
        instructions=len(program.instructions),
        program=table(INSTRUCTION, program.instructions),
        numbers=program.at(0),
        beta=rules.beta,
        processes=table(
            PROCESS_SLOTS, ((p.rate, p.barrier, p.alpha, p.gas_energy) for p in rules.processes)
        ),
        weights=table(WEIGHTS, at_0),
        weights_per_alpha=table(WEIGHTS, at_1 - at_0),
        site_energies=from_columns(CHANGE_SLOTS, *slots),
        column_slots=tables.fields.slots,
        own_columns=np.where(tables.reads_own, tables.events.roots["own_column"][tables.root], -1),
        first_constant=starts_of(constants.event, len(tables.types)),
        constant_terms=from_columns(CONSTANT, constants.source, constants.sort, constants.weight),
        share=tables.types.placed.weight.astype(float),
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
def _factor(ramp: Ramp, column: int) -> float:
    return float(ramp.numbers[ramp.column_slots[column]]) if ramp.column_slots[column] >= 0 else 1.0


@inline
def _energies(tables: Tables, ramp: Ramp, place: Place, event: int) -> tuple[float, float, float]:
    """The barrier, the change in the energies of sites and gases, and the rise over beta."""
    numbers, event_type = ramp.numbers, tables.events.types[event]
    slots = ramp.processes[tables.changes.spans[event].process]
    barrier, rise = numbers[slots.barrier] + barrier_by_site(tables, place, event), 0.0
    sites = numbers[slots.gas_energy] + change_by_site(tables, place, event)
    for row in changes_of(tables.changes, event):
        sites += numbers[ramp.site_energies[row].after] - numbers[ramp.site_energies[row].before]
    own = ramp.own_columns[event]
    if own >= 0:
        entry = tables.field.values[place[0] * tables.field.updates.columns + own]
        rise -= tables.rates.column_units[own] * _factor(ramp, own) * entry.value
    for row in range(event_type.first_barrier, event_type.last_read):
        read = tables.rates.reads[row]
        amount = tables.rates.read_amounts[row] * field_read(tables, place, read).value
        if row < event_type.first_rise:
            barrier += amount * _factor(ramp, read.column)
        else:
            rise += amount * _factor(ramp, read.column)
    for row in range(ramp.first_constant[event], ramp.first_constant[event + 1]):
        term = ramp.constant_terms[row]
        if term.sort == BARRIER:
            barrier += term.weight * numbers[term.slot]
        elif term.sort == RISE:
            rise += term.weight * numbers[term.slot]
    return barrier, sites, rise


@inline
def _form(ramp: Ramp, row: int, alpha: float, energies: Any) -> tuple[float, float]:
    """Its value, and its slope in the rise."""
    fixed, per_alpha = ramp.weights[row], ramp.weights_per_alpha[row]
    barrier, sites, rise = energies
    per_before = fixed.before + alpha * per_alpha.before
    value = (fixed.barrier + alpha * per_alpha.barrier) * barrier - per_before * rise
    value += (fixed.site_change + alpha * per_alpha.site_change) * sites
    return value, -per_before


@compiled
def forms_at(tables: Tables, ramp: Ramp, place: Place, event: int, time: float) -> Forms:
    """The forms, at this very time, of an event that is not excluded."""
    _set_numbers(tables, ramp, time)
    numbers, process = ramp.numbers, tables.changes.spans[event].process
    slots, beta, first = ramp.processes[process], numbers[ramp.beta], FORMS * process
    barrier, sites, rise = _energies(tables, ramp, place, event)
    energies = beta * barrier, beta * sites, beta * rise
    alpha, prefactor = numbers[slots.alpha], math.log(numbers[slots.rate] * ramp.share[event])
    a, b, c = (
        _form(ramp, first, alpha, energies),
        _form(ramp, first + 1, alpha, energies),
        _form(ramp, first + 2, alpha, energies),
    )
    return prefactor + a[0], prefactor + b[0], prefactor + c[0], a[1], b[1], c[1]
