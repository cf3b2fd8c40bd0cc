"""The pair energy that each species would have on each site of a system, updated directly."""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.samplers.parts.intrinsics import quotient
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.sites import Triple, is_inside
from mlkmc.samplers.short_range.event_tables import Structure, flat

_OUTSIDE = -(2**40)  # in place of a cell beyond an open edge
_ROW = 7


class PairField(NamedTuple):
    sides: Triple
    basis: int
    columns: int  # a site's first is always zero, and serves the species that feel nothing
    column_of: Array  # by species
    values: Array  # whole numbers, by site and column
    wrapped: Array  # for each axis, what a coordinate adds to a cell's number
    origins: Triple  # where each axis has its coordinate 0 in `wrapped`
    inner: Triple  # from this far inside the lattice, no offset reaches an edge
    near_steps: Array  # there, from a cell's first item to each of the `near` ones
    first_row: Array  # by species and basis
    row_steps: Array  # there too, from a cell's first value to that of each row
    rows: Array  # three offsets, the place in that cell's values, its basis and species, the slot
    shape: Array
    site_columns: int
    site_column_of: Array  # by species, that of its energy; -1 for none
    by_site: Array  # the energies and barriers that were given site by site


def pair_field_of(structure: Structure) -> PairField:
    rules, grid, pairs = structure.rules, structure.grid, structure.rules.pairs
    basis, cells = grid.crystal.basis, int(np.prod(grid.sides))
    columns = len(structure.interacting) + bool(structure.interacting)
    column_of = np.zeros(structure.species, np.int32)
    column_of[structure.interacting] = np.arange(1, columns)
    site_column_of = np.full(structure.species, -1, np.int32)
    site_column_of[list(rules.energy_by_site)] = np.arange(len(rules.energy_by_site))
    near = structure.channel_tables.near.reshape(-1, 4)
    offsets = np.concatenate([pairs.cell, near[:, :3]])
    strides = np.array([grid.sides[1] * grid.sides[2], grid.sides[2], 1])
    wrapped: list[Array] = []
    origins = []
    for axis, (side, wraps) in enumerate(zip(grid.sides, grid.periodic, strict=True)):
        reach = int(np.abs(offsets[:, axis]).max(initial=0))
        origins.append(sum(map(len, wrapped)) + reach)
        places = np.arange(-reach, (side if columns else 0) + reach)
        inside = wraps | ((places >= 0) & (places < side))
        wrapped.append(np.where(inside, places % side * np.prod(grid.sides[axis + 1 :]), _OUTSIDE))
    place = pairs.other_basis * columns + column_of[pairs.other_species]
    owners = np.arange(structure.species * basis + 1)
    return PairField(
        sides=grid.sides,
        basis=basis,
        columns=columns,
        column_of=column_of,
        values=np.zeros(max(cells * basis * columns, 1), np.int64),
        wrapped=np.concatenate(wrapped).astype(np.int64),
        origins=tuple(origins),
        inner=tuple(np.abs(offsets).max(axis=0, initial=0).tolist()),
        near_steps=near[:, :3] @ strides * len(structure.patterns) + near[:, 3],
        row_steps=pairs.cell @ strides * basis * columns + place,
        first_row=flat(np.searchsorted(pairs.species * basis + pairs.basis, owners)),
        rows=flat(
            np.column_stack([pairs.cell, place, pairs.other_basis, pairs.other_species, pairs.slot])
        ),
        shape=pairs.shape.copy(),
        site_columns=len(structure.site_columns),
        site_column_of=site_column_of,
        by_site=np.array(structure.site_columns, float).T.flatten(),
    )


@inline
def place_of(field: PairField, cell: int) -> Triple:
    """A cell's coordinates, as indices of `wrapped`."""
    line = quotient(cell, field.sides[2])
    x = quotient(line, field.sides[1])
    y, z = line - x * field.sides[1], cell - line * field.sides[2]
    return x + field.origins[0], y + field.origins[1], z + field.origins[2]


@inline
def is_inner(field: PairField, place: Triple) -> bool:
    origins = field.origins
    x, y, z = place[0] - origins[0], place[1] - origins[1], place[2] - origins[2]
    return is_inside(field.sides, field.inner, (x, y, z))


@inline
def cell_at(field: PairField, place: Triple, offsets: Array, index: int) -> int:
    """The cell at the offset that starts at `offsets[index]`; negative beyond an open edge."""
    wrapped = field.wrapped
    x, y = wrapped[place[0] + offsets[index]], wrapped[place[1] + offsets[index + 1]]
    return int(x + y + wrapped[place[2] + offsets[index + 2]])


@inline
def spread(field: PairField, steps: Array, cell: int, basis: int, species: int, sign: int) -> None:
    """Add a particle to the fields around it, or take it away."""
    owner = species * field.basis + basis
    if field.first_row[owner] < field.first_row[owner + 1]:
        place, width = place_of(field, cell), field.basis * field.columns
        if is_inner(field, place):
            for row in range(field.first_row[owner], field.first_row[owner + 1]):
                field.values[cell * width + field.row_steps[row]] += sign * steps[row]
            return
        for row in range(field.first_row[owner], field.first_row[owner + 1]):
            other = cell_at(field, place, field.rows, _ROW * row)
            if other >= 0:
                field.values[other * width + field.rows[_ROW * row + 3]] += sign * steps[row]


@inline
def felt(field: PairField, site: int, species: int) -> int:
    return int(field.values[site * field.columns + field.column_of[species]])


@inline
def own_energy(field: PairField, site: int, species: int) -> float:
    """A species' energy on this site, where that was given site by site."""
    column = field.site_column_of[species]
    return float(field.by_site[site * field.site_columns + column]) if column >= 0 else 0.0


@inline
def summed_afresh(
    field: PairField, occupied: Array, slots: Array, site: int, species: int
) -> float:
    """The pair energy of a species on a site, with the energies in `slots`."""
    cell, total = quotient(site, field.basis), 0.0
    owner, place = (species - cell) * field.basis + site, place_of(field, cell)
    for row in range(field.first_row[owner], field.first_row[owner + 1]):
        other, at = cell_at(field, place, field.rows, _ROW * row), _ROW * row
        if other >= 0 and occupied[other * field.basis + field.rows[at + 4]] == field.rows[at + 5]:
            total += field.shape[row] * slots[field.rows[at + 6]]
    return total
