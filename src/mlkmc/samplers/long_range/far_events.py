"""Event types as the tables of couplings see them: from their first changed cell, so that a hop
and its way back have the same sites. Nothing here imports Numba."""

from typing import NamedTuple

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Site
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.samplers.short_range.event_tables import EventTables

Signature = tuple[tuple[int, Site, float], ...]  # a coupling, a site and a weight for each term


class FarEvent(NamedTuple):
    process: DirectedProcess
    changes: list[tuple[Site, int, int]]  # each site that changes, with its occupants
    terms: Signature  # its rate falls with this sum of the couplings' fields
    sources: Signature  # what it adds to the couplings' sources


def _signature(
    changes: list[tuple[Site, int, int]], weights: list[Array], counts_after: bool
) -> Signature:
    terms = (
        (number, site, float(counts_after * by_occupant[after] - by_occupant[before]))
        for number, by_occupant in enumerate(weights)
        for site, before, after in sorted(changes)
    )
    return tuple(term for term in terms if term[2])


def far_events(tables: EventTables) -> list[FarEvent]:
    rules, placed, found = tables.rules, tables.types.placed.moved(tables.far_origin), []
    targets, sources = ([getattr(c, end) for c in rules.couplings] for end in ("target", "source"))
    columns = tables.types.process_of, rules.grid.reduced(placed.cell), *placed[1:4]
    for number, cells, basis, old, new in zip(*(each.tolist() for each in columns), strict=True):
        process = rules.processes[number]
        changes = [(Site(tuple(cells[i]), basis[i]), old[i], new[i]) for i in process.changed]
        terms = _signature(changes, targets, process.feels.after) if process.feels.before else ()
        found.append(FarEvent(process, changes, terms, _signature(changes, sources, True)))
    return found
