"""Saying so when a few steps of a system take nearly all of its events."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mlkmc.models.fields import REVERSE

if TYPE_CHECKING:
    import xarray as xr

NOTHING_HAPPENED = "No event happened; check initial, and the rates against the time."
_NEARLY_ALL, _FEW = 0.999, 4
_ENOUGH_EVENTS = 10**6  # in a sample; a shorter run has no time to save


def fast_steps(result: xr.Dataset) -> str:
    """The warning, or nothing. A process and its reverse are one step."""
    if "occurrences" not in result or "system" not in result.attrs:
        return ""
    if result.attrs.get("accelerate", "false") != "false" or result.attrs.get("track") == "true":
        return ""
    counts = result.occurrences.fillna(0)  # a budget may have run out
    counts = counts.max("time") if "time" in counts.dims else counts
    by_step: dict[str, float] = {}
    totals = counts.transpose("process", ...).values.reshape(counts.sizes["process"], -1).sum(1)
    for name, count in zip(counts.process.values, totals, strict=True):
        step = str(name).removesuffix(REVERSE)
        by_step[step] = by_step.get(step, 0) + float(count)
    order, total = sorted(by_step, key=by_step.__getitem__, reverse=True), sum(by_step.values())
    if total < _ENOUGH_EVENTS * result.sizes["sample"]:
        return ""
    shares = np.cumsum([by_step[step] for step in order]) / total
    few = int((shares < _NEARLY_ALL).sum()) + 1
    if few > _FEW or few == len(order):
        return ""
    share, names = shares[few - 1], ", ".join(map(repr, order[:few]))
    return (
        f"{np.floor(1e4 * share) / 100:g}% of the events are {names}, and the other processes have "
        f"{total * (1 - share):,.0f} in all. Set accelerate: true to have such fast steps slowed."
    )
