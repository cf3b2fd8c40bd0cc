"""A system's sampler, whose fast pairs are slowed by fixed scales or by a Tuner's."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.start import Start
from mlkmc.models.system.system import System
from mlkmc.models.totals import Totals
from mlkmc.samplers.base import BaseSampler
from mlkmc.samplers.goal import MOST_ATTEMPTS, Goal
from mlkmc.samplers.scaling.tuner import Tuner


class Scaling(BaseSampler):
    """It looks at the counts after set numbers of attempts, so no pause changes a sample."""

    def __init__(self, inner: BaseSampler, build: Callable[[Any], BaseSampler]) -> None:
        """`build` makes a plan's sampler: here, the one that tells classes apart."""
        self.inner = self._plain = inner
        self._build, self._with_classes = build, inner.plan.with_classes
        self._systems: Sequence[System] = inner.plan.systems
        channels = self._systems[0].channels
        self._class_of, self.tuner = channels.rate_class, Tuner(channels, self._systems[0].sites)
        self.output_scales = np.ones((len(inner.current.totals.time), len(channels.pair)))
        self._variant, self._is_tuning = np.zeros((), int), np.zeros((), bool)
        # Where the spell began: the time, what rounding had taken from that, attempts, and window.
        self._began, self._made = np.zeros(4), np.zeros(len(self._class_of))
        self._next_look = np.zeros((), int)

    @property
    def plan(self) -> Any:
        return self.inner.plan

    @property
    def run(self) -> Any:
        return self.inner.run

    @property
    def current(self) -> BaseSampler:
        return self.inner.current

    @property
    def sites(self) -> Array:
        return self.inner.sites

    @property
    def is_loading(self) -> bool:
        return self.inner.is_loading

    def compile(self) -> None:
        self.inner.compile()

    def get_ready(self) -> float:
        return self.inner.get_ready()

    def start(self, initial: Start, seed: int, *key: int) -> None:
        self.inner = self._plain
        self.inner.start(initial, seed, *key)
        self.set_scale(np.ones(len(self._class_of)))

    def place(self, sites: Array) -> None:
        self.inner.place(sites)

    def reset_clock(self, setting: float) -> None:
        self.inner.reset_clock(setting)
        self._use_variant(int(setting))
        if self._is_tuning:
            self.tuner.restart()
            self._begin_spell()

    def _use_variant(self, variant: int) -> None:
        if variant != self._variant:
            self.tuner.use(self._systems[variant].channels)
        self._variant[()] = variant

    def set_scale(self, scale: Array) -> None:
        """It stops any tuning."""
        self._is_tuning[()], self.run.pause_at = False, 0
        self._apply(scale)

    @cached_property
    def _classed(self) -> BaseSampler:
        sampler = self._build(self._with_classes)
        sampler.totals = self._plain.totals
        sampler.compile()  # it is the same kernel
        return sampler

    def _apply(self, scale: Array) -> None:
        is_slowed = self._with_classes and ((scale > 0) & (scale < 1)).any()
        if (wanted := self._classed if is_slowed else self._plain) is not self.inner:
            wanted.take_over(self.inner)
            self.inner = wanted
        self.inner.set_scale(scale)

    def tune(self, separation: float, tolerance: float, spared: Array | bool = False) -> None:
        """From the rates as written, choose the scales as the run goes on."""
        self._is_tuning[()] = True
        self.tuner.begin(separation, tolerance, spared)
        self._begin_spell()

    def _counts(self) -> tuple[Array, Array]:
        run, system = self.run, self.current
        window, made = system.window, system.base.tally.occurrences  # type: ignore[attr-defined]
        return np.array([run.time, run.lost, run.attempts, window]), made

    def _begin_spell(self) -> None:
        run, tuner = self.run, self.tuner
        self._began[:], self._made[:] = self._counts()
        self._next_look[()] = run.attempts + min(tuner.stride, tuner.spell)
        run.pause_at = max(run.time + tuner.patience, run.time * (1 + 1e-9))
        self._apply(tuner.scale_in(tuner.half)[self._class_of])

    def march(self, goal: Goal, attempts: int = MOST_ATTEMPTS) -> int:
        if not self._is_tuning or self.is_loading:
            return self.inner.march(goal, attempts)
        run, tuner, recorded = self.run, self.tuner, self.run.recorded
        status = self.inner.march(goal, min(attempts, int(self._next_look) - run.attempts))
        self.output_scales[recorded : run.recorded] = tuner.scale
        now, made = self._counts()
        (time, lost, tried, windows), made = now - self._began, made - self._made
        is_over = windows or run.time >= run.pause_at
        if run.attempts >= self._next_look:
            self._next_look += min(tuner.stride, tuner.spell - int(tried))
            is_over = is_over or tried >= tuner.spell or tuner.is_overrun(made)
        if is_over:
            horizon = goal.times[min(run.output, len(goal.times) - 1)]
            tuner.end_spell(made, max(time + lost, 0), int(tried), horizon)
            self._begin_spell()
        return status

    def take_totals(self) -> Totals:
        return self.inner.take_totals()

    def _own_state(self) -> dict[str, Array]:
        names = "output_scales", "_is_tuning", "_began", "_made", "_next_look"
        return {f"scaling_{name}": getattr(self, name) for name in names}

    def state(self) -> dict[str, Array]:
        own = self._own_state() | {"scaling_variant": self._variant}
        own["scaling_is_plain"] = np.array(self.inner is self._plain)
        return self.inner.state() | self.tuner.state() | own

    def restore(self, saved: Mapping[str, Array]) -> None:
        self.inner = self._plain if saved["scaling_is_plain"] else self._classed
        self.inner.restore(saved)
        self.tuner.restore(dict(saved))
        self._use_variant(int(saved["scaling_variant"]))
        for name, values in self._own_state().items():
            values[...] = saved[name]
