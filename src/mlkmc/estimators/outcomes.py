"""How a search for a steady state has ended, and what is said of that."""

from __future__ import annotations

from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from mlkmc.estimators.ladder import Reading
from mlkmc.estimators.meter import FEW_EVENTS
from mlkmc.estimators.watch import MINOR
from mlkmc.models.fields import REVERSE
from mlkmc.models.protocol import LatticeModel
from mlkmc.running.budget import were_stopped
from mlkmc.running.experiment import Variable

if TYPE_CHECKING:
    import xarray as xr


class Outcome(IntEnum):
    REACHED = 0
    FROZEN = 1  # no event can happen
    NOISY = 2
    BIASED = 3
    UNSETTLED = 4
    SWITCHING = 5
    IDLE = 6  # events happen, but none that is watched


_CODES = ", ".join(f"{each.value} {each.name.lower()}" for each in Outcome)
VARIABLES = {
    "outcome": Variable((), f"how the search ended: {_CODES}", dtype=np.int64),
    "relative_error": Variable((), "largest relative standard error of what is watched"),
    "no_turnover": Variable((), "1 if the net turnover is zero", dtype=np.int64),
    "building_up": Variable((), "species too slow to have settled, or -1", dtype=np.int64),
    "other_state": Variable((), "species that can hold the lattice too, or -1", dtype=np.int64),
}
JUDGED = (*VARIABLES, "occurrences", "coverage", "coverage_error", "scale")


def building_up(model: LatticeModel, reading: Reading) -> int:
    """A species that has seldom formed, and whose rates alone promise it a far larger coverage."""
    if "expected_frequency" not in reading.averages:
        return -1
    gains, coverage = model.mechanism.gains.clip(0), reading.averages["coverage"].value
    arrives = (
        reading.levels[-1]["expected_frequency"].value @ gains * model.grid.cells / model.sites
    )
    is_short = arrives > model.fastest_removal * (MINOR + 2 * coverage)
    is_short &= (reading.occurrences @ (gains > 0) < FEW_EVENTS) & (np.arange(len(coverage)) > 0)
    return int(is_short.argmax()) if is_short.any() else -1


def _first(result: xr.Dataset, is_chosen: xr.DataArray) -> xr.Dataset:
    return result.isel(dict(zip(is_chosen.dims, np.argwhere(is_chosen.values)[0], strict=True)))


def _cover(run: xr.Dataset) -> str:
    if "species" not in run.coverage.dims:
        return f"a coverage of {float(run.coverage):.3g}"
    most = int(run.coverage.values[1:].argmax()) + 1
    return f"{str(run.species.values[most])!r} on {float(run.coverage[most]):.1%} of the sites"


def _busiest(run: xr.Dataset) -> str:
    steps = np.array([str(name).removesuffix(REVERSE) for name in run.process.values])
    events = np.equal.outer(steps, steps) @ run.occurrences.values
    step, share = str(steps[events.argmax()]), events.max() / max(run.occurrences.values.sum(), 1)
    said = f"{step!r} takes {share:.0%} of the events"
    if "scale" not in run:
        return said + "; accelerate may help" * (share > 0.9 and "species" in run.dims)
    is_slowed = float(run.scale.sel(step=step)) < 1
    return said + (", though it is slowed" if is_slowed else ", and cannot be slowed")


def _shortfall(run: xr.Dataset) -> str:
    if not np.isfinite(run.coverage).all():
        return "It had not settled, so there is no average."
    reached = f"It reached a relative error of {float(run.relative_error):.2g}"
    match Outcome(int(run.outcome)):
        case Outcome.FROZEN:
            return (
                f"The surface is poisoned: with {_cover(run)}, no event can happen. The result is "
                "that last state, and another seed may end in another."
            )
        case Outcome.IDLE:
            or_stiff = ", or too stiff to run as written" * ("scale" not in run)
            return (
                f"The surface seems poisoned{or_stiff}, with {_cover(run)}: what is watched has "
                f"hardly ever happened, and {_busiest(run)}."
            )
        case Outcome.SWITCHING:
            return (
                "The surface is bistable: it switches between two states, too seldom for an "
                f"average over both. {reached}, which may itself be too small; {_busiest(run)}."
            )
        case Outcome.UNSETTLED:
            return f"{reached}, but has not settled, so do not trust that; {_busiest(run)}."
        case Outcome.BIASED:
            slowed = ", ".join(
                repr(str(step)) for step in run.step.values[run.scale.values < 1][:4]
            )
            return f"{reached}. Slowing {slowed} still moves the answer."
    return f"{reached}; {_busiest(run)}."


def _seldom(result: xr.Dataset) -> list[str]:
    is_stuck = (result.coverage_error.isnull() & (result.coverage > MINOR)) & (result.outcome == 0)
    if "species" not in is_stuck.dims or not is_stuck.any():
        return []
    name = str(_first(result, is_stuck).species.values)
    return [f"{name!r} came or went under {FEW_EVENTS} times, so it may not have settled."]


def outcome_warnings(result: xr.Dataset) -> list[str]:
    """Each tells of the first run that it applies to."""
    warnings = []
    if (is_short := result.outcome.fillna(0) > 0).any():
        run = _first(result, is_short)
        gave_up = not were_stopped(result) and run.outcome != Outcome.FROZEN
        which = f"In {int(is_short.sum())} of {is_short.size} runs, such as this: "
        warnings.append(
            which * (is_short.size > 1)
            + _shortfall(run)
            + " It gave up; with max_events or max_seconds, it goes on that far." * bool(gave_up)
        )
    if (result.no_turnover == 1).any():
        warnings.append(
            "The net turnover is zero, within its error, so the precision is that of the "
            "coverages. To say that you expect this, set watch: coverage."
        )
    if (has_other := result.other_state >= 0).any():
        number = int(_first(result, has_other).other_state)
        name = result.species.values[number] if "species" in result.dims else None
        cover = "emptied" if not number else "filled" + f" with {str(name)!r}" * (name is not None)
        warnings.append(
            f"The surface may be bistable: once {cover}, it did not come back. The result is for "
            "the state that initial leads to."
        )
    if "building_up" in result and (is_slow := result.building_up >= 0).any():
        name = str(result.species.values[int(_first(result, is_slow).building_up)])
        return [
            *warnings,
            f"{name!r} forms too seldom for this run to see, and goes so slowly that it must build "
            "up. The result is for the surface before it does; for the true steady state, start "
            "with it in initial.",
        ]
    return warnings + _seldom(result)
