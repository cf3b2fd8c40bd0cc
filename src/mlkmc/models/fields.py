"""The types of key that models and options share. Names keep their letter case."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
)

from mlkmc.checks import LIST, Checked, FrozenDict, InputError

EMPTY = "empty"
MOST_SPECIES = 100
ANY = "any"
REVERSE = " (reverse)"  # ends the name of a process that `reverse` adds


def as_name(value: Any) -> str:
    if isinstance(value, bool):
        raise InputError(f"is {value}, which is how some YAML readers take NO and ON; quote it")
    if (
        not isinstance(value, str | int)
        or not (name := str(value).strip()).isprintable()
        or not name
    ):
        raise InputError(f"must be a name; got {value!r:.80}")
    return name


def require_distinct(names: Iterable[Any]) -> None:
    """Refuse names that files, and readers, could not tell apart."""
    seen: dict[str, Any] = {}
    for name in names:
        if (key := unicodedata.normalize("NFC", str(name).strip())) in seen:
            raise InputError(f"lists {key} twice, as {seen[key]!a} and as {name!a}")
        seen[key] = name


def _with_distinct_keys(mapping: Any) -> Any:
    require_distinct(mapping if isinstance(mapping, Mapping) else ())
    return mapping


def _as_plain(value: Any) -> Any:
    if isinstance(value, Checked):
        return value.model_dump(exclude_defaults=True)
    return value.tolist() if isinstance(value, np.ndarray) else value


_Item = TypeVar("_Item")
Name = Annotated[str, PlainValidator(as_name, json_schema_input_type=str)]
Names = Annotated[tuple[Name, ...], LIST]
ByName = Annotated[
    dict[Name, _Item], BeforeValidator(_with_distinct_keys), AfterValidator(FrozenDict)
]
LATTICE_VALUES = WithJsonSchema({"type": ["number", "array", "string", "object"]})
AS_PLAIN = PlainSerializer(_as_plain)
