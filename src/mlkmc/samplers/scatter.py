"""A system's random start.

Particles that cover one site and exclude nothing are shuffled. Any others are added one by one
where there is room, while those that are there already move to other places at random. Those moves
make room, and lead to every allowed arrangement being as likely as any other.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.models.start import Coverages
from mlkmc.models.system import starts
from mlkmc.models.system.patterns import Placements
from mlkmc.models.system.rules import Rules
from mlkmc.samplers.parts.intrinsics import widen
from mlkmc.samplers.parts.jit import EntryPoint, compiled, inline
from mlkmc.samplers.parts.random import below
from mlkmc.samplers.parts.records import from_columns, record
from mlkmc.samplers.parts.views import view_of
from mlkmc.samplers.short_range.event_types import Layout, Shifts
from mlkmc.samplers.short_range.matching import cell_of, place_of, root_of, site_of, walk
from mlkmc.samplers.short_range.trees import Tree, tree_of

_MOVES_A_PARTICLE, _LEAST_MOVES = 30, 2000
_PATIENCE_A_SITE, _LEAST_PATIENCE = 20, 500_000  # tries for one more particle
LANDING = record("shift basis empty occupant")  # one site of one way to lay a particle
# Its ways have `size` rows each, from `first_row` on. It lies in one of them, on a cell.
PARTICLE = record("first_row ways size way cell")


class Filling(NamedTuple):
    random: Array
    occupied: Array
    cells: int
    layout: Layout
    exclusions: Tree  # with a row for each, under the root of each of its sites
    landings: Array
    wanted: int
    particles: Array


@compiled
def _is_excluded(filling: Filling, cell: int, first: int, size: int) -> bool:
    layout, tree = filling.layout, filling.exclusions
    for row in range(first, first + size):
        landing = filling.landings[row]
        site = site_of(layout, place_of(layout, cell), landing)
        root, place = (
            root_of(layout, landing.basis, filling.occupied[site]),
            place_of(layout, cell_of(layout, site)),
        )
        for index in range(walk(tree, layout, filling.occupied, place, root)):
            if tree.nodes[tree.found[index]].first_row < tree.nodes[tree.found[index]].last_row:
                return True
    return False


@compiled
def _set(filling: Filling, cell: int, first: int, size: int, is_there: bool) -> None:
    for row in range(first, first + size):
        landing = filling.landings[row]
        site = site_of(filling.layout, place_of(filling.layout, cell), landing)
        filling.occupied[site] = landing.occupant if is_there else landing.empty


@inline
def _has_room(filling: Filling, cell: int, first: int, size: int) -> bool:
    for row in range(first, first + size):
        landing = filling.landings[row]
        if (
            filling.occupied[site_of(filling.layout, place_of(filling.layout, cell), landing)]
            != landing.empty
        ):
            return False
    return True


@compiled
def _try_a_place(filling: Filling, number: int, is_there: bool) -> bool:
    """Put a particle on random sites, or move it to them, if that is allowed."""
    particle = filling.particles[number]
    size, cell, way = (
        widen(particle.size),
        below(filling.random, filling.cells),
        below(filling.random, widen(particle.ways)),
    )
    old, new = (
        (widen(particle.cell), particle.first_row + particle.way * size, size),
        (cell, particle.first_row + way * size, size),
    )
    if is_there:
        _set(filling, *old, False)
    if _has_room(filling, *new):
        _set(filling, *new, True)
        if not (_is_excluded(filling, *new) or (is_there and _is_excluded(filling, *old))):
            particle.cell, particle.way = cell, way
            return True
        _set(filling, *new, False)
    if is_there:
        _set(filling, *old, True)
    return False


def _scatter(state: Filling) -> int:
    """Returns how many particles found room."""
    filling = view_of(state)
    for placed in range(filling.wanted):
        tries = _LEAST_PATIENCE + _PATIENCE_A_SITE * filling.layout.sites
        while not _try_a_place(filling, placed, False):
            tries -= 1
            if not tries:
                return placed
            if placed:
                _try_a_place(filling, below(filling.random, placed), True)
    for _ in range((_LEAST_MOVES + _MOVES_A_PARTICLE * filling.wanted) * (filling.wanted > 0)):
        _try_a_place(filling, below(filling.random, filling.wanted), True)
    return filling.wanted


_SCATTER = EntryPoint(_scatter, "scatter")


class Scatter:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._known: tuple[object, Any] = None, None  # the last start, and what it needs

    def fill(self, sites: Array, start: float | Coverages, random: Array) -> None:
        if self._known[0] != start:
            self._known = start, self._prepared(start)
        if isinstance(plan := self._known[1], Filling):
            with located("initial"):
                sites[:] = self._scattered(
                    plan._replace(random=random, occupied=plan.occupied.copy())
                )
            return
        occupants, generator = self.rules.occupants, np.random.Generator(np.random.SFC64(random))
        sites[:] = occupants.empty_lattice
        for chosen, counts in plan:
            held = np.repeat(occupants.first[self.rules.parts.first].astype(np.int16), counts)
            generator.shuffle(held)
            by_cell = sites.reshape(-1, len(chosen))
            by_cell[:, chosen] += held.reshape(len(by_cell), -1)

    def _prepared(self, start: float | Coverages) -> Filling | list[tuple[Array, Array]]:
        rules, occupants = self.rules, self.rules.occupants
        batches, listed = starts.batches_of(rules, start), starts.listed_state(rules, start)
        is_large = any(rules.parts.denticity[each.species] > 1 for each in batches)
        if not (is_large or listed is not None or (batches and rules.clusters.exclusions)):
            with located("initial"):
                starts.require_allowed(rules, occupants.empty_lattice)
            return [group for group in starts.starting_groups(rules, start) if group[1][1:].any()]
        shifts, landings, particles = (
            Shifts(rules.grid),
            [np.zeros(0, LANDING)],
            [np.zeros(0, PARTICLE)],
        )
        for species, kind, count in batches:
            placed = starts.landings(rules, species, kind)[0]
            if not len(placed.weight):
                raise InputError(
                    "has no way to lie on this lattice", f"initial.{rules.keys.names[species]}"
                )
            particles.append(
                from_columns(
                    PARTICLE, sum(map(len, landings)), *placed.basis.shape, 0, np.zeros(count)
                )
            )
            landings.append(
                from_columns(
                    LANDING, shifts.of(placed.cell), *(each.ravel() for each in placed[1:4])
                )
            )
        tree, every = self._exclusions(shifts), np.concatenate(particles)
        occupied = np.append(
            occupants.empty_lattice if listed is None else listed, np.int16(occupants.outside)
        )
        layout = shifts.layout(occupants.count)
        return Filling(
            np.zeros(0),
            occupied,
            rules.grid.cells,
            layout,
            tree,
            np.concatenate(landings),
            len(every),
            every,
        )

    def _exclusions(self, shifts: Shifts) -> Tree:
        exclusions, occupants = self.rules.clusters.exclusions, self.rules.occupants
        roots, conditions = [np.zeros(0, int)], []
        for _, columns, others in exclusions.around_each_site():
            rows, root = exclusions.held_by(columns)
            roots.append(root)
            conditions.append(others.where(rows))
        count = self.rules.grid.crystal.basis * occupants.count
        tree, node = tree_of(
            occupants, shifts, count, np.concatenate(roots), Placements.joined(conditions)
        )
        return tree.with_rows(np.sort(node))

    @cached_property
    def _excludes_empty_sites(self) -> bool:
        exclusions, occupants = self.rules.clusters.exclusions, self.rules.occupants
        return bool(
            occupants.members(exclusions.columns.asks)[0][:, : -1 : occupants.per_layer].any()
        )

    def _scattered(self, filling: Filling) -> Array:
        placed = _SCATTER.compiled_for(filling)(filling)
        if placed < filling.wanted:
            raise InputError(
                f"found room for only {placed:,} of its {filling.wanted:,} particles at random, "
                "between what is covered and what is excluded; lower a coverage, or give a state"
            )
        if self._excludes_empty_sites:
            starts.require_allowed(self.rules, filling.occupied[:-1])
        return filling.occupied[:-1]
