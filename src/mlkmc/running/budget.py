"""What a sample may spend, and what is said of one that ran out."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from mlkmc.running.options import Options
from mlkmc.samplers.goal import MOST_ATTEMPTS

if TYPE_CHECKING:
    import xarray as xr

_KEYS = ("max_events", "max_seconds")
_EVENTS_A_SECOND = 1e4  # few samplers are slower


class OutOfBudget(Exception):
    """A stage raises it between two marches, after it has handed over every output."""


class Budget(NamedTuple):
    events: int = MOST_ATTEMPTS
    seconds: float = math.inf

    @classmethod
    def of(cls, options: Options) -> Budget:
        return cls(options.max_events or MOST_ATTEMPTS, options.max_seconds or math.inf)

    def less(self, events: int, seconds: float) -> Budget:
        return Budget(self.events - events, self.seconds - seconds)

    @property
    def is_spent(self) -> bool:
        return self.events <= 0 or self.seconds <= 0

    @property
    def sure_events(self) -> float:
        """Those that it can be relied on to pay for. No clock is asked, so runs can be repeated."""
        return min(self.events, _EVENTS_A_SECOND * self.seconds)

    def share_spent(self, events: int, seconds: float) -> float:
        return max(events / self.events, seconds / self.seconds)


def has_budget(result: xr.Dataset) -> bool:
    """Without one, a user's observable may have the name `stopped`."""
    return "stopped" in result and any(key in result.attrs or key in result for key in _KEYS)


def were_stopped(result: xr.Dataset) -> int:
    return int(result.stopped.sum()) if has_budget(result) else 0


def first_stop(result: xr.Dataset) -> xr.DataArray:
    """By grid point, the time up to which every sample was followed."""
    stops = result.stopped_time.fillna(math.inf)
    return stops.min("sample") if "sample" in stops.dims else stops


def until_the_stop(result: xr.Dataset) -> xr.Dataset:
    """Without the last output times, if at every grid point some sample did not reach them."""
    if not (has_budget(result) and "stopped_time" in result and "time" in result.dims):
        return result
    is_reached = (result.time <= float(first_stop(result).max())).values
    return result.isel(time=is_reached) if is_reached.any() else result


def stop_warning(result: xr.Dataset, what_is_kept: str) -> str:
    if not (count := were_stopped(result)):
        return ""
    keys = " or ".join(key for key in _KEYS if key in result.attrs)
    samples = result.sizes["sample"]
    who = "The run" if samples == 1 else f"{count:,} of {samples:,} samples"
    if "stopped_time" in result:
        keys += f", {'the first ' * (count > 1)}at time {float(result.stopped_time.min()):.3g}"
    return f"{who} stopped at {keys}. {what_is_kept}"
