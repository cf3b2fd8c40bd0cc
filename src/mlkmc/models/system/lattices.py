"""A system's lattice, from a name, vectors and sites, a graph, a file or ASE's atoms."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, TypeAdapter

from mlkmc.checks import InputError, as_number, choose, located, plain_keys
from mlkmc.formats.structures import cell_of, read_atoms
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.built_in import BUILT_IN
from mlkmc.lattice.crystal import Rows, crystal_of
from mlkmc.lattice.grid import Grid, grid_of
from mlkmc.lattice.kinds import with_kinds
from mlkmc.models.system.cell import Cell, Reach
from mlkmc.models.system.expressions import Program

_INDEX: TypeAdapter[int | None] = TypeAdapter(Annotated[int, BeforeValidator(as_number)] | None)


def as_lattice(value: Any) -> str | Cell:
    """A built-in name, or a cell. A file is read here, so that a system holds all that it needs."""
    if isinstance(value, Cell):
        return value
    with located():
        value = {"atoms": value} if hasattr(value, "get_positions") else value
        if not isinstance(value, Mapping):
            if isinstance(value, Path) or re.search(r"\.\w+$|POSCAR|CONTCAR", str(value)):
                raise InputError(f"to read a structure, write {{file: {value}}}")
            return choose(value, BUILT_IN)
        keys = plain_keys(value, ("file", "index", "atoms", *Cell.model_fields))
        if keys.keys() & {"file", "atoms"}:
            return _of_structure(keys)
        if keys.keys() >= {"sites", "bonds"} and not keys.keys() & {"vectors", "name"}:
            return _of_graph(keys)
        return Cell.model_validate(keys)


def _of_structure(keys: dict[str, Any]) -> Cell:
    source = "file" if "file" in keys else "atoms"
    if {"vectors", "sites", "name", "file", "atoms"} & set(keys) - {source}:
        raise InputError("give a file, or vectors and sites, but not both", source)
    if source == "file":
        with located("index"):
            index = _INDEX.validate_python(keys.pop("index", None))
        atoms = read_atoms(Path(str(keys.pop("file"))).expanduser(), index)
    elif not hasattr(atoms := keys.pop("atoms"), "get_positions"):
        raise InputError(f"must be an ase.Atoms; got {atoms!r:.80}", "atoms")
    found, place_of = cell_of(atoms)
    cell = Cell.model_validate(keys | found)
    if not isinstance(cell.bonds, tuple):
        return cell
    # Bonds name the atoms as the structure lists them, and sites are grouped by element.
    site_of = dict(enumerate((place_of + 1).tolist(), 1))
    bonds = tuple((site_of.get(a, a), site_of.get(b, b), *rest) for a, b, *rest in cell.bonds)
    return cell.model_copy(update={"bonds": bonds})


def _of_graph(keys: dict[str, Any]) -> Cell:
    """With no vectors, the sites are positions. They are put in a box with a wide vacuum."""
    sites = Cell.model_validate(keys | {"vectors": [[1]]}).sites or {}
    rows = [row for each in sites.values() for row in each]
    if len({*map(len, rows)}) > 1 or any(isinstance(x, str) for row in rows for x in row):
        raise InputError(
            "must be plain positions, all of one length, or else give vectors", "sites"
        )
    side = 8 * float(np.abs(rows).max()) or 1.0
    fractions = {kind: np.divide(each, side) for kind, each in sites.items()}
    return Cell.model_validate(keys | {"vectors": side * np.eye(len(rows[0])), "sites": fractions})


def lattice_of(keys: Any, program: Program) -> tuple[Grid, Array | None]:
    """From a system's keys. The second is each site's kind, where that differs between cells."""
    given = keys.lattice if isinstance(keys.lattice, Cell) else Cell(name=keys.lattice)
    cell = Cell.model_validate(BUILT_IN[given.name]) if given.name else given
    assert cell.vectors
    assert cell.sites
    if keys.spacing is not None and not given.name:
        raise InputError("has its own lengths; spacing is for the built-in lattices")
    if (scale := 1.0 if keys.spacing is None else program.fixed(keys.spacing)) <= 0:
        raise InputError(f"needs a spacing above 0; got {scale:g}")
    sides, vectors = len(keys.shape), len(cell.vectors)
    if sides > vectors or (sides < vectors and given.name):
        raise InputError(f"has {vectors} vectors, so shape needs {vectors} sides; got {sides}")

    def numbers(rows: Any, factor: float = 1.0) -> Rows:
        return tuple(tuple(factor * program.fixed(x) for x in row) for row in rows)

    crystal = crystal_of(
        numbers(cell.vectors, scale),
        tuple((kind, numbers(rows)) for kind, rows in cell.sites.items()),
        sides,
        None if given.tolerance is None else program.fixed(given.tolerance),
        program.fixed(given.bonds.within) if isinstance(given.bonds, Reach) else given.bonds,
    )
    grid, named, alloy = grid_of(crystal, keys.shape, keys.periodic), given.coordination, []
    for kind, share in (given.alloy or {}).items():
        with located(f"alloy.{kind}"):
            if isinstance(share, np.ndarray):
                raise InputError("must be a share of the sites, or one for each host")
            by_host: dict[Any, Any] = share if isinstance(share, dict) else {None: share}
            alloy += [(kind, host, program.fixed(each)) for host, each in by_host.items()]
    if not (named or alloy):
        return grid, None
    named = tuple(named.items()) if isinstance(named, dict) else named
    return with_kinds(grid, named, tuple(alloy), given.seed or 0)
