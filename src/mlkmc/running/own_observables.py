"""A user's own functions of the state. Only their first values tell their shapes."""

import re
import threading
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator
from pydantic.json_schema import SkipJsonSchema

from mlkmc import limits
from mlkmc.checks import FrozenDict, InputError, as_array, located
from mlkmc.lattice.stencil import Array
from mlkmc.models.lattice_gas.model import Model
from mlkmc.running.experiment import COUNTERS, HISTORY, SUFFIXES, Experiment, Row, Variable

Observable = Callable[[Array], Any]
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
        if not callable(function):
            raise InputError(f"must be a Python function of the state; got {function!r:.80}", name)
    return FrozenDict(value)


Observables = SkipJsonSchema[Annotated[dict[str, Observable], PlainValidator(_as_functions)]]


class OwnObservables:
    """Make it last in `declare`, when the experiment's own names are known."""

    def __init__(self, experiment: Experiment[Any], functions: Mapping[str, Observable]) -> None:
        self.experiment, self.functions = experiment, functions
        self.shapes: dict[str, tuple[int, ...]] = {}
        self._lock = threading.Lock()  # a user's function need not be safe on threads
        taken = experiment.names_in_use() | _RESERVED
        taken |= {*Model.model_fields, *type(experiment.options).model_fields}
        owners = {*experiment.variables, *COUNTERS, *HISTORY, *functions}
        taken |= {name + end for name in owners for end in (*SUFFIXES[1:], "_error")}
        taken |= {*COUNTERS, *HISTORY, *(f"solved_{name}" for name in functions)}
        for name in functions:
            if name in taken or re.search(r"_dim_\d+$|^by_site_\d+$", name):
                problem = f"the result uses that name itself; try 'my_{name}'"
                raise InputError(problem, f"observables.{name}")
            experiment.variables[name] = Variable(("time",), name, dtype=object)
        experiment.attrs["observables"] = list(functions) or None

    def measure(self, row: Row, outputs: slice, states: Array) -> None:
        for output, state in enumerate(states, outputs.start):
            for name, function in self.functions.items():
                # A copy of its own, in integers so wide that sums of products do not wrap round.
                sites = state.reshape(self.experiment.state_shape).astype(np.int64)
                with self._lock:
                    row[name][output] = self._checked(name, function(sites))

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
        for name, shape in self.shapes.items():
            values[name] = np.array(values[name].tolist(), float)
            dims = (f"{name}_dim_{axis}" for axis in range(len(shape)))
            self.experiment.variables[name] = Variable(("time", *dims), name)
