"""The files that a study names: a tabulated potential, a field, or a starting state."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, TypeAdapter

from mlkmc.checks import (
    Checked,
    InputError,
    Natural,
    Positive,
    as_number,
    located,
    plain_keys,
    plain_name,
    suggestion,
    warn,
)
from mlkmc.formats.columns import read_lattice, read_potential
from mlkmc.formats.yaml import read_yaml
from mlkmc.lattice.arrays import SITE_AXES
from mlkmc.models.system.lattices import as_lattice
from mlkmc.models.system.molecules import as_molecule
from mlkmc.readers.read import read_foreign

_NATURAL = TypeAdapter(Natural)


class MissingFile(Exception):
    """A study names a result that another study has yet to write."""


class TableFile(Checked):
    """A potential's table."""

    file: str
    spacing: Positive | None = None


def _as_sample(value: Any) -> int | str:
    if plain_name(value) == "all":
        return "all"
    with located():
        return _NATURAL.validate_python(value)


class LatticeFile(Checked):
    """A value for each site, from a table, a NumPy file or an earlier result."""

    file: str
    sample: Annotated[int | str, PlainValidator(_as_sample)] = 0
    """Which sample of a result to take the last state of. With all, each takes its own."""
    select: dict[str, Any] | None = None
    """Which grid point of a result to take, by its values."""


class Inputs:
    """Finds files beside the study or in the working folder, and reads each once."""

    def __init__(self, folder: Path, awaited: frozenset[Path] = frozenset()) -> None:
        self.folder, self.awaited = folder, awaited
        self._read: dict[str, Any] = {}
        self.found: set[Path] = set()

    def _find(self, name: object, may_be_folder: bool = False) -> Path:
        given = Path(str(name).strip()).expanduser()
        spellings = (given, Path(str(given).replace("\\", "/")))
        places = [folder / path for folder in (self.folder, Path()) for path in spellings]
        if found := next(
            (place for place in places if place.is_file() or (may_be_folder and place.is_dir())),
            None,
        ):
            self.found.add(found)
            return found
        if any(place.resolve() in self.awaited for place in places):
            raise MissingFile(str(given))
        raise InputError(f"there is no file {str(name)!r} in {self.folder} or the working folder")

    def with_model(self, keys: dict[str, Any]) -> dict[str, Any]:
        """A study's keys, with the model of any other file that it names, and that one's start."""
        given = keys["model"]
        given = {"file": given} if isinstance(given, str) else given
        if not isinstance(given, dict) or "file" not in (changes := plain_keys(given)):
            return keys
        key = str(path := self._find(changes.pop("file"), may_be_folder=True))
        if key not in self._read:
            self._read[key] = None
            self._read[key] = self._other_study(path)
        if self._read[key] is None:
            raise InputError(f"{path.name} names itself as its model")
        start = {key: each for key, each in self._read[key].items() if key == "initial"}
        model = _changed(own := self._read[key]["model"], changes)
        for name in changes["parameters"] if isinstance(changes.get("parameters"), dict) else ():
            known = own.get("parameters", {})
            if (
                name not in known
                and len(re.findall(rf"\b{re.escape(str(name))}\b", str(changes))) < 2
            ):
                problem = f"nothing depends on it; {suggestion(name, known)}"
                raise InputError(problem, f"parameters.{name}")
        starts = start["initial"].values() if isinstance(start.get("initial"), dict) else ()
        has_sites = any(isinstance(each, list) for each in starts)
        is_resized = "shape" in changes or "model.shape" in str(keys.get("sweep"))
        if has_sites and is_resized and "initial" not in keys:
            warn(
                f"The start of {path.name} puts particles on given sites, which do not follow "
                "another shape. Give the study an initial of its own."
            )
        return start | keys | {"model": model}

    def _other_study(self, path: Path) -> dict[str, Any]:
        if path.suffix.lower() not in (".yaml", ".yml"):
            return read_foreign(path)
        with located(file=str(path)):
            given = read_yaml(path)
            if path.parent.resolve() != self.folder.resolve() and "'file':" in str(given):
                raise InputError("names files of its own, and so must lie beside this study")
            if "model" not in (keys := plain_keys(given)):
                raise InputError("has no model")
            return self.with_model(keys)

    def lattice(self, given: Any) -> Any:
        """A system's lattice, with the cell of any `file`."""
        if not isinstance(given, dict) or "file" not in (keys := plain_keys(given)):
            return given
        if (key := str(keys)) not in self._read:
            self._read[key] = as_lattice(keys | {"file": self._find(keys["file"])})
        return self._read[key]

    def gas(self, given: Any) -> Any:
        """A gas, with the atoms of any `file` of its molecule."""
        molecule = plain_keys(given).get("molecule") if isinstance(given, dict) else None
        if not isinstance(molecule, dict) or "file" not in (keys := plain_keys(molecule)):
            return given
        with located("molecule"):
            if (key := f"molecule {keys}") not in self._read:
                self._read[key] = as_molecule(keys | {"file": self._find(keys["file"])})
        return plain_keys(given) | {"molecule": self._read[key]}

    def potential(self, given: Any) -> Any:
        """The potential, with the rows of any `file` in it."""
        if isinstance(given, list):
            return [self.potential(term) for term in given]
        if not isinstance(given, dict):
            return given
        keys = plain_keys(given)
        keys |= {key: self.potential(keys[key]) for key in ("of", "terms") if key in keys}
        if "file" not in keys:
            return keys
        if "distance" in keys or "weight" in keys:
            raise InputError("give a file, or distance and weight, but not both", "file")
        table = TableFile.model_validate(
            {k: keys.pop(k) for k in TableFile.model_fields if k in keys}
        )
        if (key := str(table)) not in self._read:
            with located("file"):
                self._read[key] = read_potential(self._find(table.file), table.spacing)
        return keys | dict(zip(("distance", "weight"), self._read[key], strict=True))

    def lattice_values(self, given: Any, shape: tuple[int, ...], variable: str) -> Any:
        """A number or a list as it stands, or the array in a file."""
        if isinstance(given, str):
            try:
                return as_number(given)
            except InputError:
                if not any(letter.isalpha() for letter in given):
                    raise
                given = {"file": given}
        if not isinstance(given, dict) or "file" not in map(plain_name, given):
            return given
        source = LatticeFile.model_validate(given)
        key = f"{variable} {shape} {source}"
        if key not in self._read:
            self._read[key] = _read_lattice(self._find(source.file), source, shape, variable)
        return self._read[key]


def _changed(base: Any, changes: Any) -> Any:
    """Mappings merge key by key, and null takes a key out."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    merged = base | {key: _changed(base.get(key), value) for key, value in changes.items()}
    return {key: value for key, value in merged.items() if value is not None}


def _read_lattice(path: Path, source: LatticeFile, shape: tuple[int, ...], variable: str) -> Any:
    if path.suffix.lower() == ".nc":
        return _from_result(path, source, variable)
    if path.suffix.lower() == ".npy":
        try:
            return np.load(path, allow_pickle=False)
        except (ValueError, EOFError):
            raise InputError("is not a NumPy array of numbers", file=str(path)) from None
    return read_lattice(path, shape)


def _same_label(ours: object, given: object) -> bool:
    """YAML reads the case `1.10` as a number."""
    try:
        return math.isclose(float(ours), float(given), rel_tol=1e-12)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False


def selected(values: Any, labels: Mapping[Any, Any], owner: object) -> Any:
    """The part of a result, or of one of its variables, that has these labels."""
    for dim, label in labels.items():
        if dim not in values.dims:
            raise InputError(f"unknown key; {suggestion(dim, map(str, values.dims))}", dim)
        own = values[dim].values.tolist()
        found = [each for each in own if each == label]
        found = found or [each for each in own if _same_label(each, label)]
        if len(found) != 1:
            raise InputError(f"{owner} has no {dim} {label!r}")
        values = values.sel({dim: found[0]})
    return values


def _from_result(path: Path, source: LatticeFile, variable: str) -> Any:
    from mlkmc.formats.netcdf import open_result  # slow to import, and seldom needed

    with open_result(path) as result:
        if variable not in result:
            remedy = "; run it with snapshots: last" if variable == "state" else ""
            raise InputError(f"{path} has no {variable}{remedy}")
        values, takes_all = result[variable], source.sample == "all" and variable == "state"
        chosen = {"sample": source.sample} if "sample" in values.dims and not takes_all else {}
        values = selected(values, chosen | (source.select or {}), path)
        if "time" in values.dims:
            values = values.isel(time=int(values.time.argmax("time")))
        if takes_all:
            return values.load().to_dataset()
        undecided = [str(d) for d, n in values.sizes.items() if d not in SITE_AXES and n > 1]
        if undecided:
            raise InputError(f"{path} holds several; choose a value of {undecided[0]}", "select")
        return values.load()
