"""The progress of one run, which every kernel keeps in the same form."""

from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.keys import MOVES
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.random import uniform

RUN = np.dtype(
    [
        ("time", "f8"),
        ("lost", "f8"),  # what rounding has taken from the time, which is most of a very short wait
        ("count", "i8"),  # of the watched sites, on which a run may stop
        ("events", "i8"),
        ("attempts", "i8"),
        ("loaded", "i8"),  # how much of the starting state the kernel has taken in,
        ("to_load", "i8"),  # and how much there is
        ("output", "i8"),  # output times passed
        ("last_output", "f8"),  # the time of the last of those
        ("pause_at", "f8"),  # if not 0, a time at which a march returns, with no output
        ("recorded", "i8"),  # rows of totals that wait to be taken
        ("work", "f8"),  # rough nanoseconds, beyond those that attempts and events account for
        ("withholds", "i8"),  # see is_withheld
        ("site", "i8"),  # of the last event, or a system's cell
        ("second", "i8"),  # its other site or -1, or a system's event type
        # A system's
        ("energy", "f8"),  # its change since time 0
        ("energy_integral", "f8"),
        ("squared_energy_integral", "f8"),
        # A lattice gas's
        ("area", "f8"),  # the integral of the count over time
        ("shift", "f8"),  # beta times a uniform addition to h
        ("next_refresh", "i8"),  # the attempt at which stale bounds are tightened
        ("next_probe", "i8"),  # the attempt whose wait is probed for entropy
        ("entropy", "f8"),  # the integral of the entropy rate over time
        ("made", "f8", (len(MOVES),)),
        ("withheld", "f8", (len(MOVES),)),
    ]
)


@inline
def is_withheld(run: Any, random: Array) -> bool:
    """For sensitivities, a run lasts twice as long and withholds half of its events at random.

    That is the same process, and the withheld events estimate the expected ones without bias.
    """
    return run.withholds != 0 and uniform(random) < 0.5
