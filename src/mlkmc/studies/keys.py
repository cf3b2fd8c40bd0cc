"""Dotted keys into a study. Our words may be spelled loosely; a user's names stand as written."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from mlkmc.checks import Checked, InputError, plain_keys, plain_name

_FILE_KEYS = ("file", "sample", "select")


def holds_names(path: Sequence[str]) -> bool:
    """Whether the keys of the mapping at this path are a user's names, such as CO and Co."""
    match path:
        case [
            "model",
            "parameters"
            | "processes"
            | "energies"
            | "charges"
            | "gases"
            | "denticity"
            | "frequencies"
            | "formulas",
        ] | [
            "model",
            "energies" | "frequencies",
            _,
        ]:
            return True
        case ["model", "lattice", "sites" | "coordination" | "alloy", *_] | [
            "model",
            _,
            _,
            "gas" | "angles" | "directions",
        ]:
            return True
        case ["initial", *_] | ["marks" | "labels", *_]:
            return True
    return False


def spelled(key: object, path: Sequence[str]) -> str:
    """The canonical spelling of a key of the mapping at this path."""
    is_ours = not holds_names(path) or (path[0] == "initial" and plain_name(key) in _FILE_KEYS)
    return plain_name(key) if is_ours else str(key).strip()


class Key(str):
    """A dotted key, as a dimension is called. Its `path` has each name as it was written.

    NetCDF composes accents in the names that it stores, so this does too.
    """

    path: tuple[str, ...]

    def __new__(cls, *path: str) -> "Key":
        key = super().__new__(cls, unicodedata.normalize("NFC", ".".join(path)))
        key.path = path
        return key

    def __getnewargs__(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.path


def names_with_points(value: Any) -> set[str]:
    """The keys and the words of a model that have a point in them, such as '0.5 O2'."""
    if isinstance(value, Mapping | Checked):
        value = [each for pair in dict(value).items() for each in pair]
    if isinstance(value, list | tuple):
        return {
            name
            for each in value
            if not isinstance(each, float | int)
            for name in names_with_points(each)
        }
    return {value.strip()} if isinstance(value, str) and "." in value else set()


def _path_of(key: object, names: Collection[str]) -> list[str]:
    parts, path = str(key).split("."), list[str]()
    while parts:
        joined = (".".join(parts[:count]).strip() for count in range(len(parts), 1, -1))
        name = next(filter(names.__contains__, joined), None) if holds_names(path) else None
        path.append(name or spelled(parts[0], path))
        del parts[: 1 + (name or "").count(".")]
    return path


def dotted_keys(mapping: object, names: Collection[str] = ()) -> dict[Key, Any]:
    """A copy of `mapping` whose dotted keys are canonical. `names` are those that hold a point."""
    if not isinstance(mapping, Mapping):
        plain_keys(mapping)  # which refuses it
    keys: dict[Key, Any] = {}
    for given, value in mapping.items():  # type: ignore[attr-defined]
        if (key := Key(*_path_of(given, names))) in keys:
            raise InputError("this key is given twice", str(given))
        keys[key] = value
    return keys


def assigned(base: Any, path: Sequence[str], value: Any, depth: int = 0) -> Any:
    """A copy of `base` with `value` at `path`. A number in the path picks an item of a list."""
    if depth == len(path):
        return value
    key = path[depth]
    if isinstance(base, Checked):  # a model or a potential, in a study from Python
        base = {name: item for name, item in base if name in {"kind", *base.model_fields_set}}
        base = {name: item for name, item in base.items() if item is not None}
    if isinstance(base, list | tuple) and key.isdigit():
        if int(key) >= len(base):
            raise InputError(f"has no item {key}; they count from 0")
        return [
            assigned(item, path, value, depth + 1) if i == int(key) else item
            for i, item in enumerate(base)
        ]
    if holds_names(path[:depth]) and isinstance(base, Mapping):
        keys = {spelled(name, path[:depth]): item for name, item in base.items()}
    else:
        keys = plain_keys(base or {})
    return keys | {key: assigned(keys.get(key), path, value, depth + 1)}
