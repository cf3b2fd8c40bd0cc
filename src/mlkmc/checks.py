"""Checked input: the error type, the field types, and the wording of pydantic's complaints."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator


class InputError(ValueError):
    """Input that cannot be run. `key` is the dotted path of the value at fault."""

    def __init__(self, problem: str, key: str = "", file: str = "") -> None:
        super().__init__(": ".join(part for part in (file, key, problem) if part))
        self.problem, self.key, self.file = problem, key, file


class ResultWarning(UserWarning):
    """A result that should not be taken at face value. The dataset's `warning` repeats it."""


@contextmanager
def located(key: str = "", file: str = "") -> Iterator[None]:
    """Turn any complaint about input into an InputError under `key` in `file`."""
    try:
        yield
    except (InputError, ValidationError) as raised:
        error = raised if isinstance(raised, InputError) else _first_complaint(raised)
        if error.file:
            raise error from None
        raise InputError(error.problem, _join(key, error.key), file) from None


def _join(*keys: object) -> str:
    return ".".join(str(key) for key in keys if key != "")


def _first_complaint(error: ValidationError) -> InputError:
    detail = error.errors()[0]
    # Union members appear in the path under tags such as <top_hat>.
    key = _join(*(part for part in detail["loc"] if not str(part).startswith("<")))
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return InputError(cause.problem, _join(key, cause.key), cause.file)
    if cause is not None:
        return InputError(str(cause), key)
    if detail["type"] == "missing":
        return InputError("this key is required", key)
    message = detail["msg"].replace("Input should", "must").replace("Tuple should", "must")
    message = message.replace("valid tuple", "list").replace(" after validation", "")
    return InputError(f"{message}; got {detail['input']!r:.80}", key)


_SPELLINGS = {"ml_kmc": "ml", "mlkmc": "ml", "ml_kmc_exact": "ml_exact", "exit_time": "exit_times"}
_SPELLINGS |= {"trajectory": "trajectories", "tophat": "top_hat", "cg_mc": "cgmc"}


def plain_name(name: object) -> str:
    """The canonical spelling of a key or a choice."""
    plain = re.sub(r"[\s\-–_]+", "_", str(name).strip().lower())
    plain = re.sub(r"neighbou?rs?", "neighbour", plain)
    return _SPELLINGS.get(plain, plain)


def suggestion(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(plain_name(name), choices, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"


def choose(value: object, choices: Iterable[str]) -> str:
    """The choice that `value` spells."""
    choices = list(choices)
    if value is None:
        hint = "write null_event" if "null_event" in choices else suggestion("", choices)
        raise InputError(f"has no value (YAML reads null as nothing); {hint}")
    if plain_name(value) not in choices:
        raise InputError(f"{value!r:.80} is unknown; {suggestion(value, choices)}")
    return plain_name(value)


def plain_keys(mapping: object, known: Iterable[str] | None = None) -> dict[str, Any]:
    """A copy of `mapping` with canonical keys, all of them in `known` if that is given."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"must be a set of 'key: value' lines; got {mapping!r:.80}")
    plain: dict[str, Any] = {}
    for key, value in mapping.items():
        name = plain_name(key)
        if known is not None and name not in known:
            raise InputError(f"unknown key; {suggestion(key, known)}", str(key))
        if name in plain:
            raise InputError("this key is given twice", str(key))
        plain[name] = value
    return plain


def as_number(value: Any) -> Any:
    """`value` as a Python number if it spells one. Other types are left for pydantic to refuse."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool):
        raise InputError(f"must be a number; got {value}")
    if not isinstance(value, str):
        return value
    text = value.strip().replace("−", "-")
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    hint = "; write a decimal point, and no thousands separator" if "," in text else ""
    raise InputError(f"must be a number; got {value!r:.80}{hint}")


def as_list(value: Any) -> Any:
    """A list from a list, an array or a single value."""
    if isinstance(value, list | tuple | range):
        return list(value)
    return np.atleast_1d(value).tolist()


_NUMBER = BeforeValidator(as_number)
Number = Annotated[float, Field(allow_inf_nan=False), _NUMBER]
Positive = Annotated[float, Field(allow_inf_nan=False, gt=0), _NUMBER]
NonNegative = Annotated[float, Field(allow_inf_nan=False, ge=0), _NUMBER]
Fraction = Annotated[float, Field(allow_inf_nan=False, ge=0, le=1), _NUMBER]
Count = Annotated[int, Field(ge=1), _NUMBER]
Natural = Annotated[int, Field(ge=0), _NUMBER]
LIST = BeforeValidator(as_list)


class Checked(BaseModel):
    """An immutable record whose keys may be spelled loosely, but must all be known."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return data if isinstance(data, cls) else plain_keys(data, cls.model_fields)
