"""A user's own functions of the state. Only their first values tell their shapes."""

import hashlib
import math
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
_ROWS = 1024  # of an average over time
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

    def __init__(
        self,
        experiment: Experiment[Any],
        functions: Mapping[str, Observable],
        dims: tuple[str, ...],
    ) -> None:
        self.experiment, self.functions, self.dims = experiment, functions, dims
        self.shapes: dict[str, tuple[int, ...]] = {}
        self._seen: deque[tuple[Array, Array]] = deque(maxlen=_WITNESSES)
        self._lock = threading.Lock()  # a user's function need not be safe on threads
        taken = self._taken() if functions else set()
        for name in functions:
            if name in taken or re.search(r"_dim_\d+$|^by_site_\d+$", name):
                problem = f"the result uses that name itself; try 'my_{name}'"
                raise InputError(problem, f"observables.{name}")
            experiment.variables[name] = Variable(dims, name, dtype=object)
        experiment.attrs["observables"] = list(functions) or None

    def _taken(self) -> set[str]:
        experiment, options = self.experiment, self.experiment.options
        unused = {key for key in options.free_as_cases if not getattr(options, key, None)}
        taken = experiment.names_in_use() | _RESERVED | experiment.model.attributes().keys()
        taken |= type(options).model_fields.keys() - unused
        owners = {*experiment.variables, *COUNTERS, *HISTORY, *self.functions}
        ends = (*SUFFIXES[1:], "_error", *("_bias", "_correction") * (not self.dims))
        taken |= {name + end for name in owners for end in ends}
        return taken | {*COUNTERS, *HISTORY, *(f"solved_{name}" for name in self.functions)}

    def _values(self, state: Array) -> list[float | Array]:
        # Each gets a copy, in integers so wide that sums of products do not wrap round.
        sites = state.reshape(self.experiment.model.state_shape)
        return [
            self._checked(name, f(sites.astype(np.int64))) for name, f in self.functions.items()
        ]

    def columns(self, states: Array) -> Array:
        """For each state, all values end to end."""
        rows = []
        for state in states:
            with self._lock:
                rows.append(np.hstack([np.ravel(each) for each in self._values(state)]))
                self._seen.append((state.copy(), rows[-1]))
        return np.array(rows)

    @property
    def width(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    @property
    def variables(self) -> dict[str, Variable]:
        """Of one state. Until a function has been called, it is taken to give one number."""
        axes = {name: range(len(self.shapes.get(name, ()))) for name in self.functions}
        return {name: Variable(tuple(f"{name}_dim_{n}" for n in axes[name]), name) for name in axes}

    def values(self, means: Array) -> dict[str, Array]:
        parts = np.split(means, np.cumsum([*map(math.prod, self.shapes.values())])[:-1], axis=1)
        named = zip(self.shapes.items(), parts, strict=True)
        return {name: part.reshape(len(means), *shape) for (name, shape), part in named}

    def measure(self, row: Row, outputs: slice, states: Array) -> None:
        for name, values in self.values(self.columns(states)).items():
            for output, value in enumerate(values, outputs.start):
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
                times = self.experiment.coords.get("time")
                size = 16 * values.size * (len(times.values) if times else _ROWS)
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
            self.experiment.variables[name] = Variable(("time", *self.variables[name].dims), name)
