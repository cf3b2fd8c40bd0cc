"""lattice_input.dat, in each of its three kinds."""

import itertools
import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.readers.zacros.words import Words

_ROOT = math.sqrt(3)
# The sides of the cell for a spacing of 1, and its sites.
_DEFAULTS: dict[str, tuple[tuple[float, float], list[tuple[float, float]]]] = {
    "rectangular_periodic": ((1, 1), [(0, 0)]),
    "hexagonal_periodic": ((_ROOT, 1), [(0, 0), (1 / 2, 1 / 2)]),
    "triangular_periodic": ((_ROOT, 3), [(0, 0), (1 / 2, 1 / 6), (1 / 2, 1 / 2), (0, 2 / 3)]),
}
_CELLS = {
    "self": (0, 0),
    "north": (0, 1),
    "northeast": (1, 1),
    "east": (1, 0),
    "southeast": (1, -1),
}
_SHARED = ("cell_vectors", "n_site_types", "site_type_names")
_PERIODIC = (*_SHARED, "repeat_cell", "n_cell_sites", "site_types", "site_coordinates")
_EXPLICIT = (*_SHARED, "n_sites", "max_coord")


def type_of(words: Words, types: list[str]) -> str:
    """The next word is a type's name, or its number from 1."""
    if (word := words.word("a site type")) in types:
        return word
    if re.fullmatch("[0-9]{1,9}", word) and 1 <= int(word) <= len(types):
        return types[int(word) - 1]
    raise words.error(f"the site type {word!r:.60} is unknown; the lattice has {', '.join(types)}")


@dataclass
class Lattice:
    """Its sites are in the file's order. Ours are grouped by kind."""

    types: list[str]
    site_types: list[str]
    positions: list[Any]  # fractions of the vectors, if there are any
    vectors: list[Any] | None
    shape: list[int]
    # Two sites from 0, and the second's cell. None is the first shell.
    bonds: list[tuple[int, ...]] | None

    @cached_property
    def our_numbers(self) -> Array:
        return np.argsort(np.argsort([*map(self.types.index, self.site_types)], kind="stable"))

    @property
    def sites(self) -> int:
        return math.prod(self.shape) * len(self.site_types)

    def index_of(self, number: int) -> list[int]:
        """In our state, that of the site with this number from 0."""
        cell, site = divmod(number, len(self.site_types))
        own = [int(self.our_numbers[site])] * (len(self.site_types) > 1)
        return [*map(int, np.unravel_index(cell, self.shape)), *own]

    def keys(self) -> dict[str, Any]:
        sites: dict[str, list[Any]] = {kind: [] for kind in self.types if kind in self.site_types}
        for kind, position in zip(self.site_types, self.positions, strict=True):
            sites[kind].append(list(position))
        lattice: dict[str, Any] = ({"vectors": self.vectors} if self.vectors else {}) | {
            "sites": sites
        }
        ours = (self.our_numbers + 1).tolist()
        if self.bonds:
            lattice["bonds"] = [
                [ours[one], ours[other], cell] if any(cell) else f"{ours[one]}-{ours[other]}"
                for one, other, *cell in self.bonds
            ]
        elif not self.vectors:  # no pattern will have a bond, and a cell must hold the sites
            side = 8 * max(float(np.abs(self.positions).max()), 1)
            fractions = {kind: (np.array(each) / side).tolist() for kind, each in sites.items()}
            lattice = {"vectors": [[side, 0], [0, side]], "sites": fractions}
        return {"lattice": lattice, "shape": self.shape} | (
            {} if self.vectors else {"periodic": False}
        )


def _default(words: Words) -> Lattice:
    (width, height), sites = _DEFAULTS[words.keyword(_DEFAULTS)]
    spacing, shape = words.positive(), [words.whole(), words.whole()]
    words.keyword(["end_lattice"])
    vectors = [[spacing * width, 0], [0, spacing * height]]
    return Lattice(["StTp1"], ["StTp1"] * len(sites), sites, vectors, shape, None)


def _pairs(words: Words, count: int) -> list[list[float]]:
    return [[words.number(), words.number()] for _ in range(count)]


def _cell_bonds(words: Words, count: int) -> list[tuple[int, ...]]:
    bonds: list[tuple[int, ...]] = []
    while (word := words.word("end_neighboring_structure")).lower() != "end_neighboring_structure":
        match = re.fullmatch("([0-9]{1,9})-([0-9]{1,9})", word)
        if not match or not all(1 <= int(site) <= count for site in match.groups()):
            raise words.error(
                f"a bond is two of the cell's {count} sites, as 1-2; got {word!r:.60}"
            )
        cell = _CELLS[words.keyword(_CELLS)]
        if int(match[1]) == int(match[2]) and not any(cell):
            raise words.error(f"{word} self joins a site to itself")
        bonds.append((int(match[1]) - 1, int(match[2]) - 1, *cell))
    return bonds


def _explicit(words: Words, found: dict[str, Any]) -> Lattice:
    count, types, rows = found["n_sites"], found["site_type_names"], {}
    while words.ahead.lower() != "end_lattice_structure":
        if (site := words.whole(1, count) - 1) in rows:
            raise words.error(f"site {site + 1} is listed twice")
        position, kind = _pairs(words, 1)[0], type_of(words, types)
        wanted = words.whole(0, found.get("max_coord", count))
        neighbours = [words.whole(1, count) - 1 for _ in words.while_it(str.isdigit)]
        if len(neighbours) != wanted or site in neighbours:
            raise words.error(f"site {site + 1} must list {wanted} other sites as its neighbours")
        rows[site] = position, kind, neighbours, words.place
    words.word()
    if len(rows) != count:
        raise words.error(f"lattice_structure lists {len(rows)} sites, but n_sites is {count}")
    for site, (*_, neighbours, place) in rows.items():
        for other in (other for other in neighbours if site not in rows[other][2]):
            raise place.error(f"site {site + 1} has the neighbour {other + 1}, but not the reverse")
    positions, kinds = (np.array([rows[site][part] for site in range(count)]) for part in (0, 1))
    pairs = sorted({(site, other) for site in rows for other in rows[site][2] if site < other})
    if not (vectors := found.get("cell_vectors")):
        return Lattice(types, kinds.tolist(), positions.tolist(), None, [1], list(pairs))
    # A bond leads to the nearest image, so that angles across the edge are right.
    fractions, near = (
        positions @ np.linalg.inv(vectors),
        np.array([*itertools.product((0, -1, 1), repeat=2)]),
    )
    bonds = []
    for site, other in pairs:
        cells = near - np.rint(apart := fractions[other] - fractions[site]).astype(int)
        lengths = np.linalg.norm((apart + cells) @ vectors, axis=1).round(9)
        bonds.append((site, other, *cells[lengths.argmin()].tolist()))
    return Lattice(types, kinds.tolist(), fractions.tolist(), vectors, [1, 1], bonds)


def _own(words: Words, is_periodic: bool) -> Lattice:
    found: dict[str, Any] = {}
    structure = "neighboring_structure" if is_periodic else "lattice_structure"
    needs = {
        "site_type_names": ["n_site_types"],
        "site_types": ["n_cell_sites", "site_type_names"],
        "site_coordinates": ["n_cell_sites"],
        "neighboring_structure": ["n_cell_sites"],
        "lattice_structure": ["n_sites", "site_type_names"],
    }
    for keyword in words.keywords(
        [*(_PERIODIC if is_periodic else _EXPLICIT), structure], "end_lattice"
    ):
        words.require(found, needs.get(keyword, ()), f"what stands before {keyword}")
        if keyword == "cell_vectors":
            found[keyword] = _pairs(words, 2)
            if np.linalg.matrix_rank(found[keyword]) < 2 or "lattice_structure" in found:
                raise words.error("cell_vectors must span a plane, and stand before the structure")
        elif keyword == "repeat_cell":
            found[keyword] = [words.whole(), words.whole()]
        elif keyword == "site_type_names":
            found[keyword] = [words.word() for _ in range(found["n_site_types"])]
            if len({*found[keyword]}) < found["n_site_types"] or {*found[keyword]} & {
                *needs,
                *_PERIODIC,
                *_EXPLICIT,
            }:
                raise words.error(f"site_type_names needs {found['n_site_types']} different names")
        elif keyword == "site_types":
            found[keyword] = [
                type_of(words, found["site_type_names"]) for _ in range(found["n_cell_sites"])
            ]
        elif keyword == "site_coordinates":
            found[keyword] = _pairs(words, found["n_cell_sites"])
        elif keyword == structure:
            found[keyword] = (
                _cell_bonds(words, found["n_cell_sites"])
                if is_periodic
                else _explicit(words, found)
            )
        else:
            found[keyword] = words.whole(0 if keyword == "max_coord" else 1)
    words.require(found, [*_PERIODIC * is_periodic, structure], "the lattice")
    if not is_periodic:
        return found[structure]
    names = "site_type_names", "site_types", "site_coordinates", "cell_vectors", "repeat_cell"
    return Lattice(*(found[name] for name in (*names, structure)))


def read_lattice(path: Path) -> Lattice:
    words = Words(path)
    words.keyword(["lattice"])
    kind = words.keyword(("default_choice", "periodic_cell", "explicit"))
    lattice = _default(words) if kind == "default_choice" else _own(words, kind == "periodic_cell")
    words.require_end()
    return lattice
