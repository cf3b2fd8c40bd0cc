"""A system's terms and processes, as users write them."""

import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from mlkmc.checks import (
    LIST,
    Checked,
    Count,
    FrozenDict,
    InputError,
    Number,
    as_list,
    located,
    one_of,
)
from mlkmc.lattice.arrays import Array, frozen_copy, lattice_values
from mlkmc.lattice.placements import Geometry
from mlkmc.models.fields import AS_PLAIN, LATTICE_VALUES, ByName, Name, as_name
from mlkmc.models.system.expressions import Program, Value, as_value
from mlkmc.models.system.laws import LAWS
from mlkmc.models.system.molecules import TransitionState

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


Kinds = Annotated[tuple[Name | None, ...] | None, BeforeValidator(_as_kinds)]
SiteValues = Annotated[
    float | str | Array, PlainValidator(_as_site_values), AS_PLAIN, LATTICE_VALUES
]
Energy = Annotated[Any, PlainValidator(_as_energy), AS_PLAIN, LATTICE_VALUES]
_BY_NAME = PlainSerializer(lambda f: f and f"the function {getattr(f, '__name__', '')}")


def _as_term_energy(value: Any) -> float | str:
    """A value, or infinity to exclude."""
    if str(value).strip().lower().lstrip("+.") in ("inf", "infinity"):
        return math.inf
    return as_value(value)


def _as_constant(value: Any) -> float:
    """A number, or arithmetic without parameters, such as 1/3."""
    return Program({}).fixed(as_value(value))


def _as_state(value: Any) -> str | tuple[str, ...]:
    if not isinstance(value, list | tuple | np.ndarray):
        return as_name(value)
    if not len(value):
        raise InputError("is an empty list; name a species, or write any")
    return tuple(map(as_name, value))


def site_numbers(value: Any, count: int) -> tuple[int, ...]:
    """From 1-2, or from [1, 2]."""
    words = re.split(r"\s*[-–_]\s*", value.strip()) if isinstance(value, str) else as_list(value)
    if len(words) != count or not all(re.fullmatch(r"\d{1,9}", str(word)) for word in words):
        example = "-".join("123"[:count])
        raise InputError(f"must be {count} sites' numbers, such as {example}; got {value!r:.80}")
    return tuple(map(int, words))


def _spelled(value: Any, count: int) -> str:
    if len(set(numbers := site_numbers(value, count))) < count:
        raise InputError(f"{value!r:.80} names a site twice")
    return "-".join(map(str, numbers))


def _as_bonds(value: Any) -> tuple[str, ...]:
    listed = re.split(r"(?<=\d)[\s,]+(?=\d)", value) if isinstance(value, str) else as_list(value)
    return tuple(_spelled(bond, 2) for bond in listed)


def _with_spelled_angles(value: Any, count: int = 3) -> Any:
    if not isinstance(value, Mapping):
        return value
    if len(angles := {_spelled(key, count): each for key, each in value.items()}) < len(value):
        raise InputError("gives one angle twice")
    return angles


class Reverse(Checked):
    """A reverse process with a prefactor of its own."""

    rate: Value
    """That prefactor, without the gases' pressures."""


def flag_or(other: Any) -> Any:
    """True, false, or a set of keys of this type."""

    adapter = cache(lambda is_flag: TypeAdapter(bool if is_flag else other))

    def check(value: Any) -> Any:
        with located():
            return adapter(not isinstance(value, Mapping | Checked)).validate_python(value)

    return PlainValidator(check, json_schema_input_type=bool | other)


TermEnergy = Annotated[
    float | str, PlainValidator(_as_term_energy, json_schema_input_type=float | str)
]
State = Annotated[
    str | tuple[str, ...],
    PlainValidator(_as_state, json_schema_input_type=str | list[str]),
    AS_PLAIN,
]
States = Annotated[tuple[State, ...], Field(min_length=1, max_length=MOST_PATTERN_SITES), LIST]
_Constant = Annotated[float, PlainValidator(_as_constant, json_schema_input_type=float | str)]
Offsets = tuple[Annotated[tuple[_Constant, ...], LIST], ...]


class Pattern(Checked):
    """The keys that say where the sites of a process or of a term lie."""

    at: Kinds = None
    """The kind of each site; any kind if left out."""
    shell: Count | None = None
    """Two sites with no offsets or bonds are any pair in this shell, or else on any bond."""
    offsets: Offsets | None = None
    """The unit cell of each site."""
    symmetric: bool | None = None
    """Whether to add every image of the offsets under the lattice's symmetry."""
    bonds: Annotated[
        tuple[str, ...] | None,
        PlainValidator(
            lambda v: v if v is None else _as_bonds(v), json_schema_input_type=list[str]
        ),
        AS_PLAIN,
    ] = None
    """The sites that are neighbours in the lattice's graph, such as [1-2, 2-3]."""
    angles: (
        Annotated[
            dict[str, _Constant], BeforeValidator(_with_spelled_angles), AfterValidator(FrozenDict)
        ]
        | None
    ) = None
    """With bonds, the degrees at the middle one of three sites, such as {1-2-3: 120}."""
    mirror: bool | None = None
    """Whether the mirror image of the angles matches too, as it does by default."""
    directions: (
        Annotated[
            dict[str, _Constant],
            BeforeValidator(lambda value: _with_spelled_angles(value, 2)),
            AfterValidator(FrozenDict),
        ]
        | None
    ) = None
    """With bonds, the degrees from the x axis to the way from one site to another, as {1-2: 60}."""
    each_map: bool = False
    """Whether a symmetric pattern counts once for each order of its sites, as in Zacros."""

    def geometry(self, size: int) -> Geometry:
        """It refuses keys that do not fit each other, or so many sites."""
        bonds = [site_numbers(bond, 2) for bond in self.bonds or ()]
        angles = [(site_numbers(key, 3), each) for key, each in (self.angles or {}).items()]
        ways = [(site_numbers(key, 2), each) for key, each in (self.directions or {}).items()]
        named = {
            "angles": [sites for sites, _ in angles],
            "directions": [sites for sites, _ in ways],
        }
        for key, listed in ({"bonds": bonds} | named).items():
            if wrong := [site for sites in listed for site in sites if not 1 <= site <= size]:
                raise InputError(f"names site {wrong[0]}, and the sites are 1 to {size}", key)
        if self.offsets is not None and len(self.offsets) != size:
            raise InputError(f"lists {len(self.offsets)} sites, and there are {size}", "offsets")
        if bonds and (self.offsets is not None or self.symmetric is False):
            raise InputError("take every orientation; give them, or offsets, but not both", "bonds")
        if self.shell is not None and (size != 2 or self.offsets is not None or bonds):
            raise InputError("is for two sites without offsets or bonds", "shell")
        for key in (key for key, listed in named.items() if listed and not bonds):
            raise InputError("are for a pattern with bonds", key)
        if self.mirror is False and not angles:
            raise InputError("is for a pattern with angles", "mirror")
        if self.offsets is None and not bonds and (size > 2 or (size == 2 and self.bonds == ())):
            raise InputError(
                "this key is required for more than two sites, or else bonds", "offsets"
            )
        return Geometry(
            size,
            self.at,
            self.shell,
            self.offsets,
            bool(self.symmetric) and self.offsets is not None,
            tuple((one - 1, other - 1) for one, other in bonds),
            tuple((a - 1, b - 1, c - 1, degrees) for (a, b, c), degrees in angles),
            self.mirror is not False,
            tuple((one - 1, other - 1, degrees) for (one, other), degrees in ways),
            self.each_map,
        )


# The keys that each form of a term takes, beside `between`, `at` and its own.
_SHAPE_KEYS = ("energy", "radius", "width", "exponent", "sigma", "distance", "weight", "images")
_FORMS = {
    "shells": (),
    "kind": _SHAPE_KEYS,
    "function": ("energy", "radius"),
    "within": ("energy",),
}


class Term(Pattern):
    """An energy of some species on some sites. A positive energy repels."""

    between: States
    """What each site holds: a species, a list of them, empty or any."""
    energy: TermEnergy | None = None
    """That of each placement, or .inf to exclude it; or the prefactor of a shape."""
    within: Value | None = None
    """Every pair up to this distance has the energy."""
    shells: Annotated[tuple[TermEnergy, ...], Field(min_length=1), LIST] | None = None
    """One pair's energy in each shell of the lattice."""
    kind: Annotated[str | None, one_of(SHAPES, optional=True)] = None
    """A shape in place of shells."""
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

    @property
    def goes_by_distance(self) -> bool:
        return any(getattr(self, key) is not None for key in _FORMS)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [key for key, value in self if value is not None and value is not False]
        form, *more = [key for key in _FORMS if key in given] or ["a pattern"]
        if more:
            raise InputError(f"give either {form} or {more[0]}, but not both")
        takes = _FORMS.get(form, ("energy", *Pattern.model_fields))
        for key in (key for key in given if key not in ("between", "at", form, *takes)):
            owner = "a kind" if key in _SHAPE_KEYS else "a pattern"
            raise InputError(f"belongs to a term with {owner}, and this has {form}", key)
        if self.energy is None and form not in ("shells", "function") and self.kind != "tabulated":
            raise InputError(
                "this key is required" + ", or else shells" * (form not in _FORMS), "energy"
            )
        if self.goes_by_distance and len(self.between) != 2:
            raise InputError(f"lists {len(self.between)} sites, and {form} is for two", "between")
        if self.energy == math.inf and form in ("kind", "function"):
            raise InputError("of a shape must be finite; to exclude, use within", "energy")
        if self.images and (self.kind != "power_law" or self.radius is not None):
            raise InputError("is for a power_law with no radius", "images")
        if self.offsets is not None and self.symmetric is None:
            raise InputError(
                "this key is required with offsets: true for every orientation, or false for one",
                "symmetric",
            )
        self.geometry(len(self.between))
        return self


class BarrierTerm(Checked):
    """What the species on some sites around a process add to its barrier."""

    species: States
    offsets: Annotated[Offsets, BeforeValidator(as_rows)]
    """Where those are, in the frame of the process's own offsets."""
    at: Kinds = None
    """The kind of each site; any kind if left out."""
    energy: Value

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if len(self.offsets) != len(self.species):
            problem = f"lists {len(self.offsets)} sites, but species lists {len(self.species)}"
            raise InputError(problem, "offsets")
        return self


class Process(Pattern):
    """A change of the species on some sites."""

    before: States
    """The species on each site."""
    after: Annotated[tuple[State, ...], LIST]
    """What each becomes. A site that does not change is a condition, and may be a list or any."""
    rate: Value = 1.0
    """The prefactor."""
    transition_state: TransitionState = None
    """Its frequencies in 1/cm. The prefactor is then transition state theory's, times rate."""
    sticking: Value | None = None
    """The share of the molecules that strike its area and stick, which then gives the prefactor."""
    area: Value | None = None
    """That of one placement, in Å²."""
    barrier: SiteValues = 0.0
    """The barrier: one value, or one for each place of the first site."""
    barrier_terms: Annotated[tuple[BarrierTerm, ...], LIST] = ()
    """With offsets, a local cluster expansion that is added to the barrier."""
    law: Annotated[str, one_of(tuple(LAWS))] = "arrhenius"
    """How the rate depends on the energy."""
    alpha: Value = 0.5
    """The proximity factor: the share of the change in interactions that bep or linear adds."""
    isolated: bool = False
    """Whether the barrier is that with its own particles alone, interacting with each other."""
    reverse: Annotated[Any, flag_or(Reverse), AS_PLAIN] = False
    """True adds the reverse process that keeps detailed balance; {rate: A} gives its prefactor."""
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
        self.geometry(size)
        if (self.sticking is None) != (self.area is None):
            given, other = ("sticking", "area")[:: 1 if self.area is None else -1]
            raise InputError(f"this key is required with {given}", other)
        if self.sticking is not None and self.transition_state is not None:
            raise InputError(
                "gives the prefactor, and so does sticking; give one", "transition_state"
            )
        if self.isolated and not LAWS[self.law].uses_alpha:
            raise InputError("is for the laws bep and linear", "isolated")
        changes = list(zip(self.before, self.after, strict=True))
        if isinstance(self.barrier, np.ndarray) and changes.count(changes[0]) > 1:
            raise InputError("goes by the first site, which must differ from the others", "barrier")
        if self.barrier_terms and self.offsets is None:
            raise InputError(
                "are for a process with offsets, whose frame they share", "barrier_terms"
            )
        return self
