"""A system's rates: their laws, their ranges, and bounds on them while a ramp runs."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.lattice.stencil import Array
from mlkmc.models.system.records import ARRHENIUS, BEP, CONSTANT, GLAUBER
from mlkmc.models.system.rules import Rules, Step

_ALLOWANCE = 0.4  # on a log rate, over one window: more means fewer windows and more rejections
_USUAL_NEIGHBOURS = 8
_DEEPEST, _DEEPEST_FOR_PREFACTOR = 14, 9  # halvings of a ramp's segment


def linear_bounds(
    step: Step, barrier: Any, alpha: float, sites: Any, before: Any, after: Any
) -> list[Any]:
    """Three linear forms, the least of which is the logarithm of a rate over its prefactor.

    For glauber it is only a bound. Every energy is times beta: `sites` is the change in site
    energy, and `before` and `after` are the pair energy of the sites that change.
    """
    if step.is_reverse:
        sites, before, after = -sites, after, before
    change = sites + after - before
    forms = {
        ARRHENIUS: [before - barrier] * 3,
        BEP: [0 * change, -change, -barrier - alpha * (after - before)],
        CONSTANT: [-barrier] * 3,
    }.get(step.law, [-barrier, -barrier, -barrier - change])
    return [form + change * step.is_reverse for form in forms]


def log_factor(step: Step, barrier: Any, alpha: float, sites: Any, before: Any, after: Any) -> Any:
    """The logarithm of a rate over its prefactor."""
    forms = linear_bounds(step, barrier, alpha, sites, before, after)
    least = np.minimum(np.minimum(forms[0], forms[1]), forms[2])
    return least - np.log1p(np.exp(-np.abs(sites + after - before))) * (step.law == GLAUBER)


class Window(NamedTuple):
    """A stretch of time, in which a rate is at most `prefactor` times its factor at `numbers`."""

    start: float
    end: float
    numbers: Array
    prefactor: Array  # by step
    drift: Array  # by coupling, a bound on the change in what multiplies it in a log rate


class Rates:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.steps = rules, rules.steps
        self._rate = [step.rate for step in self.steps]

    def site_change(self, step: Step, basis: Any, numbers: Array) -> Any:
        """The change in site energy, with the process's sites at `basis` along the last axis."""
        slots = self.rules.site_energy
        return (numbers[slots[step.after, basis]] - numbers[slots[step.before, basis]]).sum(axis=-1)

    def _felt(self, energies: Array) -> Array:
        """The least and the most pair energy that each species can have."""
        pairs, (partners, site_of, offset_of) = self.rules.pairs, self._neighbours
        felt = np.zeros((2, *self.rules.site_energy.shape))
        if len(energies):
            total = np.bincount(partners, energies * pairs.shape)
            for row, extreme in zip(felt, (np.minimum, np.maximum), strict=True):
                by_neighbour = np.zeros(len(site_of))
                extreme.at(by_neighbour, offset_of, total)
                np.add.at(row.ravel(), site_of, by_neighbour)
        return np.array([felt[0].min(axis=1), felt[1].max(axis=1)])

    @cached_property
    def _neighbours(self) -> tuple[Array, Array, Array]:
        """Rows grouped by partner, and those by the site that holds the partner."""
        pairs, basis = self.rules.pairs, self.rules.grid.crystal.basis
        keys = np.column_stack(
            [
                pairs.species * basis + pairs.basis,
                pairs.other_basis,
                pairs.cell,
                pairs.other_species,
            ]
        )
        partners, partner_of = np.unique(keys, axis=0, return_inverse=True)
        offsets, offset_of = np.unique(partners[:, :-1], axis=0, return_inverse=True)
        return partner_of.ravel(), offsets[:, 0], offset_of.ravel()

    def _felt_far(self, numbers: Array) -> Array:
        """The same for the couplings."""
        felt = np.zeros((2, len(self.rules.site_energy)))
        for each in self.rules.couplings:
            products = numbers[each.slot] * np.outer(each.target, each.source)
            least, most = products.min(axis=1), products.max(axis=1)
            up, down = (
                np.maximum(sign * each.kernel, 0).sum(axis=(1, 2, 3, 4)).max()
                * math.prod(each.block or ())
                + np.maximum(sign * each.own, 0).max()
                for sign in (1, -1)
            )
            felt += [up * least - down * most, up * most - down * least]
        return felt

    @property
    def largest_logs(self) -> Array:
        """By step, a bound on the log rate at time 0 that takes in the couplings too."""
        numbers = self.rules.program.at(0)
        with np.errstate(all="ignore"):
            return np.array(
                [most for _, most in self._log_ranges(numbers, self._felt_far(numbers))]
            )

    def _log_ranges(self, numbers: Array, far: Any = 0.0) -> Iterator[tuple[float, float]]:
        rules = self.rules
        beta, felt = numbers[rules.beta], self._felt(numbers[rules.pairs.slot]) + far
        by_site = np.zeros_like(felt)
        for species, values in rules.energy_by_site.items():
            by_site[:, species] = values.min(), values.max()
        for step in self.steps:
            before, after = ([each[i] for i in step.changed] for each in (step.before, step.after))
            basis = [[site.basis for site in each.unwrapped] for each in step.placements]
            change = self.site_change(step, np.array(basis), numbers)
            sites = (
                np.array([change.min(), change.max()])
                + by_site[:, after].sum(1)
                - by_site[::-1, before].sum(1)
            )
            local = 0.0 if step.barrier_by_site is None else step.barrier_by_site
            barrier = numbers[step.barrier] + np.array([np.min(local), np.max(local)])
            corners = np.ix_(barrier, sites, felt[:, before].sum(1), felt[:, after].sum(1))
            barrier, *energies = (beta * each for each in corners)
            logs = log_factor(step, barrier, numbers[step.alpha], *energies)
            rate = math.log(numbers[step.rate]) if numbers[step.rate] else -math.inf
            yield rate + logs.min(), rate + logs.max()

    @cached_property
    def log_ranges(self) -> Array:
        """For each step, bounds on the logarithm of one placement's rate, without the couplings."""
        times = {w.start for w in self.windows} | {
            w.start / 2 + w.end / 2 for w in self.windows[:-1]
        }
        ranges = []
        for time in sorted(times):
            numbers = self.rules.program.at(time)
            self._require_sound(numbers, time)
            with np.errstate(all="ignore"):
                ranges.append(list(self._log_ranges(numbers)))
        extremes = np.stack([np.min(ranges, axis=0)[:, 0], np.max(ranges, axis=0)[:, 1]], axis=1)
        for step, (_, most) in zip(self.steps, extremes, strict=True):
            if not most <= limits.EXPONENT:
                raise InputError(
                    f"the rate{' of its reverse' * step.is_reverse} overflows: it may reach "
                    f"exp({most:.4g}), and the limit is exp({limits.EXPONENT:g}); check the "
                    "energies' units and the temperature",
                    f"processes.{step.written}",
                )
        return extremes

    def _require_sound(self, numbers: Array, time: float) -> None:
        when = f" at time {time:g}" if self.rules.program.ramps else ""
        for step in self.steps:
            for key, slot, most in (("rate", step.rate, math.inf), ("alpha", step.alpha, 1)):
                if not 0 <= numbers[slot] <= most or math.isinf(numbers[slot]):
                    wanted = "finite and not negative" if key == "rate" else "from 0 to 1"
                    problem = f"is {numbers[slot]:g}{when}, and must be {wanted}"
                    raise InputError(problem, f"processes.{step.written}.{key}")

    def _allowances(self, numbers: Array, bounds: Array) -> Array:
        """By step, the most by which the log of its factor differs from that at `numbers`."""
        rules, beta = self.rules, bounds[self.rules.beta]
        # How far beta times each slot, and each slot itself, can move.
        scaled = np.abs(bounds[:, :, None] * beta - (numbers * numbers[rules.beta])[:, None, None])
        scaled, moves = scaled.max(axis=(1, 2)), np.abs(bounds - numbers[:, None]).max(axis=1)
        pairs = rules.pairs
        signs = np.sign(pairs.shape)
        felt = self._felt(signs * scaled[pairs.slot])[1]
        whole = self._felt(signs * np.abs(numbers[pairs.slot] * numbers[rules.beta]))[1]
        sites = scaled[rules.site_energy].max(axis=1)
        for species, values in rules.energy_by_site.items():
            sites[species] += moves[rules.beta] * np.abs(values).max()
        allowances = []
        for step in self.steps:
            involved = step.involved
            total = scaled[step.barrier] + moves[step.alpha] * whole[involved].sum()
            if step.barrier_by_site is not None:
                total += moves[rules.beta] * np.abs(step.barrier_by_site).max()
            # No law, either way round, changes faster than each of these energies does.
            if step.feels_pairs:
                total += felt[involved].sum()
            if step.feels_sites:
                total += sites[involved].sum()
            allowances.append(total)
        return np.array(allowances)

    def _drifts(self, numbers: Array, bounds: Array) -> Array:
        beta, slots = self.rules.beta, [each.slot for each in self.rules.couplings]
        corners = (bounds[slots, :, None] * bounds[beta]).reshape(-1, 4)
        alpha = np.ptp(bounds[[step.alpha for step in self.steps]], axis=1).max()
        moves = np.abs(corners - numbers[slots, None] * numbers[beta])
        return (moves + alpha * np.abs(corners)).max(axis=1)

    @cached_property
    def _usual_fields(self) -> Array:
        """By coupling, a guess at the field that enters a rate. It only sizes the windows."""
        return np.array(
            [
                min(np.abs(c.kernel).sum(), _USUAL_NEIGHBOURS * np.abs(c.kernel).max())
                * np.abs(c.target).max()
                * np.abs(c.source).max()
                * math.prod(c.block or ())
                for c in self.rules.couplings
            ]
        )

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
        if is_finite and (depth == _DEEPEST or (is_tight and allowances.max() <= _ALLOWANCE)):
            yield Window(start, end, numbers, prefactor, drift)
        elif depth < _DEEPEST:
            yield from self._windows_in(start, middle, depth + 1)
            yield from self._windows_in(middle, end, depth + 1)
        else:
            name = self.steps[int(np.isfinite(prefactor).argmin())].written
            raise InputError(f"the rate has no bound near time {middle:g}", f"processes.{name}")

    @cached_property
    def windows(self) -> list[Window]:
        """All of time. The last window, in which nothing changes, has no end."""
        knots = self.rules.program.knots.tolist()
        windows = [w for pair in itertools.pairwise(knots) for w in self._windows_in(*pair)]
        numbers = self.rules.program.at(knots[-1])
        still = np.zeros(len(self.rules.couplings))
        return [*windows, Window(knots[-1], math.inf, numbers, numbers[self._rate], still)]
