"""Checked input: the error type, the field types, and the wording of pydantic's complaints."""

import difflib
import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Literal, NoReturn, Self, TypeVar, cast

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)


class InputError(ValueError):
    """Input that cannot be run. `key` is the dotted path of the value at fault."""

    def __init__(self, problem: str, key: str = "", file: str = "") -> None:
        super().__init__(": ".join(part for part in (file, key, problem) if part))
        self.problem, self.key, self.file = problem, key, file


class ResultWarning(UserWarning):
    """A result that should not be taken at face value. The dataset's `warning` repeats it."""


def warn(warning: str) -> None:
    """Give a ResultWarning at the line outside mlkmc and pydantic that led to it."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("mlkmc", "pydantic"):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, ResultWarning, stacklevel=level)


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
    key = _join(*(part for part in detail["loc"] if not str(part).startswith(("<", "[key]"))))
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
_ELSEWHERE = {"reactions": "processes", "steps": "processes", "mechanism": "processes"}


def plain_name(name: object) -> str:
    """The canonical spelling of a key or a choice."""
    plain = re.sub(r"[\s\-–_]+", "_", str(name).strip().lower())
    plain = re.sub(r"neighbou?rs?", "neighbour", plain)
    return _SPELLINGS.get(plain, plain)


def suggestion(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    choices = list(known)
    spelled = {plain_name(choice): choice for choice in choices}
    meant = plain_name(name).replace("0", "o")
    meant = _ELSEWHERE[meant] if _ELSEWHERE.get(meant) in spelled else meant
    nearest = difflib.get_close_matches(meant, spelled, n=1)
    return (
        f"did you mean {spelled[nearest[0]]!r}?" if nearest else f"choose from {', '.join(choices)}"
    )


def choose(value: object, choices: Iterable[str]) -> str:
    """The choice that `value` spells."""
    choices = list(choices)
    if value is None:
        hint = "write null_event" if "null_event" in choices else suggestion("", choices)
        raise InputError(f"has no value (YAML reads null as nothing); {hint}")
    if plain_name(value) not in choices:
        raise InputError(f"{value!r:.80} is unknown; {suggestion(value, choices)}")
    return plain_name(value)


def one_of(choices: tuple[str, ...], optional: bool = False) -> Any:
    def check(value: object) -> str | None:
        return None if optional and value is None else choose(value, choices)

    return PlainValidator(check, json_schema_input_type=Literal[choices])


def as_flag(value: object) -> object:
    """True or False for any of their spellings; anything else as it is."""
    if isinstance(value, str):
        return {"yes": True, "on": True, "no": False, "off": False}.get(value.lower(), value)
    return bool(value) if isinstance(value, np.bool_) else value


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


def refuse_missing(value: Any) -> None:
    """Refuse masked entries, which NumPy would turn into data."""
    if isinstance(value, list | tuple):
        for item in value:
            if not isinstance(item, int | float):
                refuse_missing(item)
    elif np.ma.is_masked(value):
        raise InputError("has masked values; fill them with numbers first")
    elif isinstance(attrs := getattr(value, "attrs", None), Mapping):
        for mark in {"_FillValue", "missing_value"} & set(attrs):
            if np.isin(np.asarray(value), attrs[mark]).any():
                raise InputError(f"has missing values ({mark} {attrs[mark]}); fill them first")


def as_array(value: Any) -> np.ndarray[Any, Any]:
    """A plain array with no missing values."""
    refuse_missing(value)
    try:
        values = np.asanyarray(value)
    except ValueError:
        raise InputError("has rows of different lengths") from None
    refuse_missing(values)  # a NetCDF variable shows its mask only once it is read
    return np.asarray(values)


def as_written(values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """Narrow floats as the decimals that they print as: 0.07, and not 0.0700000003."""
    narrow = values.dtype.kind == "f" and values.dtype.itemsize < 8
    return values.astype(str).astype(float) if narrow else values


def as_number(value: Any) -> Any:
    """`value` as a Python number if it spells one. Other types are left for pydantic to refuse."""
    if getattr(value, "ndim", None) == 0:
        value = as_written(as_array(value)).item()
    if isinstance(value, float):
        return value + 0.0  # -0.0 would hash, print and divide unlike 0.0
    if isinstance(value, bool):
        raise InputError(f"must be a number; got {value}")
    if not isinstance(value, str):
        return value
    text = value.strip().replace("−", "-")
    for kind in (int, float):
        try:
            return as_number(kind(text))
        except ValueError:
            continue
    hint = "; write a decimal point, and no thousands separator" if "," in text else ""
    raise InputError(f"must be a number; got {value!r:.80}{hint}")


def as_list(value: Any) -> Any:
    """A list from a list, an array or a single value."""
    if isinstance(value, list | tuple | range):
        return list(value)
    if isinstance(value, Mapping):
        return [value]
    return np.atleast_1d(as_written(as_array(value))).tolist()


_NUMBER = BeforeValidator(as_number)
Number = Annotated[float, Field(allow_inf_nan=False), _NUMBER]
Positive = Annotated[float, Field(allow_inf_nan=False, gt=0), _NUMBER]
NonNegative = Annotated[float, Field(allow_inf_nan=False, ge=0), _NUMBER]
Fraction = Annotated[float, Field(allow_inf_nan=False, ge=0, le=1), _NUMBER]
Count = Annotated[int, Field(ge=1), _NUMBER]
Natural = Annotated[int, Field(ge=0), _NUMBER]
LIST = BeforeValidator(as_list)


class FrozenDict(dict[Any, Any]):
    """A dict in an immutable record."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("this cannot change; make a changed copy with replace()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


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

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state)
        for field in self.__dict__.values():
            for value in field.values() if isinstance(field, dict) else [field]:
                if isinstance(value, np.ndarray):
                    value.flags.writeable = False


class Definition(Checked):
    """A record that users hold and copy. Every copy is checked, and shows all that it runs."""

    # A slot is in no dict, copy or pickle, so what is derived cannot outlive its fields.
    __slots__ = ("_derived",)

    @classmethod
    def model_construct(cls, _fields_set: set[str] | None = None, **values: Any) -> Self:
        with located():
            return cls.model_validate(values)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        return self.model_construct(None, **dict(self) | self._spelled(update or {}))

    def copy(self, *, update: Mapping[str, Any] | None = None, **_: Any) -> Self:
        return self.model_copy(update=update)

    def _spelled(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        return plain_keys(changes, type(self).model_fields)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return self.__copy__()  # the fields cannot change, and a copy of an array could


_Value = TypeVar("_Value")
_Record = TypeVar("_Record", bound=Checked)


def with_parameters(owner: object, descriptions: Mapping[str, str | None]) -> str:
    """A docstring, followed by what each keyword means."""
    lines = [f"{name}\n    {text}" for name, text in descriptions.items()]
    return "\n".join([inspect.getdoc(owner) or "", "", "Parameters", "----------", *lines])


def described(record: type[_Record]) -> type[_Record]:
    """Let help() show what a record's keys mean."""
    fields = record.model_fields.items()
    record.__doc__ = with_parameters(record, {name: each.description for name, each in fields})
    return record


def derived(compute: Callable[[Any], _Value]) -> _Value:
    """A property of a Definition that is worked out once."""

    def get(self: Definition) -> _Value:
        try:
            known = object.__getattribute__(self, "_derived")
        except AttributeError:
            object.__setattr__(self, "_derived", known := {})
        if compute not in known:
            known[compute] = compute(self)
        return known[compute]

    return cast(_Value, property(get, doc=compute.__doc__))
