"""Arithmetic in a system's parameters. It is parsed into instructions, and never run as code."""

import ast
import math
import re
from collections.abc import Mapping
from functools import partial, reduce
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator
from scipy import constants as si

from mlkmc.checks import (
    LIST,
    Checked,
    InputError,
    as_number,
    located,
    suggestion,
)
from mlkmc.lattice.arrays import Array
from mlkmc.models.fields import AS_PLAIN

# In electronvolts, ångströms, seconds and kelvin, so that any formula in them is consistent.
CONSTANTS = {
    "pi": math.pi,
    "kB": si.k / si.e,
    "h": si.h / si.e,
    "hbar": si.hbar / si.e,
    "eV": 1.0,
    "kJ_per_mol": 1e3 / si.N_A / si.e,
    "kcal_per_mol": 1e3 * si.calorie / si.N_A / si.e,
    "angstrom": 1.0,
    "nm": 10.0,
    "amu": si.atomic_mass * si.angstrom**2 / si.e,
    "Pa": si.angstrom**3 / si.e,
    "bar": si.bar * si.angstrom**3 / si.e,
    "atm": si.atm * si.angstrom**3 / si.e,
}
CONSTANTS["k_B"] = CONSTANTS["kB"]
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX, EXP, LOG, SQRT, ABS, TANH = range(12)
_NUMPY = (np.add, np.subtract, np.multiply, np.divide, np.power, np.minimum, np.maximum)
_NUMPY_OF_ONE = {EXP: np.exp, LOG: np.log, SQRT: np.sqrt, ABS: np.abs, TANH: np.tanh}
_OPERATORS = {ast.Add: ADD, ast.Sub: SUBTRACT, ast.Mult: MULTIPLY, ast.Div: DIVIDE, ast.Pow: POWER}
FUNCTIONS = {"min": MIN, "max": MAX, "exp": EXP, "log": LOG, "sqrt": SQRT, "abs": ABS, "tanh": TANH}
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_LONGEST = 2000


def as_value(value: Any) -> float | str:
    """A finite number, or the text of an expression."""
    try:
        value = as_number(value)
    except InputError:
        if not isinstance(value, str) or re.fullmatch(r"[-+\d. ]*,[-+\d.,eE ]*", value):
            raise
        return value.strip()
    if not isinstance(value, int | float):
        raise InputError(f"must be a number or an expression; got {value!r:.80}")
    if not abs(value) < 1e308:
        raise InputError(f"must be finite; got {value!r:.80}")
    return float(value)


Value = Annotated[float | str, PlainValidator(as_value, json_schema_input_type=float | str)]


class Ramp(Checked):
    """A value that is linear in time between its points, and flat outside them."""

    times: Annotated[tuple[Value, ...], Field(min_length=1), LIST]
    values: Annotated[tuple[Value, ...], LIST]

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if len(self.times) != len(self.values):
            raise InputError(f"has {len(self.times)} times but {len(self.values)} values")
        return self


def _as_parameter(value: Any) -> float | str | Ramp:
    with located():
        return Ramp.model_validate(value) if isinstance(value, Mapping | Ramp) else as_value(value)


Parameter = Annotated[
    float | str | Ramp,
    PlainValidator(_as_parameter, json_schema_input_type=float | str | Ramp),
    AS_PLAIN,
]


def _apply(operation: int, left: Any, right: Any) -> Any:
    return _NUMPY_OF_ONE[operation](left) if operation >= EXP else _NUMPY[operation](left, right)


def _enclose(operation: int, left: Array, right: Array) -> tuple[float, float]:
    """Bounds on one operation, from (low, high) of each operand."""
    crosses = left[0] <= 0 <= left[1]
    if operation in (LOG, SQRT) or (operation == POWER and (right[0] != right[1] or right[0] % 1)):
        left = np.maximum(left, 0)  # below, there is no value, and only the bound can be there
    elif operation in (ABS, POWER) and crosses:
        left = np.append(left, [0.0, -0.0])
    corners = _apply(operation, left[:, None], right)
    if np.isnan(corners).any() or (operation == DIVIDE and right[0] <= 0 <= right[1]):
        return -np.inf, np.inf
    return corners.min(), corners.max()


class Program:
    """Every number of a system, each in a slot, and instructions to update those that vary."""

    def __init__(self, parameters: Mapping[str, float | str | Ramp]) -> None:
        self.parameters = parameters
        self.used: set[str] = set()
        self.instructions: list[tuple[int, int, int, int]] = []  # operation, result, operands
        self.ramps: list[tuple[int, Array, Array]] = []  # slot, times, values
        self._initial: list[float] = []
        self._varies: list[bool] = []
        self._named: dict[str, int | None] = {}

    def _new(self, value: float, varies: bool = False) -> int:
        self._initial.append(value)
        self._varies.append(varies)
        return len(self._initial) - 1

    def slot(self, value: float | str | Ramp) -> int:
        """The slot that holds this value."""
        if isinstance(value, Ramp):
            times, values = (
                np.array([*map(self.fixed, each)]) for each in (value.times, value.values)
            )
            if times[0] < 0 or (np.diff(times) <= 0).any():
                raise InputError("must increase, from 0 or later", "times")
            self.ramps.append((self._new(values[0], varies=True), times, values))
            return self.ramps[-1][0]
        if not isinstance(value, str):
            return self._new(value)
        # Each name becomes a numbered one, so that `lambda` may be a parameter.
        names = _NAME.findall(value)
        text = _NAME.sub(lambda name: f"_{names.index(name[0])}", value.replace("−", "-"))
        try:
            if len(text) > _LONGEST or "#" in text:
                raise SyntaxError
            tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
            slot = self._of_node(tree.body, names)
        except (SyntaxError, RecursionError, OverflowError, MemoryError, UnicodeError):
            if re.fullmatch(r"[-+\d.eE]+\s*[^\W\d][\w/^-]*", value):
                raise InputError(
                    f"{value!r:.80} has a unit; give the bare number, in eV, Å, seconds or kelvin"
                ) from None
            raise InputError(
                f"{value!r:.80} is not arithmetic; use numbers, parameters, + - * / ** and "
                f"{', '.join(FUNCTIONS)}"
            ) from None
        if not math.isfinite(self._initial[slot]):
            raise InputError(f"{value!r:.80} is {self._initial[slot]}, and must be finite")
        return slot

    def fixed(self, value: float | str) -> float:
        """A number that may not change during a run."""
        if isinstance(value, float):
            return value
        slot = self.slot(value)
        if self._varies[slot]:
            raise InputError(f"{value!r:.80} follows a ramp, and this number cannot change in time")
        return self._initial[slot]

    def varies(self, slots: Array) -> Array:
        """Whether each follows a ramp."""
        return np.asarray(self._varies)[slots]

    def evaluate(self, expression: str) -> float:
        """Its value at time 0. Unlike `slot`, this leaves the program as it is."""
        scratch = Program(self.parameters)
        return scratch._initial[scratch.slot(expression)]

    def named(self, name: str) -> int:
        if name not in self.parameters:
            if name in CONSTANTS:
                return self._new(CONSTANTS[name])
            known = [*self.parameters, *CONSTANTS]
            raise InputError(f"the parameter {name!r} is unknown; {suggestion(name, known)}")
        if name not in self._named:
            self._named[name] = None
            self._named[name] = self.slot(self.parameters[name])
        if (slot := self._named[name]) is None:
            raise InputError(f"{name} is defined in terms of itself")
        return slot

    def combined(self, operation: int, left: int, right: int) -> int:
        """A new slot, with the result of an operation on two others."""
        with np.errstate(all="ignore"):
            value = float(_apply(operation, self._initial[left], self._initial[right])) + 0.0
        result = self._new(value, self._varies[left] or self._varies[right])
        if self._varies[result]:
            self.instructions.append((operation, result, left, right))
        return result

    def _call(self, operation: int, name: str, operands: list[int]) -> int:
        if operation < EXP and len(operands) > 1:
            return reduce(partial(self.combined, operation), operands)
        if operation < EXP or len(operands) != 1:
            takes = "two numbers or more" if operation < EXP else "one number"
            raise InputError(f"{name} takes {takes}; got {len(operands)}")
        return self.combined(operation, operands[0], operands[0])

    def _of_node(self, node: ast.expr, names: list[str]) -> int:
        def of(node: ast.expr) -> int:
            return self._of_node(node, names)

        match node:
            case ast.Constant(value=int(number) | float(number)):
                return self._new(float(number))
            case ast.Name(id=numbered):
                self.used.add(name := names[int(numbered[1:])])
                return self.named(name)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                operation = ADD if isinstance(sign, ast.UAdd) else SUBTRACT
                return self.combined(operation, self._new(0.0), of(operand))
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return self.combined(_OPERATORS[type(operator)], of(left), of(right))
            case ast.Call(func=ast.Name(id=numbered), args=arguments, keywords=[]):
                operation = FUNCTIONS.get(name := names[int(numbered[1:])], -1)
                if operation >= 0:
                    return self._call(operation, name, [of(each) for each in arguments])
                raise InputError(f"the function {name!r} is unknown; {suggestion(name, FUNCTIONS)}")
        raise SyntaxError

    @property
    def knots(self) -> Array:
        """Time 0, and the times at which some ramp bends."""
        return np.unique(np.concatenate([[0.0], *(times for _, times, _ in self.ramps)]))

    def at(self, time: float) -> Array:
        """The value in every slot."""
        numbers = np.array(self._initial)
        for slot, times, values in self.ramps:
            numbers[slot] = np.interp(time, times, values)
        with np.errstate(all="ignore"):
            for operation, result, left, right in self.instructions:
                numbers[result] = _apply(operation, numbers[left], numbers[right])
        return numbers

    def between(self, start: float, end: float) -> Array:
        """(low, high) for every slot, over a stretch of time in which no ramp bends."""
        bounds = np.repeat(np.array(self._initial)[:, None], 2, axis=1)
        for slot, times, values in self.ramps:
            bounds[slot] = np.sort(np.interp([start, end], times, values))
        with np.errstate(all="ignore"):
            for operation, result, left, right in self.instructions:
                bounds[result] = _enclose(operation, bounds[left], bounds[right])
        return bounds
