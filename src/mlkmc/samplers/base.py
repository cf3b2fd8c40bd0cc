"""A kernel with its state, as the experiments use it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mlkmc.model.start import Start
from mlkmc.model.stencil import Array
from mlkmc.samplers.goal import Goal, Record

_WORK_PER_CALL = 10**8  # array elements: about a tenth of a second, so that Ctrl-C is prompt
_WORK_PER_STEP = 100
_RECORD_ROWS = 1024
_RECORD_SITES = 2**16  # states this size stay in the cache while they are analysed
_SMALL_BYTES, _CACHE_LINE_PAIR = 2**16, 128


def padded(value: Any) -> Any:
    """`value` with its small arrays on cache lines that no other thread writes to."""
    if isinstance(value, np.ndarray) and value.nbytes < _SMALL_BYTES:
        margin = -(-_CACHE_LINE_PAIR // value.itemsize)
        copy = np.zeros(len(value) + 2 * margin, value.dtype)[margin : margin + len(value)]
        copy[:] = value
        return copy
    return value._make(map(padded, value)) if hasattr(value, "_make") else value


def arrays_in(value: object) -> Iterator[Array]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for member in value:
            yield from arrays_in(member)


class BaseSampler:
    """Runs one sample at a time. Its arrays are all of its state, so a copy of them resumes it."""

    def __init__(
        self, engine: Any, shape: tuple[int, ...] | None, work: int, tallies: int = 0
    ) -> None:
        """`shape` is that of a recorded state, if states are wanted."""
        self.engine, self.shape = padded(engine), shape
        self.run = self.engine.run[0]
        sites = len(engine.occupied) if shape else 0
        rows = min(max(_RECORD_SITES // max(sites, tallies, 1), 1), _RECORD_ROWS)
        states, counts = np.zeros((rows, sites), np.int8), np.zeros(rows, np.int64)
        self.record = Record(
            np.zeros(rows), counts, np.zeros(rows), states, np.zeros((rows, tallies))
        )
        self.budget = max(_WORK_PER_CALL // (_WORK_PER_STEP + work), 1)

    def compile(self) -> None:
        """Load or compile the kernels. It is a step of its own, so that no timing includes it."""
        raise NotImplementedError

    def start(self, initial: Start, seed: int, *key: int) -> None:
        """Begin a run on the stream that the seed, the key and the start name."""
        raise NotImplementedError

    def reset_clock(self, setting: float) -> None:
        """Carry on from the present state at time 0."""
        run = self.run
        run["time"] = run["area"] = run["entropy"] = run["output"] = 0
        run["next_refresh"] -= run["attempts"]
        run["next_probe"] -= run["attempts"]
        run["events"] = run["attempts"] = 0

    @property
    def is_loading(self) -> bool:
        raise NotImplementedError

    def march(self, goal: Goal) -> int:
        """Work for a fraction of a second, and return PAUSED, FULL or DONE."""
        raise NotImplementedError

    def take_record(self) -> Record:
        """The outputs since the last call. They are overwritten by the next march."""
        rows, self.run["recorded"] = self.run["recorded"], 0
        record = Record(*(array[:rows] for array in self.record))
        return record._replace(states=record.states.reshape(rows, *self.shape or (0,)))

    def totals(self) -> Any:
        """What a leg's `finish` is given."""
        return self.run

    def arrays(self) -> list[Array]:
        return list(arrays_in((self.engine, self.record)))
