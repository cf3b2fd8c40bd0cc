"""A study: one experiment's call, written as YAML, on a grid of values."""

import itertools
import json
import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter

from mlkmc import limits
from mlkmc.checks import (
    Checked,
    InputError,
    Number,
    ResultWarning,
    as_flag,
    as_list,
    as_number,
    choose,
    located,
    plain_keys,
    plain_name,
    suggestion,
)
from mlkmc.experiments import EXPERIMENTS
from mlkmc.files import SIMULATION, source_digest
from mlkmc.models.fields import Names
from mlkmc.models.fingerprint import fingerprint
from mlkmc.models.lattice_gas.potentials import Potential
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.start import names_in
from mlkmc.models.system.system import System
from mlkmc.running.experiment import Experiment
from mlkmc.running.options import Options, Span
from mlkmc.samplers.lattice_gas.plan import TWO_LEVEL
from mlkmc.studies.inputs import Inputs, selected
from mlkmc.studies.keys import Key, assigned, dotted_keys, names_with_points
from mlkmc.studies.layout import Layout
from mlkmc.studies.models import MODEL_KEYS, SYSTEM_KEYS, read_model
from mlkmc.theory.free_energy import steps_along, with_products

STUDY_KEYS = ("experiment", "model", "sweep", "title", "timing", "marks", "labels", "route")
_LONGEST_NAME = 60  # letters of four bytes fit NetCDF's limit
_LONGEST_DIMENSION = 255  # bytes
_MARKS = TypeAdapter(dict[str, dict[str, Number]])
_ROUTE = TypeAdapter(Annotated[Names, Field(min_length=1, max_length=60)])
_LABELS = TypeAdapter(dict[str, str])

Settings = dict[Key, Any]


@dataclass(frozen=True, eq=False)
class Point:
    """One call of the experiment."""

    index: tuple[int, ...]
    model: LatticeModel
    options: Options
    timing: bool
    bytes_per_sample: int

    @cached_property
    def seconds(self) -> float:
        """A rough guess at the cost of a sample."""
        return self.options.seconds_within_budget(self.model)

    @cached_property
    def key(self) -> str:
        """A name for everything that sample i of this point depends on."""
        options = self.options.model_copy(update={"samples": 1})
        code = source_digest(*SIMULATION)
        return fingerprint([options.name, self.model, options, self.timing, code])[:24]


@dataclass(frozen=True, eq=False)
class Study:
    title: str
    seed: int
    axes: dict[str, list[Any]]  # the labels along each swept dimension
    points: list[Point]
    partial: frozenset[str]  # the variables that some points lack
    drawing: dict[str, Any]  # the keys marks, labels and route
    files: frozenset[Path] = frozenset()  # those that were read for it, or for a study before it

    @property
    def key(self) -> str:
        """A name for everything that the joined dataset depends on."""
        samples = self.points[0].options.samples
        points = [point.key for point in self.points]
        return fingerprint([self.title, list(self.axes.items()), samples, points, self.drawing])


def as_route(given: Any) -> tuple[str, ...]:
    with located("route"):
        return _ROUTE.validate_python(given)


def _read_drawing(keys: dict[str, Any], known: list[str], model: LatticeModel) -> dict[str, Any]:
    if route := as_route(keys["route"]) if keys.get("route") is not None else ():
        if not isinstance(model, System):
            raise InputError("is for a system", "route")
        with located("route"), warnings.catch_warnings(action="ignore", category=ResultWarning):
            steps_along(with_products(model)[0], route)  # so that no run ends with no figure
    with located("marks"):
        marks = _MARKS.validate_python(keys.get("marks") or {})
    with located("labels"):
        labels = _LABELS.validate_python(keys.get("labels") or {})
    labels = {Key(name): text for name, text in labels.items()}
    marks = {label: {Key(name): v for name, v in at.items()} for label, at in marks.items()}
    used = {"labels": list(labels)} | {f"marks.{label}": list(at) for label, at in marks.items()}
    for key, names in used.items():
        for name in names:
            if name not in known:
                raise InputError(
                    f"nothing is drawn against {name!r}; {suggestion(name, known)}", key
                )
    return {
        key: value
        for key, value in (("marks", marks), ("labels", labels), ("route", route))
        if value
    }


def read_study(given: object, title: str, inputs: Inputs) -> Study:
    """Check a study, and expand its grid."""
    keys = plain_keys(given)
    if "experiment" not in keys:
        plain_keys(
            keys,
            {
                *STUDY_KEYS,
                *(k for kind in EXPERIMENTS.values() for k in kind.keywords.model_fields),
            },
        )
        raise InputError(
            f"this key is required; choose from {', '.join(EXPERIMENTS)}", "experiment"
        )
    with located("experiment"):
        kind = EXPERIMENTS[choose(keys["experiment"], EXPERIMENTS)].keywords
    keys = plain_keys(keys, (*STUDY_KEYS, *kind.model_fields))
    timing = as_flag(keys.get("timing", False))
    if not isinstance(timing, bool):
        raise InputError(f"must be true or false; got {timing!r:.80}", "timing")
    if "model" not in keys:
        raise InputError("this key is required", "model")
    with located("model"):
        keys = inputs.with_model(keys)
    own = dict(keys["model"]) if isinstance(keys["model"], dict | System) else {}
    parameters = own.get("parameters")
    with located("sweep"):
        named = parameters if isinstance(parameters, dict) else ()
        sweep = _read_sweep(keys.get("sweep") or {}, kind, named, names_with_points(keys["model"]))

    base = {key: value for key, value in keys.items() if key not in STUDY_KEYS[2:]}
    points: list[Point] = []
    layout = Layout(sweep)
    axes: dict[str, list[Any]] = {str(dim): [None] * len(values) for dim, values in sweep.items()}
    for index in itertools.product(*(range(len(values)) for values in sweep.values())):
        chosen = [values[i] for values, i in zip(sweep.values(), index, strict=True)]
        settings = {key: value for _, each in chosen for key, value in each.items()}
        place = {
            dim: each[dim] if label is None else label
            for dim, (label, each) in zip(sweep, chosen, strict=True)
        }
        experiment = _read_call(_with_settings(base, settings), kind, inputs, place)
        layout.add(experiment)
        model, options = experiment.model, experiment.options
        values = {key: _value_at(key, model, options, given) for key, given in settings.items()}
        for dim, i, (label, _) in zip(sweep, index, chosen, strict=True):
            axes[dim][i] = _label(values[dim], settings[dim]) if label is None else label
        seed = options.seed
        points.append(
            Point(index, model, _for_point(options, values), timing, experiment.bytes_per_sample)
        )
    _check_grid(axes, points)
    known = [*axes, *experiment.variables, *experiment.coords, *experiment.constants]
    drawing = _read_drawing(keys, known, points[0].model)
    title = str(keys.get("title") or title or kind.name)
    return Study(title, seed, axes, points, layout.partial, drawing, frozenset(inputs.found))


def _is_parameter(key: str, kind: type[Options]) -> bool:
    return key.split(".")[0] in ("model", *kind.model_fields)


def _check_swept(key: str, kind: type[Options], parameters: Collection[str]) -> None:
    if meant := [name for name in parameters if plain_name(name) == key not in kind.model_fields]:
        raise InputError(f"unknown key; did you mean 'model.parameters.{meant[0]}'?", key)
    if key.split(".")[0] in (*MODEL_KEYS, *SYSTEM_KEYS) and not _is_parameter(key, kind):
        raise InputError(f"unknown key; did you mean 'model.{key}'?", key)
    if not _is_parameter(key, kind):
        known = [*kind.model_fields, *(f"model.{name}" for name in MODEL_KEYS)]
        if parameters:
            known = [*kind.model_fields, *(f"model.parameters.{name}" for name in parameters)]
        raise InputError(f"unknown key; {suggestion(key, known)}", key)
    if key.split(".")[0] in ("samples", *kind.shaping):
        has_unit = key == "times" and "time_unit" in kind.model_fields
        cure = "set time_unit: auto, or sweep that" if has_unit else "use two studies"
        raise InputError(f"cannot be swept, because it shapes the result; {cure}", key)


def _read_sweep(
    given: object, kind: type[Options], parameters: Collection[str], names: Collection[str]
) -> dict[Key, list[tuple[str | None, Settings]]]:
    """For each dimension, its settings. A named case has a label, and may set several keys."""
    sweep: dict[Key, list[tuple[str | None, Settings]]] = {}
    for dim, values in dotted_keys(given, names).items():
        cases = isinstance(values, dict) and all(
            isinstance(v, dict | None) for v in values.values()
        )
        if cases and (dim in kind.free_as_cases or not _is_parameter(dim, kind)):
            if dim in MODEL_KEYS or not dim.isidentifier() or len(dim) > _LONGEST_NAME:
                raise InputError("is not free as the name of a dimension; try 'case'", dim)
            with located(dim):
                sweep[dim] = [
                    (str(name), dotted_keys(case or {}, names)) for name, case in values.items()
                ]
        else:
            if "/" in dim or len(dim.encode()) > _LONGEST_DIMENSION:
                problem = "cannot name a dimension, with a / or at such length; use named cases"
                raise InputError(problem, dim)
            if isinstance(values, dict) and "kind" not in values:
                with located(dim):
                    values = Span.model_validate(values).values()
            is_many = isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) > 0
            values = as_list(values) if is_many else [values]
            sweep[dim] = [(None, {dim: value}) for value in values]
        if not sweep[dim]:
            raise InputError("has no values", dim)
    set_by: dict[str, str] = {}
    for dim, entries in sweep.items():
        for key in {key for _, settings in entries for key in settings}:
            _check_swept(key, kind, parameters)
            if set_by.setdefault(key, dim) != dim:
                raise InputError(f"is set by both {set_by[key]} and {dim}", key)
    if (size := math.prod(map(len, sweep.values()))) > limits.GRID_POINTS:
        raise InputError(f"has {size:,} grid points, and the limit is {limits.GRID_POINTS:,}")
    return sweep


def _with_settings(base: dict[str, Any], settings: Settings) -> dict[str, Any]:
    # A whole potential goes in before any one of its parameters.
    for key in sorted(settings, key=lambda key: len(key.path)):
        with located(f"sweep.{key}"):
            base = assigned(base, key.path, settings[key])
    return base


def _read_call(
    keys: dict[str, Any], kind: type[Options], inputs: Inputs, place: Mapping[Key, Any]
) -> Experiment[Any]:
    with located("model"):
        model = read_model(keys["model"], inputs)
    keys = {key: value for key, value in keys.items() if key not in STUDY_KEYS}
    with located("initial"):
        start = keys["initial"] = inputs.lattice_values(
            keys.get("initial"), model.state_shape, "state"
        )
        if hasattr(start, "data_vars"):  # each grid point goes on from its own
            shared = {dim: label for dim, label in place.items() if dim in start.dims}
            keys["initial"] = selected(start, shared, "the result")
    with located():
        options = kind.model_validate(keys)
    experiment = EXPERIMENTS[kind.name](model, options)
    experiment.require_memory(samples=1)
    return experiment


def _value_at(key: Key, model: LatticeModel, options: Options, given: Any) -> Any:
    """The checked value of a key, so that its spelling does not matter."""
    first, *path = key.path
    value: Any = model if first == "model" else getattr(options, first)
    for name in path:
        if isinstance(value, System) and name == "parameters" and len(path) > 1:
            with located(f"sweep.{key}"):
                value.require_used(path[1], names_in(options.initial))
        if isinstance(value, dict | tuple):
            value = value[int(name)] if isinstance(value, tuple) else value[name]
            continue
        if not isinstance(value, Checked) or first == "initial":
            return as_number(given) if isinstance(given, float) else given  # such as initial.sample
        value = getattr(value, "of", value) if name not in type(value).model_fields else value
        if not hasattr(value, name):
            return given
        value = getattr(value, name)
    return value


def _label(value: Any, given: Any) -> Any:
    if isinstance(value, tuple) and len(value) == 1 and not isinstance(value[0], Checked | bool):
        return value[0]
    if isinstance(value, Potential):
        parameters = value.model_dump(exclude_none=True)
        kind = parameters.pop("kind")
        texts = (f"{v:g}" if isinstance(v, float) else json.dumps(v) for v in parameters.values())
        return f"{kind}({', '.join(texts)})"
    if isinstance(value, np.ndarray | Checked | dict) or (
        isinstance(value, tuple) and not all(isinstance(v, int | float | str) for v in value)
    ):
        if isinstance(given, str):
            return given
        try:
            return json.dumps(given, ensure_ascii=False)
        except TypeError:
            raise InputError(f"has no label for {given!r:.40}; use named cases", "sweep") from None
    return plain_name(value) if value is None or isinstance(value, bool) else value


def _for_point(options: Options, swept: Settings) -> Options:
    """The options with the point's own seed, and without those that its method ignores."""
    changes: dict[str, Any] = {}
    if set(swept) - {"seed"}:
        changes["seed"] = int(fingerprint([options.seed, swept])[:15], 16)
    if options.method not in TWO_LEVEL:
        changes |= dict.fromkeys(
            {"q", "tolerance", "coarse", "fine"} & set(type(options).model_fields)
        )
    return options.model_copy(update=changes)


def _check_grid(axes: dict[str, list[Any]], points: list[Point]) -> None:
    for dim, labels in axes.items():
        if not all(isinstance(label, int | float) for label in labels):
            labels[:] = [json.dumps(v) if isinstance(v, tuple) else str(v) for v in labels]
        if len(set(labels)) < len(labels):
            raise InputError("lists the same value twice", f"sweep.{dim}")
    if len({point.options.samples for point in points}) > 1:
        raise InputError("gives the grid points different numbers of samples", "initial")
    size = sum(point.options.samples * point.bytes_per_sample for point in points)
    if size > limits.RESULT_BYTES:
        raise InputError(
            f"the result would take {size / 1e9:.3g} GB, and the limit is "
            f"{limits.RESULT_BYTES / 1e9:g} GB; ask for fewer samples, output times or snapshots",
            "samples",
        )
