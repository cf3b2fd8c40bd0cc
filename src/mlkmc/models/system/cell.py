"""A system's unit cell, as users write it."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    model_validator,
)

from mlkmc.checks import (
    LIST,
    Checked,
    InputError,
    Natural,
    as_list,
    as_number,
    located,
    one_of,
)
from mlkmc.lattice.built_in import BUILT_IN
from mlkmc.models.fields import AS_PLAIN, ByName
from mlkmc.models.system.expressions import Value
from mlkmc.models.system.records import Energy, as_rows, flag_or, site_numbers

Row = Annotated[tuple[Value, ...], Field(min_length=1, max_length=3), LIST]


def _as_lattice_bond(value: Any) -> tuple[int, ...]:
    """Two sites, and then any offset: 1-2, [1, 2], [1, 2, [0, 1]] or [1-2, [0, 1]]."""
    if isinstance(value, str) and (plain := re.fullmatch(r"(\d{1,9})-(\d{1,9})", value)):
        return int(plain[1]), int(plain[2])  # a graph may have many thousands
    items = [value] if isinstance(value, str) else as_list(value)
    if items and isinstance(items[0], str) and not items[0].strip().isdigit():
        items[:1] = site_numbers(items[0], 2)
    numbers = [as_number(each) for item in items for each in as_list(item)]
    if not 2 <= len(numbers) <= 5 or not all(
        isinstance(n, int | float) and n % 1 == 0 for n in numbers
    ):
        raise InputError(f"must be two sites and any offset, as [1, 2, [0, 1]]; got {value!r:.80}")
    return tuple(map(int, numbers))


class Reach(Checked):
    """Bonds between all sites that are near enough."""

    within: Value
    """The longest bond."""


def _as_lattice_bonds(value: Any) -> Reach | tuple[tuple[int, ...], ...] | None:
    if value is None or isinstance(value, Mapping | Reach):
        with located():
            return value if value is None else Reach.model_validate(value)
    if not isinstance(value, list | tuple | np.ndarray) or not len(value):
        raise InputError(f"must be {{within: LENGTH}}, or a list of bonds; got {value!r:.80}")
    bonds = []
    for number, bond in enumerate(value):
        with located(str(number)):
            bonds.append(_as_lattice_bond(bond))
    return tuple(bonds)


_Numbers = ByName[Annotated[tuple[Natural, ...], LIST]]


class Cell(Checked):
    """A unit cell, with any bonds and kinds of site of its own."""

    name: Annotated[str | None, one_of(tuple(BUILT_IN), optional=True)] = None
    """A built-in lattice, in place of vectors and sites."""
    vectors: (
        Annotated[tuple[Row, ...], Field(min_length=1, max_length=3), BeforeValidator(as_rows)]
        | None
    ) = None
    """The lattice vectors, one a row."""
    sites: (
        Annotated[
            ByName[Annotated[tuple[Row, ...], Field(min_length=1), BeforeValidator(as_rows)]],
            Field(min_length=1),
        ]
        | None
    ) = None
    """For each kind of site, its fractional position, or a list of them."""
    tolerance: Value | None = None
    """Distances that differ by less are one shell. Left out, it is a thousandth of the shortest."""
    bonds: Annotated[
        Any,
        PlainValidator(_as_lattice_bonds, json_schema_input_type=Reach | list[Any] | None),
        AS_PLAIN,
    ] = None
    """In place of the first shell: {within: LENGTH}, or a list of [site, site, offset of cell]."""
    coordination: Annotated[Any, flag_or(_Numbers), AS_PLAIN] = False
    """New kinds of site, each with the numbers of bonds that its sites have; or true for all."""
    alloy: ByName[Energy] | None = None
    """New kinds of site that are placed at random: each one's share of all sites, or of a host."""
    seed: Natural | None = None
    """That of the alloy, 0 by default."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for key in ("vectors", "sites"):
            if (getattr(self, key) is None) == (self.name is None):
                missing = "this key is required" + ", or else bonds" * (key == "vectors")
                raise InputError("is not for a built-in name" if self.name else missing, key)
        if self.seed is not None and not self.alloy:
            raise InputError("is for an alloy", "seed")
        return self
