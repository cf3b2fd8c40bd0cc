"""The types of key that models and options share. Names keep their letter case."""

from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, PlainSerializer, PlainValidator, WithJsonSchema

from mlkmc.checks import LIST, Checked, FrozenDict, InputError

EMPTY = "empty"
MOST_SPECIES = 100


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


def _as_plain(value: Any) -> Any:
    if isinstance(value, Checked):
        return value.model_dump()
    return value.tolist() if isinstance(value, np.ndarray) else value


_Item = TypeVar("_Item")
Name = Annotated[str, PlainValidator(as_name, json_schema_input_type=str)]
Names = Annotated[tuple[Name, ...], LIST]
ByName = Annotated[dict[Name, _Item], AfterValidator(FrozenDict)]
LATTICE_VALUES = WithJsonSchema({"type": ["number", "array", "string", "object"]})
AS_PLAIN = PlainSerializer(_as_plain)
