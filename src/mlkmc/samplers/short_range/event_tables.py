"""The part of a system's tables that no rate changes: patterns, classes and channels.

A *pattern* is a set of sites, and an *item* is a pattern on one cell. Its *code* is the species on
it, as digits. Codes that some process matches are *classes*, and each such match is a *channel*.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.crystal import Grid, Site, Triple
from mlkmc.lattice.placements import Pattern, Placement
from mlkmc.lattice.stencil import Array
from mlkmc.models.system.records import ARRHENIUS
from mlkmc.models.system.rules import Rules, Step

MOST_CODES = 2**24
_MOST_ROWS = 9
Signature = tuple[tuple[int, Site, float], ...]  # a coupling, a site and a weight for each term


class Channel(NamedTuple):
    number: int  # of its step
    step: Step
    placement: Placement

    @property
    def changes(self) -> list[tuple[Site, int, int]]:
        """Each site that changes, with its species before and after."""
        step, (pattern, order, *_) = self.step, self.placement
        return [(pattern[order[i]], step.before[i], step.after[i]) for i in step.changed]

    @property
    def moves(self) -> list[tuple[int, int]]:
        """The process's sites between which a particle moves, paired in the order of writing."""
        step = self.step
        moves: list[tuple[int, int]] = []
        for species in set(step.before):
            sources = [i for i in step.changed if step.before[i] == species]
            moves += zip(
                sources, [i for i in step.changed if step.after[i] == species], strict=False
            )
        return moves


def _signature(channel: Channel, weights: list[Array], counts_after: bool) -> Signature:
    terms = (
        (number, site, float(counts_after * by_species[after] - by_species[before]))
        for number, by_species in enumerate(weights)
        for site, before, after in sorted(channel.changes)
    )
    return tuple(term for term in terms if term[2])


class Patterns(NamedTuple):
    """Sites are named by `step`: the column of `cell_steps` that leads to their cell."""

    per_cell: int
    basis: int
    reciprocal: int  # the upper half of four times an item times this is its cell
    columns: int
    cell_kind: Array  # cells of one kind wrap round the lattice alike
    cell_steps: Array  # by kind of cell and column, the change in the cell's number
    first_code: Array  # by kind of cell and pattern
    first_site: Array  # by pattern, its rows in `sites`
    sites: Array  # step, basis, and the start of its digits by species
    digits: Array
    class_of: Array  # by code; 0 for none
    first_channel: Array  # by class


class Channels(NamedTuple):
    """What each channel does. `rows` has CHANNEL numbers for each, and one row more."""

    rows: Array
    changes: Array  # CHANGE numbers each
    touches: Array  # step, pattern and change of code, for each item that holds a changed site
    near: Array  # offset and pattern, for each other item whose rate may change
    first_term: Array  # by channel
    terms: Array  # step, basis, species and side, for each field that its rate depends on
    shifts: Array  # by change, the displacement of the particle that arrives


FIRST_CHANGE, FIRST_TOUCH, PROCESS, FIRST_NEAR, LAST_NEAR, LAW, REVERSE, BARRIER_AT = range(8)
CHANNEL = 10  # BARRIER_AT is a column of the values by site, a step and a basis
STEP, BASIS, BEFORE, AFTER, COUNT_BEFORE, COUNT_AFTER, SOURCE, CHANGE = range(8)


def flat(rows: Iterable[Any], dtype: type = np.int32) -> Array:
    return np.array(list(rows), dtype).ravel()


def starts(sizes: Iterable[int]) -> Array:
    return flat([0, *itertools.accumulate(sizes)])


def _cell_kinds(grid: Grid, offsets: Array) -> tuple[Array, Array]:
    """Each cell's kind, and one cell of each kind."""
    kind, examples = np.zeros((), np.int32), []
    for axis, side in enumerate(grid.sides):
        # The wrapping changes only where some offset first leaves the lattice.
        edges = np.unique(np.append(-offsets[:, axis] % side, 0))
        own = np.repeat(np.arange(len(edges), dtype=np.int32), np.diff(edges, append=side))
        kind = kind[..., None] * len(edges) + own
        examples.append(edges)
    if (
        math.prod(map(len, examples)) * len(offsets) > 2**26
        or math.prod(map(len, examples)) > 2**16
    ):
        raise InputError("have too many distinct offsets between their sites", "processes")
    return kind.astype(np.uint16).ravel(), np.array(list(itertools.product(*examples)))


class Structure:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.grid = rules, rules.grid
        self.species = len(rules.site_energy)
        self.interacting = sorted(set(rules.pairs.species.tolist()))
        by_pattern: dict[Pattern, list[Channel]] = defaultdict(list)
        for number, step in enumerate(rules.steps):
            for placement in step.placements:
                by_pattern[placement.pattern].append(Channel(number, step, placement))
        self.patterns = list(by_pattern)
        self.digits = [self._digits(channels) for channels in by_pattern.values()]
        sizes = [int(digits.max(axis=1).sum()) + 1 for digits in self.digits]
        # The first codes match nothing, and are for items that cross an open edge.
        self.first_codes = max(sizes) + np.cumsum([0, *sizes])
        if self.first_codes[-1] > MOST_CODES:
            problem = "their patterns have over 2^24 ways to hold the species; use smaller ones"
            raise InputError(problem, "processes")
        classes: dict[int, list[Channel]] = defaultdict(list)
        for first, digits, channels in zip(
            self.first_codes, self.digits, by_pattern.values(), strict=False
        ):
            for each in channels:
                classes[first + digits[each.placement.order, each.step.before].sum()].append(each)
        self.codes, self.classes = list(classes), [[], *classes.values()]
        self.channels = [channel for channels in self.classes for channel in channels]
        self.first_channel = starts(map(len, self.classes))
        self.varies = np.array([any(map(self._varies, channels)) for channels in self.classes])
        self.site_columns = [*rules.energy_by_site.values()]
        self._steps: dict[Triple, int] = {}
        self._holders: dict[int, list[tuple[int, int, Triple]]] = defaultdict(list)
        for number, pattern in enumerate(self.patterns):
            for place, site in enumerate(pattern):
                self._holders[site.basis].append((number, place, site.cell))
        self.channel_tables = self._channel_tables()
        if rules.couplings:  # their tables lead from a cell to its sites, and back
            for site in itertools.chain(*self.patterns):
                self.step_to(np.negative(site.cell).tolist())
        self.pattern_tables = self._pattern_tables()

    @property
    def most_items(self) -> int:
        """The most items that one event can affect."""
        rows = self.channel_tables.rows.reshape(-1, CHANNEL)
        near = rows[:-1, LAST_NEAR] - rows[:-1, FIRST_NEAR]
        return int((np.diff(rows[:, FIRST_TOUCH]) + near).max())

    @property
    def asked(self) -> Array:
        """By channel, the pattern and the code of the items that it fires on."""
        number_of = {pattern: number for number, pattern in enumerate(self.patterns)}
        classes = zip(self.codes, self.classes[1:], strict=True)
        return flat((number_of[c.placement.pattern], code) for code, each in classes for c in each)

    def rows_around(self) -> Array:
        """Steps from an item to its likes in the nearest rows of cells that an event touches."""
        sides, per_cell = np.array(self.grid.sides), len(self.patterns)
        offsets = (np.array(list(self._steps)) + sides // 2) % sides - sides // 2
        offsets[:, len(self.grid.crystal.vectors) - 1] = 0  # cells along a row lie side by side
        steps = np.unique(offsets @ (sides[1] * sides[2], sides[2], 1)) * per_cell
        return steps[np.argsort(np.abs(steps), kind="stable")[:_MOST_ROWS]]

    def _digits(self, channels: Sequence[Channel]) -> Array:
        """What each species on each site adds to the code. Those that no process asks for add 0."""
        asked = np.zeros((len(channels[0].placement.pattern), self.species), bool)
        for each in channels:
            asked[each.placement.order, each.step.before] = True
        digits = asked * np.cumsum(asked, axis=1) - asked.all(axis=1, keepdims=True)
        weights = np.cumprod(np.append(1.0, digits.max(axis=1)[:-1] + 1))
        return digits * np.minimum(weights, 2 * MOST_CODES).astype(int)[:, None]

    def _varies(self, channel: Channel) -> bool:
        """Whether its rate depends on more than its class."""
        feels_pairs = bool(self._terms(channel) or self.far_terms(channel))
        return feels_pairs or self.rules.varies_by_site(channel.step)

    def far_terms(self, channel: Channel) -> Signature:
        """Its rate falls with this sum of the couplings' fields."""
        step = channel.step
        if not step.feels_pairs:
            return ()
        targets = [coupling.target for coupling in self.rules.couplings]
        return _signature(channel, targets, counts_after=step.law != ARRHENIUS)

    def far_sources(self, channel: Channel) -> Signature:
        """What it adds to the couplings' sources."""
        return _signature(channel, [coupling.source for coupling in self.rules.couplings], True)

    def _terms(self, channel: Channel) -> list[tuple[Site, int, int]]:
        """The fields that its rate depends on: a site, a species, and 0 before or 1 after."""
        step = channel.step
        # Either way round, an Arrhenius rate depends on the pair energy before alone.
        sides = range(1 if step.law == ARRHENIUS else 2 * step.feels_pairs)
        terms = ((site, both[side], side) for site, *both in channel.changes for side in sides)
        return [term for term in terms if term[1] in self.interacting]

    def step_to(self, cell: Iterable[int]) -> int:
        return self._steps.setdefault(tuple(cell), len(self._steps))

    def _touches(self, channel: Channel) -> list[tuple[int, int, int]]:
        total: dict[tuple[Triple, int], int] = defaultdict(int)
        for site, before, after in channel.changes:
            for pattern, place, cell in self._holders[site.basis]:
                apart = zip(site.cell, cell, self.grid.sides, strict=True)
                offset = tuple((ours - theirs) % side for ours, theirs, side in apart)
                digits = self.digits[pattern][place]
                total[offset, pattern] += digits[after] - digits[before]
        return [
            (self.step_to(cell), pattern, change)
            for (cell, pattern), change in total.items()
            if change
        ]

    def _near(self, changed: frozenset[tuple[Site, int]], sensitive: Array) -> Array:
        """The items that feel these species on these sites, and hold none of the sites."""
        pairs, found = self.rules.pairs, [np.zeros((0, 4), int)]
        for site, species in changed:
            rows = (pairs.species == species) & (pairs.basis == site.basis)
            for *cell, basis, pattern in sensitive:
                cells = pairs.cell[rows & (pairs.other_basis == basis)] + site.cell - cell
                found.append(np.column_stack([cells, np.full(len(cells), pattern)]))
        near = np.concatenate(found)
        near[:, :3] = self.grid.reduced(near[:, :3])
        near = np.unique(near[(np.abs(near[:, :3]) < self.grid.sides).all(axis=1)], axis=0)
        for site, _ in changed:
            for pattern, _, cell in self._holders[site.basis]:
                near = near[
                    (near != [*self.grid.reduced(np.subtract(site.cell, cell)), pattern]).any(
                        axis=1
                    )
                ]
        return near[np.argsort(near[:, 3], kind="stable")]  # like items in a row branch alike

    def _changes(self, channel: Channel) -> tuple[list[tuple[int, ...]], list[Array]]:
        crystal, changed = self.grid.crystal, channel.step.changed
        sources = {target: source for source, target in channel.moves}
        places = [crystal.position(site) for site in channel.placement.unwrapped]
        rows: list[tuple[int, ...]] = []
        shifts = []
        for index, (site, before, after) in zip(changed, channel.changes, strict=True):
            first = crystal.kind_of[site.basis] * self.species
            source = changed.index(sources[index]) if index in sources else -1
            rows.append(
                (
                    self.step_to(site.cell),
                    site.basis,
                    before,
                    after,
                    first + before,
                    first + after,
                    source,
                )
            )
            shifts.append(places[index] - places[sources.get(index, index)])
        return rows, shifts

    def _barrier_at(self, channel: Channel) -> tuple[int, int, int]:
        if (values := channel.step.barrier_by_site) is None:
            return -1, 0, 0
        if not any(values is column for column in self.site_columns):
            self.site_columns.append(values)
        site = channel.placement.pattern[channel.placement.order[0]]
        column = next(i for i, column in enumerate(self.site_columns) if column is values)
        return column, self.step_to(site.cell), site.basis

    def _channel_tables(self) -> Channels:
        # The sites whose field enters a rate.
        number_of = {pattern: number for number, pattern in enumerate(self.patterns)}
        sensitive = {
            (*site.cell, site.basis, number_of[channel.placement.pattern])
            for channel in self.channels
            for site, *_ in self._terms(channel)
        }
        rows: list[tuple[int, ...]] = []
        changes: list[tuple[int, ...]] = []
        touches: list[tuple[int, ...]] = []
        shifts, near = [], [np.zeros((0, 4), int)]
        spans: dict[object, tuple[int, int]] = {}
        for channel in self.channels:
            felt = frozenset((site, species) for site, *both in channel.changes for species in both)
            if felt not in spans:
                first = sum(map(len, near))
                if any(species in self.interacting for _, species in felt):
                    near.append(self._near(felt, np.array(sorted(sensitive))))
                spans[felt] = first, sum(map(len, near))
            step, barrier = channel.step, self._barrier_at(channel)
            rows.append(
                (
                    len(changes),
                    len(touches),
                    channel.number,
                    *spans[felt],
                    step.law,
                    step.is_reverse,
                    *barrier,
                )
            )
            own_changes, own_shifts = self._changes(channel)
            changes += own_changes
            shifts += own_shifts
            touches += self._touches(channel)
        rows.append((len(changes), len(touches), *[0] * (CHANNEL - 2)))
        terms = list(map(self._terms, self.channels))
        return Channels(
            flat(rows),
            flat(changes),
            flat(touches),
            flat(np.concatenate(near)),
            starts(map(len, terms)),
            flat(
                (self.step_to(site.cell), site.basis, *rest)
                for each in terms
                for site, *rest in each
            ),
            flat(shifts, float),
        )

    def _pattern_tables(self) -> Patterns:
        grid, every = self.grid, [site for pattern in self.patterns for site in pattern]
        sites = [
            (self.step_to(site.cell), site.basis, i * self.species) for i, site in enumerate(every)
        ]
        offsets = np.array(list(self._steps))
        cell_kind, examples = _cell_kinds(grid, offsets)
        moved = (examples[:, None] + offsets) % grid.sides - examples[:, None]
        first_code = np.zeros((len(examples), len(self.patterns)), np.int32)
        for number, pattern in enumerate(self.patterns):
            cells = examples[:, None] + [site.cell for site in pattern]
            inside = (((cells >= 0) & (cells < grid.sides)) | grid.periodic).all(axis=(1, 2))
            first_code[inside, number] = self.first_codes[number]
        class_of = np.zeros(self.first_codes[-1], np.int32)
        class_of[self.codes] = np.arange(1, len(self.classes))
        return Patterns(
            per_cell=len(self.patterns),
            basis=grid.crystal.basis,
            reciprocal=2**62 // len(self.patterns) + 1,
            columns=len(offsets),
            cell_kind=cell_kind,
            cell_steps=flat(moved @ (grid.sides[1] * grid.sides[2], grid.sides[2], 1)),
            first_code=first_code.ravel(),
            first_site=starts(map(len, self.patterns)),
            sites=flat(sites),
            digits=flat(np.concatenate(self.digits)),
            class_of=class_of,
            first_channel=self.first_channel,
        )
