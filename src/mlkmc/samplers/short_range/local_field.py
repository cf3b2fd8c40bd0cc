"""The local field: the pair energy that each species would have on each site, kept up to date."""

from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.parts.intrinsics import quotient
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.records import from_columns, record
from mlkmc.samplers.parts.sites import Triple, is_inside
from mlkmc.samplers.short_range.event_tables import EventTables

_OUTSIDE = -(2**40)  # in place of a cell beyond an open edge
# A pair that a particle is in: the other site's offset, and its field's among that cell's values.
PARTNER = record("x y z field_offset basis species slot", float64="shape")


class Edges(NamedTuple):
    """What finds the cell at an offset, round a periodic edge or beyond an open one."""

    sides: Triple
    wrapped: Array  # for each axis, what a coordinate adds to a cell's number
    origins: Triple  # where each axis has its coordinate 0 in `wrapped`
    margins: Triple  # from this far inside the lattice, no offset reaches an edge


class LocalField(NamedTuple):
    cell_sites: int
    columns: int  # a site's first is always zero, and serves the species that feel nothing
    column_of: Array  # by species
    values: Array  # whole numbers, by site and column
    edges: Edges
    first_partner: Array  # by species and site of the cell
    partners: Array  # of PARTNER
    inner_steps: Array  # by partner, from a cell's first value to its own, far from every edge


class SiteArrays(NamedTuple):
    """The energies and barriers that were given site by site."""

    columns: int
    column_of: Array  # by species, that of its energy; -1 for none
    values: Array  # by site and column


def _edges_of(tables: EventTables) -> Edges:
    grid, pairs, near = tables.grid, tables.rules.pairs.rows, tables.events.dependents
    offsets = np.vstack([pairs["cell"], np.column_stack([near[axis] for axis in "xyz"])])
    margins, origins = np.abs(offsets).max(axis=0, initial=0).tolist(), []
    wrapped: list[Array] = []
    for (side, wraps), margin, stride in zip(grid.axes, margins, grid.strides, strict=True):
        origins.append(sum(map(len, wrapped)) + margin)
        places = np.arange(-margin, side * bool(len(pairs)) + margin)
        inside = wraps | ((places >= 0) & (places < side))
        wrapped.append(np.where(inside, places % side * stride, _OUTSIDE))
    return Edges(grid.sides, np.concatenate(wrapped), tuple(origins), tuple(margins))


def local_field_of(tables: EventTables) -> LocalField:
    grid, pairs, column_of = tables.grid, tables.rules.pairs.rows, tables.column_of
    basis, columns = grid.crystal.basis, int(column_of.max() + column_of.any())
    offset = pairs["other_basis"] * columns + column_of[pairs["other_species"]]
    others = (pairs[name] for name in ("other_basis", "other_species", "slot", "shape"))
    return LocalField(
        cell_sites=basis,
        columns=columns,
        column_of=column_of,
        values=np.zeros(max(grid.cells * basis * columns, 1), np.int64),
        edges=_edges_of(tables),
        first_partner=tables.rules.pairs.first_row.astype(np.int32),
        partners=from_columns(PARTNER, *pairs["cell"].T, offset, *others),
        inner_steps=pairs["cell"] @ grid.strides * basis * columns + offset,
    )


def site_arrays_of(tables: EventTables) -> SiteArrays:
    column_of, given = np.full(tables.species, -1, np.int32), list(tables.rules.site_energy.by_site)
    column_of[given] = np.arange(len(given))
    values = np.array(tables.site_columns, float).T.flatten()
    return SiteArrays(len(tables.site_columns), column_of, values)


@inline
def coordinates_of(edges: Edges, cell: int) -> Triple:
    line = quotient(cell, edges.sides[2])
    x = quotient(line, edges.sides[1])
    return x, line - x * edges.sides[1], cell - line * edges.sides[2]


@inline
def is_inner(edges: Edges, point: Triple) -> bool:
    return is_inside(edges.sides, edges.margins, point)


@inline
def cell_at(edges: Edges, point: Triple, offset: Any) -> int:
    """The cell at a record's x, y and z from a point. It is negative beyond an open edge."""
    wrapped, origins = edges.wrapped, edges.origins
    x, y = wrapped[origins[0] + point[0] + offset.x], wrapped[origins[1] + point[1] + offset.y]
    return int(x + y + wrapped[origins[2] + point[2] + offset.z])


@inline
def update_field(
    field: LocalField, units: Array, cell: int, basis: int, species: int, sign: int
) -> None:
    """Add a particle to the local fields around it, or take it away."""
    owner = species * field.cell_sites + basis
    first, last = field.first_partner[owner], field.first_partner[owner + 1]
    if first < last:
        point, width = coordinates_of(field.edges, cell), field.cell_sites * field.columns
        if is_inner(field.edges, point):
            for row in range(first, last):
                field.values[cell * width + field.inner_steps[row]] += sign * units[row]
            return
        for row in range(first, last):
            other = cell_at(field.edges, point, field.partners[row])
            if other >= 0:
                field.values[other * width + field.partners[row].field_offset] += sign * units[row]


@inline
def field_at(field: LocalField, site: int, column: int) -> int:
    return int(field.values[site * field.columns + column])


@inline
def energy_on(arrays: SiteArrays, site: int, species: int) -> float:
    """A species' energy on this site, where that was given site by site."""
    column = arrays.column_of[species]
    return float(arrays.values[site * arrays.columns + column]) if column >= 0 else 0.0


@inline
def summed_afresh(
    field: LocalField, occupied: Array, numbers: Array, site: int, species: int
) -> float:
    """The pair energy of a species on a site, from the state and the system's `numbers`."""
    cell, total = quotient(site, field.cell_sites), 0.0
    owner = species * field.cell_sites + (site - cell * field.cell_sites)
    point = coordinates_of(field.edges, cell)
    for row in range(field.first_partner[owner], field.first_partner[owner + 1]):
        partner = field.partners[row]
        other = cell_at(field.edges, point, partner)
        if other >= 0 and occupied[other * field.cell_sites + partner.basis] == partner.species:
            total += partner.shape * numbers[partner.slot]
    return total
