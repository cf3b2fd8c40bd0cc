"""Runs of one steady state at several *levels* of slowing, and what they say together.

Each level's fast pairs are four times nearer to their true rates than the last one's. With nothing
slowed, or at equilibrium, one level is enough.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlkmc.estimators.extrapolation import LEVELS, STEP, extrapolated
from mlkmc.estimators.intervals import INTERVALS
from mlkmc.estimators.meter import Average, Meter
from mlkmc.lattice.arrays import Array

MOST_INTERVALS = 2 * INTERVALS
_RATES = ("frequency", "expected_frequency", "net_frequency", "turnover")
_NOT_NEGATIVE = ("coverage", "site_coverage", "frequency", "expected_frequency", "heat_capacity")


class Reading(NamedTuple):
    averages: dict[str, Average]  # for the rates as written
    levels: list[dict[str, Average]]
    occurrences: Array  # of the last level, as are the next two
    time: float
    scale: Array


@dataclass
class Ladder:
    """It holds only numbers and arrays, so that a checkpoint can keep it."""

    tables: Array  # by level and interval, the meter's integrals
    sites: Array  # by level, the state that it has come to
    filled: Array  # by level, its intervals
    intervals: Array  # by level, the length of each
    first_scale: Array  # by class, that of level 0
    levels: int = 1  # in use
    opened: int = 1  # those of them that have been started
    lowest: int = 0  # the number of the first of those

    def begin(self, sites: Array, scale: Array, levels: int, interval: float) -> None:
        self.sites[:], self.filled[:], self.first_scale = sites, 0, scale
        self.levels, self.lowest, self.intervals[:] = levels, 0, interval

    def scale(self, level: int) -> Array:
        """The bias is in the end proportional to the time that slowing adds to each wait."""
        return 1 / (1 + (1 / self.first_scale - 1) / float(STEP) ** (self.lowest + level))

    def add(self, level: int, integrals: Array, sites: Array) -> None:
        first = self.filled[level]
        self.tables[level, first : first + len(integrals)] = integrals
        self.filled[level], self.sites[level] = first + len(integrals), sites

    def room_for(self, level: int, time: float) -> int:
        """The intervals that a level lacks for this time. Earlier ones are joined to make room."""
        while time > (MOST_INTERVALS + 0.5) * self.intervals[level]:
            table = self.tables[level]
            table[:INTERVALS] = table[::2] + table[1::2]
            self.filled[level], self.intervals[level] = (
                self.filled[level] // 2,
                2 * self.intervals[level],
            )
        wanted = 4 * math.ceil(time / self.intervals[level] / 4 - 1e-6)  # it may be halved twice
        return int(min(wanted, MOST_INTERVALS) - self.filled[level])

    def climb(self) -> None:
        for array in (self.tables, self.sites, self.filled, self.intervals):
            array[:-1] = array[1:]
        self.lowest += 1

    def open(self, level: int) -> None:
        """It starts from the last one's state, for half its time, since it may soon be outgrown."""
        self.sites[level], self.filled[level] = self.sites[level - 1], 0
        self.intervals[level] = self.time(level - 1) / 2 / INTERVALS

    def time(self, level: int) -> float:
        return float(self.filled[level] * self.intervals[level])

    def kept(self, level: int, skipped: float) -> Array:
        """Without this share at its start."""
        return self.tables[level, int(skipped * self.filled[level]) : self.filled[level]]

    def read(self, meter: Meter, skipped: float, levels: int) -> Reading:
        """From the first so many levels."""
        found = [
            meter.averages(self.kept(level, skipped), self.intervals[level], self.scale(level))
            for level in range(levels)
        ]
        averages = dict(found[-1])
        for name in averages if levels == LEVELS else ():
            average = extrapolated([each[name] for each in found], name in _RATES)
            value = average.value.clip(0) if name in _NOT_NEGATIVE else average.value
            if name in ("coverage", "site_coverage"):  # each was fitted alone
                value = value / np.maximum(value.sum(axis=-1, keepdims=True), 1e-300)
            elif name == "selectivity":
                value = value / (np.nansum(value) or np.nan)
            averages[name] = average._replace(value=value)
        last = self.kept(levels - 1, skipped)
        time, scale = len(last) * self.intervals[levels - 1], self.scale(levels - 1)
        return Reading(averages, found, meter.occurrences(last), time, scale)
