"""The parts of a system as users write them."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from mlkmc.checks import LIST, Checked, Count, FrozenDict, InputError, Number, located, one_of
from mlkmc.lattice.arrays import Array, frozen_copy, lattice_values
from mlkmc.models.fields import AS_PLAIN, LATTICE_VALUES, ByName, Name, Names, as_name
from mlkmc.models.system.expressions import Value, as_value
from mlkmc.models.system.laws import LAWS

SHAPES = ("nearest_neighbour", "curie_weiss", "top_hat", "smooth", "gaussian", "power_law")
SHAPES += ("lennard_jones", "tabulated")  # type: ignore[assignment]
MOST_PROCESSES, MOST_PATTERN_SITES = 5000, 20


def _as_site_values(value: Any) -> float | str | Array:
    if isinstance(value, str) or np.isscalar(value):
        return as_value(value)
    values = lattice_values(value)
    return values if isinstance(values, float) else frozen_copy(values, float)


def _as_energy(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return _as_site_values(value)
    energies = {}
    for kind, energy in value.items():
        with located(str(kind)):
            energies[as_name(kind)] = as_value(energy)
    return FrozenDict(energies)


def as_rows(value: Any) -> Any:
    """A list of lists, from that or from a single row."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    is_nested = isinstance(rows, list | tuple) and all(np.ndim(row) for row in rows)
    return rows if is_nested else [rows]


def _as_kinds(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Row = Annotated[tuple[Value, ...], Field(min_length=1, max_length=3), LIST]
Kinds = Annotated[tuple[Name | None, ...] | None, BeforeValidator(_as_kinds)]
SiteValues = Annotated[
    float | str | Array, PlainValidator(_as_site_values), AS_PLAIN, LATTICE_VALUES
]
Energy = Annotated[Any, PlainValidator(_as_energy), AS_PLAIN, LATTICE_VALUES]
_BY_NAME = PlainSerializer(lambda f: f and f"the function {getattr(f, '__name__', '')}")


class Cell(Checked):
    """A unit cell."""

    vectors: Annotated[tuple[Row, ...], Field(min_length=1, max_length=3), BeforeValidator(as_rows)]
    """The lattice vectors, one a row."""
    sites: Annotated[
        ByName[Annotated[tuple[Row, ...], Field(min_length=1), BeforeValidator(as_rows)]],
        Field(min_length=1),
    ]
    """For each kind of site, its fractional position, or a list of them."""
    tolerance: Value | None = None
    """Distances that differ by less are one shell. Left out, it is a thousandth of the shortest."""


class Term(Checked):
    """A pair energy between two species. A positive energy repels."""

    between: Annotated[Names, Field(min_length=2, max_length=2)]
    at: Kinds = None
    """The kinds of site that the two must be on."""
    shells: Annotated[tuple[Value, ...], Field(min_length=1), LIST] | None = None
    """One pair's energy in each shell of the lattice."""
    kind: Annotated[str | None, one_of(SHAPES, optional=True)] = None
    """A shape in place of shells."""
    energy: Value | None = None
    """The prefactor of that shape."""
    radius: Value | None = None
    width: Value | None = None
    exponent: Value | None = None
    sigma: Value | None = None
    distance: Annotated[tuple[Number, ...], LIST] | None = None
    weight: Annotated[tuple[Number, ...], LIST] | None = None
    images: bool = False
    """Whether to sum a power law over all periodic images."""
    function: SkipJsonSchema[Annotated[Callable[[Any], Any] | None, _BY_NAME]] = None
    """In Python, a shape that is a function of the displacement from the first to the second."""

    @model_validator(mode="before")
    @classmethod
    def _function_for_kind(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        named = [key for key in ("kind", "energy") if callable(keys.get(key))]
        if len(named) != 1 or keys.get("function"):
            return keys
        return {**keys, named[0]: None, "function": keys[named[0]]}

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [key for key, value in self if value is not None and value is not False]
        forms = [key for key in ("shells", "kind", "function") if key in given]
        if len(forms) != 1:
            raise InputError("give either shells, or a kind with its energy, or a function")
        takes = {"shells": [], "kind": given, "function": ["energy", "radius"]}[forms[0]]
        if others := [key for key in given if key not in ("between", "at", *forms, *takes)]:
            raise InputError(f"belongs to a term with a kind, and this has {forms[0]}", others[0])
        if self.kind not in (None, "tabulated") and self.energy is None:
            raise InputError("this key is required", "energy")
        if self.images and (self.kind != "power_law" or self.radius is not None):
            raise InputError("is for a power_law with no radius", "images")
        return self


class Process(Checked):
    """A change of the species on some sites."""

    before: Annotated[Names, Field(min_length=1, max_length=MOST_PATTERN_SITES)]
    """The species on each site."""
    after: Names
    """What each becomes. A site that does not change is a condition."""
    at: Kinds = None
    """The kind of each site; any kind if left out."""
    shell: Count | None = None
    """Two sites without offsets are any pair in this shell, the first by default."""
    offsets: tuple[Annotated[tuple[Number, ...], LIST], ...] | None = None
    """The unit cell of each site."""
    symmetric: bool = False
    """Whether to add every image of the offsets under the lattice's symmetry."""
    rate: Value = 1.0
    """The prefactor."""
    barrier: SiteValues = 0.0
    """The barrier: one value, or one for each place of the first site."""
    law: Annotated[str, one_of(tuple(LAWS))] = "arrhenius"
    """How the rate depends on the energy."""
    alpha: Value = 0.5
    """The proximity factor: the share of the change in pair energy that bep adds to the barrier."""
    reverse: bool = False
    """Whether to add the reverse process, with the rate that keeps detailed balance."""
    gas: ByName[Number] = FrozenDict()
    """The molecules that it releases, or takes if negative."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        size = len(self.before)
        for key in ("after", "offsets"):
            if (given := getattr(self, key)) is not None and len(given) != size:
                raise InputError(f"lists {len(given)} sites, but before lists {size}", key)
        if self.before == self.after:
            raise InputError("changes nothing: before and after are the same")
        if self.shell is not None and (size != 2 or self.offsets is not None):
            raise InputError("is for two sites without offsets", "shell")
        if size > 2 and self.offsets is None:
            raise InputError("this key is required for more than two sites", "offsets")
        changes = list(zip(self.before, self.after, strict=True))
        if isinstance(self.barrier, np.ndarray) and changes.count(changes[0]) > 1:
            raise InputError("goes by the first site, which must differ from the others", "barrier")
        return self
