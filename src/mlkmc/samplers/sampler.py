"""A kernel with its state, as the experiments use it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mlkmc.model.start import GivenState, Start, starting_count, stream_key
from mlkmc.model.stencil import Array, Stencil, neighbours
from mlkmc.samplers.choice.plan import Plan
from mlkmc.samplers.fields.direct_sum import direct_sum_of
from mlkmc.samplers.goal import Goal, Record
from mlkmc.samplers.kernels import birth_death, chain, null_event, one_cell, two_level
from mlkmc.samplers.march import FILL_AT_RANDOM, MARCH, Probe
from mlkmc.samplers.parts.random import stream

_WORK_PER_CALL = 10**8  # array elements: about a tenth of a second, so that Ctrl-C is prompt
_WORK_PER_STEP = 100
_RECORD_ROWS = 1024
_RECORD_SITES = 2**16  # states this size stay in the cache while they are analysed
_LEAST_PROBE_GAP = 100
_SMALL_BYTES, _CACHE_LINE_PAIR = 2**16, 128


def _engine(plan: Plan) -> Any:
    if plan.kernel == "null_event":
        return null_event.build(plan.process, plan.repulsion, plan.sums_afresh)
    if plan.kernel == "two_level":
        return two_level.build(plan)
    kernel = {"birth_death": birth_death, "chain": chain, "one_cell": one_cell}[plan.kernel]
    return kernel.build(plan.process)


def _probe(plan: Plan, tracks_entropy: bool) -> Probe:
    model = plan.process.model
    exact = model.stencil * model.beta if tracks_entropy else Stencil.constant(model.sides)
    return Probe(
        # The gap grows with the cost of a probe, which holds its share of the time fixed.
        gap=(_LEAST_PROBE_GAP + exact.size / 8 + exact.weights[:, :, 0].size * 5) * tracks_entropy,
        random=np.zeros(4, np.uint64),
        exact=direct_sum_of(exact),
        h=model.beta * np.ravel(model.h if tracks_entropy else 0.0),
        h_stride=int(np.ndim(model.h) > 0),
        departure=model.departure_rate,
        blocked=direct_sum_of(neighbours(model.sides) * model.hop_rate),
    )


def _padded(value: Any) -> Any:
    """`value` with its small arrays on cache lines that no other thread writes to."""
    if isinstance(value, np.ndarray) and value.nbytes < _SMALL_BYTES:
        margin = -(-_CACHE_LINE_PAIR // value.itemsize)
        padded = np.zeros(len(value) + 2 * margin, value.dtype)[margin : margin + len(value)]
        padded[:] = value
        return padded
    return value._make(map(_padded, value)) if hasattr(value, "_make") else value


def _arrays(value: object) -> Iterator[Array]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for member in value:
            yield from _arrays(member)


class Sampler:
    """Runs one sample at a time. Its arrays are all of its state, so a copy of them resumes it."""

    def __init__(
        self, plan: Plan, records_states: bool, tracks_entropy: bool = False, work: int = 0
    ) -> None:
        """Coupled samplers must pause at the same steps, so they are given the same `work`."""
        self.model = model = plan.process.model
        self.engine = _padded(_engine(plan))
        self.run = self.engine.run[0]
        rows = _RECORD_ROWS
        if records_states:
            rows = min(max(_RECORD_SITES // model.sites, 1), rows)
        states = np.zeros((rows, model.sites * records_states), np.int8)
        self.record = Record(np.zeros(rows), np.zeros(rows, np.int64), np.zeros(rows), states)
        self.probe = _padded(_probe(plan, tracks_entropy))
        self.budget = max(_WORK_PER_CALL // (_WORK_PER_STEP + (work or plan.work)), 1)

    def compile(self) -> None:
        """Load or compile the kernels. It is a step of its own, so that no timing includes it."""
        goal = Goal(np.zeros(1), 0, 0, False)
        engine = self.engine
        self._fill = FILL_AT_RANDOM.compiled_for(engine.random, engine.occupied, 0)
        self._march = MARCH[type(engine)].compiled_for(engine, goal, self.record, self.probe, 0)

    def start(self, initial: Start, seed: int, *key: int) -> None:
        """Begin a run on the stream that the seed, the key and the start name."""
        engine, key = self.engine, (*key, *stream_key(initial))
        engine.run.view(np.uint8).fill(0)
        engine.random[:] = stream(seed, *key)
        if self.probe.gap:
            self.probe.random[:] = stream(seed, *key, 1)
        if isinstance(initial, GivenState):
            engine.occupied[:] = initial.sites.ravel()
        elif initial in (0, 1):
            engine.occupied.fill(initial)
        else:
            count = starting_count(self.model, initial)
            self._fill(engine.random, engine.occupied, count)

    def reset_clock(self, h_shift: float) -> None:
        """Carry on from the present state at time 0, with `h_shift` added to the field."""
        run = self.run
        run["time"] = run["area"] = run["entropy"] = run["output"] = 0
        run["next_refresh"] -= run["attempts"]
        run["next_probe"] -= run["attempts"]
        run["events"] = run["attempts"] = 0
        run["shift"] = self.model.beta * h_shift

    @property
    def is_loading(self) -> bool:
        return bool(self.run["loaded"] < self.engine.sites)

    def march(self, goal: Goal) -> int:
        """Work for a fraction of a second, and return PAUSED, FULL or DONE."""
        return self._march(self.engine, goal, self.record, self.probe, self.budget)

    def take_record(self) -> Record:
        """The outputs since the last call. They are overwritten by the next march."""
        rows, self.run["recorded"] = self.run["recorded"], 0
        time, count, area, states = self.record
        if states.shape[1]:
            states = states.reshape(-1, *self.engine.sides)
        return Record(time[:rows], count[:rows], area[:rows], states[:rows])

    def arrays(self) -> list[Array]:
        return list(_arrays((self.engine, self.record, self.probe)))
