"""Kinds of site that are not written out: by coordination number, or at random in an alloy."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.grid import Grid

Coordination = bool | tuple[tuple[str, tuple[int, ...]], ...]  # a kind, and its numbers
Alloy = tuple[tuple[str, str | None, float], ...]  # a kind, its host or any, and its share of that


def _coordination_numbers(grid: Grid) -> Array:
    """A bond counts even where a thin periodic side leads it back to its own site."""
    bonds, basis = grid.crystal.graph, grid.crystal.basis
    inside = grid.gathered(np.ones((1, *grid.sides), np.int16), 0 * bonds.first, bonds.cell)
    numbers = np.zeros((basis, grid.cells), np.int16)
    np.add.at(numbers, bonds.first, inside.reshape(len(inside), -1))
    return numbers.T.ravel()


def _by_coordination(grid: Grid, kind_of: Array, named: Coordination, names: list[str]) -> None:
    numbers = _coordination_numbers(grid)
    known = np.unique(numbers).tolist()
    if isinstance(named, bool):
        named = tuple((f"cn{each}", (each,)) for each in known)
    listed = [number for _, own in named for number in set(own)]
    for name, own in named:
        if any(listed.count(number) > 1 for number in own):
            raise InputError("shares a coordination number with another kind", name)
        if not set(own) & set(known):
            problem = f"no site has that many bonds; they have {', '.join(map(str, known))}"
            raise InputError(problem, name)
        names += [name] * (name not in names)
        kind_of[np.isin(numbers, own)] = names.index(name)


def _at_random(kind_of: Array, alloy: Alloy, seed: int, names: list[str]) -> None:
    """All sites are put in one random order, so a larger share keeps the sites of a smaller one."""
    hosts, order = kind_of.copy(), np.random.default_rng(seed).permutation(len(kind_of))
    is_free, known = np.ones(len(kind_of), bool), list(names)
    for name, host, share in alloy:
        if name in known:
            raise InputError("is a kind of site already; give the new kind a new name", name)
        if host is not None and host not in known:
            raise InputError(f"its host {host!r} is none of {', '.join(known)}", name)
        is_host = np.ones(len(hosts), bool) if host is None else hosts == known.index(host)
        free, count = order[(is_host & is_free)[order]], round(share * is_host.sum())
        if not 0 <= share <= 1 or count > len(free) + 1:
            raise InputError("the shares of a host must lie between 0 and 1, together too", name)
        if share and not count:
            raise InputError(f"{share:g} of {is_host.sum():,} sites is none; use more cells", name)
        names += [name] * (name not in names)
        kind_of[free[:count]], is_free[free[:count]] = names.index(name), False


def _in_use(names: Sequence[str], kind_of: Array) -> tuple[list[str], Array]:
    used, kind_of = np.unique(kind_of, return_inverse=True)
    return [names[each] for each in used], kind_of


@lru_cache(maxsize=8)
def with_kinds(
    grid: Grid, coordination: Coordination, alloy: Alloy, seed: int
) -> tuple[Grid, Array | None]:
    """The lattice with its new kinds, and the kind of each site if that differs between cells."""
    crystal, names = grid.crystal, list(grid.crystal.kinds)
    kind_of = np.tile(crystal.kind_of, grid.cells)
    if coordination:
        with located("coordination"):
            _by_coordination(grid, kind_of, coordination, names)
        names, kind_of = _in_use(names, kind_of)
        # Else a pair of corners would be the nearest two corners, however far apart.
        crystal = replace(crystal, own_bonds=crystal.graph)
    by_cell = kind_of.reshape(grid.cells, -1)
    if (by_cell == by_cell[0]).all():
        crystal = replace(crystal, kind_of=by_cell[0].copy(), kinds=tuple(names))
        if not alloy:
            return grid._replace(crystal=crystal), None
    may_be = np.zeros((len(names) + len(alloy), crystal.basis), bool)
    may_be[by_cell, np.arange(crystal.basis)] = True
    with located("alloy"):
        _at_random(kind_of, alloy, seed, names)
    for name, host, _ in alloy:  # whatever the seed and the share, so that a sweep can vary them
        may_be[names.index(name)] |= True if host is None else may_be[names.index(host)]
    crystal = replace(crystal, kinds=tuple(names), may_be=may_be[: len(names)])
    return grid._replace(crystal=crystal), kind_of
