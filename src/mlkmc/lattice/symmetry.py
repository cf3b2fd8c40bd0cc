"""The images of patterns under a crystal's symmetry, which spglib finds."""

import warnings
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Crystal, Sites
from mlkmc.lattice.rows import numbered

_NOISE = 3  # times the tolerance on a distance: a site may move across its bonds, and change none


def _searches(crystal: Crystal, precision: float) -> Iterator[tuple[Any, Any]]:
    """Primitive cells with their operations. On noisy sites, what spglib finds is erratic."""
    import spglib

    unit = crystal.spacing  # spglib expects lengths of order 1
    given: Any = crystal.box / unit, crystal.positions @ crystal.dual, crystal.kind_of
    trials: list[dict[str, Any]] = [{"symprec": precision / unit}]
    for share in (1, 0.7, 0.5) if crystal.given_tolerance else ():
        size = share * precision / unit
        trials.append({"symprec": size, "angle_tolerance": float(np.degrees(size)) / 4})
    for keywords in trials:
        # A cell that is larger than it need be may lack some of the lattice's rotations.
        cell: Any = spglib.standardize_cell(given, True, True, **keywords)
        if found := cell and spglib.get_symmetry(cell, **keywords):
            yield cell, found


@lru_cache(maxsize=8)
def _generators(crystal: Crystal, precision: float) -> list[tuple[Array, Array]]:
    """Cartesian (rotation, translation) pairs whose products are all of the symmetry."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        searches = list(_searches(crystal, precision))
    if not searches:
        raise InputError("spglib finds none for this lattice; list each orientation", "symmetric")
    cell, found = max(searches, key=lambda each: len(each[1]["rotations"]) / len(each[0][1]))
    vectors = cell[0] * crystal.spacing
    pairs = zip(found["rotations"], found["translations"], strict=True)
    turns = [(np.linalg.inv(vectors) @ turn.T @ vectors, shift @ vectors) for turn, shift in pairs]
    return turns + [(np.eye(3), vector) for vector in vectors]


def images(crystal: Crystal, patterns: Sites) -> Sites:
    """These patterns and all their images, each with its first site in cell 0."""
    precision = min(_NOISE * crystal.tolerance, 0.15 * crystal.spacing)
    within = min(max(3 * precision, 0.02 * crystal.spacing), 0.45 * crystal.spacing)
    crystal.require_distinct_positions()
    known = fresh = np.dstack(patterns)
    while len(fresh):
        places = crystal.position(Sites(fresh[..., :3], fresh[..., 3]))
        moved = np.concatenate([places @ a + b for a, b in _generators(crystal, precision)])
        # A mirror across a sheet's own plane may land on a copy of the sheet.
        across = np.rint((moved[:, :1] - crystal.positions[0]) @ crystal.dual)
        across[..., : len(crystal.vectors)] = 0
        cells, basis = crystal.sites_at(moved - across @ crystal.box, within)
        rows = np.dstack([cells - cells[:, :1], basis])[(basis >= 0).all(axis=1)]
        rows = np.concatenate([known, rows])
        first = numbered(*rows.reshape(len(rows), -1).T)[0]
        fresh = rows[first[first >= len(known)]]
        known = np.concatenate([known, fresh])
    return Sites(known[..., :3], known[..., 3])
