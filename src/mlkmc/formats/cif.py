"""The sites of a CIF. ASE parses the text, and the symmetry is applied here.

ASE's own reader takes a group's standard setting whatever the file says, which gives wrong sites.
"""

import io
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from mlkmc.checks import InputError, warn
from mlkmc.lattice import space_groups
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.space_groups import Operations, Setting

KINDS = "kinds_of_site"  # an array of ASE's atoms
_OPERATIONS = ("space_group_symop_operation_xyz", "symmetry_equiv_pos_as_xyz")
_HALL = ("space_group_name_hall", "symmetry_space_group_name_hall")
_NAME = (
    "space_group_name_h-m_alt",
    "symmetry_space_group_name_h-m",
    "space_group_name_h-m",
    "space_group_name_h-m_full",
    "space_group_name_h-m_ref",
)
_NUMBER = ("space_group_it_number", "symmetry_int_tables_number")
_MULTIPLICITY = ("atom_site_symmetry_multiplicity", "atom_site_site_symmetry_multiplicity")
_OTHER_SYMMETRY = re.compile(r"^(space_group|symmetry)_.*(name|operation|centering)")
_CELL = ("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma")
_TERM = r"([+-]?)(\d+/[1-9]\d*|\d*\.\d+|\d+\.?)?\*?([xyz]?)"
_IDENTITY = Operations(np.eye(3)[None], np.zeros((1, 3)))
# Two images of an atom nearly coincide within both of these: 0.33 and 0.67 are a third and two.
_SAME_FRACTION, _SAME_ANGSTROMS = 0.0205, 0.4
_LEAST_ROUNDING = 0.00205  # in fractions; files with many digits may have the last few wrong
_REPEATED = 0.0075  # in fractions, within which two listed atoms are one
_FITS = 2e-3


class Block:
    """One structure of a file."""

    def __init__(self, parsed: Any) -> None:
        self.parsed = parsed
        self.tags: Mapping[str, Any] = {tag[1:].replace(".", "_"): v for tag, v in parsed.items()}

    def column(self, *tags: str) -> list[Any]:
        """That of the first of these tags that says anything."""
        for tag in filter(self.tags.__contains__, tags):
            values = self.tags[tag] if isinstance(self.tags[tag], list) else [self.tags[tag]]
            if any(str(value).strip() not in ("?", ".", "") for value in values):
                return list(values)
        return []

    def text(self, *tags: str) -> str:
        value = str([*self.column(*tags), ""][0]).split(" #")[0].strip()
        return re.sub(r"""^(['"])(.*?)\1?$""", r"\2", value).strip()  # a Hall symbol may end in "

    def numbers(self, *tags: str) -> Array:
        try:
            values = np.array([self.column(tag) for tag in tags], float).T
        except ValueError:
            values = np.zeros(0)
        if not values.size or not np.isfinite(values).all():
            raise InputError(f"needs a number in each of _{', _'.join(tags)}")
        return values

    def width(self, prefix: str) -> int:
        return sum(tag.startswith(prefix) and "aniso" not in tag for tag in self.tags)


def blocks_in(text: str) -> list[Block]:
    """Those that have atoms."""
    from ase.io.cif import parse_cif  # slow to import

    # ASE takes a comment at the end of a line for a part of the value.
    lines = "\n".join(
        re.sub(r"""^([^'"#]+)\s#.*""", r"\1", each).rstrip() for each in text.split("\n")
    )
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        blocks = [Block(each) for each in parse_cif(io.BytesIO(lines.encode("latin-1", "replace")))]
    loops = ("atom_site_", "symmetry_equiv_pos", "space_group_symop")
    widths = {block.width(prefix) for block in blocks for prefix in loops}
    for message in (str(each.message) for each in said):
        dropped = re.match(r"Wrong number (\d+) of tokens, expected (\d+): (.*)", message)
        if dropped and int(dropped[2]) in widths:
            values, columns, row = dropped.groups()
            raise InputError(f"a row has {values} values for {columns} columns: {row:.120}")
    return [each for each in blocks if {"atom_site_fract_x", "atom_site_cartn_x"} & {*each.tags}]


def _parsed(listed: Sequence[Any]) -> Operations:
    affine = np.zeros((len(listed), 3, 4))
    for matrix, operation in zip(affine, listed, strict=True):
        rows = re.sub(r"[\s'\"]", "", str(operation).lower()).split(",")
        terms = [[re.fullmatch(_TERM, t) for t in re.findall(r"[+-]?[^+-]+", row)] for row in rows]
        if len(rows) == 3 and all(map(all, terms)):
            for row, own in zip(matrix, terms, strict=True):
                for sign, size, axis in (term.groups() for term in own if term):
                    row["xyz".index(axis) if axis else 3] += Fraction(sign + (size or "1"))
        if abs(abs(np.linalg.det(matrix[:, :3])) - 1) > 1e-6:
            raise InputError(f"{operation!r:.60} is not a symmetry operation")
    return Operations(affine[..., :3], affine[..., 3])


def _wrapped(fractions: Array) -> Array:
    return fractions - np.rint(fractions)


def _is_same(apart: Array, vectors: Array, within: float = _SAME_FRACTION) -> Array:
    apart = _wrapped(apart)
    is_near = np.linalg.norm(apart @ vectors, axis=-1) < _SAME_ANGSTROMS
    return np.asarray(is_near & (np.abs(apart).max(axis=-1) < within))


def _orbit(position: Array, operations: Operations, vectors: Array) -> tuple[Array, bool]:
    """An atom's distinct images, and whether some that stay apart nearly coincide."""
    has_two_decimals = np.isclose(position, position.round(2), 0, 1e-9) & (position % 0.25 != 0)
    within = _SAME_FRACTION if has_two_decimals.any() else _LEAST_ROUNDING
    apart = _wrapped(operations.rotations @ position + operations.translations - position)
    is_merged = _is_same(apart, vectors, within)
    # The mean of the images that fall on it lies exactly on the special position.
    position = position + apart[is_merged].sum(axis=0) / max(is_merged.sum(), 1)
    images = operations.rotations @ position + operations.translations
    first = _is_same(images[:, None] - images, vectors, within).argmax(axis=1)
    is_doubtful = _is_same(apart, vectors).sum() > is_merged.sum()
    return images[np.unique(first)] % 1, bool(is_doubtful)


def _are_alike(ours: Sequence[Array], theirs: Sequence[Array], vectors: Array) -> bool:
    return all(
        len(one) == len(other) and _is_same(one[:, None] - other, vectors).any(axis=1).all()
        for one, other in zip(ours, theirs, strict=True)
    )


def _settings(block: Block, vectors: Array) -> list[Setting] | None:
    """Those that its names may mean and its cell allows, likeliest first. None if it has none."""
    hall, name, number = (block.text(*tags) for tags in (_HALL, _NAME, _NUMBER))
    if not (hall or name or number):
        return None
    choice = block.text("space_group_it_coordinate_system_code", "symmetry_space_group_setting")
    found = space_groups.of_hall_symbol(hall)
    if not found and not hall:
        found = space_groups.named(name, choice)
        if not name:
            found = [each for each in space_groups.settings() if str(each.number) == number]
            found = [each for each in found if choice and each.choice == choice.lower()] or found
    found = [each for each in found if number in ("", str(each.number))]
    found = [
        each for each in found if space_groups.misfit(each.operations, vectors) < _FITS
    ] or found
    # A short monoclinic name means that b is the unique axis.
    unique_b = [each for each in found if name and each.number < 16 and each.choice.startswith("b")]
    return unique_b or found


def _operations(block: Block, positions: Array, vectors: Array, path: object) -> Operations:
    def orbits(operations: Operations) -> list[Array]:
        return [_orbit(position, operations, vectors)[0] for position in positions]

    found, said = _settings(block, vectors), [block.text(*tags) for tags in (_HALL, _NAME, _NUMBER)]
    if listed := block.column(*_OPERATIONS):
        operations = _parsed(listed)
        if found and len(listed) < min(len(each.operations[0]) for each in found):
            own = np.concatenate(orbits(operations))
            whole = np.concatenate(orbits(found[0].operations))
            if not all(_is_same(own - site, vectors).any() for site in whole):
                warn(
                    f"{path} lists fewer operations than {found[0].label} has. They are used "
                    "as they stand, so check the number of sites."
                )
        return operations
    if found is None:
        for tag in filter(_OTHER_SYMMETRY.search, block.tags):
            if (
                not re.fullmatch(r"(P ?1|C1.1|x, ?y, ?z.*)?", block.text(tag))
                or len(block.column(tag)) > 1
            ):
                raise InputError(f"gives its symmetry only by _{tag}; list its operations")
        return _IDENTITY
    if not found:
        problem = f"its space group, {' / '.join(filter(None, said))}, is no setting that we know"
        raise InputError(f"{problem}, or its name and number disagree; list its operations")
    sites = [orbits(each.operations) for each in found]
    given = block.column(*_MULTIPLICITY)
    kept = [i for i, own in enumerate(sites) if [*map(len, own)] == given] or range(len(found))
    chosen = found[kept[0]]
    if others := [
        found[i].label for i in kept if not _are_alike(sites[i], sites[kept[0]], vectors)
    ]:
        warn(
            f"{path} does not say which setting of its space group it uses. It is read as "
            f"{chosen.label}, and {others[0]} gives other sites. Name the one that is meant, or "
            "list the operations."
        )
    if space_groups.misfit(chosen.operations, vectors) > 10 * _FITS:
        warn(f"The cell of {path} lacks the symmetry of {chosen.label}; check its setting.")
    return chosen.operations


def _elements(block: Block) -> list[str]:
    """From each atom's type, or else from its label, which may be in capitals."""
    from ase.data import chemical_symbols

    types = block.column("atom_site_type_symbol")
    labels = types or block.column("atom_site_label")
    words = [re.findall(r"^\W*([A-Za-z]*)", str(label))[0] for label in labels]
    formula = re.findall(r"[A-Za-z]+", block.text("chemical_formula_sum"))
    known = {each.capitalize() for each in [*formula, *map(str, block.column("atom_type_symbol"))]}
    uses_case = not types and any(word != word.upper() and word[:1].isupper() for word in words)

    def element(word: str) -> str:
        one, two = word[:1].upper(), word[:2].capitalize()
        is_one_letter = (uses_case and word[:2].isupper()) or (one in known and two not in known)
        choices = [one, two] if is_one_letter and not types else [two, one]
        symbol = next((each for each in choices if each in [*chemical_symbols, "D"]), word)
        return "H" if symbol == "D" else symbol

    if not all(words):
        raise InputError("has an atom whose label names no element")
    return list(map(element, words))


def _in_ases_order(block: Block, fractions: Array, vectors: Array) -> Array:
    """Where ASE finds the same sites, they keep its order, so that arrays from it fit."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        theirs = block.parsed.get_atoms().get_scaled_positions()
        order = np.array([_is_same(fractions - each, vectors).argmax() for each in theirs])
        if sorted(order) == list(range(len(fractions))):
            return order
    return np.arange(len(fractions))


def require_whole(elements: Sequence[str], occupancy: Array) -> None:
    if len(partial := np.flatnonzero(np.abs(occupancy - 1) > 1e-3)):
        raise InputError(
            f"has the partial occupancy {occupancy[partial[0]]:g} of {elements[partial[0]]}; make "
            "each site whole, and fill it through initial"
        )


def atoms_of(block: Block, path: object) -> Any:
    """ASE's atoms, with an array of their KINDS."""
    from ase import Atoms
    from ase.cell import Cell

    elements, has_cell = _elements(block), "cell_length_a" in block.tags
    cell = Cell.new(block.numbers(*(f"cell_{tag}" for tag in _CELL))[0] if has_cell else None)
    is_cartesian = "atom_site_fract_x" not in block.tags
    places = block.numbers(
        *(f"atom_site_{'cartn' if is_cartesian else 'fract'}_{x}" for x in "xyz")
    )
    if len(places) != len(elements) or (cell.rank < 3 and not is_cartesian):
        raise InputError("needs a unit cell, and a label or a type for each atom")
    given = block.column("atom_site_occupancy") or [1] * len(places)
    occupancy = np.array([1.0 if each in ("?", ".") else each for each in given], float)
    require_whole(elements, occupancy)
    source = np.arange(len(places))
    if has_cell:
        vectors = cell.array
        places = cell.scaled_positions(places) if is_cartesian else places
        operations = _operations(block, places, vectors, path)
        orbits, doubtful = zip(*(_orbit(each, operations, vectors) for each in places), strict=True)
        if any(doubtful):
            warn(
                f"In {path}, images of a {elements[doubtful.index(True)]} atom nearly coincide, "
                "and each counts as a site. If they are one, put it on the special position."
            )
        fractions, source = np.concatenate(orbits), np.repeat(source, [*map(len, orbits)])
        kept = _without_repeats(fractions, np.array(elements)[source], vectors, path)
        if len(operations.rotations) > 1:
            kept = kept[_in_ases_order(block, fractions[kept], vectors)]
        places, source = fractions[kept] @ vectors, source[kept]
    atoms = Atoms(positions=places, cell=cell, pbc=has_cell)
    atoms.arrays[KINDS] = np.array(elements)[source]  # which need not be elements
    return atoms


def _without_repeats(fractions: Array, elements: Array, vectors: Array, path: object) -> Array:
    """A file may list atoms that are images of each other."""
    from scipy.spatial import KDTree

    tree = KDTree(fractions % 1 % 1, boxsize=1)  # the first remainder of -1e-17 is 1
    first, second = tree.query_pairs(_REPEATED, np.inf, output_type="ndarray").T
    same = _is_same(fractions[first] - fractions[second], vectors)
    first, second = first[same], second[same]
    if (elements[first] != elements[second]).any():
        warn(f"{path} has two sites at one position, and only the first counts.")
    return np.setdiff1d(np.arange(len(fractions)), second)
