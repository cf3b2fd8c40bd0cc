"""The range of a system's rates, and bounds on them while a ramp runs."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.models.system.laws.law import CAP, Energies
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.rules import Rules
from mlkmc.models.system.terms.term import EnergyTerm

_ALLOWANCE = 0.4  # on a log rate, over one window: more means fewer windows and more rejections
_USUAL_NEIGHBOURS = 8
_DEEPEST, _DEEPEST_FOR_PREFACTOR = 14, 9  # halvings of a ramp's segment
_DEEPEST_FROM_ZERO, _FEW_ATTEMPTS = 60, 0.05  # the latter on one placement
_FOR_EXCLUSION = ". If a large energy stands for exclusion, write .inf, which every law takes"


class Window(NamedTuple):
    """A stretch of time, in which a rate is at most `prefactor` times its factor at `numbers`."""

    start: float
    end: float
    numbers: Array
    prefactor: Array  # by process
    drift: Array  # by coupling, a bound on the change in what multiplies it in a log rate


class Rates:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.processes = rules, rules.processes
        self._rate = [process.rate for process in self.processes]

    def extremes(
        self, numbers: Array, terms: Sequence[EnergyTerm]
    ) -> Iterator[tuple[DirectedProcess, Energies]]:
        """For each process, every pairing of the least and the most that its energies can be."""
        site_energy, beta = self.rules.site_energy, numbers[self.rules.beta]
        fields = np.sum([term.bounds(numbers) for term in terms], axis=0)
        by_site = site_energy.bounds_by_site()
        for process in self.processes:
            before, after = np.split(np.array(process.involved), 2)
            change = self.rules.own_change(process, numbers)
            sites = np.array([change.min(), change.max()])
            sites += by_site[:, after].sum(axis=1) - by_site[::-1, before].sum(axis=1)
            given: Any = process.barrier_by_site
            given = numbers[process.barrier] if given is None else given
            barrier = np.array([np.min(given), np.max(given)])
            if len(added := numbers[process.barrier_terms.slot]):
                barrier[0] += process.sum_of_barrier_terms(np.minimum(added, 0)).min()
                barrier[1] += process.sum_of_barrier_terms(np.maximum(added, 0)).max()
            corners = np.ix_(barrier, sites, fields[:, before].sum(1), fields[:, after].sum(1))
            yield process, Energies(*(beta * each for each in corners))

    def _log_ranges(self, numbers: Array, terms: Sequence[EnergyTerm]) -> Array:
        with np.errstate(all="ignore"):
            logs = [
                p.log_factor(numbers, energies) for p, energies in self.extremes(numbers, terms)
            ]
            return np.log(numbers[self._rate, None]) + [(each.min(), each.max()) for each in logs]

    @property
    def largest_logs(self) -> Array:
        """By process, a bound on the log rate at time 0 that takes in the couplings too."""
        return self._log_ranges(self.rules.program.at(0), self.rules.lateral_terms)[:, 1]

    @cached_property
    def log_ranges(self) -> Array:
        """For each process, bounds on the log of one placement's rate, without the couplings."""
        times = {window.start for window in self.windows}
        times |= {window.start / 2 + window.end / 2 for window in self.windows[:-1]}
        ranges = []
        for time in sorted(times):
            numbers = self.rules.program.at(time)
            self._require_sound(numbers, time)
            ranges.append(self._log_ranges(numbers, [self.rules.clusters]))
        extremes = np.stack([np.min(ranges, axis=0)[:, 0], np.max(ranges, axis=0)[:, 1]], axis=1)
        is_capped = np.array([process.law.is_capped for process in self.processes])
        extremes[:, 1] = np.where(
            is_capped & (extremes[:, 0] < CAP), extremes[:, 1].clip(None, CAP), extremes[:, 1]
        )
        for process, (_, most) in zip(self.processes, extremes, strict=True):
            if not most <= limits.EXPONENT:
                raise InputError(
                    f"the rate{' of its reverse' * process.is_reverse} overflows: it may reach "
                    f"exp({most:.4g}), and the limit is exp({limits.EXPONENT:g}); check the "
                    "energies' units and the temperature" + _FOR_EXCLUSION * process.feels.before,
                    f"processes.{process.step}",
                )
        return extremes

    def _require_sound(self, numbers: Array, time: float) -> None:
        when = f" at time {time:g}" if self.rules.program.ramps else ""
        for process in self.processes:
            for key, slot, most in (("rate", process.rate, math.inf), ("alpha", process.alpha, 1)):
                if not 0 <= numbers[slot] <= most or math.isinf(numbers[slot]):
                    wanted = "finite and not negative" if key == "rate" else "from 0 to 1"
                    problem = f"is {numbers[slot]:g}{when}, and must be {wanted}"
                    raise InputError(problem, f"processes.{process.step}.{key}")

    def _allowances(self, numbers: Array, bounds: Array) -> Array:
        """By process, the most by which the log of its factor differs from that at `numbers`."""
        rules, beta, clusters = self.rules, bounds[self.rules.beta], self.rules.clusters
        # How far beta times each slot, and each slot itself, can move.
        scaled = np.abs(bounds[:, :, None] * beta - (numbers * numbers[rules.beta])[:, None, None])
        scaled, moves = scaled.max(axis=(1, 2)), np.abs(bounds - numbers[:, None]).max(axis=1)
        fields = clusters.largest(clusters.energies(scaled))
        whole = clusters.largest(clusters.energies(numbers) * numbers[rules.beta])
        sites = scaled[rules.site_energy.slots].max(axis=1)
        sites += moves[rules.beta] * np.abs(rules.site_energy.bounds_by_site()).max(axis=0)
        allowances = []
        for process in self.processes:
            involved = process.involved
            total = scaled[process.barrier] + moves[process.alpha] * whole[involved].sum()
            total += process.sum_of_barrier_terms(scaled[process.barrier_terms.slot]).max()
            if process.barrier_by_site is not None:
                total += moves[rules.beta] * np.abs(process.barrier_by_site).max()
            # No law, either way round, changes faster than each of these energies does.
            if process.feels.before:
                total += fields[involved].sum()
            if process.feels.site_change:
                total += sites[involved].sum() + scaled[process.gas_energy]
            allowances.append(total)
        return np.array(allowances)

    def _drifts(self, numbers: Array, bounds: Array) -> Array:
        beta, slots = self.rules.beta, [each.slot for each in self.rules.couplings]
        corners = (bounds[slots, :, None] * bounds[beta]).reshape(-1, 4)
        alpha = np.ptp(bounds[[each.alpha for each in self.processes]], axis=1).max()
        moves = np.abs(corners - numbers[slots, None] * numbers[beta])
        return (moves + alpha * np.abs(corners)).max(axis=1)

    @cached_property
    def _usual_fields(self) -> Array:
        """By coupling, a guess at the field that enters a rate. It only sizes the windows."""
        return np.array(
            [
                min(np.abs(c.weights).sum(), _USUAL_NEIGHBOURS * np.abs(c.weights).max())
                * np.abs(c.target).max()
                * np.abs(c.source).max()
                * math.prod(c.block or ())
                for c in self.rules.couplings
            ]
        )

    def _soars(self, start: float, end: float) -> bool:
        """Whether a prefactor grows or falls so steeply that a bound on it would waste attempts."""
        first, last = (self.rules.program.at(time)[self._rate] for time in (start, end))
        low, high = np.minimum(first, last), np.maximum(first, last)
        is_wasteful = (high > 4 * low) & (high * (end - start) > _FEW_ATTEMPTS)
        return bool(is_wasteful.any()) and end - start > 1e-13 * end

    def _windows_in(self, start: float, end: float, depth: int = 0) -> Iterator[Window]:
        program, middle = self.rules.program, start / 2 + end / 2
        numbers, bounds = program.at(middle), program.between(start, end)
        self._require_sound(numbers, middle)
        with np.errstate(all="ignore"):
            allowances, (least, most) = self._allowances(numbers, bounds), bounds[self._rate].T
            prefactor = most * np.exp(allowances) * (1 + 1e-9)
            drift = self._drifts(numbers, bounds)
            allowances += drift @ self._usual_fields
        is_finite = np.isfinite(prefactor).all() and np.isfinite(drift).all()
        is_tight = depth >= _DEEPEST_FOR_PREFACTOR or (most <= 2 * least).all()
        is_done = depth >= _DEEPEST or (is_tight and allowances.max() <= _ALLOWANCE)
        if is_finite and is_done and not (depth < _DEEPEST_FROM_ZERO and self._soars(start, end)):
            yield Window(start, end, numbers, prefactor, drift)
        elif depth < _DEEPEST or is_finite:
            yield from self._windows_in(start, middle, depth + 1)
            yield from self._windows_in(middle, end, depth + 1)
        else:
            name = self.processes[int(np.isfinite(prefactor).argmin())].step
            raise InputError(f"the rate has no bound near time {middle:g}", f"processes.{name}")

    @cached_property
    def windows(self) -> list[Window]:
        """All of time. The last window, in which nothing changes, has no end."""
        knots = self.rules.program.knots.tolist()
        windows = [w for pair in itertools.pairwise(knots) for w in self._windows_in(*pair)]
        numbers = self.rules.program.at(knots[-1])
        still = np.zeros(len(self.rules.couplings))
        return [*windows, Window(knots[-1], math.inf, numbers, numbers[self._rate], still)]
