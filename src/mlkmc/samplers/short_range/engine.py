"""The state of the pattern kernel."""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.goal import Needs
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.lookahead import random_state
from mlkmc.samplers.parts.pool import QUEUES
from mlkmc.samplers.parts.records import record
from mlkmc.samplers.run import RUN
from mlkmc.samplers.short_range.event_types import Changes, Layout
from mlkmc.samplers.short_range.local_field import local_field_of
from mlkmc.samplers.short_range.ramp import Ramp, ramp_of
from mlkmc.samplers.short_range.rate_tables import RateTables
from mlkmc.samplers.short_range.rates import Tables
from mlkmc.samplers.short_range.selection import Selection, selection_of
from mlkmc.samplers.short_range.tally import Tally, Tracks, tally_of, tracks_of
from mlkmc.samplers.system_plan import SystemPlan

# The last event whose rate was held against a threshold.
TRIAL = record(int64="cell event", float64="threshold")


class Engine(NamedTuple):
    run: Array
    random: Array
    occupied: Array  # the occupant of each site, and then that of the outside
    cells: int
    layout: Layout
    changes: Changes
    tables: Tables
    selection: Selection
    ramp: Ramp
    tally: Tally
    tracks: Tracks
    trial: Array  # one TRIAL
    rows_ahead: int
    ahead: Array  # from a cell to others that an event on it touches, for prefetching


def engine_of(plan: SystemPlan, needs: Needs) -> Engine:
    tables, is_ssa = plan.tables, plan.method == "ssa"
    rates = RateTables(*(array.copy() for array in plan.rate_tables(0, 0, False)))
    occupied = np.full(tables.grid.sites + 1, plan.rules.occupants.outside, np.int16)
    sites, ahead = (tables.layout, tables.types.changes), tables.rows_ahead()
    return Engine(
        np.zeros(1, RUN),
        random_state(QUEUES),
        occupied,
        tables.grid.cells,
        *sites,
        tables=Tables(
            occupied,
            *sites,
            tables.events,
            rates,
            local_field_of(tables, is_ssa),
            tables.site_arrays,
        ),
        selection=selection_of(tables.grid.sites, plan.most_stale, is_ssa),
        ramp=ramp_of(tables),
        tally=tally_of(plan, tables.types, needs),
        tracks=tracks_of(tables.types, needs.paths),
        trial=np.zeros(1, TRIAL),
        rows_ahead=len(ahead),
        ahead=ahead,
    )


@inline
def note_trial(engine: Engine, cell: int, event: int, threshold: float) -> None:
    trial = engine.trial[0]
    trial.cell, trial.event, trial.threshold = cell, event, threshold
