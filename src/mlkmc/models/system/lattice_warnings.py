"""Lattices that are legal, and most likely not what was meant: relaxed, rounded or torn."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Crystal
from mlkmc.lattice.placements import Geometry, orientations
from mlkmc.models.system.cell import Cell
from mlkmc.models.system.rules import Rules

# Two shells are suspect if their squared distances differ by less than this share of the first's.
# In the common ideal lattices it is a third or more. Between other kinds of site, it may be less.
_NEARLY_ONE_SHELL, _NEARLY_ONE_ACROSS_KINDS = 0.2, 0.04
_MOST_RELAXATION = 1.25  # of a distance
_LOOSE = 0.1  # spacings
_VACUUM = 2.5  # spacings


def _split(
    distances: Array, last: float, tolerance: float, share: float
) -> tuple[float, float, float] | None:
    """Two distances that are nearly one shell, the first up to `last`; and the widest such gap."""
    gaps = np.diff(distances)
    is_split = (gaps > tolerance) & (np.diff(distances**2) < share * distances[0] ** 2)
    if not (is_split & (distances[:-1] <= last)).any():
        return None
    first = int(is_split.argmax())
    return distances[first], distances[first + 1], gaps[is_split].max()


def _split_shell(
    crystal: Crystal, last: float, first: Array, second: Array
) -> tuple[float, float, float] | None:
    """The same, among the shells between these sites."""
    bonds = crystal.bonds(_MOST_RELAXATION * last, first, second)
    bonds = bonds.where(bonds.distance > crystal.tolerance)
    kinds = crystal.kind_of[bonds.first] * len(crystal.kinds) + crystal.kind_of[bonds.second]
    for own in (bonds.where(kinds == pair) for pair in np.unique(kinds)):
        if found := _split(own.distance, last, crystal.tolerance, _NEARLY_ONE_SHELL):
            return found
        # A site whose nearest neighbours are only a little further than others' may be left out.
        nearest = own.distance[np.unique(own.first, return_index=True)[1]]
        if nearest.min() <= last < nearest.max() < _MOST_RELAXATION * nearest.min():
            return nearest.min(), nearest.max(), np.diff(np.sort(nearest)).max()
    return (
        _split(bonds.distance, last, crystal.tolerance, _NEARLY_ONE_ACROSS_KINDS)
        if len(kinds)
        else None
    )


def _shells_in_use(rules: Rules) -> Iterator[tuple[float, Array, Array]]:
    """For each process and term that goes by shells: its longest distance, and its sites."""
    crystal, touched = rules.grid.crystal, rules.touched
    for geometry in dict.fromkeys(each.geometry for each in rules.processes):
        if geometry.goes_by_shell(crystal):
            first, second = crystal.allowed_by(geometry.at, 2)
            yield (
                crystal.shells(geometry.shell or 1, first, second)[0].distance.max(),
                first,
                second,
            )
    lives_on = touched | ~touched.any(axis=1, keepdims=True)  # a spectator may be anywhere
    for _, parts in itertools.groupby(rules.interactions, lambda each: each.number):
        if (profile := list(parts)[-1].profile) and profile.shell:
            first, second = (
                sites & lives_on[list(entry.parts) or slice(None)].any(axis=0)
                for sites, entry in zip(profile.sites, profile.entries, strict=True)
            )
            if first.any() and second.any():
                yield profile.reach, first, second


def _of_relaxation(rules: Rules) -> Iterator[str]:
    crystal = rules.grid.crystal
    for used in _shells_in_use(rules):
        if found := _split_shell(crystal, *used):
            near, far, gap = found
            yield (
                f"Neighbours at {near:.5g} and at {far:.5g} count as two shells. If they are one, "
                f"as in a relaxed or a rounded structure, give the lattice a tolerance of "
                f"{1.3 * gap:.2g} or so. If they are two, any smaller tolerance says that."
            )
            break
    loose = replace(crystal, given_tolerance=_LOOSE * crystal.spacing)
    patterns = {each.geometry: f"process {each.step!r}" for each in rules.processes}
    patterns |= {
        each.shape: f"interaction {each.number}"
        for each in rules.interactions
        if isinstance(each.shape, Geometry)
    }
    for geometry, name in patterns.items():
        if geometry.offsets is not None and (
            geometry.symmetric or np.mod(geometry.offsets, 1).any()
        ):
            ours, more = (len(orientations(each, geometry).basis) for each in (crystal, loose))
            if more > ours:
                yield (
                    f"The {name} lies in {ours} ways on a cell, and would in {more} if "
                    "the sites were a little more regular. If they are relaxed or rounded, give "
                    f"the lattice a tolerance of {loose.tolerance:.2g} or so. If not, a tiny one "
                    "says that."
                )
                break


def _of_vacuum(rules: Rules, cell: Cell) -> Iterator[str]:
    grid, crystal = rules.grid, rules.grid.crystal
    vectors = np.array([[*map(rules.program.fixed, row)] for row in cell.vectors or ()])
    dual = np.linalg.pinv(np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1]))))
    layers = np.sort(crystal.positions @ dual, axis=0)
    if np.abs(layers - 0.5).max() > 1.52:
        yield "A site lies far outside its cell. Sites are fractions of the vectors, not lengths."
        return
    gaps = np.diff(layers, axis=0, append=layers[:1] + 1) / np.linalg.norm(dual, axis=0)
    has_vacuum, repeats = gaps.max(axis=0) > _VACUUM * crystal.spacing, len(crystal.vectors)
    for axis in range(len(vectors)):
        is_cut = axis >= repeats or not grid.periodic[axis]
        if is_cut and has_vacuum[axis] and gaps[-1, axis] < 1.1 * crystal.spacing:
            yield (
                f"Along vector {axis + 1}, the sites lie at both ends of the cell with a vacuum "
                "between, and the two parts do not meet. If they are one slab, subtract 1 from the "
                "fractions of the upper part."
            )
    if len(vectors) == 3 and has_vacuum[:repeats].any() and not has_vacuum[repeats:].all():
        yield (
            f"The lattice repeats across a vacuum along vector {has_vacuum.argmax() + 1}, and not "
            "along its last. Give shape three sides, with 1 for the vacuum."
        )


def lattice_warnings(rules: Rules) -> Iterator[str]:
    if isinstance(cell := rules.keys.lattice, Cell) and not cell.name:
        if not isinstance(cell.bonds, tuple):  # else positions hardly matter
            yield from _of_vacuum(rules, cell)
        if cell.tolerance is None:
            with suppress(InputError):  # a looser search may fail where the real one did not
                yield from _of_relaxation(rules)
