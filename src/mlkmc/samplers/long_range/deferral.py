"""Splitting couplings into a core that each event updates, and a smooth rest that can wait.

Arrays here have leading sides of 1, so that the last axis is a real one. The costs are rough
nanoseconds. They decide speed alone: every split samples the same process.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Triple
from mlkmc.lattice.grid import Grid
from mlkmc.samplers.long_range.far_events import Signature, far_events
from mlkmc.samplers.short_range.event_tables import EventTables

ROW_NS, SITE_NS, CELL_NS, TERM_NS, VISIT_NS = 10.0, 0.4, 0.6, 5.0, 5.0
_ATTEMPT_NS, _CALL_NS, _REBINNING_NS = 200.0, 1e5, 5.0
_RADII = (2.1, 3.1, 4.3, 6.1, 8.3, 12.1, 17.1, 32.1, 64.1, 128.1)  # in spacings
_ALLOWANCES = (0.25, 0.4, 0.7, 1.2, 2.0, 3.0)
_LARGEST_CORE = 6000
_SHELL = 1.5  # spacings outside the core, on which the rest inside it is fitted


class Split(NamedTuple):
    radius: float  # of the core
    width: int  # of the districts, in cells. Each has its slack, and its pending changes
    allowance: float  # the most slack on a log rate
    capacity: int  # the pending changes that a district can hold
    event_ns: float = 0.0  # at best, when every change is soon undone
    expected_ns: float = 0.0  # when changes are spread evenly, and none is undone


def leading(grid: Grid, values: Sequence[Any]) -> tuple[Any, ...]:
    """Three values by axis, with those of the missing axes first."""
    size = len(grid.crystal.vectors)
    return (*values[size:], *values[:size])


def upright(signature: Signature) -> tuple[Signature, int]:
    """The signature whose first weight is positive, and the sign that leads back."""
    sign = -1 if signature and signature[0][2] < 0 else 1
    return tuple((number, site, sign * weight) for number, site, weight in signature), sign


def net_weight(signature: Signature, coupling: int | None = None) -> float:
    """Zero if it only moves particles. It then sees the slope of a field, and not its height."""
    numbers = {number for number, *_ in signature} if coupling is None else {coupling}
    return sum(abs(sum(w for each, _, w in signature if each == number)) for number in numbers)


def shifted(values: Array, cell: Iterable[int]) -> Array:
    """At each offset, the value `cell` further on."""
    steps = [-step for step in cell]
    return np.roll(values, steps, (0, 1, 2)) if any(steps) else values


def update_ns(weights: Array) -> float:
    """The cost of adding one source to a field."""
    rows = np.count_nonzero(weights.any(axis=-1))
    return float(ROW_NS * rows + SITE_NS * np.count_nonzero(weights)) / len(weights)


class Splitter:
    def __init__(self, tables: EventTables, strongest: Array) -> None:
        """`strongest` bounds what multiplies each coupling in a log rate."""
        self.grid, self.strongest = tables.grid, strongest
        self.events = far_events(tables)
        self.patterns = len({frozenset(site for site, *_ in each.changes) for each in self.events})
        basis, self.period = self.grid.crystal.basis, leading(self.grid, self.grid.period)
        self.weights = {
            number: each.weights.reshape(basis, basis, *self.period)
            for number, each in enumerate(tables.rules.couplings)
            if each.block is None
        }
        self.targets, self.sources = (
            list(
                dict.fromkeys(
                    filter(None, (self.exact_part(getattr(c, end))[0] for c in self.events))
                )
            )
            for end in ("terms", "sources")
        )

    def exact_part(self, signature: Signature) -> tuple[Signature, int]:
        return upright(tuple(term for term in signature if term[0] in self.weights))

    @property
    def renewal_ns(self) -> float:
        size, basis = math.prod(self.period), self.grid.crystal.basis
        rebinning = _REBINNING_NS * self.patterns * size
        each = size * basis * (4 + math.log2(size) + 2 * (basis - 1))
        return _CALL_NS + rebinning + max(len(self.weights), 1) * each

    @property
    def term_ns(self) -> float:
        """One term of a pending sum. It is read at random, from a table that may miss the cache."""
        return TERM_NS * (1 + math.log2(1 + sum(k.nbytes for k in self.weights.values()) / 2**21))

    def rests(self, radius: float) -> dict[int, Array]:
        """Each coupling's weights, with their core replaced by a polynomial fitted outside it."""
        grid, rests = self.grid, {number: each.copy() for number, each in self.weights.items()}
        edge = radius + _SHELL * grid.crystal.spacing
        steps = grid.offsets_within(edge)
        for ours, theirs in np.ndindex(grid.crystal.basis, grid.crystal.basis):
            apart = grid.displacements(ours, theirs, steps).reshape(-1, 3) / edge
            distance = edge * np.linalg.norm(apart, axis=1)
            inside, shell = distance <= radius, (distance > radius) & (distance <= edge)
            factors = itertools.combinations_with_replacement([np.ones(len(apart)), *apart.T], 2)
            powers = np.transpose([one * other for one, other in factors])
            place = (ours, theirs, *np.ix_(*leading(grid, steps)))
            for number, rest in rests.items():
                # Where only heights count, flat is lowest. Hops need the slope to be smooth too.
                sides = self.targets, self.sources
                is_flat = all(any(net_weight(each, number) for each in side) for side in sides)
                used, values = powers[:, :1] if is_flat else powers, rest[place].ravel()
                fit = np.linalg.lstsq(used[shell], values[shell], rcond=1e-9)[0]
                values[inside] = used[inside] @ fit
                rest[place] = values.reshape(rest[place].shape)
        return rests

    def effect(
        self, rests: dict[int, Array], sources: list[Signature], targets: list[Signature]
    ) -> Array:
        """By the offset from a target's cell to a source's, the most that it moves a log rate."""
        most = np.zeros(self.period)
        for source, target in itertools.product(sources, targets):
            by_coupling: dict[int, Any] = {}
            for (number, there, weight), (other, here, factor) in itertools.product(source, target):
                if number == other:
                    offset = leading(self.grid, np.subtract(there.cell, here.cell).tolist())
                    term = weight * factor * shifted(rests[number][here.basis, there.basis], offset)
                    by_coupling[number] = by_coupling.get(number, 0) + term
            total = sum(self.strongest[n] * np.abs(each) for n, each in by_coupling.items())
            np.maximum(most, total, out=most)
        return most

    def _core_ns(self, rests: dict[int, Array]) -> float:
        costs = {
            n: update_ns(each != rests[n] if rests else each) for n, each in self.weights.items()
        }
        by_source = ([costs[n] for n, *_ in source] for source in self.sources)
        # The sites of one event share most of their rows.
        return float(np.mean([0.6 * sum(each) + 0.4 * max(each) for each in by_source] or [0]))

    @property
    def direct_ns(self) -> float:
        """The cost of an event's update with nothing deferred."""
        return self._core_ns({})

    def _splits(self, radius: float) -> Iterator[Split]:
        rests, sides = self.rests(radius), leading(self.grid, self.grid.sides)
        source = max(self.sources, key=net_weight)
        shared = [t for t in self.targets if {n for n, *_ in t} & {n for n, *_ in source}]
        effect = self.effect(rests, [source], sorted(shared, key=net_weight)[-1:])
        if not net_weight(source):  # the real bounds hold for every direction of a move
            effect *= 0.6 + 0.4 * len(self.grid.crystal.vectors)
        core_ns = self._core_ns(rests)
        entry_ns = self.term_ns * len(source) * max(map(len, self.targets))
        natural = radius / self.grid.crystal.shortest_vector
        for width in sorted({2 ** max(round(math.log2(natural)) + n, 0) for n in (-1, 0, 1, 2, 4)}):
            peaks = effect
            for axis, side in enumerate(self.period):
                peaks = np.maximum.reduceat(peaks, np.arange(0, side, width), axis)
            districts = math.prod(-(-side // width) for side in sides)
            near = min(np.count_nonzero(peaks), districts)
            rows = np.count_nonzero(peaks.any(axis=2)) * districts / peaks.size
            event_ns = core_ns + ROW_NS * rows + CELL_NS * near
            mean = peaks.sum() / peaks.size + 1e-300
            spread = 3 * math.sqrt((peaks**2).mean())
            for allowance in _ALLOWANCES:
                # The pending changes at which the fullest district reaches the allowance.
                root = 2 * allowance / (spread + math.sqrt(spread**2 + 4 * mean * allowance))
                most = min(root**2, math.prod(sides) / 4) if peaks.max() < allowance else 0
                fixed = event_ns + _ATTEMPT_NS * math.exp(allowance)
                for count in (max(most * share, 1) for share in (1, 0.5, 0.25)):
                    walk = near * (VISIT_NS + entry_ns * count / districts)
                    expected = fixed + self.renewal_ns / count + 0.07 * count * mean * walk
                    capacity = int(min(4 * count / districts + 16, 256))
                    yield Split(radius, width, allowance, capacity, event_ns, expected)

    def best_split(self) -> Split | None:
        """None if nothing can be gained."""
        best, crystal = None, self.grid.crystal
        reached = max((np.count_nonzero(k) / len(k) for k in self.weights.values()), default=0)
        for radius in _RADII if self.targets and self.sources else ():
            radius *= crystal.spacing
            box = crystal.basis * math.prod(map(len, self.grid.offsets_within(radius)))
            if box > min(reached / 2, 2 * _LARGEST_CORE):
                break
            split = min(self._splits(radius), key=lambda each: each.expected_ns)
            if best and split.event_ns > best.expected_ns:
                break
            best = min(best or split, split, key=lambda each: each.expected_ns)
        return best if best and 2 * best.event_ns + _ATTEMPT_NS < self.direct_ns else None


def district_bounds(effect: Array, width: int, sides: Triple) -> Array:
    """By the offset from a source to a district's first cell, the most over that district.

    The last axis runs on for a further side, and is sorted by its remainder, so that the districts
    of a row lie side by side.
    """
    bounds = np.roll(np.flip(effect), 1, (0, 1, 2))
    for axis, side in enumerate(sides):
        if (size := min(width, side)) > 1:
            bounds = scipy.ndimage.maximum_filter1d(
                bounds, size, axis, mode="wrap", origin=-(size // 2)
            )
    length = -(-(effect.shape[2] + sides[2]) // width)
    return bounds.take(np.arange(length * width).reshape(length, width).T, axis=2, mode="wrap")
