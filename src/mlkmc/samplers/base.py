"""A kernel with its state, as the driver uses it."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.start import Coverages, GivenState, Start, stream_key
from mlkmc.models.totals import Totals
from mlkmc.samplers.goal import MOST_ATTEMPTS, Goal, Needs
from mlkmc.samplers.march import march_of
from mlkmc.samplers.parts.random import WORDS, stream

_WORK_PER_CALL = 10**8  # array elements: about a tenth of a second, so that Ctrl-C is prompt
_WORK_PER_ATTEMPT = 100
_RECORD_ROWS = 1024
_RECORD_SITES = 2**16  # states this size stay in the cache while they are analysed
_SMALL_BYTES, _CACHE_LINE_PAIR = 2**16, 128

_run_type: Any = cache(np.ctypeslib.as_ctypes_type)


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


def _room_for_totals(
    model: LatticeModel, needs: Needs, processes: int, changes: int, occupant: type
) -> Totals:
    species = len(model.names)
    counts, tracked = (len(model.grid.crystal.kinds), species), species * needs.paths
    sites = model.sites * needs.states
    sightings = 2 * (1 + len(model.mechanism.gases)) * (counts[0] * species + 2) * needs.sightings
    widest = max(sites, model.sites * needs.each_path, processes, counts[0] * species, sightings)
    rows = min(max(_RECORD_SITES // widest, 1), _RECORD_ROWS)

    def zeros(*shape: int, dtype: type = float) -> Array:
        return np.zeros((rows, *shape), dtype)

    return Totals(
        time=zeros(),
        watched=zeros(dtype=np.int64),
        counts=zeros(*counts),
        count_integrals=zeros(*counts),
        occurrences=zeros(processes),
        expected=zeros(processes),
        logs=zeros(processes * needs.log_rates),
        expected_logs=zeros(processes * needs.log_rates),
        sightings=zeros(sightings),
        rate_integrals=zeros(processes),
        energy_integral=zeros(),
        squared_energy_integral=zeros(),
        entropy=zeros(),
        squared_displacements=zeros(tracked, 3),
        displacements=zeros(tracked, 3),
        squared_hops=zeros(tracked),
        paths=zeros(model.sites * needs.each_path, 4),
        states=zeros(sites, dtype=occupant),
        changes=zeros(changes, dtype=np.int64),
    )


class BaseSampler:
    """Runs one sample at a time. Its arrays are all of its state, so a copy of them resumes it."""

    plan: Any

    def __init__(
        self, model: LatticeModel, engine: Any, needs: Needs, work: int, changes: int = 2
    ) -> None:
        """`work` is the array elements that an attempt touches, and `changes` an event's sites."""
        self.model, self.engine = model, padded(engine, {})
        # It reads as it does in a kernel, and several times faster than a record of NumPy's.
        self.run = _run_type(self.engine.run.dtype).from_buffer(self.engine.run)
        self.totals = _room_for_totals(model, needs, self._counted, changes, engine.occupied.dtype)
        self._occupied: Array = self.engine.occupied[: model.sites]  # a system has one more
        self.budget = max(_WORK_PER_CALL // (_WORK_PER_ATTEMPT + work), 1)
        self._shape = model.stacked_shape if needs.states else (0,)

    @property
    def _counted(self) -> int:
        """How many kinds of event its totals tell apart."""
        return len(self.model.mechanism.names)

    @property
    def kernel(self) -> type:
        return type(self.engine)

    def compile(self) -> None:
        """Load or compile the kernel. It is done on its own, so that no timing includes it."""
        example = self.engine, Goal(np.zeros(1), 0, 0), self.totals, 0
        self._march = march_of(self.kernel).compiled_for(*example)

    def get_ready(self) -> float:
        """Do what must not be timed as sampling. Returns the CPU seconds spent on compiling."""
        return 0.0

    @property
    def current(self) -> "BaseSampler":
        """The sampler that holds the state."""
        return self

    @property
    def sites(self) -> Array:
        """The present state, flat. It changes as the run goes on."""
        return self._occupied

    @property
    def time(self) -> float:
        return float(self.run.time)

    @property
    def count(self) -> int:
        """That of the sites which are watched."""
        return int(self.run.count)

    @property
    def outputs(self) -> int:
        """How many of its goal's times it has passed."""
        return int(self.run.output)

    @property
    def is_loading(self) -> bool:
        return bool(self.run.loaded < self.run.to_load)

    def start(self, initial: Start, seed: int, *key: int) -> None:
        """Begin a run on the stream that the seed, the key and the start name."""
        self.engine.random[:WORDS] = stream(seed, *key, *stream_key(initial))
        if isinstance(initial, GivenState):
            self._occupied[:] = self.model.occupants_of(initial)
        else:
            self._fill(initial, (seed, *key))
        self._begin()

    def place(self, sites: Array) -> None:
        """Begin a run from these sites, with the next random numbers."""
        self._occupied[:] = sites
        self._begin()

    def _fill(self, start: float | Coverages, key: tuple[int, ...]) -> None:
        """Put these coverages on the sites, at random."""
        raise NotImplementedError

    def _begin(self) -> None:
        """Forget the last run, and count what is now on the sites."""
        self.engine.run.view(np.uint8).fill(0)

    def reset_clock(self, setting: float) -> None:
        """Carry on from the present state at time 0, with one of the plan's settings."""
        run = self.run
        run.next_refresh -= run.attempts
        run.next_probe -= run.attempts
        run.time = run.lost = run.events = run.attempts = run.output = 0
        run.last_output = run.pause_at = 0
        run.area = run.entropy = run.energy = run.energy_integral = run.squared_energy_integral = 0
        run.made = run.withheld = ()

    def withhold_half(self) -> None:
        """Leave out half of the events from here on, and count those as the expected ones."""
        self.run.withholds = True

    def set_scale(self, scale: Array) -> None:
        """Multiply the rate of each of a system's channels by this, in place of any earlier."""
        raise NotImplementedError

    def hand_over(self) -> None:
        """Bring `run` up to date, for another sampler to take."""

    def take_over(self, other: "BaseSampler") -> None:
        """Carry on another sampler's run of the same process, from its last attempt."""
        other.hand_over()
        self.place(other._occupied)
        to_load, self.engine.random[:WORDS] = self.run.to_load, other.engine.random[:WORDS]
        self.engine.run[:] = other.engine.run
        self.run.to_load, self.run.loaded, self.run.next_refresh = to_load, 0, 0

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        """Work for a fraction of a second or these attempts, and return PAUSED, FULL or DONE."""
        return int(self._march(self.engine, goal, self.totals, min(self.budget, attempts)))

    def take_totals(self) -> Totals:
        """The outputs since the last call. They are overwritten by the next march."""
        rows, self.run.recorded = int(self.run.recorded), 0
        totals = self.totals.rows(slice(rows))
        return totals._replace(states=totals.states.reshape(rows, *self._shape))

    def _changing(self) -> list[Array]:
        """The arrays that a run writes to, and maybe others."""
        return list(arrays_in(self.engine))

    def rewindable(self) -> list[Array]:
        """What a copy must hold to take a run back, with fresh random numbers."""
        fixed = {id(array) for array in arrays_in((self.engine.random, self._fixed()))}
        distinct = {id(array): array for array in self._changing() if id(array) not in fixed}
        return [array for array in distinct.values() if array.size and array.flags.writeable]

    def _fixed(self) -> tuple[Any, ...]:
        """The large parts of the engine that stay as they are while its rates do."""
        return ()

    def state(self) -> dict[str, Array]:
        distinct = {id(array): array for array in (*self._changing(), *self.totals)}
        return {f"sampler{i}": array for i, array in enumerate(distinct.values())}

    def restore(self, saved: Mapping[str, Array]) -> None:
        for name, values in self.state().items():
            values[...] = saved[name]
