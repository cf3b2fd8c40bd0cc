"""The averages that must reach a precision."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlkmc.checks import InputError, suggestion
from mlkmc.estimators.meter import Average
from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import LatticeModel

MINOR = 0.01  # a coverage below this share of the largest is not watched unless it is named
Masks = dict[str, Array]  # by variable


class Watch:
    def __init__(
        self, model: LatticeModel, names: Sequence[str] | None, further: Sequence[str]
    ) -> None:
        """A name is that of a gas, a species or a process, or of a whole variable, such as one of
        the `further` ones."""
        self.model, channels = model, model.channels
        self.can_turn_over = bool(channels and channels.can_turn_over)
        labels: dict[str, Any] = {
            "turnover": model.labels("gas"),
            "coverage": model.by_species(np.array(model.names)),
            "frequency": model.labels("process"),
        }
        wholes = ["coverage", "energy", "frequency", *["turnover"] * bool(model.mechanism.gases)]
        wholes += further
        self.further = further
        known = [str(label) for each in labels.values() for label in np.ravel(each)]
        for name in names or ():
            if name not in (*known, *wholes):
                raise InputError(
                    f"{name!r} is unknown; {suggestion(name, known + wholes)}", "watch"
                )
        self.named = {key: np.isin(each, names or ()) for key, each in labels.items()}
        self.wholes = set(names or ["turnover" if model.mechanism.gases else "coverage"]) - {*known}
        self.has_turnover = "turnover" in self.wholes or bool(self.named["turnover"].any())

    def masks(self, averages: Mapping[str, Average], has_no_turnover: bool) -> Masks:
        """With no turnover, the coverages stand in for it."""
        masks = {key: mask.copy() for key, mask in self.named.items() if key in averages}
        masks["energy"], wholes = np.array("energy" in self.wholes), self.wholes
        if has_no_turnover and self.has_turnover:
            masks["turnover"][:], wholes = False, wholes - {"turnover"} | {"coverage"}
        if "turnover" in wholes:
            value, error = averages["turnover"][:2]
            masks["turnover"][np.argmax(np.abs(value) - 2 * np.nan_to_num(error))] = True
        for name in (name for name in self.further if name in wholes):
            masks[name] = np.isfinite(averages[name].value) & (averages[name].value != 0)
        if "frequency" in wholes:
            masks["frequency"] |= averages["frequency"].value > 0
        if "coverage" in wholes:
            coverage = averages["coverage"].value
            largest = coverage[1:].max() if np.ndim(coverage) else coverage
            masks["coverage"] = masks["coverage"] | ((coverage >= MINOR * largest) & (coverage > 0))
        return masks


def picked(masks: Masks, arrays: Mapping[str, Array | float]) -> Array:
    """The watched entries of some arrays, end to end."""
    return np.concatenate(
        [np.broadcast_to(arrays[name], mask.shape)[mask] for name, mask in masks.items()]
    )


def relative(errors: Array, values: Array) -> Array:
    """At most 1, which is also that of a value with no error."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(errors == 0, 0, np.fmin(errors / np.abs(values), 1))


def part_of(masks: Masks, averages: Mapping[str, Average], part: str) -> Array:
    """The watched entries of one part of each average, such as its error."""
    return picked(masks, {name: getattr(each, part) for name, each in averages.items()})
