"""A user's own functions of the state. Only their first values tell their shapes."""

import hashlib
import re
import threading
import unicodedata
from collections import deque
from collections.abc import Callable, Mapping
from types import CodeType
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator
from pydantic.json_schema import SkipJsonSchema

from mlkmc import limits
from mlkmc.checks import FrozenDict, InputError, as_array, located
from mlkmc.lattice.arrays import Array
from mlkmc.running.experiment import COUNTERS, HISTORY, SUFFIXES, Experiment, Row, Variable

Observable = Callable[[Array], Any]
_WITNESSES = 4  # states, on which a resumed run tries the functions again
_NAME = re.compile(r"[^\W\d_]([^/]{0,48}[^\s/])?")  # NetCDF's rules, with room for a suffix
# The statistics and the figures go by these names, in any result that has them.
_RESERVED = {"censored", "exit_time", "occurrences", "turnover", "frequency", "temperature", "msd"}
_RESERVED |= {"correlation_factor", "species", "kind", "process", "gas", "step", "parameter"}
_RESERVED |= {"other", "site", "system", "title", "value", "interface", "node", "density", "reach"}


def _as_functions(value: Any) -> Any:
    if not isinstance(value := {} if value is None else value, Mapping):
        raise InputError(f"must be a dict of names and Python functions; got {value!r:.80}")
    for name, function in value.items():
        if not (isinstance(name, str) and name.isprintable() and _NAME.fullmatch(name)):
            raise InputError(f"{name!r:.80} must start with a letter, have no /, and be short")
        if not unicodedata.is_normalized("NFC", name):
            raise InputError(
                f"{name!a} would be stored as {unicodedata.normalize('NFC', name)!a}; write it so"
            )
        if not callable(function):
            raise InputError(f"must be a Python function of the state; got {function!r:.80}", name)
    return FrozenDict(value)


Observables = SkipJsonSchema[Annotated[dict[str, Observable], PlainValidator(_as_functions)]]


def _instructions(code: CodeType) -> list[object]:
    constants = (each for each in code.co_consts if not isinstance(each, frozenset))
    return [
        code.co_code,
        code.co_names,
        *(_instructions(c) if isinstance(c, CodeType) else c for c in constants),
    ]


def _digest(function: Observable) -> str:
    """It changes with the function's own code, and not with what that calls or reads."""
    code = getattr(function, "__code__", None)
    return hashlib.sha256(repr(code and _instructions(code)).encode()).hexdigest()


class OwnObservables:
    """Make it last in `declare`, when the experiment's own names are known."""

    def __init__(self, experiment: Experiment[Any], functions: Mapping[str, Observable]) -> None:
        self.experiment, self.functions = experiment, functions
        self.shapes: dict[str, tuple[int, ...]] = {}
        self._seen: deque[tuple[Array, Array]] = deque(maxlen=_WITNESSES)
        self._lock = threading.Lock()  # a user's function need not be safe on threads
        taken = experiment.names_in_use() | _RESERVED
        taken |= {*type(experiment.model).model_fields, *type(experiment.options).model_fields}
        owners = {*experiment.variables, *COUNTERS, *HISTORY, *functions}
        taken |= {name + end for name in owners for end in (*SUFFIXES[1:], "_error")}
        taken |= {*COUNTERS, *HISTORY, *(f"solved_{name}" for name in functions)}
        for name in functions:
            if name in taken or re.search(r"_dim_\d+$|^by_site_\d+$", name):
                problem = f"the result uses that name itself; try 'my_{name}'"
                raise InputError(problem, f"observables.{name}")
            experiment.variables[name] = Variable(("time",), name, dtype=object)
        experiment.attrs["observables"] = list(functions) or None

    def _values(self, state: Array) -> list[float | Array]:
        # Each gets a copy, in integers so wide that sums of products do not wrap round.
        sites = state.reshape(self.experiment.model.state_shape)
        return [
            self._checked(name, f(sites.astype(np.int64))) for name, f in self.functions.items()
        ]

    def measure(self, row: Row, outputs: slice, states: Array) -> None:
        for output, state in enumerate(states, outputs.start):
            with self._lock:
                values = self._values(state)
                self._seen.append((state.copy(), np.hstack([np.ravel(each) for each in values])))
            for name, value in zip(self.functions, values, strict=True):
                row[name][output] = value

    def witness(self) -> dict[str, Array]:
        """The functions' code, and their values on the last few states."""
        with self._lock:
            states, values = (np.array([each[i] for each in self._seen]) for i in (0, 1))
        return {
            "code": np.array([*map(_digest, self.functions.values())], str),
            "states": states,
            "values": values,
        }

    def check_witness(self, saved: Mapping[str, Array]) -> None:
        if not (saved and self.functions):
            return
        is_same = saved["code"].tolist() == [*map(_digest, self.functions.values())]
        for state, values in zip(saved["states"], saved["values"], strict=True):
            now = np.hstack([np.ravel(each) for each in self._values(state)])
            is_same &= np.array_equal(now, values, equal_nan=True)
            self._seen.append((state, values))
        if not is_same:
            raise InputError(
                "this checkpoint was made with other observables; delete it to start afresh"
            )

    def _checked(self, name: str, value: Any) -> float | Array:
        with located(f"observables.{name}"):
            values = as_array(value)
            if values.dtype.kind not in "biuf":
                raise InputError(
                    f"must return a real number or an array of them; got {value!r:.80}"
                )
            if name not in self.shapes:
                size = 16 * values.size * len(self.experiment.coords["time"].values)
                size *= self.experiment.options.samples
                limits.require_memory(size, "its values", "return fewer, or less often", "")
            if self.shapes.setdefault(name, values.shape) != values.shape:
                raise InputError(f"returned the shape {self.shapes[name]}, and then {values.shape}")
        return values.astype(float) if values.ndim else float(values)

    def assemble(self, values: dict[str, Array]) -> None:
        for name in self.functions:
            shape, found = self.shapes.get(name, ()), values[name]
            if shape:  # a time that was not reached has a single NaN
                for place in np.ndindex(found.shape):
                    found[place] = np.broadcast_to(found[place], shape)
            values[name] = np.array(found.tolist(), float)
            dims = (f"{name}_dim_{axis}" for axis in range(len(shape)))
            self.experiment.variables[name] = Variable(("time", *dims), name)
