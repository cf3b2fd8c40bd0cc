"""Finding a steady state, and averaging it to a precision or for a time, with any bias measured.

It goes through these phases, and decides on counts alone.

1. *Settle*: run for ever more attempts, with any tuner on, until the pace holds still.
2. *Average*: lengthen each level of the ladder in turn, by a *leg*. Then finish, climb to a faster
   level, or lengthen again. If the pace has changed much, settle again.
3. *Push* the lattice towards each main species, *release* it, and see that it comes back.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from mlkmc.estimators.extrapolation import LEVELS, STEP
from mlkmc.estimators.intervals import INTERVALS
from mlkmc.estimators.judge import SKIPPED, Aim, Finding, Judge
from mlkmc.estimators.ladder import MOST_INTERVALS, Ladder, Reading
from mlkmc.estimators.meter import FEW_EVENTS, FEWEST_INTERVALS, Meter
from mlkmc.estimators.watch import Watch
from mlkmc.lattice.arrays import Array
from mlkmc.running.budget import OutOfBudget
from mlkmc.running.stage import Stage
from mlkmc.samplers.goal import FOR_EVER, MOST_ATTEMPTS, Goal
from mlkmc.samplers.scaling.tuner import UNSEEN, Traffic

_TOLERATED_CONTROL = 0.25
_SLOW_EVENTS = 100  # from which the scales are set
_MOST_SETTLING, _BEFORE_GIVING_UP = 10**7, 5 * 10**6
_MOST_RESTARTS, _MISMATCH, _OVERRUN = 4, 16, 6
_WORTH_A_LADDER = 3  # the least cost of the true rates, over that of its last level
_MOST_PUSHES, _RELEASE_ATTEMPTS = 4, 2 * 10**6


def most_attempts(sites: int) -> float:
    """With no budget, it gives up once it sees that it would need more."""
    return 2e9 + 1e5 * sites


class _Phase(IntEnum):
    SETTLE = 0
    AVERAGE = 1
    WAIT = 2  # for any event, after a leg that had none
    PUSH = 3
    RELEASE = 4
    DONE = 5


@dataclass
class _Memory(Ladder):
    phase: int = _Phase.SETTLE
    spent: int = 0  # attempts, before the clock was last set to 0
    allowed: int = 0  # the attempt at which the present march ends
    projected: float = math.inf  # attempts in all
    news: str = "settling"
    # Settling
    first_sites: Array = field(default_factory=lambda: np.zeros(0))
    separation: float = 0.0
    settled_at: int = 0  # the attempts spent by then
    restarts: int = 0
    pace: float = 0.0  # of the last round: attempts, or the bottleneck's events, in a unit of time
    attempt_rate: float = 0.0  # of level 0
    planned: Array = field(default_factory=lambda: np.zeros(0))  # by pair, over the bottleneck
    all_events: Array | float = 0.0  # by class, as written: so that a rare flicker is not forgotten
    all_time: float = 0.0
    # Averaging
    level: int = 0
    wanted: float = 0.0  # the time of each level
    leg: Array = field(default_factory=lambda: np.zeros(0))
    first_energy: float = 0.0
    is_frozen: bool = False
    # Pushing
    coverage: Array = field(default_factory=lambda: np.zeros(0))  # by species
    to_push: Array = field(default_factory=lambda: np.zeros(0, int))
    back_at: float = 0.0  # the coverage that counts as having come back
    release_attempts: int = 0
    other_state: int = -1


class Search:
    """One average of one sample. `keep` is told of each better answer."""

    def __init__(
        self,
        stage: Stage,
        meter: Meter,
        watch: Watch,
        aim: Aim,
        variant: int,
        keep: Callable[[Finding], None],
    ) -> None:
        self.stage, self.meter, self.aim = stage, meter, aim
        self.model, self.channels, self.variant, self.keep = (
            meter.model,
            meter.channels,
            variant,
            keep,
        )
        self.is_at_equilibrium = bool(self.channels and self.channels.is_at_equilibrium)
        self.ones = np.ones(len(self.channels.pair) if self.channels else 0)
        levels = LEVELS if aim.accelerate is True else 1
        self.now = _Memory(
            np.zeros((levels, MOST_INTERVALS, meter.columns)),
            np.zeros((levels, self.model.sites), self.model.occupant_type),
            np.zeros(levels, int),
            np.zeros(levels),
            self.ones,
        )
        self.judge = Judge(self.now, meter, watch, aim)

    def run(self, start: Callable[[], None]) -> int:
        """Returns a species from whose cover the lattice did not come back, or -1."""
        now = self.now
        if not self.stage.remember(now):
            start()
            now.first_sites = self.stage.sampler.sites.copy()
            now.separation = self.aim.first_separation
            self._begin_settling(4096 + 8 * self.model.sites, now.separation)
        steps = self._settle, self._average, self._wait, self._push, self._release
        self.stage.progress = self._progress if self.aim.precision else None
        while now.phase != _Phase.DONE:
            steps[now.phase]()
        return now.other_state

    def _progress(self) -> tuple[float, str]:
        share = (self.now.spent + self.stage.sampler.run.attempts) / self.now.projected
        return min(max(share, 0.02), 0.99), str(self.now.news)

    def _reset_clock(self, sites: Array | None = None) -> None:
        self.now.spent += self.stage.sampler.run.attempts
        if sites is not None:
            self.stage.sampler.place(sites)
        self.stage.carry_on(self.variant)

    def _march(self, until: float = FOR_EVER) -> bool:
        """For the attempts that are allowed. Returns whether it came to that time first."""
        goal = Goal(np.array([until]), -1, self.model.sites + 1)
        return bool([*self.stage.outputs(goal, last_attempt=self.now.allowed)])

    def _tune(self, separation: float, spared: Array | bool = False) -> None:
        if self.aim.accelerate:
            tolerance = (
                _TOLERATED_CONTROL if self.aim.accelerate is True else 2 * _TOLERATED_CONTROL
            )
            self.stage.scaling.tune(separation, tolerance, spared)
        elif self.channels:
            self.stage.sampler.set_scale(self.ones[self.channels.rate_class])

    # Settling

    def _begin_settling(self, attempts: int, separation: float, sites: Array | None = None) -> None:
        self.now.phase, self.now.allowed, self.now.pace = _Phase.SETTLE, attempts, 0.0
        self._reset_clock(sites)
        self._tune(separation)

    def _settle(self) -> None:
        now, run = self.now, self.stage.sampler.run
        horizon = self.aim.length * SKIPPED if self.aim.length else FOR_EVER
        is_over = self._march(horizon)
        if is_over and not self.aim.length:
            return self._freeze()
        run, found = self.stage.sampler.run, None
        time = max(run.time, 1 / FOR_EVER)
        pace, is_known = run.attempts / time, True
        if self.aim.accelerate:
            tuner = self.stage.scaling.tuner
            found = tuner.since_restart(horizon)
            now.all_events, now.all_time = (
                now.all_events + tuner.all_written,
                now.all_time + tuner.all_time,
            )
            pace = found[0].bottleneck if found else 0
            is_known = bool(found) and (found[1] >= _SLOW_EVENTS or tuner.is_at_its_limit)  # type: ignore[index]
        is_steady = is_known and now.pace / 2 < pace < 2 * now.pace
        if is_over or is_steady or now.allowed > _MOST_SETTLING + 100 * self.model.sites:
            return self._begin_ladder(found, time)
        now.pace, now.allowed = pace, int(1.5 * now.allowed)
        self._reset_clock()

    def _freeze(self) -> None:
        """Slowed steps may have let it be poisoned, so it first tries again with less of that."""
        now = self.now
        may_be_ours = self.aim.accelerate is True and self.stage.scaling.tuner.has_slowed
        if may_be_ours and now.separation < self.aim.first_separation * _MISMATCH**2:
            now.separation *= _MISMATCH
            return self._begin_settling(now.allowed, now.separation, now.first_sites)
        now.is_frozen = True
        self._begin_ladder(None, math.sqrt(FOR_EVER))

    def _begin_ladder(self, found: tuple[Traffic, float, float] | None, time: float) -> None:
        now, scale, levels = self.now, self.ones, 1
        now.attempt_rate, now.planned = self.stage.sampler.run.attempts / time, np.zeros(0)
        if found:
            assert self.channels
            (traffic, _, demand), tuner = found, self.stage.scaling.tuner
            is_rare = self.channels.by_class(tuner.all_made) < FEW_EVENTS
            flux = np.maximum(traffic.flux, is_rare * now.all_events / now.all_time)
            traffic = traffic._replace(flux=flux)
            now.separation = tuner.aim
            scale = traffic.scale_for(now.separation * demand)
            if self.aim.accelerate is True and not self.is_at_equilibrium:
                now.first_scale, now.lowest = scale, 0
                is_worth_it = self._is_worth_a_ladder(traffic.flux, LEVELS - 1)
                scale, levels = (scale, LEVELS) if is_worth_it else (self.ones, 1)
            now.planned = self.channels.by_pair(traffic.flux) / traffic.bottleneck
            now.attempt_rate = max(now.attempt_rate, float(traffic.flux @ scale))
        interval = time / INTERVALS
        if self.aim.length:  # so that doubling it leads to just that length
            whole = self.aim.length / (1 - SKIPPED * (levels > 1)) / INTERVALS
            interval = whole / 2 ** max(math.floor(math.log2(whole / interval)), 0)
            if not self.aim.has_budget and scale.min() == 1 and time * 64 > self.aim.length:
                interval = whole
        now.begin(self.stage.sampler.sites, scale, levels, interval)
        now.opened, now.wanted, now.settled_at = 1, INTERVALS * interval, now.spent
        self._begin_leg(0)

    def _is_worth_a_ladder(self, flux: Array, level: int) -> bool:
        return bool(flux.sum() > _WORTH_A_LADDER * flux @ self.now.scale(level))

    # Averaging

    def _begin_leg(self, level: int, is_placed: bool = False) -> None:
        """Of the first level, from this one on, that is too short."""
        now = self.now
        while (intervals := now.room_for(level, now.wanted)) <= 0:
            level += 1
        self._reset_clock(now.sites[level] if is_placed or now.levels > 1 else None)
        if self.channels:
            self.stage.sampler.set_scale(now.scale(level)[self.channels.rate_class])
        now.phase, now.level = _Phase.AVERAGE, level
        now.leg = np.zeros((intervals, self.meter.columns))
        now.first_energy = self.meter.first_energy(self.stage)
        planned = self._pace * now.intervals[level] * intervals
        now.allowed = int(min(_OVERRUN * max(planned, now.spent, 10**5), MOST_ATTEMPTS))

    @property
    def _pace(self) -> float:
        """A guess at the present level's attempts in a unit of time."""
        return float(self.now.attempt_rate * STEP ** (self.now.lowest + self.now.level))

    def _add_leg(self, ends: Array) -> Array:
        now, kept = self.now, np.arange(self.meter.reached(self.stage, ends, self._pace))
        integrals = self.meter.by_interval(now.leg, ends, kept, now.first_energy)
        now.add(now.level, integrals, self.stage.sampler.sites)
        return integrals

    def _average(self) -> None:
        now = self.now
        ends = now.intervals[now.level] * np.arange(1, len(now.leg) + 1)
        try:
            self.meter.record(self.stage, ends, now.leg, self._pace, now.allowed)
        except OutOfBudget:
            self._add_leg(ends)
            if now.filled[: now.opened].min() * (1 - self.judge.skipped[0]) >= FEWEST_INTERVALS:
                self.keep(self.judge.verdict(is_cut_short=True)[0])
            raise
        integrals = self._add_leg(ends)
        if len(integrals) < len(ends) or self._has_changed():
            now.restarts += 1
            attempts = min(now.spent + self.stage.sampler.run.attempts, _MOST_SETTLING)
            return self._begin_settling(attempts // 2, now.separation * STEP**now.lowest)
        if self.aim.precision and not (now.is_frozen or self.meter.made(integrals).any()):
            now.phase, now.allowed = _Phase.WAIT, 10**4 + 10 * self.model.sites
            return self._reset_clock()
        self._go_on()

    def _wait(self) -> None:
        if self._march():
            return self._freeze()
        self._go_on(is_placed=True)

    def _has_changed(self) -> bool:
        """Whether the scales no longer suit the state."""
        now, channels = self.now, self.channels
        if not (channels and len(now.planned)) or now.restarts >= _MOST_RESTARTS:
            return False
        kept, scale = now.kept(now.level, SKIPPED), now.scale(now.level)
        made, time = self.meter.made(kept), len(kept) * now.intervals[now.level]
        events = channels.by_class(made)
        traffic = Traffic.of(
            channels, self.is_at_equilibrium, (events / scale + UNSEEN) / time, made, time
        )
        if traffic.bottleneck * time < _SLOW_EVENTS / 4 and self.aim.length:
            return False
        most = (
            _MISMATCH
            * now.separation
            * STEP ** (now.lowest + now.level)
            * traffic.bottleneck
            * time
        )
        shares = channels.by_pair(traffic.flux) / traffic.bottleneck
        has_grown, has_shrunk = (
            each[channels.pair]
            for each in (shares > _MISMATCH * now.planned, shares < now.planned / _MISMATCH)
        )
        wastes = traffic.is_fast & (events > most) & (has_grown | (scale.min() < 1))
        starves = (scale < 0.5) & (has_shrunk | ~traffic.is_fast) & (not self.is_at_equilibrium)
        return bool(wastes.any() or starves.any())

    def _go_on(self, is_placed: bool = False) -> None:
        """A leg has ended."""
        now = self.now
        if now.level + 1 < now.opened:
            return self._begin_leg(now.level + 1, is_placed)
        if 1 < now.opened < now.levels:
            return self._open()
        finding, factor = self.judge.verdict(now.is_frozen)
        spent = now.spent + self.stage.sampler.run.attempts
        time_left = (self.aim.length or math.inf) / finding.reading.time
        if now.opened < now.levels:
            # Its first level has shown how long a level must be, unless its slowing has jammed it.
            if factor < 3 or time_left < 1.01 or spent > 100 * now.settled_at + _MOST_SETTLING:
                return self._open()
            return self._lengthen(2, is_placed)
        self.keep(finding)
        now.news = f"±{finding.relative_error:.1%} of ±{self.aim.precision or 0:.1%}"
        now.projected = now.settled_at + (spent - now.settled_at) * (factor or STEP)
        if factor == 1 and (self.aim.precision or time_left < 1.01):
            return self._begin_pushing(finding)
        is_hopeless = now.projected > most_attempts(self.model.sites)
        if is_hopeless and spent > _BEFORE_GIVING_UP and not self.aim.has_budget and factor != 1:
            return self._end(finding.sites)
        if factor:
            return self._lengthen(factor, is_placed)
        self._climb(finding.reading)

    def _open(self) -> None:
        now = self.now
        now.open(level := now.opened)
        now.opened, now.wanted = level + 1, INTERVALS * now.intervals[level]
        self._begin_leg(level)

    def _lengthen(self, factor: float, is_placed: bool) -> None:
        now = self.now
        factor = min(max(0.75 * factor, 1.25), 3) if self.aim.precision else 2
        now.wanted = now.time(now.opened - 1) * factor
        self._begin_leg(0, is_placed)

    def _climb(self, reading: Reading) -> None:
        now, channels = self.now, self.channels
        assert channels
        flux = channels.by_class(self.meter.made(now.kept(LEVELS - 1, SKIPPED))) / reading.scale
        if self._is_worth_a_ladder(flux, LEVELS):
            now.climb()
            now.opened -= 1
            return self._open()
        now.attempt_rate *= _WORTH_A_LADDER * STEP ** (now.lowest + LEVELS)
        now.planned, shorter = np.zeros(0), 1 - SKIPPED * bool(self.aim.length)
        now.opened, now.wanted = 1, now.time(LEVELS - 1) * shorter / 2
        now.begin(now.sites[-1].copy(), self.ones, 1, now.wanted / INTERVALS)
        self._begin_leg(0, is_placed=True)

    def _end(self, sites: Array) -> None:
        self._reset_clock(sites)
        self.now.phase = _Phase.DONE

    # Looking for another state

    def _begin_pushing(self, finding: Finding) -> None:
        now, mechanism = self.now, self.model.mechanism
        if not self.aim.precision or now.is_frozen:
            return self._end(finding.sites)
        coverage = finding.reading.averages["coverage"].value
        now.coverage = coverage if np.ndim(coverage) else np.array([1 - coverage, coverage])
        gains = mechanism.gains * mechanism.is_active[:, None]
        order = np.argsort(-(finding.reading.occurrences @ gains.clip(0)), kind="stable")
        can_grow = (gains > 0).any(axis=0) & (now.coverage < 0.8)
        now.to_push = order[can_grow[order]][:_MOST_PUSHES]
        now.release_attempts = max(_RELEASE_ATTEMPTS + 200 * self.model.sites, now.spent // 4)
        now.news += ", looking for another state"
        self._next_push()

    def _next_push(self) -> None:
        now, sites = self.now, self.now.sites[self.now.opened - 1]
        if not len(now.to_push):
            return self._end(sites)
        now.phase, now.allowed = _Phase.PUSH, 1000 * self.model.sites
        if not self.channels:
            now.allowed = 0
            return self._reset_clock(np.full_like(sites, now.to_push[0]))
        # Only what adds the species happens, and what makes room for it.
        gains = self.model.mechanism.gains[self.channels.process]
        own, others = gains[:, now.to_push[0]], np.delete(gains, [0, now.to_push[0]], axis=1)
        clears = (others.sum(axis=1) < 0) & (others <= 0).all(axis=1)
        self._reset_clock(sites)
        self.stage.sampler.set_scale(1.0 * ((own > 0) | clears | ((own == 0) & (gains[:, 0] > 0))))

    def _share_pushed(self) -> float:
        return float(
            np.mean(self.model.species_of[self.stage.sampler.sites] == self.now.to_push[0])
        )

    def _push(self) -> None:
        now = self.now
        self._march()
        steady, pushed = now.coverage[now.to_push[0]], self._share_pushed()
        if pushed - steady < 0.2:
            now.to_push = now.to_push[1:]
            return self._next_push()
        now.phase, now.back_at = _Phase.RELEASE, steady + (pushed - steady) / 4
        now.allowed = 64 + self.model.sites // 2
        self._reset_clock()
        self._tune(now.separation * STEP ** (now.lowest + 1), self._spared())

    def _spared(self) -> Array | bool:
        """Slowing a step that refills the lattice would help it to escape. So by class: the pairs
        that change the coverage, and that the steady state did not need slowed."""
        if not self.channels or self.is_at_equilibrium:
            return False
        channels = self.channels
        was_slowed = channels.by_pair(self.now.first_scale < 1) > 0
        gains = np.abs(self.model.mechanism.gains[channels.process]).sum(axis=1)
        changes = channels.by_pair(channels.by_class(gains)) > 0
        return np.asarray((changes & ~was_slowed)[channels.pair])

    def _release(self) -> None:
        now = self.now
        # A lattice on which nothing can happen is no rival to a steady state that lasts.
        if self._march() or self._share_pushed() <= now.back_at:
            now.to_push = now.to_push[1:]
            return self._next_push()
        if now.allowed > now.release_attempts:
            now.other_state, now.to_push = int(now.to_push[0]), now.to_push[:0]
            return self._next_push()
        now.allowed = int(1.05 * now.allowed) + 1
