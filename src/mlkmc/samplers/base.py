"""A kernel with its state, as the experiments use it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.models.start import Start
from mlkmc.samplers.goal import MOVES, Goal, Record

MOST_ATTEMPTS = 2**62
_WORK_PER_CALL = 10**8  # array elements: about a tenth of a second, so that Ctrl-C is prompt
_WORK_PER_STEP = 100
_RECORD_ROWS = 1024
_RECORD_SITES = 2**16  # states this size stay in the cache while they are analysed
_SMALL_BYTES, _CACHE_LINE_PAIR = 2**16, 128


def padded(value: Any, copies: dict[int, Array]) -> Any:
    """`value` with its small arrays on cache lines that no other thread writes to."""
    if isinstance(value, np.ndarray) and value.nbytes < _SMALL_BYTES:
        if id(value) not in copies:  # an array that is in it twice stays one array
            margin = -(-_CACHE_LINE_PAIR // value.itemsize)
            copy = np.zeros(len(value) + 2 * margin, value.dtype)[margin : margin + len(value)]
            copy[:], copies[id(value)] = value, copy
        return copies[id(value)]
    return value._make(padded(each, copies) for each in value) if hasattr(value, "_make") else value


def arrays_in(value: object) -> Iterator[Array]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for member in value:
            yield from arrays_in(member)


class BaseSampler:
    """Runs one sample at a time. Its arrays are all of its state, so a copy of them resumes it."""

    plan: Any

    def __init__(
        self,
        engine: Any,
        shape: tuple[int, ...] | None,
        work: int,
        tallies: int = 2 * len(MOVES),
        changes: int = 2,
    ) -> None:
        """`shape` is that of a recorded state, if states are wanted."""
        self.engine, self.shape = padded(engine, {}), shape
        self.run = self.engine.run[0]
        sites = len(engine.occupied) if shape else 0
        rows = min(max(_RECORD_SITES // max(sites, tallies, 1), 1), _RECORD_ROWS)
        states, counts = np.zeros((rows, sites), np.int8), np.zeros(rows, np.int64)
        self.record = Record(
            np.zeros(rows),
            counts,
            np.zeros(rows),
            states,
            np.zeros((rows, tallies)),
            np.zeros((rows, changes), np.int64),
        )
        self.budget = max(_WORK_PER_CALL // (_WORK_PER_STEP + work), 1)

    def compile(self) -> None:
        """Load or compile the kernels. It is a step of its own, so that no timing includes it."""
        raise NotImplementedError

    def start(self, initial: Start, seed: int, *key: int) -> None:
        """Begin a run on the stream that the seed, the key and the start name."""
        raise NotImplementedError

    def place(self, sites: Array) -> None:
        """Begin a run from these sites, with the next random numbers."""
        raise NotImplementedError

    @property
    def current(self) -> "BaseSampler":
        """The sampler that holds the state."""
        return self

    @property
    def sites(self) -> Array:
        """The present state, flat. It changes as the run goes on."""
        return np.asarray(self.current.engine.occupied)

    def reset_clock(self, setting: float) -> None:
        """Carry on from the present state at time 0."""
        run = self.run
        run["time"] = run["area"] = run["entropy"] = run["output"] = 0
        run["next_refresh"] -= run["attempts"]
        run["next_probe"] -= run["attempts"]
        run["events"] = run["attempts"] = run["moves"] = 0

    @property
    def is_loading(self) -> bool:
        raise NotImplementedError

    def get_ready(self) -> float:
        """Do what must not be timed as sampling. Returns the CPU seconds spent on compiling."""
        return 0.0

    def take_over(self, other: "BaseSampler") -> None:
        """Carry on another sampler's run of the same process, from its last attempt."""
        self.engine.occupied[:], self.engine.random[:] = other.engine.occupied, other.engine.random
        other.totals()
        self.engine.run[:] = other.engine.run
        self.run["loaded"] = self.run["next_refresh"] = 0

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        """Work for a fraction of a second or these attempts, and return PAUSED, FULL or DONE."""
        raise NotImplementedError

    def take_record(self) -> Record:
        """The outputs since the last call. They are overwritten by the next march."""
        rows, self.run["recorded"] = self.run["recorded"], 0
        record = Record(*(array[:rows] for array in self.record))
        return record._replace(states=record.states.reshape(rows, *self.shape or (0,)))

    def totals(self) -> Any:
        """What a leg's `finish` is given."""
        return self.run

    def history(self) -> tuple[int, str]:
        """How often this sample has changed its sampler, and the one that made most events."""
        return 0, self.plan.name

    def arrays(self) -> list[Array]:
        return list(arrays_in((self.engine, self.record)))

    def rewindable(self) -> list[Array]:
        """What a copy must hold to take a run back, with fresh random numbers."""
        fixed = {id(array) for array in arrays_in((self.record, self._constants()))}
        distinct = {id(array): array for array in self.arrays() if id(array) not in fixed}
        # Random words, those drawn ahead too, are the only numbers of that type.
        return [
            a for a in distinct.values() if a.size and a.flags.writeable and a.dtype != np.uint64
        ]

    def _constants(self) -> tuple[Any, ...]:
        return ()

    def state(self) -> dict[str, Array]:
        distinct = {id(array): array for array in self.arrays()}
        return {f"sampler{i}": array for i, array in enumerate(distinct.values())}

    def restore(self, saved: Mapping[str, Array]) -> None:
        for name, values in self.state().items():
            values[...] = saved[name]
