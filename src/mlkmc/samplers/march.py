"""The one loop through the output times, which drives every kernel.

A kernel's *engine* is a named tuple of arrays, with `run`, `random` and `occupied`. It offers:

    load(engine, first, last)            take in this part of the starting state
    advance(engine, until, low, high, n) run to that time, to either count, or for n attempts;
                                         return whether its sampler must now step in
    write_totals(engine, totals, row)    at an output
    write_changes(engine, totals, row)   after an event
"""

from functools import cache
from typing import Any

from mlkmc.models.totals import Totals
from mlkmc.samplers.goal import DONE, FULL, PAUSED, Goal
from mlkmc.samplers.parts.jit import EntryPoint
from mlkmc.samplers.parts.views import view_of


def _march(state: Any, goal: Goal, outputs: Totals, budget: int) -> int:
    """Work for about `budget` attempts, and say whether it is PAUSED, FULL or DONE."""
    engine, totals = view_of(state), view_of(outputs)
    run = engine.run[0]
    if run.loaded < run.to_load:
        first, run.loaded = run.loaded, min(run.loaded + budget, run.to_load)
        engine.load(engine, first, run.loaded)
        return PAUSED
    last_attempt, must_pause = run.attempts + budget, False
    while run.output < len(goal.times):
        has_exited = not goal.low < run.count < goal.high
        if has_exited and not goal.records_exit:
            break
        if run.recorded == len(outputs.time):
            return FULL
        until, events, row = goal.times[run.output], run.events, run.recorded
        if not has_exited:
            if must_pause or run.attempts >= last_attempt or 0 < run.pause_at <= run.time:
                return PAUSED
            attempts = 1 if goal.each_event else last_attempt - run.attempts
            end = min(until, run.pause_at) if run.pause_at else until
            must_pause = engine.advance(engine, end, goal.low, goal.high, attempts)
        is_output, is_event = (
            has_exited or run.time >= until,
            goal.each_event and run.events > events,
        )
        if is_output:
            engine.write_totals(engine, totals, row)
            run.last_output = run.time
        if is_event:
            engine.write_changes(engine, totals, row)
        if is_output or is_event:
            totals.time[row], totals.watched[row], run.recorded = run.time, run.count, row + 1
            for site in range(totals.states.shape[1]):
                totals.states[row, site] = engine.occupied[site]
        if has_exited:
            break
        run.output += is_output
    return DONE


@cache
def march_of(kernel: type) -> EntryPoint:
    """Each kernel has its own compiled copy."""
    return EntryPoint(_march, f"{kernel.__module__}.{kernel.__name__}")
