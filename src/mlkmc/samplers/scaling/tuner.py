"""How far to slow each fast pair, from counts of events alone. Nothing here imports Numba.

Each class of a fast pair is slowed until it has `aim` events, the *separation*, for each event of
the bottleneck. A run is cut into *spells*, at twice and at half of those rates in turn, and the
scales are set anew after each *cycle* of two. If the slow events follow that change, the fast pairs
are in control of them, and the separation is raised.
"""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.channels import Channels

_LEAST_SCALE = 1e-30
_WORTH_SLOWING = 4  # times as fast as it need be
UNSEEN = 0.3  # the events that a class is taken to have if it has none
_TAPER, _LEAST_TAPERED = 0.25, 0.2  # a power of a class's share, which its frequency goes as
_DITHER = 2
_PRIOR_EVENTS = 3  # what an earlier flux counts for
_SHORTEST_SPELL, _LONGEST_SPELL = 4096, 2**20  # attempts
_FEWEST_SITES = 64  # a smaller lattice counts as this, so that a run has some spells
_ENOUGH_SLOW_EVENTS = 50  # to see whether they follow the fast pairs in full
_SIGNIFICANT = 3  # standard errors


class Traffic(NamedTuple):
    """What the pairs do in a unit of time, at the rates as written."""

    flux: Array  # by class, as are the next three
    share: Array  # of its pair's
    is_fast: Array
    is_slow: Array  # whether its pair is no busier than the bottleneck, or nearly so
    bottleneck: float  # its flux, or any larger net flux

    @classmethod
    def of(
        cls, channels: Channels, is_at_equilibrium: bool, flux: Array, made: Array, time: float
    ) -> "Traffic":
        """`made` has the events of each channel in that time."""
        of_pairs = channels.by_pair(flux)
        is_fast, bottleneck = channels.fast_pairs(of_pairs, is_at_equilibrium)
        net, both = (
            channels.by_pair(channels.by_class(each)) for each in (made * channels.direction, made)
        )
        net = np.abs(net) * (net**2 > _SIGNIFICANT**2 * both)
        busiest = max(of_pairs[bottleneck], net.max() / time)
        is_slow = ~is_fast | (of_pairs <= 2 * busiest)
        return cls(
            flux,
            flux / of_pairs[channels.pair],
            is_fast[channels.pair],
            is_slow[channels.pair],
            busiest,
        )

    def scale_for(self, frequency: float) -> Array:
        """That which brings the fast pairs' main classes down to this, and rarer ones further."""
        scale = frequency * np.maximum(self.share**_TAPER, _LEAST_TAPERED) / self.flux
        return np.where(
            self.is_fast & (scale < 1 / _WORTH_SLOWING), np.maximum(scale, _LEAST_SCALE), 1
        )


class Tuner:
    """All that it has learnt is in `state`, as numbers and arrays."""

    def __init__(self, channels: Channels, sites: int) -> None:
        self._sites = max(sites, _FEWEST_SITES)
        self.use(channels)
        self.begin(0, 0)

    def use(self, channels: Channels) -> None:
        self._channels, self._is_at_equilibrium = channels, channels.is_at_equilibrium

    def begin(self, separation: float, tolerance: float, spared: Array | bool = False) -> None:
        """`tolerance` is the degree of rate control that the slowed pairs may have together.
        `spared` says by class which count as slow, however fast they are."""
        classes = len(self._channels.pair)
        self.spared = np.broadcast_to(spared, classes).copy()
        self.aim, self.tolerance = float(separation), float(tolerance)
        self.flux, self.frequency = np.full(classes, np.inf), math.inf
        self.scale, self.is_slow = np.ones(classes), np.ones(classes, bool)
        self.needed, self.attempts = float(max(_SHORTEST_SPELL, 2 * self._sites)), 0
        self.slow_share, self.patience = 1.0, math.inf
        self.has_slowed, self.is_rising = False, False
        self.evidence = np.zeros(4)  # see _weigh
        self.unweighed = 0.0  # slow events since the frequency last fell far
        self.restart()

    def restart(self) -> None:
        """The clock is at 0 again."""
        classes, channels = len(self.scale), len(self._channels.process)
        self.half, self.times, self.made = 0, np.zeros(2), np.zeros((2, channels))
        self.all_time, self.all_made, self.all_written = 0.0, np.zeros(channels), np.zeros(classes)

    @property
    def slows(self) -> bool:
        return bool(self.scale.min() < 1)

    @property
    def is_at_its_limit(self) -> bool:
        return bool(self.scale.min() <= _LEAST_SCALE)

    @property
    def spell(self) -> int:
        """Its attempts grow with the run, so that looking at them costs ever less."""
        return int(max(self.needed, min(self.attempts / (32 if self.slows else 4), _LONGEST_SPELL)))

    @property
    def stride(self) -> int:
        """The attempts between two looks at whether it `is_overrun`."""
        return max(_SHORTEST_SPELL, self._sites // 4) if self.slows else _LONGEST_SPELL

    def scale_in(self, half: int) -> Array:
        factor = _DITHER if bool(half) == self.is_rising else 1 / _DITHER
        return np.where(self.scale < 1, self.scale * factor, 1)

    def _slow_events(self, made: Array) -> float:
        return float(made @ self.is_slow[self._channels.rate_class])

    def is_overrun(self, made: Array) -> bool:
        """Whether a spell has had far more slow events than the last cycle foretold."""
        return self._slow_events(made) > 4 * _DITHER * self.slow_share * made.sum() + 8

    def end_spell(self, made: Array, time: float, attempts: int, horizon: float) -> None:
        """`horizon` is the time of the next output."""
        self.made[self.half], self.times[self.half] = made, time
        self.all_time, self.all_made = self.all_time + time, self.all_made + made
        self.all_written += self._channels.by_class(made) / self.scale_in(self.half)
        is_whole, self.attempts = attempts >= self.spell, self.attempts + attempts
        if self.slows and not self.half:
            self.half = 1
            return
        if self.times.sum() > 0:
            self._end_cycle(is_whole, horizon)
        self.half, self.is_rising, self.times[:], self.made[:] = 0, not self.is_rising, 0, 0

    def _traffic(self) -> Traffic:
        channels, made = self._channels, self.made.sum(axis=0)
        events = channels.by_class(made)
        exposure = self.times @ [self.scale_in(0), self.scale_in(1)]
        believed = (events + _PRIOR_EVENTS) / (exposure + _PRIOR_EVENTS / self.flux)
        self.flux = np.maximum(believed, (events - 2 * np.sqrt(events)) / exposure)
        found = Traffic.of(channels, self._is_at_equilibrium, self.flux, made, self.times.sum())
        if not self.spared.any():
            return found
        return found._replace(
            is_fast=found.is_fast & ~self.spared,
            is_slow=found.is_slow | self.spared,
            bottleneck=max(found.bottleneck, channels.by_pair(self.flux * self.spared).max()),
        )

    def _weigh(self) -> float:
        """The slowed pairs' degree of control over the slow events, if it is plainly too large.

        With none, those events fall into the two spells in proportion to their times.
        """
        fast, slow = int(self.is_rising), [self._slow_events(each) for each in self.made]
        share = self.times[fast] / self.times.sum()
        excess = slow[fast] - sum(slow) * share
        self.evidence += excess, excess**2, sum(slow) * share * (1 - share), 1
        self.unweighed += sum(slow)
        excess, squares, variance, cycles = self.evidence
        per_control = 2 * math.log(_DITHER) * variance
        noise = math.sqrt(max(2 * variance, squares - excess**2 / cycles))  # they come in bursts
        is_plain = excess - self.tolerance * per_control > _SIGNIFICANT * noise
        return min(excess / per_control, 1) if is_plain else 0.0

    def _end_cycle(self, is_whole: bool, horizon: float) -> None:
        control, made = self._weigh() if self.slows else 0.0, self.made.sum(axis=0)
        traffic = self._traffic()
        self.is_slow = traffic.is_slow
        slow = self._slow_events(made)
        if control:
            separation = self.frequency / self._demand(traffic.bottleneck, horizon)
            self.aim, self.evidence[:] = max(2 * self.aim, separation * control / self.tolerance), 0
        self._set_frequency(traffic, self.aim * self._demand(traffic.bottleneck, horizon), slow)
        if slow > 16:
            self.needed = max(self.needed / 1.2, _SHORTEST_SPELL, 2 * self._sites)
        elif slow < 4 and is_whole and self.slows:
            self.needed *= 1.2
        events = float(traffic.flux @ self.scale)
        self.slow_share = min(float(traffic.flux @ self.is_slow / events), 1)
        # With slowed rates, the clock could leap ahead once the state has changed.
        self.patience = min(4 * self.spell / events, horizon / 16) if self.slows else math.inf

    def _demand(self, bottleneck: float, horizon: float) -> float:
        """Even if nothing slow happens, each site must mix before the next output."""
        return max(bottleneck, self._sites / horizon)

    def _set_frequency(self, traffic: Traffic, wanted: float, slow_events: float) -> None:
        """It rises at once. It falls in steps, and only as fast as the slow events can object."""
        now = min(self.frequency, traffic.flux.max())
        if wanted < now / 4:
            may_fall = not self.slows or self.unweighed >= _ENOUGH_SLOW_EVENTS
            wanted = max(wanted, now / (16 if not slow_events else 5 if may_fall else 1))
            self.unweighed *= wanted == now
        self.frequency, self.scale = wanted, traffic.scale_for(wanted)
        self.has_slowed |= self.slows

    def since_restart(self, horizon: float) -> tuple[Traffic, float, float] | None:
        """The mean traffic, its slow events, and the frequency that one unit of separation asks."""
        if not self.all_time:
            return None
        flux = (self.all_written + UNSEEN) / self.all_time
        traffic = Traffic.of(
            self._channels, self._is_at_equilibrium, flux, self.all_made, self.all_time
        )
        slow = float(self.all_made @ traffic.is_slow[self._channels.rate_class])
        return traffic, slow, self._demand(traffic.bottleneck, horizon)

    def state(self) -> dict[str, Array]:
        return {f"tuner_{k}": np.array(v) for k, v in vars(self).items() if k[0] != "_"}

    def restore(self, saved: dict[str, Array]) -> None:
        for key in self.state():
            value = saved[key]
            setattr(self, key.removeprefix("tuner_"), value.copy() if value.ndim else value.item())
