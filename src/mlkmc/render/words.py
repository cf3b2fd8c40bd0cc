"""What stands on the axes of a standard figure."""

import json
import re
import textwrap
from typing import Any

import xarray as xr

from mlkmc.analysis.grid import first_value, is_system, parameter
from mlkmc.render.marks import label_of, short_name
from mlkmc.render.style import literal

_ALWAYS = {unit: unit for unit in ("K", "bar", "S", "S/m", "lattice spacings", "unit cells")}
_ALWAYS |= {"1/lattice spacings": "1/spacing", "k": "k", "sites": "sites", "time_unit": "time_unit"}
_OF_THE_MODEL = ("time", "1/time", "energy", "length", "1/length", "length^2", "length^2/time")
_KEYS = {
    "model.h": ("field h", "energy"),
    "model.temperature": ("temperature", "K"),
    "q": ("cell side q", ""),
}
_LINE = 40  # letters
_GLUE = "\N{NO-BREAK SPACE}"


def _unit(statistics: xr.Dataset, unit: str) -> str:
    """A temperature in kelvin fixes the units, and so does a Model's d0 or beta of 1."""
    known = _ALWAYS | dict.fromkeys(_OF_THE_MODEL, "model's units")
    if not is_system(statistics):
        known |= {"time": "1/d₀", "1/time": "d₀"} if parameter(statistics, "d0") == 1 else {}
        known |= {"energy": "kT"} if parameter(statistics, "beta") == 1 else {}
    elif "temperature" in (keys := json.loads(first_value(statistics, "system"))):
        known |= {"time": "s", "1/time": "1/s", "energy": "eV", "1/energy": "1/eV"}
        length = "Å" if "permittivity" in keys else "length"
        known |= {"length^2": f"{length}²", "length^2/time": f"{length}²/s"}
        known |= {"length": "Å"} if "permittivity" in keys else {}
    return known.get(unit, "")


def users_label(statistics: xr.Dataset, name: str) -> str:
    return literal(json.loads(statistics.attrs.get("labels", "{}")).get(name, ""))


def key_label(statistics: xr.Dataset, dim: str) -> str:
    words, unit = _KEYS.get(dim, (short_name(dim), ""))
    if gas := re.fullmatch(r"model\.gases\.(.*)\.pressure", dim):
        words, unit = f"pressure of {gas[1]}", "bar" * (statistics[dim].dtype.kind in "iuf")
    unit = _unit(statistics, unit)
    return users_label(statistics, dim) or literal(words) + f" ({unit})" * bool(unit)


def point_label(statistics: xr.Dataset, labels: dict[str, Any]) -> str:
    """A grid point in words, with the user's own for its keys."""
    own = json.loads(statistics.attrs.get("labels", "{}"))
    return label_of({own.get(dim, dim): value for dim, value in labels.items()})


def with_unit(statistics: xr.Dataset, words: str, unit: str) -> str:
    unit = _unit(statistics, unit).replace(" ", _GLUE)
    return words + f" ({unit})" * bool(unit)


def quantity(statistics: xr.Dataset, name: str) -> str:
    """A variable in words, with its unit."""
    attrs = statistics[name].attrs
    words = literal(attrs.get("long_name", name))
    text = users_label(statistics, name) or with_unit(statistics, words, attrs.get("units", ""))
    text = literal(attrs.get("heading", "")) + text
    return textwrap.fill(text, _LINE, break_long_words=False, break_on_hyphens=False)


def with_heading(statistics: xr.Dataset, name: str, words: list[str]) -> xr.Dataset:
    """The same data, with these words before the variable's name on an axis."""
    heading = ", ".join(words) + ": " * bool(words)
    return statistics.assign({name: statistics[name].assign_attrs(heading=heading)})
