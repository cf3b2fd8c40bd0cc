"""The integral over time of each process's total rate, which no kernel knows at any one moment.

A few attempts also *probe* the site that was drawn and a site at random, and each output probes a
few sites. If a site is probed at the rate c, an event of rate r on it adds r / (r + c) whenever it
is probed or happens. That has the right mean, is never noisier than a count, and sees events that
are too slow ever to happen. Probes draw none of a run's random numbers, and so change no sample.
"""

from typing import Any

import numpy as np

from mlkmc.samplers.parts.intrinsics import multiply_high
from mlkmc.samplers.parts.jit import inline

AT_AN_OUTPUT = 8
_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)


@inline
def _scrambled(time: float, number: int) -> Any:
    """The last bits of the time are as good as random."""
    return (np.float64(time).view(np.uint64) + np.uint64(number) * _ODD[1]) * _ODD[0]


@inline
def attempts_a_probe(attempts: int, most: int) -> int:
    """A short run can afford more of them, and needs them."""
    return min(2 + (attempts * most >> 21), most)


@inline
def is_probing(time: float, attempts: int, one_in: int) -> bool:
    return multiply_high(_scrambled(time, attempts), one_in) == 0


@inline
def site_to_probe(time: float, number: int, sites: int) -> int:
    bits = _scrambled(time, number)
    return multiply_high((bits ^ (bits >> np.uint64(29))) * _ODD[1], sites)


@inline
def rate_from_outputs(run: Any, until: float, sites: int) -> float:
    """That at which they probe a site, between the last output and the next."""
    return float(AT_AN_OUTPUT / (sites * (until - run.last_output)))


@inline
def add_rate(tally: Any, channel: int, rate: float, probing: float) -> None:
    if rate > 0:
        tally.rate_integrals[channel] += rate / (rate + probing)
