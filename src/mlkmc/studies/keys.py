"""Dotted keys into a study. Our words may be spelled loosely; a user's names stand as written."""

from collections.abc import Mapping, Sequence
from typing import Any

from mlkmc.checks import Checked, InputError, plain_keys, plain_name

_FILE_KEYS = ("file", "sample", "select")


def holds_names(path: Sequence[str]) -> bool:
    """Whether the keys of the mapping at this path are a user's names, such as CO and Co."""
    match path:
        case ["model", "parameters" | "processes" | "energies" | "charges"] | [
            "model",
            "energies",
            _,
        ]:
            return True
        case ["model", "lattice", "sites"] | ["model", "processes", _, "gas"]:
            return True
        case ["initial", *_] | ["marks" | "labels", *_]:
            return True
    return False


def spelled(key: object, path: Sequence[str]) -> str:
    """The canonical spelling of a key of the mapping at this path."""
    is_ours = not holds_names(path) or (path[0] == "initial" and plain_name(key) in _FILE_KEYS)
    return plain_name(key) if is_ours else str(key).strip()


def dotted_keys(mapping: object) -> dict[str, Any]:
    """A copy of `mapping` whose dotted keys are canonical."""
    if not isinstance(mapping, Mapping):
        return plain_keys(mapping)  # which refuses it
    keys: dict[str, Any] = {}
    for key, value in mapping.items():
        path: list[str] = []
        for part in str(key).split("."):
            path.append(spelled(part, path))
        if (name := ".".join(path)) in keys:
            raise InputError("this key is given twice", str(key))
        keys[name] = value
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
