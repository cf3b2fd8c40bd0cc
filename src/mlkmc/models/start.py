"""Starting states, as users give them."""

import json
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from mlkmc.checks import Checked, FrozenDict, InputError, as_array, as_number, located
from mlkmc.lattice.arrays import (
    SITE_AXES,
    Array,
    frozen_copy,
    labelled,
    lattice_values,
    number_or_array,
)
from mlkmc.models.fields import MOST_SPECIES, ByName, as_name
from mlkmc.models.fingerprint import fingerprint

DIRECTIONS = ("up", "down")
LINKS = {  # what a state adds for species on several sites
    "part": ("part of its particle on each site, or 0", np.int8),
    "partner": ("number of the site with the next part, or -1", np.int32),
}


class GivenState(Checked):
    """A state site by site, and its place in an earlier result if it comes from one."""

    sites: np.ndarray[Any, Any]
    generation: int = 0  # how many runs in a row led to it
    place: str = ""  # its labels in that result
    species: tuple[str, ...] = ()  # their names there, by number
    links: np.ndarray[Any, Any] | None = None  # each site's part, and each site's partner


class Ensemble(Checked):
    """The last state of each sample of an earlier result."""

    sites: np.ndarray[Any, Any]  # by sample
    generation: int
    places: tuple[str, ...]
    species: tuple[str, ...]
    links: np.ndarray[Any, Any] | None = None  # by sample

    def __len__(self) -> int:
        return len(self.places)

    def state(self, sample: int) -> GivenState:
        """A pilot has more runs than there are states, or other numbers, and goes round them."""
        index = sample % len(self)
        origin: dict[str, Any] = {"generation": self.generation, "species": self.species}
        origin["links"] = None if self.links is None else self.links[index]
        return GivenState(sites=self.sites[index], place=self.places[index], **origin)


def as_share(value: Any) -> float:
    share = as_number(value)
    if not isinstance(share, int | float) or not 0 <= share <= 1:
        raise InputError(f"a coverage lies between 0 and 1; got {value!r:.80}")
    return float(share)


def _as_share_or_expression(value: Any) -> float | str:
    with suppress(InputError):
        return as_share(value)
    is_expression = isinstance(value, str) and re.search(r"[^\d\s.,eE]|\d\s*-", value.lstrip(" +-"))
    return value.strip() if is_expression else as_share(value)


def _as_nested(value: Any) -> Any:
    return tuple(map(_as_nested, value)) if isinstance(value, list) else value


def _as_shares(value: Any) -> Any:
    if isinstance(value, list | tuple) or np.ndim(value):
        if (sites := as_array(value)).size and sites.dtype.kind not in "iu":
            raise InputError(f"must be a coverage, or list its particles' sites; got {value!r:.80}")
        return _as_nested(sites.tolist())
    if isinstance(value, dict):
        return FrozenDict({as_name(kind): _as_share_or_expression(v) for kind, v in value.items()})
    return _as_share_or_expression(value)


class Coverages(Checked):
    """By species: its share of all sites, or of each kind of site, or its particles' sites."""

    shares: ByName[Annotated[Any, PlainValidator(_as_shares)]]


def names_in(start: object) -> list[str]:
    """The words of a start's expressions."""
    shares = start.shares.values() if isinstance(start, Coverages) else ()
    each = (v for share in shares for v in (share.values() if isinstance(share, dict) else [share]))
    return re.findall(r"\w+", " ".join(value for value in each if isinstance(value, str)))


Start = float | GivenState | Coverages


def is_of_another_time(state: Any, result: Any) -> bool:
    """Whether a result keeps its last state alone, and was selected at other times."""
    if "time" not in state.attrs or "time" not in result.coords:
        return False
    return state.attrs["time"] not in np.ravel(result.time)


def require_its_time(state: Any, result: Any) -> None:
    if is_of_another_time(state, result):
        raise InputError(
            f"the result has a state only at time {state.attrs['time']:g}, which the selection "
            "leaves out; run it with snapshots=True"
        )


def as_starts(value: Any) -> Start | Ensemble:
    """One start for all samples, or from an earlier result one for each."""
    if isinstance(value, Ensemble):
        return value
    if not hasattr(value, "data_vars"):
        return as_start(value)
    if "state" not in value:
        raise InputError(
            "is a result with no state to go on from; run trajectories or steady_state with "
            "snapshots='last'"
        )
    states = value.state
    require_its_time(states, value)
    if "time" in states.dims:
        states = states.isel(time=int(states.time.argmax("time")))
    if states.sizes.get("sample", 1) == 1:
        return as_start(states)
    first = as_start(states.isel(sample=0))  # which refuses any further axis
    assert isinstance(first, GivenState)
    axes = [axis for axis in SITE_AXES if axis in states.dims]
    states = states.squeeze([dim for dim in states.dims if dim not in ("sample", *axes)])
    states = states.sortby(axes).transpose("sample", *axes)
    sites, links = np.asarray(number_or_array(states)), _links_of(states, number_or_array)
    require_species(sites, MOST_SPECIES, "0, 1 or another species' number")
    labels = _labels_of(states)
    return Ensemble(
        sites=frozen_copy(sites, np.int8),
        generation=first.generation,
        places=tuple(" ".join(sorted([*labels, f"sample={n}"])) for n in states.sample.values),
        species=first.species,
        links=None if links is None else links.swapaxes(0, 1),
    )


def each_start(start: Start | Ensemble) -> Iterable[Start]:
    return map(start.state, range(len(start))) if isinstance(start, Ensemble) else [start]


def as_start(value: Any) -> Start:
    """A coverage between 0 and 1, coverages by species, or an array of species numbers."""
    if isinstance(value, GivenState | Coverages):
        return value
    if isinstance(value, dict):
        try:
            with located():
                return Coverages(shares=value)
        except InputError as error:
            raise InputError(error.problem, error.key.removeprefix("shares.")) from None
    if isinstance(value, str | os.PathLike) and str(value).lower().endswith(".nc"):
        raise InputError("is a file; give the result itself, from xarray.load_dataset")
    if isinstance(value, str) and value.strip()[:1].isalpha():
        raise InputError(
            f"must be a coverage; to fill a system with one species, write {{{value:.40}: 1}}"
        )
    start = lattice_values(0.0 if value is None else value)
    if isinstance(start, float):
        return as_share(start)
    require_species(start, MOST_SPECIES, "0, 1 or another species' number")
    array = labelled(value)
    links = None if array is None else _links_of(array, lattice_values)
    return GivenState(sites=frozen_copy(start, np.int8), links=links, **_origin(array))


def _links_of(state: Any, read: Callable[[Any], Any]) -> Array | None:
    """A result's states carry these as coordinates, which a selection keeps with them."""
    for prefix in ("", "path_", "initial_"):
        if {prefix + name for name in LINKS} <= set(state.coords):
            return frozen_copy(np.array([read(state[prefix + name]) for name in LINKS]), np.int32)
    return None


def require_species(sites: Array, last: int, wanted: str) -> None:
    wrong = (sites < 0) | (sites > last) | (sites % 1 != 0 if sites.dtype.kind == "f" else False)
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0].tolist())
        hint = "; a result has that where its budget ran out, so select a state that it reached"
        raise InputError(
            f"a site is {wanted}, but site {list(place)} is {sites[place]:g}"
            + hint * bool(sites[place] == -1 and (sites[place[:-1]] == -1).all())
        )


def _labels_of(array: Any) -> list[str]:
    labels = {name: label for name, label in array.coords.items() if name not in SITE_AXES}
    return sorted(f"{name}={label.item()}" for name, label in labels.items() if label.size == 1)


def _origin(array: Any) -> dict[str, Any]:
    if array is None or (array.name != "state" and "generation" not in array.attrs):
        return {}
    require_its_time(array, array)
    return {
        "generation": int(array.attrs.get("generation", 1)),
        "place": " ".join(_labels_of(array)),
        "species": json.loads(array.attrs.get("species", "[]")),
    }


def generation_after(start: Start | Ensemble) -> int:
    """The generation of the states that a run from `start` reaches."""
    return 1 + (start.generation if isinstance(start, GivenState | Ensemble) else 0)


def stream_key(start: Start) -> tuple[int, ...]:
    """What a start adds to the seed, so that a continued run does not replay its numbers."""
    if not isinstance(start, GivenState):
        return ()
    return (int(fingerprint({key: each for key, each in start if each is not None})[:32], 16),)
