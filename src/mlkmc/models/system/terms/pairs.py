"""A system's pair terms, as the energy of each offset on its finite lattice."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from mlkmc import limits
from mlkmc.checks import InputError, located
from mlkmc.lattice.crystal import Bonds, Crystal, Grid
from mlkmc.lattice.rounding import has_digits_of, stands_for
from mlkmc.lattice.stencil import Array
from mlkmc.models.lattice_gas.potentials import AnyPotential, Tabulated
from mlkmc.models.system.expressions import Program
from mlkmc.models.system.records import Term

_POTENTIAL: TypeAdapter[Any] = TypeAdapter(AnyPotential)
_SPOT_CHECKS, _MOST_SINGLE_CALLS = 200, 20_000
_BYTES_PER_PAIR = 1500  # most of it while the nearest images are found


class Profile(NamedTuple):
    """One term: its pair energy is `shape(distance)` times the number in `slot`."""

    species: tuple[int, int]
    sites: tuple[Array, Array]  # which of the cell's sites each may be on
    slot: int
    reach: float
    shape: Callable[[Array], Array]
    has_kind: bool = False  # ml averages these
    images: float = 0.0  # the exponent of a power law that is summed over all images
    is_directed: bool = False  # whether `shape` takes displacements in place of distances

    def at(self, apart: Array) -> Array:
        return self.shape(apart if self.is_directed else np.linalg.norm(apart, axis=-1))


class Pairs(NamedTuple):
    """What a species on a site of cell 0 feels from another, one a row. Each pair is here twice."""

    species: Array
    basis: Array
    other_species: Array
    other_basis: Array
    cell: Array
    slot: Array
    shape: Array


def sites_of(at: Sequence[str | None] | None, count: int, crystal: Crystal) -> list[Array]:
    """For each of `count` sites, which of the cell's sites it may be."""
    kinds = [None] if at is None else list(at)
    with located("at"):
        if len(kinds) not in (1, count):
            raise InputError(f"lists {len(kinds)} kinds of site, and there are {count} sites")
        return [crystal.of_kind(kind) for kind in kinds * (count // len(kinds))]


def _between(low: float, high: float) -> Callable[[Array], Array]:
    return lambda distance: ((low <= distance) & (distance <= high)).astype(float)


def _shell_ranges(crystal: Crystal, count: int) -> list[tuple[float, float]]:
    every = crystal.of_kind(None)
    bonds, shell = crystal.shells(count, every, every)
    distances = (bonds.distance[shell == number] for number in range(1, count + 1))
    margin = crystal.tolerance / 2
    return [(each.min() - margin, each.max() + margin) for each in distances]


def _cut_off(radius: float, grid: Grid, doubts: list[str]) -> float:
    """A range, with the shell just above it if it is plainly that shell's distance."""
    crystal = grid.crystal
    if radius > 6 * crystal.spacing:  # further out, no one shell matters
        return radius * (1 + 1e-9)
    distances = crystal.bonds(radius + 1.01 * crystal.shortest_vector).distance
    shell = float(distances[distances > radius * (1 + 1e-9)][0])
    gap = shell - distances[distances < shell - crystal.tolerance].max(initial=0)
    if radius % 0.25 and stands_for(radius, shell, gap):
        return shell + crystal.tolerance
    if shell - radius < crystal.tolerance or (radius % 0.25 and has_digits_of(radius, shell)):
        doubts.append(
            f"A range of {radius!r} just leaves out the sites at distance {shell:.7g}; give a "
            "clearly larger or smaller one."
        )
    return radius * (1 + 1e-9)


def _of_kind(term: Term, program: Program, grid: Grid, doubts: list[str]) -> tuple[float, Any]:
    """The reach and the shape of a term with a kind. The shapes are those that a Model has."""
    keys: dict[str, Any] = {"kind": term.kind} | (
        {} if term.kind == "tabulated" else {"strength": 1}
    )
    for key in ("radius", "width", "exponent", "sigma", "distance", "weight"):
        if (value := getattr(term, key)) is not None:
            with located(key):
                keys[key] = value if isinstance(value, tuple) else program.fixed(value)
    with located():
        potential = _POTENTIAL.validate_python(keys)
    if term.kind == "nearest_neighbour":
        ((low, high),) = _shell_ranges(grid.crystal, 1)
        return high, _between(low, high)
    is_table = isinstance(potential, Tabulated)
    edge = potential.distance[-1] if is_table else keys.get("radius")
    reach = 9 * keys["width"] if edge is None and "width" in keys else edge or math.inf
    if edge is not None and term.kind != "smooth":
        reach = _cut_off(edge, grid, doubts)
    return reach, lambda distance: np.where(distance <= reach, potential.shape(distance), 0.0)


def _for_many(function: Callable[[Array], Any], size: int) -> Callable[[Array], Array]:
    """A user's function of one displacement. It gets all at once if that gives the same values."""

    def one_by_one(rows: Array) -> Array:
        try:
            return np.array([float(function(row)) for row in rows])
        except Exception as error:
            problem = f"must give a number for a vector of {size}, and it raised {error!r:.120}"
            raise InputError(problem, "function") from error

    def energies(apart: Array) -> Array:
        rows, some = apart[:, :size], slice(None, None, len(apart) // _SPOT_CHECKS + 1)
        if len(rows) > _MOST_SINGLE_CALLS:
            with suppress(Exception):
                values = np.asarray(function(rows.T.copy()), float)
                if np.allclose(values[some], one_by_one(rows[some]), rtol=1e-12, atol=0):
                    return values.reshape(len(rows))
        return one_by_one(rows)

    return energies


def _exponent_of_images(term: Term, program: Program, grid: Grid) -> float:
    if not term.images:
        return 0.0
    assert term.exponent is not None
    exponent, axes = program.fixed(term.exponent), sum(grid.periodic)
    if exponent <= axes:
        raise InputError(
            f"the sum of 1 / r^{exponent:g} over the images along {axes} periodic "
            f"{'axis' if axes == 1 else 'axes'} does not converge; the exponent must be above "
            f"{axes}. For Coulomb's law, use charges",
            "images",
        )
    return exponent


def profiles_of(
    term: Term, species: tuple[int, int], program: Program, grid: Grid, doubts: list[str]
) -> list[Profile]:
    """A term's profile, or one for each of its shells."""
    first, second = sites_of(term.at, 2, grid.crystal)
    if term.shells is None:
        with located("energy"):
            slot = program.slot(1.0 if term.energy is None else term.energy)
        if term.function is None:
            reach, shape = _of_kind(term, program, grid, doubts)
        else:
            shape, reach = _for_many(term.function, grid.crystal.dimensions), math.inf
            if term.radius is not None:
                with located("radius"):
                    reach = _cut_off(max(program.fixed(term.radius), 0), grid, doubts)
        images, is_directed = _exponent_of_images(term, program, grid), term.function is not None
        return [Profile(species, (first, second), slot, reach, shape, True, images, is_directed)]
    with located("shells"):
        ranges = _shell_ranges(grid.crystal, len(term.shells))
        return [
            Profile(species, (first, second), program.slot(energy), high, _between(low, high))
            for energy, (low, high) in zip(term.shells, ranges, strict=True)
            if energy != 0
        ]


def _all_offsets(grid: Grid) -> Bonds:
    from ase.geometry import find_mic  # slow to import

    crystal = grid.crystal
    steps = [range(0 if wraps else 1 - n, n) for n, wraps in zip(*grid[1:], strict=True)]
    count = math.prod(map(len, steps)) * crystal.basis**2
    limits.require_memory(count * _BYTES_PER_PAIR, "this term", "give it a smaller radius", "")
    sites = range(crystal.basis)
    first, second, *cell = (
        each.ravel() for each in np.meshgrid(sites, sites, *steps, indexing="ij")
    )
    cells = np.stack(cell, axis=1)
    apart = crystal.positions[second] - crystal.positions[first] + cells @ crystal.box
    whole = crystal.box * np.array(grid.sides)[:, None]
    return Bonds(first, second, cells, find_mic(apart, whole, grid.periodic)[1])


@lru_cache(maxsize=16)
def _distinct_bonds(grid: Grid, reach: float) -> Bonds:
    """Each pair of distinct sites within reach once from either end, at its nearest image."""
    crystal = grid.crystal
    extent = np.linalg.norm(crystal.vectors, axis=1) * grid.sides[: len(crystal.vectors)]
    if reach < min(extent.max(), 12 * crystal.shortest_vector):
        bonds = crystal.bonds(1.001 * reach)
    else:
        bonds = _all_offsets(grid)
    bonds = bonds._replace(cell=grid.reduced(bonds.cell))
    fits = (np.abs(bonds.cell) < grid.sides).all(axis=1) & (bonds.distance <= reach)
    bonds = bonds.where(fits & (bonds.cell.any(axis=1) | (bonds.first != bonds.second)))
    return bonds.where(np.unique(np.column_stack(bonds[:3]), axis=0, return_index=True)[1])


def pairs_of(profile: Profile, grid: Grid) -> Pairs:
    bonds = _distinct_bonds(grid, profile.reach)
    with np.errstate(all="ignore"):
        shape = profile.shape(bonds.distance)
    if not np.isfinite(shape).all():
        raise InputError("the energies overflow; use milder parameters")
    (one, other), (ours, theirs) = profile.species, profile.sites
    ways = {(one, other): ours[bonds.first] & theirs[bonds.second]}
    backward = theirs[bonds.first] & ours[bonds.second]
    ways[other, one] = backward | ways.get((other, one), False)
    rows = []
    for (species, partner), allowed in ways.items():
        kept = allowed & (shape != 0)
        first, second, cell, _ = bonds.where(kept)
        filled = (np.full(len(first), value) for value in (species, partner, profile.slot))
        species_column, partner_column, slots = filled
        rows.append(Pairs(species_column, first, partner_column, second, cell, slots, shape[kept]))
    return joined(rows)


def joined(parts: Sequence[Pairs]) -> Pairs:
    """All these rows, sorted by species and site."""
    none = np.zeros(0, int)
    empty = Pairs(none, none, none, none, np.zeros((0, 3), int), none, np.zeros(0))
    pairs = Pairs(*map(np.concatenate, zip(empty, *parts, strict=True)))
    order = np.lexsort((pairs.basis, pairs.species))
    return Pairs(*(column[order] for column in pairs))
