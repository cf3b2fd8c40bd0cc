"""The tables through which the kernel reads and updates the fields of couplings.

A field has a *plane* for each site of the cell. Arrays over cells have leading sides of 1.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Site, Triple
from mlkmc.lattice.stencil import nearest_image
from mlkmc.samplers.long_range.deferral import (
    Split,
    Splitter,
    district_bounds,
    leading,
    net_weight,
    shifted,
)
from mlkmc.samplers.long_range.far_events import FarEvent, Signature
from mlkmc.samplers.parts.records import flat, from_columns, record, starts, table
from mlkmc.samplers.short_range.event_tables import EventTables

PADDING = 8  # a vector of this many is read and written at the end of a row
LIMIT = 2**24  # the allowance, in the whole units that slack is kept in
# A run of cells along the last axis that an event updates: its offset, and where its plane and its
# weights start.
ROW = record(int64="x y z length plane first_weight")
# A field that an event's rate depends on. `rest` is where that coupling's deferred part starts.
TERM = record(int64="shift plane coupling in_blocks x y z rest", float64="weight")
SOURCE = record(int64="x y z coupling rest", float64="weight")  # a site that an event changes
BLOCK_SOURCE = record("shift first_row last_row", float64="weight")
BLOCK_PAIR = record("here there coupling first_mean", float64="weight")  # two changed sites' shifts
OFFSET = record("x y z")


class Planes(NamedTuple):
    couplings: int
    sides: Triple
    wraps: Triple
    cells: int
    size: int  # of all planes together
    slots: Array  # by coupling
    first_term: Array  # by event
    terms: Array  # of TERM
    own: Array  # by event and coupling, what the fields miscount among the changed sites
    signature: Array  # by event: twice the number of its sources, plus 1 if they are negated
    first_row: Array  # by signature
    rows: Array  # of ROW
    row_weights: Array  # each row is filled up with zeros to whole vectors
    inner: Triple  # from this far inside the lattice, no core reaches an edge
    first_vector: Array  # by signature
    vectors: Array  # the start of each vector of its rows, less the number of the event's cell
    origin: (
        Array  # by event, the shift from its anchor's cell to the one that these tables see it from
    )
    first_reader: Array  # by plane
    readers: Array  # of ANCHOR


class Blocks(NamedTuple):
    """The couplings that ml averages. Their planes come last, with one value for each block."""

    first: int  # where those planes start
    size: int  # of one plane
    sides: Triple
    period: Triple
    width: Triple
    block_of: Array  # by cell
    first_source: Array  # by event
    sources: Array  # of BLOCK_SOURCE
    first_pair: Array  # by event
    pairs: Array  # of BLOCK_PAIR
    means: Array


class Districts(NamedTuple):
    """What it takes to bound and to sum the changes that are pending."""

    defers: bool
    allowance: float
    renewal_ns: float
    event_ns: float
    term_ns: float
    width: int
    sides: Triple
    capacity: int
    period: Triple
    origins: Triple  # where each axis has its offset 0 in `wrapped`
    wrapped: Array  # for each axis, what an offset adds to an index of a coupling's weights
    first_source: Array  # by signature
    sources: Array  # of SOURCE
    rests: Array
    first_bound: Array  # by signature
    row_length: int  # in `bounds`, for one remainder
    bounds: Array
    reach: Triple  # in cells
    around: int
    neighbours: Array  # of OFFSET, to the districts in reach, nearest first


class FarTables(NamedTuple):
    planes: Planes
    blocks: Blocks
    districts: Districts


class _Builder:
    def __init__(self, tables: EventTables, splitter: Splitter, split: Split | None) -> None:
        self.tables, self.splitter, self.split = tables, splitter, split
        self.grid, self.couplings = tables.grid, tables.rules.couplings
        self.sides, self.basis = leading(self.grid, self.grid.sides), self.grid.crystal.basis
        self.rests = splitter.rests(split.radius) if split else {}
        block = next((each.block for each in self.couplings if each.block), self.grid.sides)
        self.width = leading(self.grid, block)
        self.block_sides = tuple(np.floor_divide(self.sides, self.width).tolist())
        self.averaged = [n for n, each in enumerate(self.couplings) if each.block]
        self.order = list(itertools.product([*splitter.weights, *self.averaged], range(self.basis)))
        sizes = (self.block_sides if n in self.averaged else self.sides for n, _ in self.order)
        *first, self.size = itertools.accumulate(map(math.prod, sizes), initial=0)
        self.start = dict(zip(self.order, first, strict=True))
        self.rows: list[Array] = [np.zeros((0, len(ROW.names or ())), int)]
        self.weights: list[Array] = []
        self._stored = 0
        self._shifts = {tuple(cell): n for n, cell in enumerate(tables.shifts.offsets.tolist())}

    def shift_to(self, cell: Triple) -> int:
        return self._shifts[cell]

    def offset(self, site: Site) -> Triple:
        return leading(self.grid, site.cell)

    def add_rows(self, plane: tuple[int, int], by_source: Array) -> None:
        """`by_source` is what a target gains, by the offset from it to the source."""
        steps = [np.arange(side) - (side - 1) // 2 for side in by_source.shape]
        values = by_source[np.ix_(*(-each for each in steps))]
        x, y = np.nonzero(values.any(axis=2))
        lines = values[x, y]
        first, last = (
            (lines != 0).argmax(axis=1),
            len(steps[2]) - (lines[:, ::-1] != 0).argmax(axis=1),
        )
        along, lengths = np.arange(len(steps[2]) + PADDING), last - first
        whole = -(-lengths // PADDING) * PADDING
        taken = (along >= first[:, None]) & (along < (first + whole)[:, None])
        self.weights.append(np.pad(lines, ((0, 0), (0, PADDING)))[taken])
        begins = self._stored + np.cumsum(whole) - whole
        columns = steps[0][x], steps[1][y], steps[2][first], lengths, self.start[plane], begins
        self.rows.append(np.column_stack(np.broadcast_arrays(*columns)))
        self._stored += int(whole.sum())

    @property
    def row_count(self) -> int:
        return sum(map(len, self.rows))

    def add_cores(self) -> Array:
        """The rows of each signature of sources. Number 0 has none."""
        cores = {n: each - self.rests.get(n, 0) for n, each in self.splitter.weights.items()}
        first = [0, 0]
        for signature in self.splitter.sources:
            for number, basis in itertools.product({n for n, *_ in signature}, range(self.basis)):
                total = sum(
                    weight * shifted(cores[number][basis, site.basis], self.offset(site))
                    for each, site, weight in signature
                    if each == number
                )
                self.add_rows((number, basis), np.asarray(total))
            first.append(self.row_count)
        return flat(first)

    def vectors(self, first_row: Array) -> tuple[Triple, Array, Array]:
        """The cores again, for an event that is far from every edge."""
        rows = np.concatenate(self.rows)[: first_row[-1]]
        ends = np.vstack([rows[:, :3], rows[:, :3] + np.outer(rows[:, 3] - 1, (0, 0, 1))])
        counts = -(-rows[:, 3] // PADDING)
        first = np.append(0, np.cumsum(counts))
        start = rows[:, 4] + rows[:, :3] @ (self.sides[1] * self.sides[2], self.sides[2], 1)
        vectors = np.repeat(start - PADDING * first[:-1], counts) + PADDING * np.arange(first[-1])
        return tuple(np.abs(ends).max(axis=0, initial=0).tolist()), first[first_row], vectors

    def mutual(self, event: FarEvent, number: int) -> Iterator[tuple[Site, Site, float]]:
        """The weights with which the coupling among its changed sites enters its sum of fields."""
        target, source = self.couplings[number].target, self.couplings[number].source
        feels = bool(event.terms)
        for (here, old, new), (there, other_old, other_new) in itertools.product(
            event.changes * feels, repeat=2
        ):
            weight = target[old] * source[other_old] / 2
            if event.process.feels.after:
                weight += target[new] * (source[other_new] / 2 - source[other_old])
            if weight:
                yield here, there, weight

    def own(self, event: FarEvent, number: int) -> float:
        coupling, total = self.couplings[number], 0.0
        for here, there, weight in self.mutual(event, number):
            if coupling.block is None or here == there:
                total += weight * coupling.weight(here.basis, there.basis, here.cell, there.cell)
        if coupling.block and event.terms:
            # A block's field counts a site with the mean, and its own images are added here.
            for site, *both in event.changes:
                old, new = coupling.own[site.basis] * (coupling.target * coupling.source)[both] / 2
                total += new * (event.process.feels.after) - old
        return total

    def blocks(self) -> Blocks:
        events, shift_to = self.splitter.events, self.shift_to
        means = {
            n: (each := self.couplings[n].weights).reshape(
                *each.shape[:2], *leading(self.grid, each.shape[2:])
            )
            for n in self.averaged
        }
        period = next(iter(means.values())).shape[2:] if means else (1, 1, 1)
        spans: dict[object, tuple[int, int]] = {}

        def rows_of(number: int, basis: int) -> tuple[int, int]:
            if (key := (number, self.couplings[number].allowed[:, basis].tobytes())) not in spans:
                first = self.row_count
                for target in range(self.basis):
                    self.add_rows((number, target), means[number][target, basis])
                spans[key] = first, self.row_count
            return spans[key]

        def mean_at(number: int, here: Site, there: Site) -> int:
            plane = (self.averaged.index(number) * self.basis + here.basis) * self.basis
            return (plane + there.basis) * math.prod(period)

        sources = [[t for t in c.sources if t[0] in means] for c in events]
        pairs = [
            [(n, *term) for n in means for term in self.mutual(c, n) if term[0] != term[1]]
            for c in events
        ]
        numbers = np.arange(math.prod(self.block_sides), dtype=np.int32).reshape(self.block_sides)
        along = (
            np.arange(n * bool(means)) // q for n, q in zip(self.sides, self.width, strict=True)
        )
        return Blocks(
            first=len(self.splitter.weights) * self.basis * math.prod(self.sides),
            size=numbers.size,
            sides=self.block_sides,
            period=period,
            width=self.width,
            block_of=numbers[np.ix_(*along)].ravel(),
            first_source=starts(map(len, sources)),
            sources=table(
                BLOCK_SOURCE,
                (
                    (shift_to(site.cell), *rows_of(n, site.basis), weight)
                    for n, site, weight in itertools.chain(*sources)
                ),
            ),
            first_pair=starts(map(len, pairs)),
            pairs=table(
                BLOCK_PAIR,
                (
                    (shift_to(here.cell), shift_to(there.cell), n, mean_at(n, here, there), weight)
                    for n, here, there, weight in itertools.chain(*pairs)
                ),
            ),
            means=flat(means.values(), float),
        )

    def rest_at(self, number: int, ours: int, theirs: int) -> int:
        plane = (self.order.index((number, 0)) + ours) * self.basis + theirs
        return plane * math.prod(self.splitter.period)

    def planes(self, first_row: Array) -> Planes:
        tables, events = self.tables, self.splitter.events
        terms, plane_of = [each.terms for each in events], {p: n for n, p in enumerate(self.order)}
        read = [
            (plane_of[n, site.basis], i, *site.cell)
            for i, own in enumerate(terms)
            for n, site, _ in own
        ]
        plane, reader, *cell = np.array(read, int).reshape(-1, 5).T
        cells = np.transpose(cell) + tables.far_origin[reader]
        first_reader, readers = tables.anchors_by(plane, len(plane_of), tables.root[reader], cells)
        numbered: dict[Signature, int] = {s: n for n, s in enumerate([(), *self.splitter.sources])}
        sources = (self.splitter.exact_part(c.sources) for c in events)
        rows = (
            (
                self.shift_to(site.cell),
                self.start[n, site.basis],
                n,
                n in self.averaged,
                *self.offset(site),
                self.rest_at(n, site.basis, 0),
                weight,
            )
            for n, site, weight in itertools.chain(*terms)
        )
        numbers = range(len(self.couplings))
        inner, first_vector, vectors = self.vectors(first_row)
        return Planes(
            couplings=len(numbers),
            sides=self.sides,
            wraps=tuple(map(int, leading(self.grid, self.grid.periodic))),
            cells=math.prod(self.sides),
            size=self.size,
            slots=flat(each.slot for each in self.couplings),
            first_term=starts(map(len, terms)),
            terms=table(TERM, rows),
            own=flat((self.own(c, n) for c in events for n in numbers), float),
            signature=flat(2 * numbered[each] + (sign < 0) for each, sign in sources),
            first_row=first_row,
            rows=from_columns(ROW, *np.concatenate(self.rows).T),
            row_weights=np.concatenate([*self.weights, np.zeros(PADDING)]),
            inner=inner,
            first_vector=first_vector,
            vectors=vectors,
            origin=tables.shifts.of(tables.far_origin),
            first_reader=first_reader,
            readers=readers,
        )

    def _bounds(self, split: Split) -> tuple[list[Array], list[int], Triple]:
        """Tables of slack, the start of each signature's, and their reach."""
        splitter, bounds, reach = self.splitter, [], np.zeros(3, int)
        # Moves disturb far less than changes of number do, so they have bounds of their own.
        group_of = [net_weight(signature) > 0 for signature in splitter.sources]
        groups = sorted(set(group_of))
        for group in groups:
            members = list(itertools.compress(splitter.sources, np.equal(group_of, group)))
            effect = splitter.effect(self.rests, members, splitter.targets)
            units = np.ceil(np.minimum(effect * (1 + 1e-9) / split.allowance, 16) * LIMIT)
            bounds.append(district_bounds(units.astype(np.int32), split.width, self.sides))
            for axis, side in enumerate(effect.shape):
                in_reach = np.flatnonzero(effect.any(axis=tuple({0, 1, 2} - {axis})))
                reach[axis] = np.abs(nearest_image(in_reach, side)).max(initial=reach[axis])
        first = [0, *(groups.index(group) * bounds[0].size for group in group_of)]
        return bounds, first, tuple(reach.tolist())

    def districts(self) -> Districts:
        splitter, period = self.splitter, self.splitter.period
        split = self.split or Split(math.inf, max(self.sides), 0.0, 0, splitter.direct_ns)
        bounds, first_bound, reach = self._bounds(split) if self.split else ([], [], (0, 0, 0))
        sides, along = tuple(-(-side // split.width) for side in self.sides), []
        for side, wraps, most in zip(
            sides, leading(self.grid, self.grid.periodic), reach, strict=True
        ):
            steps = nearest_image(np.arange(side), side) if wraps else np.arange(1 - side, side)
            along.append(steps[np.abs(steps) <= most // split.width + 2])
        steps = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1).reshape(-1, 3)
        sites = {site for each in splitter.events for site, *_ in each.changes}
        spans = (self.sides + 2 * np.abs([*map(self.offset, sites)]).max(axis=0)) * bool(bounds)
        wrapped = [
            np.arange(-span, span + 1) % period[axis] * math.prod(period[axis + 1 :])
            for axis, span in enumerate(spans)
        ]
        sources = list(itertools.chain(*splitter.sources))
        return Districts(
            defers=self.split is not None,
            allowance=split.allowance,
            renewal_ns=splitter.renewal_ns,
            event_ns=split.event_ns,
            term_ns=splitter.term_ns,
            width=split.width,
            sides=sides,
            capacity=split.capacity,
            period=period,
            origins=tuple((starts(map(len, wrapped))[:3] + spans).tolist()),
            wrapped=np.concatenate(wrapped).astype(np.int32),
            first_source=starts([0, *map(len, splitter.sources)]),
            sources=table(
                SOURCE,
                (
                    (*self.offset(site), n, site.basis * math.prod(period), weight)
                    for n, site, weight in sources
                ),
            ),
            rests=np.concatenate([*(rest.ravel() for rest in self.rests.values()), [0.0]]),
            first_bound=flat(first_bound, np.int64),
            row_length=bounds[0].shape[-1] if bounds else 0,
            bounds=np.concatenate([*(t.ravel() for t in bounds), np.zeros(PADDING, np.int32)]),
            reach=reach,
            around=len(steps),
            neighbours=table(OFFSET, steps[np.argsort((steps**2).sum(axis=1), kind="stable")]),
        )


def far_tables(tables: EventTables, splitter: Splitter, split: Split | None) -> FarTables:
    """With no `split`, every event updates the whole of each field."""
    builder = _Builder(tables, splitter, split)
    first_row, blocks = builder.add_cores(), builder.blocks()
    return FarTables(builder.planes(first_row), blocks, builder.districts())
