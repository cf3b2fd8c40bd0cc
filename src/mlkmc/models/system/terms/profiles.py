"""From the keys of an interaction to its profile: the energy of a pair, by where its sites are."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Crystal
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.placements import KindNames
from mlkmc.lattice.rounding import has_digits_of, stands_for
from mlkmc.models.lattice_gas.potentials import AnyPotential, Tabulated
from mlkmc.models.system.expressions import Program
from mlkmc.models.system.parts import Entries
from mlkmc.models.system.records import Term
from mlkmc.models.system.terms.clusters import EXCLUDED

_POTENTIAL: TypeAdapter[Any] = TypeAdapter(AnyPotential)
_SPOT_CHECKS, _MOST_SINGLE_CALLS = 200, 20_000


class Profile(NamedTuple):
    """One term: its pair energy is `shape(distance)` times the number in `slot`."""

    entries: Entries
    kinds: KindNames
    sites: tuple[Array, Array]  # which of the cell's sites each may be on
    slot: int
    reach: float
    shape: Callable[[Array], Array]
    has_kind: bool = False  # ml averages these
    images: float = 0.0  # the exponent of a power law that is summed over all images
    is_directed: bool = False  # whether `shape` takes displacements in place of distances
    shell: int = 0  # its number, if it is one of a list of shells

    def at(self, apart: Array) -> Array:
        return self.shape(apart if self.is_directed else np.linalg.norm(apart, axis=-1))


def _between(low: float, high: float) -> Callable[[Array], Array]:
    return lambda distance: ((low <= distance) & (distance <= high)).astype(float)


def _shell_ranges(crystal: Crystal, count: int) -> list[tuple[float, float]]:
    return list((crystal.shell_ranges(count) + np.array([-0.5, 0.5]) * crystal.tolerance).tolist())


def _cut_off(radius: float, grid: Grid, warnings: list[str]) -> float:
    """A range, with the shell just above it if it is plainly that shell's distance."""
    crystal = grid.crystal
    if radius > 6 * crystal.spacing:  # further out, no one shell matters
        return radius * (1 + 1e-9)
    distances = crystal.bonds(
        radius + 1.01 * min(crystal.shortest_vector, 2 * crystal.spacing)
    ).distance
    if not (distances > radius * (1 + 1e-9)).any():
        return radius * (1 + 1e-9)
    shell = float(distances[distances > radius * (1 + 1e-9)][0])
    gap = shell - distances[distances < shell - crystal.tolerance].max(initial=0)
    if radius % 0.25 and stands_for(radius, shell, gap):
        return shell + crystal.tolerance
    if shell - radius < crystal.tolerance or (radius % 0.25 and has_digits_of(radius, shell)):
        warnings.append(
            f"A range of {radius!r} just leaves out the sites at distance {shell:.7g}; give a "
            "clearly larger or smaller one."
        )
    return radius * (1 + 1e-9)


def _of_kind(term: Term, program: Program, grid: Grid, warnings: list[str]) -> tuple[float, Any]:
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
        reach = _cut_off(edge, grid, warnings)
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


def slot_of(program: Program, energy: float | str) -> int:
    return EXCLUDED if energy == math.inf else program.slot(energy)


def profiles_of(
    term: Term, entries: Entries, program: Program, grid: Grid, warnings: list[str]
) -> list[Profile]:
    """A term's profile, or one for each of its shells."""
    first, second = grid.crystal.allowed_by(term.at, 2)
    ends = entries, term.at, (first, second)
    if term.shells is None:
        with located("energy"):
            slot = slot_of(program, 1.0 if term.energy is None else term.energy)
        if term.within is not None:
            with located("within"):
                reach = _cut_off(max(program.fixed(term.within), 0), grid, warnings)
            return [Profile(*ends, slot, reach, _between(0, reach))]
        if term.function is None:
            reach, shape = _of_kind(term, program, grid, warnings)
        else:
            shape, reach = _for_many(term.function, grid.crystal.dimensions), math.inf
            if term.radius is not None:
                with located("radius"):
                    reach = _cut_off(max(program.fixed(term.radius), 0), grid, warnings)
        images, is_directed = _exponent_of_images(term, program, grid), term.function is not None
        return [Profile(*ends, slot, reach, shape, True, images, is_directed)]
    with located("shells"):
        ranges = _shell_ranges(grid.crystal, len(term.shells))
        return [
            Profile(
                *ends,
                slot_of(program, energy),
                high,
                _between(low, high),
                shell=shell,
            )
            for shell, (energy, (low, high)) in enumerate(zip(term.shells, ranges, strict=True), 1)
            if energy != 0
        ]
