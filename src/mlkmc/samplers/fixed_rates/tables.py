"""The tables of the kernel for fixed rates. Nothing here imports Numba.

A *pattern* is a set of sites, and an *instance* is a pattern laid on one cell. Its *code* spells
the occupants on it, as digits. An instance can have the event types whose `before` its code spells,
and they are its *class*. Classes of nearly the same rate may share a *list*.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.rows import hashed, joined, members, numbered, starts_of
from mlkmc.models.system.occupants import ANYTHING
from mlkmc.models.system.rates import Window
from mlkmc.models.system.rules import Rules
from mlkmc.samplers.parts.records import flat, from_columns, record
from mlkmc.samplers.short_range.event_types import EventTypes, Shifts, first_changed_cell

_MOST_CODES, _MOST_OVERLAPS, _MOST_INSTANCES = 2**22, 2**21, 2**28
_MOST_HOLDERS = 40  # instances on one site; with more, the pattern kernel is faster
_MOST_LISTS, _FEW_LISTS = 2100, 10  # the first is one for each power of two, and some
_MOST_ROWS_AHEAD = 9

PATTERN_SITE = record("shift basis first_digit")
OVERLAP = record("shift pattern code_change")  # an instance that holds a changed site


class Patterns(NamedTuple):
    per_cell: int  # patterns, and so instances, in a cell
    reciprocal: int  # the upper half of four times an instance times this is its cell
    first_code: Array  # by edge kind and pattern
    first_site: Array  # by pattern
    sites: Array  # of PATTERN_SITE
    digits: Array  # what each occupant on each of those adds to the code
    class_of: Array  # by code; 0 for none
    first_event: Array  # by class
    first_overlap: Array  # by event type
    overlaps: Array
    rows_ahead: int
    ahead: Array  # from an instance to its likes in the nearest rows that an event touches


class FixedRates(NamedTuple):
    lists: Array  # how many are in use, as its one value
    list_by_code: Array  # 0 for none
    list_bound: Array  # by list, the most that the rate of one of its instances can be
    class_rate: Array
    rate: Array  # by event type
    cumulative: Array  # that, and those of the earlier ones of its class
    site_change: Array  # by event type


class TooLarge(Exception):
    """The pattern kernel is the better one for this mechanism."""


def _lists_of(totals: Array) -> tuple[Array, Array]:
    """Each class's list, and each list's bound. Near rates share one where there would be many."""
    bits = np.where(totals > 1e-305, totals, 0).view(np.int64)
    fewest = len(np.unique(bits >> 52))
    for shift in (0, *range(46, 53)):
        keys, list_by_class = np.unique(np.append(0, bits >> shift), return_inverse=True)
        if len(keys) <= max(_FEW_LISTS, fewest + 3):
            break
    bound = np.zeros(len(keys))
    np.maximum.at(bound, list_by_class[1:], totals)
    bound[0] = 0
    return list_by_class[1:], bound


class FixedTables:
    def __init__(self, rules: Rules, rows: Array) -> None:
        """For these rows of the placements, which must ask for one occupant on each site."""
        # An instance that crosses an open edge wraps round like any other, and matches nothing.
        self.rules, self.shifts = rules, Shifts(rules.grid._replace(periodic=(True,) * 3))
        grid, count, placed = rules.grid, rules.occupants.count, rules.placements.where(rows)
        origin, is_asked = first_changed_cell(placed), placed.asks != ANYTHING
        event = np.nonzero(is_asked)[0]
        cell, basis, asks = (
            grid.reduced(placed.moved(origin).cell[is_asked]),
            placed.basis[is_asked],
            placed.asks[is_asked],
        )
        keys = np.zeros(len(rows), np.int64)
        np.add.at(keys, event, hashed(*cell.T, basis))
        examples, pattern_of = numbered(keys)
        first, site = numbered(pattern_of[event], *cell.T, basis)
        self._pattern, self._cell, self._basis = pattern_of[event[first]], cell[first], basis[first]
        if (
            (asks >= count).any()
            or np.bincount(self._basis).max() > _MOST_HOLDERS
            or len(examples) * grid.cells > _MOST_INSTANCES
            or len(first) * count > _MOST_CODES
        ):
            raise TooLarge
        self._digits, self._first_codes = self._digits_of(site, asks)
        codes = self._first_codes[pattern_of] + np.bincount(event, self._digits[site, asks]).astype(
            int
        )
        order = codes.argsort(kind="stable")
        self.types = EventTypes(rules, rows[order], origin[order], self.shifts)
        self.pattern_of, (self._codes, self.class_of) = (
            pattern_of[order],
            np.unique(codes[order], return_inverse=True),
        )
        self.classes = len(self._codes) + 1
        self.lists = 1 + min(self.classes, _MOST_LISTS)
        self.patterns = self._patterns()
        self.layout = self.shifts.layout(count)

    def _digits_of(self, site: Array, asks: Array) -> tuple[Array, Array]:
        """What each occupant on each site adds to the code, and each pattern's first code.

        Occupants that no process asks for add 0. The first codes of all match nothing.
        """
        asked = np.zeros((len(self._basis), self.rules.occupants.count), bool)
        asked[site, asks] = True
        digits, sizes = asked * np.cumsum(asked, axis=1) - asked.all(axis=1, keepdims=True), []
        for own in members(self._pattern):
            weights = np.cumprod(np.append(1.0, digits[own].max(axis=1) + 1))
            sizes.append(int(weights[-1]))
            if sum(sizes) > _MOST_CODES:
                raise TooLarge
            digits[own] *= weights[:-1, None].astype(int)
        return digits, max(sizes) + np.cumsum([0, *sizes])

    def _overlaps(self) -> tuple[Array, Array]:
        placed = self.types.placed
        event, (cell, basis, old, new) = (
            np.nonzero(placed.changes)[0],
            (each[placed.changes] for each in placed[:4]),
        )
        if np.bincount(self._basis)[basis].sum() > _MOST_OVERLAPS:
            raise TooLarge
        change, site = joined(basis, self._basis)
        event, pattern, shift = (
            event[change],
            self._pattern[site],
            self.shifts.of(cell[change] - self._cell[site]),
        )
        first, group = numbered(event, pattern, shift)
        total = np.bincount(
            group, self._digits[site, new[change]] - self._digits[site, old[change]]
        )
        first, total = first[total != 0], total[total != 0]
        return flat(starts_of(event[first], len(self.types))), from_columns(
            OVERLAP, shift[first], pattern[first], total
        )

    def _patterns(self) -> Patterns:
        grid, per_cell = self.rules.grid, len(self._first_codes) - 1
        sites = from_columns(
            PATTERN_SITE,
            self.shifts.of(self._cell),
            self._basis,
            np.arange(len(self._basis)) * self._digits.shape[1],
        )
        overlaps, examples = self._overlaps(), self.shifts.edge_kinds()[1]
        first_site = starts_of(self._pattern, per_cell)
        is_inside = grid.cell_at((examples @ grid.strides)[:, None], self._cell) >= 0
        first_code = (
            np.logical_and.reduceat(is_inside, first_site[:-1], axis=1) * self._first_codes[:-1]
        )
        class_of = np.zeros(self._first_codes[-1], np.int32)
        class_of[self._codes] = np.arange(1, self.classes)
        offsets = self.shifts.offsets
        offsets[:, len(grid.crystal.vectors) - 1] = 0  # cells along a row lie side by side
        steps = np.unique(offsets @ grid.strides) * per_cell
        ahead = steps[np.argsort(np.abs(steps), kind="stable")[:_MOST_ROWS_AHEAD]]
        first_event = flat(starts_of(self.class_of + 1, self.classes))
        return Patterns(
            per_cell,
            2**62 // per_cell + 1,
            flat(first_code),
            flat(first_site),
            sites,
            flat(self._digits),
            class_of,
            first_event,
            *overlaps,
            len(ahead),
            ahead,
        )

    def rates_in(self, window: Window) -> FixedRates:
        return self.with_rates(self.types.rates_alone(window), self.types.site_changes(window))

    def with_rates(self, rates: Array, site_changes: Array) -> FixedRates:
        cumulative = [np.cumsum(rates[own]) for own in members(self.class_of)]
        class_rate = np.array([0.0, *(each[-1] for each in cumulative)])
        list_by_class, bounds = _lists_of(class_rate)
        return FixedRates(
            np.array([len(bounds)]),
            list_by_class.astype(np.int16)[self.patterns.class_of],
            np.pad(bounds, (0, self.lists - len(bounds))),
            class_rate,
            rates,
            np.concatenate(cumulative),
            site_changes,
        )
