"""The part of a system's tables that no rate changes: what can happen where, and what it touches.

A *pattern* is a set of sites, and an *instance* is a pattern laid on one cell. Its *code* spells
the species on it, as digits. An *event type* is one process in one placement, so an instance can
have those event types whose `before` its code spells. They are its *class*.

Tables name a site by a *shift*, the number of its cell's offset from the instance's own cell, and
its *basis*, the number that it has within a cell.
Nothing here imports Numba.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Site, Triple
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.placements import Placement
from mlkmc.lattice.symmetry import Pattern
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.rules import Rules
from mlkmc.samplers.parts.records import flat, from_columns, record, starts, table

MOST_CODES = 2**24
_MOST_ROWS_AHEAD = 9
Signature = tuple[tuple[int, Site, float], ...]  # a coupling, a site and a weight for each term

PATTERN_SITE = record("shift basis first_digit")
# Each first and last is a span of rows, the last left out, of the table of that name. The barrier's
# three say where an array of barriers is read, and the column is -1 if there is none.
EVENT_TYPE = record(
    "process first_change last_change first_overlap last_overlap first_dependent last_dependent "
    "first_field last_field barrier_column barrier_shift barrier_basis is_smooth"
)
# A site that changes. Two counts by kind and species change with it. `source` is the change that
# its new particle comes from, or -1, and x, y and z are how far that is, periodic axes first.
CHANGE = record("shift basis before after count_before count_after source", float64="x y z")
OVERLAP = record("shift pattern code_change")  # an instance that holds a changed site
# Another instance, whose local fields change: its offset, and its number less that of the event's
# cell's first, far from every edge.
DEPENDENT = record("x y z pattern inner_step")
FIELD = record("shift basis column is_after")  # a local field that the rate depends on


class Patterns(NamedTuple):
    per_cell: int  # patterns, and so instances, in a cell
    cell_sites: int
    reciprocal: int  # the upper half of four times an instance times this is its cell
    shifts: int
    edge_kind: Array  # by cell; cells of one kind wrap round the lattice alike
    cell_steps: Array  # by edge kind and shift, the change in the cell's number
    first_code: Array  # by edge kind and pattern
    first_site: Array  # by pattern
    sites: Array  # of PATTERN_SITE
    digits: Array  # what each species on each of those adds to the code
    class_of: Array  # by code; 0 for none
    first_event: Array  # by class


class Events(NamedTuple):
    types: Array
    changes: Array
    overlaps: Array
    dependents: Array
    fields: Array


class EventType(NamedTuple):
    number: int  # of its process
    process: DirectedProcess
    placement: Placement

    @property
    def changes(self) -> list[tuple[Site, int, int]]:
        """Each site that changes, with its species before and after."""
        process, sites = self.process, self.placement.sites
        return [(sites[i], process.before[i], process.after[i]) for i in process.changed]

    def signature(self, weights: list[Array], counts_after: bool) -> Signature:
        terms = (
            (number, site, float(counts_after * by_species[after] - by_species[before]))
            for number, by_species in enumerate(weights)
            for site, before, after in sorted(self.changes)
        )
        return tuple(term for term in terms if term[2])


def _edge_kinds(grid: Grid, offsets: Array) -> tuple[Array, Array]:
    """Each cell's kind, and one cell of each kind."""
    kind, examples = np.zeros((), np.int32), []
    for axis, side in enumerate(grid.sides):
        # The wrapping changes only where some offset first leaves the lattice.
        edges = np.unique(np.append(-offsets[:, axis] % side, 0))
        own = np.repeat(np.arange(len(edges), dtype=np.int32), np.diff(edges, append=side))
        kind = kind[..., None] * len(edges) + own
        examples.append(edges)
    if (kinds := math.prod(map(len, examples))) * len(offsets) > 2**26 or kinds > 2**16:
        raise InputError("have too many distinct offsets between their sites", "processes")
    return kind.astype(np.uint16).ravel(), np.array(list(itertools.product(*examples)))


class EventTables:
    """Works out `patterns` and `events`, in time that is linear in the sites of the cell."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.grid, self.species = rules, rules.grid, len(rules.keys.names)
        interacts = rules.pairs.reach.any(axis=1)
        # A site's first local field is always zero, and serves the species that feel nothing.
        self.column_of = (np.cumsum(interacts) * interacts).astype(np.int32)
        by_pattern: dict[Pattern, list[EventType]] = defaultdict(list)
        for number, process in enumerate(rules.processes):
            for placement in process.placements:
                by_pattern[placement.pattern].append(EventType(number, process, placement))
        self.number_of = {pattern: number for number, pattern in enumerate(by_pattern)}
        self._digits = [self._digits_of(types) for types in by_pattern.values()]
        sizes = [int(digits.max(axis=1).sum()) + 1 for digits in self._digits]
        # The first codes match nothing, and are for instances that cross an open edge.
        self._first_codes = max(sizes) + np.cumsum([0, *sizes])
        if self._first_codes[-1] > MOST_CODES:
            problem = "their patterns have over 2^24 ways to hold the species; use smaller ones"
            raise InputError(problem, "processes")
        classes: dict[int, list[EventType]] = defaultdict(list)
        for each in itertools.chain(*by_pattern.values()):
            classes[self.code_of(each)].append(each)
        self._codes, self.classes = list(classes), [[], *classes.values()]
        self.types = list(itertools.chain(*self.classes))
        self.varies = np.array([any(map(self._varies, types)) for types in self.classes])
        self.site_columns = [*rules.site_energy.by_site.values()]  # and then arrays of barriers
        self._shifts: dict[Triple, int] = {}
        self._holders: dict[int, list[tuple[int, int, Triple]]] = defaultdict(list)
        for pattern, number in self.number_of.items():
            for place, site in enumerate(pattern):
                self._holders[site.basis].append((number, place, site.cell))
                if rules.couplings:  # their tables lead from a site back to its instances
                    self.shift_to(np.negative(site.cell).tolist())
        self.events = self._events()
        self.patterns = self._patterns()

    def shift_to(self, cell: Iterable[int]) -> int:
        return self._shifts.setdefault(tuple(cell), len(self._shifts))

    def code_of(self, event: EventType) -> int:
        """That of the instances on which it can happen."""
        number = self.number_of[event.placement.pattern]
        digits = self._digits[number][event.placement.order, event.process.before]
        return int(self._first_codes[number] + digits.sum())

    @property
    def most_affected(self) -> int:
        """The most instances that one event can affect."""
        types = self.events.types
        touched = types["last_overlap"] - types["first_overlap"]
        return int((touched + types["last_dependent"] - types["first_dependent"]).max())

    def rows_ahead(self) -> Array:
        """From an instance to its likes in the nearest rows of cells that an event touches."""
        sides = np.array(self.grid.sides)
        offsets = (np.array(list(self._shifts)) + sides // 2) % sides - sides // 2
        offsets[:, len(self.grid.crystal.vectors) - 1] = 0  # cells along a row lie side by side
        steps = np.unique(offsets @ self.grid.strides) * len(self.number_of)
        return steps[np.argsort(np.abs(steps), kind="stable")[:_MOST_ROWS_AHEAD]]

    def _digits_of(self, types: Sequence[EventType]) -> Array:
        """What each species on each site adds to the code. Those that no process asks for add 0."""
        asked = np.zeros((len(types[0].placement.pattern), self.species), bool)
        for each in types:
            asked[each.placement.order, each.process.before] = True
        digits = asked * np.cumsum(asked, axis=1) - asked.all(axis=1, keepdims=True)
        weights = np.cumprod(np.append(1.0, digits.max(axis=1)[:-1] + 1))
        return digits * np.minimum(weights, 2 * MOST_CODES).astype(int)[:, None]

    def _varies(self, event: EventType) -> bool:
        """Whether its rate depends on more than its class."""
        feels_others = bool(self._fields(event) or self.far_terms(event))
        return feels_others or self.rules.varies_by_site(event.process)

    def _fields(self, event: EventType) -> list[tuple[Site, int, bool]]:
        """The local fields that its rate depends on: a site, a column, and whether it is after."""
        feels, found = event.process.feels, []
        for site, before, after in event.changes:
            found += [(site, int(self.column_of[before]), False)] * feels.before
            found += [(site, int(self.column_of[after]), True)] * feels.after
        return [each for each in found if each[1]]

    def far_terms(self, event: EventType) -> Signature:
        """Its rate falls with this sum of the couplings' fields."""
        targets, feels = [each.target for each in self.rules.couplings], event.process.feels
        return event.signature(targets, counts_after=feels.after) if feels.before else ()

    def far_sources(self, event: EventType) -> Signature:
        """What it adds to the couplings' sources."""
        return event.signature([each.source for each in self.rules.couplings], counts_after=True)

    def _overlaps(self, event: EventType) -> list[tuple[int, int, int]]:
        total: dict[tuple[Triple, int], int] = defaultdict(int)
        for site, before, after in event.changes:
            for pattern, place, cell in self._holders[site.basis]:
                apart = zip(site.cell, cell, self.grid.sides, strict=True)
                offset = tuple((ours - theirs) % side for ours, theirs, side in apart)
                digits = self._digits[pattern][place]
                total[offset, pattern] += digits[after] - digits[before]
        return [(self.shift_to(cell), p, change) for (cell, p), change in total.items() if change]

    def _dependents(self, event: EventType, readers: dict[int, Array]) -> Array:
        """The instances that feel its changes but hold none of them, as (offset, pattern)."""
        found, held = [np.zeros((0, 4), int)], []
        for site, *both in event.changes:
            pairs = np.concatenate([self.rules.pairs.felt_by(each, site.basis) for each in both])
            for basis in readers.keys() & pairs["other_basis"].tolist():
                cells = pairs["cell"][pairs["other_basis"] == basis] + site.cell
                found.append(
                    (np.pad(cells, ((0, 0), (0, 1)))[:, None] + readers[basis]).reshape(-1, 4)
                )
            holders = self._holders[site.basis]
            held += [(pattern, *self.grid.between(cell, site.cell)) for pattern, _, cell in holders]
        near = np.concatenate(found)
        near[:, :3] = self.grid.reduced(near[:, :3])
        near = near[(np.abs(near[:, :3]) < self.grid.sides).all(axis=1)]
        # Sorted by pattern, since like instances in a row branch alike.
        kept = sorted({*map(tuple, np.roll(near, 1, axis=1).tolist())} - {*held})
        return np.roll(np.array(kept, int).reshape(-1, 4), -1, axis=1)

    def _changes(self, event: EventType, frame: Array) -> list[tuple[float, ...]]:
        crystal, changed = self.grid.crystal, event.process.changed
        sources = {target: source for source, target in event.process.moves}
        places = [crystal.position(site) @ frame for site in event.placement.unwrapped]
        rows = []
        for index, (site, before, after) in zip(changed, event.changes, strict=True):
            counts = crystal.kind_of[site.basis] * self.species + np.array([before, after])
            source = changed.index(sources[index]) if index in sources else -1
            hop = places[index] - places[sources.get(index, index)]
            rows.append(
                (self.shift_to(site.cell), site.basis, before, after, *counts, source, *hop)
            )
        return rows

    def _barrier_at(self, event: EventType) -> tuple[int, int, int]:
        if (values := event.process.barrier_by_site) is None:
            return -1, 0, 0
        if not any(values is column for column in self.site_columns):
            self.site_columns.append(values)
        column = next(i for i, column in enumerate(self.site_columns) if column is values)
        first = event.placement.sites[0]
        return column, self.shift_to(first.cell), first.basis

    def _events(self) -> Events:
        # By site of the cell, the way from it to each instance whose rate reads a field there.
        ways = defaultdict(set)
        for event in self.types:
            for site, *_ in self._fields(event):
                back = (-step for step in site.cell)
                ways[site.basis].add((*back, self.number_of[event.placement.pattern]))
        readers = {basis: np.array(list(each)) for basis, each in ways.items()}
        periodic = self.grid.crystal.box[list(self.grid.periodic)]
        frame = np.linalg.qr(np.vstack([periodic, np.eye(3)]).T)[0]
        types, near, near_count = [], [np.zeros((0, 4), int)], 0
        parts: tuple[list[Any], ...] = [], [], []  # changes, overlaps and fields
        near_spans: dict[object, tuple[int, int]] = {}
        for event in self.types:
            key = frozenset((site, species) for site, *both in event.changes for species in both)
            if key not in near_spans:
                near.append(self._dependents(event, readers) if readers else near[0])
                near_spans[key] = near_count, near_count + len(near[-1])
                near_count += len(near[-1])
            fields = [(self.shift_to(s.cell), s.basis, *rest) for s, *rest in self._fields(event)]
            spans: list[tuple[int, int]] = []
            own: Any
            for rows, own in zip(
                parts, (self._changes(event, frame), self._overlaps(event), fields), strict=True
            ):
                spans.append((len(rows), len(rows) + len(own)))
                rows += own
            where = *spans[0], *spans[1], *near_spans[key], *spans[2], *self._barrier_at(event)
            types.append((event.number, *where, event.process.law.is_smooth))
        every = np.concatenate(near)
        steps = every[:, :3] @ self.grid.strides * len(self.number_of) + every[:, 3]
        return Events(
            table(EVENT_TYPE, types),
            table(CHANGE, parts[0]),
            table(OVERLAP, parts[1]),
            from_columns(DEPENDENT, *every.T, steps),
            table(FIELD, parts[2]),
        )

    def _patterns(self) -> Patterns:
        grid, every = self.grid, list(itertools.chain(*self.number_of))
        sites = [(self.shift_to(s.cell), s.basis, i * self.species) for i, s in enumerate(every)]
        offsets = np.array(list(self._shifts))
        edge_kind, examples = _edge_kinds(grid, offsets)
        moved = (examples[:, None] + offsets) % grid.sides - examples[:, None]
        first_code = np.zeros((len(examples), len(self.number_of)), np.int32)
        for pattern, number in self.number_of.items():
            cells = examples[:, None] + [site.cell for site in pattern]
            inside = (((cells >= 0) & (cells < grid.sides)) | grid.periodic).all(axis=(1, 2))
            first_code[inside, number] = self._first_codes[number]
        class_of = np.zeros(self._first_codes[-1], np.int32)
        class_of[self._codes] = np.arange(1, len(self.classes))
        return Patterns(
            per_cell=len(self.number_of),
            cell_sites=grid.crystal.basis,
            reciprocal=2**62 // len(self.number_of) + 1,
            shifts=len(offsets),
            edge_kind=edge_kind,
            cell_steps=flat(moved @ grid.strides),
            first_code=first_code.ravel(),
            first_site=starts(map(len, self.number_of)),
            sites=table(PATTERN_SITE, sites),
            digits=flat(np.concatenate(self._digits)),
            class_of=class_of,
            first_event=starts(map(len, self.classes)),
        )
