"""Starting states, and the particle counts at which a run exits."""

import json
import math
import os
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from mlkmc.checks import Checked, FrozenDict, InputError, as_number, choose, located
from mlkmc.lattice.arrays import SITE_AXES, frozen_copy, labelled, lattice_values, number_or_array
from mlkmc.lattice.rounding import meant_count
from mlkmc.lattice.stencil import Array
from mlkmc.models.lattice_gas.model import Model, fingerprint
from mlkmc.models.system.records import MOST_SPECIES, ByName
from mlkmc.models.system.system import System

DIRECTIONS = ("up", "down")


class GivenState(Checked):
    """A state site by site, and its place in an earlier result if it comes from one."""

    sites: np.ndarray[Any, Any]
    generation: int = 0  # how many runs in a row led to it
    place: str = ""  # its labels in that result
    species: tuple[str, ...] = ()  # their names there, by number


class Ensemble(Checked):
    """The last state of each sample of an earlier result."""

    sites: np.ndarray[Any, Any]  # by sample
    generation: int
    places: tuple[str, ...]
    species: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.places)

    def state(self, sample: int) -> GivenState:
        """A pilot has more runs than there are states, or other numbers, and goes round them."""
        index = sample % len(self)
        origin: dict[str, Any] = {"generation": self.generation, "species": self.species}
        return GivenState(sites=self.sites[index], place=self.places[index], **origin)


def _as_share(value: Any) -> float:
    share = as_number(value)
    if not isinstance(share, int | float) or not 0 <= share <= 1:
        raise InputError(f"a coverage lies between 0 and 1; got {value!r:.80}")
    return float(share)


def _as_shares(value: Any) -> Any:
    if isinstance(value, dict):
        return FrozenDict({kind: _as_share(share) for kind, share in value.items()})
    return _as_share(value)


class Coverages(Checked):
    """By species, its share of all sites, or of each kind of site."""

    shares: ByName[Annotated[Any, PlainValidator(_as_shares)]]


Start = float | GivenState | Coverages
AnyModel = Model | System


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
    sites = np.asarray(number_or_array(states.sortby(axes).transpose("sample", *axes)))
    _require_species(sites, MOST_SPECIES, "0, 1 or another species' number")
    labels = _labels_of(states)
    return Ensemble(
        sites=frozen_copy(sites, np.int8),
        generation=first.generation,
        places=tuple(" ".join(sorted([*labels, f"sample={n}"])) for n in states.sample.values),
        species=first.species,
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
        return _as_share(start)
    _require_species(start, MOST_SPECIES, "0, 1 or another species' number")
    return GivenState(sites=frozen_copy(start, np.int8), **_origin(labelled(value)))


def _require_species(sites: Array, last: int, wanted: str) -> None:
    wrong = (sites < 0) | (sites > last) | (sites % 1 != 0 if sites.dtype.kind == "f" else False)
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0].tolist())
        raise InputError(f"a site is {wanted}, but site {list(place)} is {sites[place]:g}")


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
    return (int(fingerprint(start)[:32], 16),) if isinstance(start, GivenState) else ()


def check_start(value: Any, model: AnyModel) -> Start:
    """`value` as a start that fits the model's lattice and species."""
    with located("initial"):
        start = as_start(value)
        if isinstance(model, System):
            if isinstance(start, GivenState):
                model.rules.by_site(start.sites)
                last = len(model.species)
                _require_species(start.sites, last, f"a species' number, from 0 to {last}")
                if start.species and start.species != model.names[: len(start.species)]:
                    raise InputError(
                        f"numbers its species {', '.join(start.species)}; list them so"
                    )
            else:
                starting_groups(model, start)
        elif isinstance(start, Coverages):
            raise InputError("a Model has one species, so give its coverage as a number")
        elif isinstance(start, GivenState):
            _require_species(start.sites, 1, "0 or 1")
            model.require_shape(start.sites, "")
    return start


def starting_groups(system: System, start: float | Coverages) -> list[tuple[Array, Array]]:
    """Sets of the cell's sites, each with how many of its sites each species takes at random."""
    if not isinstance(start, Coverages):
        if start and len(system.species) > 1:
            raise InputError(f"must name its species, as in {{{system.species[0]}: {start:g}}}")
        start = Coverages(shares={system.species[0]: start} if start else {})
    crystal, cells = system.rules.grid.crystal, math.prod(system.shape)
    by_kind = any(isinstance(share, dict) for share in start.shares.values())
    groups = []
    for kind in (crystal.kinds if by_kind else [None]) if start.shares else ():
        shares, sites = np.zeros(len(system.names)), crystal.of_kind(kind)
        for name, share in start.shares.items():
            with located(name):
                for each in share if isinstance(share, dict) else ():
                    crystal.of_kind(each)
                number = system.number_of(name)
            shares[number] = share.get(kind, 0) if isinstance(share, dict) else share
        if shares.sum() > 1 + 1e-9 or (shares[0] and shares.sum() < 1 - 1e-9):
            raise InputError(f"the coverages add up to {shares.sum():g}, and not to 1")
        # The running sum is rounded, so that the counts cannot outgrow the sites.
        total = cells * int(sites.sum())
        counts = np.diff(np.rint(np.cumsum(shares[1:]) * total), prepend=0).astype(int)
        groups.append((sites, np.append(total - counts.sum(), counts)))
    return groups


def starting_count(model: AnyModel, start: Start, counted: Sequence[int] = (1,)) -> int:
    """The number of sites that these species have at the start."""
    if isinstance(start, GivenState):
        return int(np.isin(start.sites, counted).sum())
    if isinstance(model, System):
        groups = starting_groups(model, start)
        if not groups:
            return model.sites * (0 in counted)
        return int(sum(counts[list(counted)].sum() for _, counts in groups))
    assert not isinstance(start, Coverages)
    return round(start * model.sites)


def starting_coverage(model: AnyModel, start: Start, counted: Sequence[int] = (1,)) -> float:
    if isinstance(start, float) and isinstance(model, Model):
        return start
    return starting_count(model, start, counted) / model.sites


def counted_species(model: AnyModel, species: Sequence[str] | None) -> tuple[int, ...]:
    """The numbers of the species whose coverage a threshold is on: by default all but empty."""
    if isinstance(model, Model):
        if species:
            raise InputError("is for a system; a Model has only one", "species")
        return (1,)
    with located("species"):
        return tuple(sorted({model.number_of(name) for name in species or model.species}))


def exit_counts(
    model: AnyModel,
    threshold: float,
    start: Start | Ensemble,
    direction: str | None = None,
    counted: Sequence[int] = (1,),
) -> tuple[int, int]:
    """(low, high): a run exits with at most `low` or at least `high` particles."""
    with located("threshold"):
        threshold = as_number(threshold)
        if not 0 <= threshold <= 1:
            raise InputError(f"is a coverage, between 0 and 1; got {threshold:g}")
    target = meant_count(float(threshold), model.sites)
    if direction is None:
        above = {starting_coverage(model, each, counted) > threshold for each in each_start(start)}
        if len(above) > 1:
            raise InputError(
                "is needed, for runs start on both sides of the threshold", "direction"
            )
        direction = "down" if above.pop() else "up"
    with located("direction"):
        if choose(direction, DIRECTIONS) == "up":
            return -1, math.ceil(target)
    return math.floor(target), model.sites + 1
