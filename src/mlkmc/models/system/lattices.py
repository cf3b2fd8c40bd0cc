"""Where a system's unit cell comes from: a name, its vectors and sites, or a structure file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, TypeAdapter

from mlkmc.checks import InputError, as_number, choose, located, plain_keys
from mlkmc.formats.structures import read_cell
from mlkmc.lattice.built_in import BUILT_IN
from mlkmc.models.system.records import Cell

_INDEX: TypeAdapter[int | None] = TypeAdapter(Annotated[int, BeforeValidator(as_number)] | None)


def as_lattice(value: Any) -> str | Cell:
    """A built-in name, or a cell. A file is read here, so that a system holds all that it needs."""
    if isinstance(value, Cell):
        return value
    with located():
        if not isinstance(value, Mapping):
            if isinstance(value, Path) or re.search(r"\.\w+$|POSCAR|CONTCAR", str(value)):
                raise InputError(f"to read a structure, write {{file: {value}}}")
            return choose(value, BUILT_IN)
        keys = plain_keys(value, ("file", "index", *Cell.model_fields))
        if "file" in keys:
            if {"vectors", "sites"} & set(keys):
                raise InputError("give a file, or vectors and sites, but not both", "file")
            with located("index"):
                index = _INDEX.validate_python(keys.pop("index", None))
            keys |= read_cell(Path(str(keys.pop("file"))).expanduser(), index)
        return Cell.model_validate(keys)
