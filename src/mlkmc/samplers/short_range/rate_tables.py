"""The part of a system's tables that holds for one window of time: rates and energies."""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.models.system.rates import Rates, Window, linear_bounds, log_factor
from mlkmc.models.system.records import ARRHENIUS
from mlkmc.samplers.short_range.event_tables import Channel, Structure

LOG_PREFACTOR, BARRIER, ALPHA, SITE_CHANGE, OWN_BEFORE, OWN_AFTER, NUMBERS = range(7)
END, BETA, UNIT, START, SCALARS = range(5)
FORM = 4  # the factors of 1, the fields before, the fields after, and the couplings' sum
VARIES = -1  # in place of a list, for a class whose items have rates of their own
BIN_BITS = 51  # what is left of a float is its exponent and one more bit
BINS = 4096
MOST_FIXED_LISTS = 2100  # one for each power of two, and some
_FEW_LISTS = 10


class Values(NamedTuple):
    scalars: Array
    fixed_lists: Array  # how many there are, in one number
    list_of: Array  # by code
    weight: Array  # by list, the most that the rate of one of its items can be
    total: Array  # by class, the rate of one item
    reached: Array  # by channel, its rate and those of the earlier channels of its class
    numbers: Array  # NUMBERS for each channel. The OWN energies are not times beta
    forms: Array  # for each channel, three linear bounds on its log rate, of FORM numbers each
    ceiling: Array  # by channel, what its log bound cannot pass, whatever the couplings do
    strengths: Array  # by coupling, beta times its number
    drifts: Array  # by coupling, how far that may move
    pair_steps: Array  # by row of the pairs, its energy in units of UNIT
    ramps: Array  # for each ramp, its value at START and its slope


def first_bin(structure: Structure) -> int:
    """Lists before this one hold classes of fixed rate, and the others bins of varying rates."""
    return 1 + min(int((~structure.varies).sum()), MOST_FIXED_LISTS)


def _fixed_lists(totals: Array) -> tuple[Array, Array]:
    """Each class's list, and each list's weight. Near rates share one where there would be many."""
    bits = np.where(totals > 1e-305, totals, 0).view(np.int64)
    fewest = len(np.unique(bits >> 52))
    for shift in (0, *range(46, 53)):
        keys, list_of = np.unique(np.append(0, bits >> shift), return_inverse=True)
        if len(keys) <= max(_FEW_LISTS, fewest + 3):
            break
    weight = np.zeros(len(keys))
    np.maximum.at(weight, list_of[1:], totals)
    weight[0] = 0
    return list_of[1:], weight


class Valuer:
    """Works out the values of any window."""

    def __init__(self, structure: Structure, rates: Rates) -> None:
        self.structure, self.rates, self.rules = structure, rates, rates.rules
        self._rows_at: dict[object, Array] = {}
        own = [(i, *term) for i, each in enumerate(structure.channels) for term in self._own(each)]
        self._own_terms = np.array(own, int).reshape(-1, 4).T
        self._feels_far = np.array([1.0 * bool(structure.far_terms(c)) for c in structure.channels])
        self._of_step: list[list[int]] = [[] for _ in rates.steps]
        for index, channel in enumerate(structure.channels):
            self._of_step[channel.number].append(index)

    def _own(self, channel: Channel) -> list[tuple[int, int, int]]:
        """What the fields miscount among the changed sites: a column, a row of pairs, halves."""
        pairs, terms = self.rules.pairs, []
        for site, before, after in channel.changes if len(pairs.slot) else ():
            for other, other_before, other_after in channel.changes:
                if (site, other) not in self._rows_at:
                    cell = self.rules.grid.reduced(np.subtract(other.cell, site.cell))
                    here = (pairs.basis == site.basis) & (pairs.other_basis == other.basis)
                    self._rows_at[site, other] = np.flatnonzero(
                        here & (pairs.cell == cell).all(axis=1)
                    )
                for row in self._rows_at[site, other]:
                    both = pairs.species[row], pairs.other_species[row]
                    terms += [(OWN_BEFORE, row, -1)] * (both == (before, other_before))
                    terms += [(OWN_AFTER, row, -2)] * (both == (after, other_before))
                    terms += [(OWN_AFTER, row, 1)] * (both == (after, other_after))
        return terms

    def of(self, window: Window) -> Values:
        structure, rules, slots = self.structure, self.rules, window.numbers
        beta, energies = slots[rules.beta], slots[rules.pairs.slot] * rules.pairs.shape
        # Whole numbers leave no trace when they are added and taken away again.
        unit = 2.0 ** (math.frexp(np.abs(energies).sum())[1] - 57)
        pair_steps = np.rint(energies / unit).astype(np.int64)
        numbers = np.zeros((len(structure.channels), NUMBERS))
        channel, column, row, halves = self._own_terms
        np.add.at(numbers, (channel, column), pair_steps[row] * unit * halves / 2)
        rates, forms = np.zeros(len(numbers)), np.zeros((len(numbers), 3, FORM))
        one = np.eye(FORM)[0]
        for step, prefactor, own in zip(rules.steps, window.prefactor, self._of_step, strict=True):
            placements = [structure.channels[index].placement for index in own]
            basis = np.array([[site.basis for site in each.unwrapped] for each in placements])
            change = beta * self.rates.site_change(step, basis, slots)
            with np.errstate(divide="ignore", over="ignore"):
                logs = np.log([prefactor * each.share for each in placements])
                barrier, alpha = beta * slots[step.barrier], slots[step.alpha]
                rates[own] = np.exp(logs + log_factor(step, barrier, alpha, change, 0.0, 0.0))
            numbers[own, :OWN_BEFORE] = np.column_stack(
                np.broadcast_arrays(logs, barrier, alpha, change)
            )
            before, after = (np.outer(beta * numbers[own, i], one) for i in (OWN_BEFORE, OWN_AFTER))
            before[:, 1] = after[:, 2] = beta * unit
            if step.law == ARRHENIUS:
                before[:, 3] = -self._feels_far[own]
            else:
                after[:, 3] = self._feels_far[own]
            bounds = linear_bounds(step, barrier * one, alpha, np.outer(change, one), before, after)
            forms[own] = np.stack(bounds, axis=1)
            forms[own, :, 0] += logs[:, None]
        reached = [np.cumsum(each) for each in np.split(rates, structure.first_channel[1:-1])]
        total = np.array([0.0, *(each[-1] for each in reached[1:])])
        total[structure.varies] = 0
        list_of, fixed = _fixed_lists(total)
        list_of[structure.varies] = VARIES
        ceilings = (np.arange(1, BINS - 2, dtype=np.int64) << BIN_BITS).view(float)
        weight = np.pad(fixed, (0, first_bin(structure) - len(fixed)))
        ceiling = np.where(forms[..., 1:].any(axis=2), np.inf, forms[..., 0]).min(axis=1)
        ramps = []
        for _, times, values in rules.program.ramps:
            start, end = np.interp([window.start, window.end], times, values)
            ramps += [start, (end - start) / (window.end - window.start)]
        return Values(
            scalars=np.array([window.end, beta, unit, window.start]),
            fixed_lists=np.array([len(fixed)]),
            list_of=list_of.astype(np.int16)[structure.pattern_tables.class_of],
            weight=np.append(weight, ceilings) if structure.varies.any() else weight,
            total=total,
            reached=np.concatenate(reached),
            numbers=numbers.ravel(),
            forms=forms.ravel(),
            ceiling=ceiling if not structure.site_columns else np.full_like(ceiling, np.inf),
            strengths=beta * slots[[coupling.slot for coupling in rules.couplings]],
            drifts=window.drift,
            pair_steps=pair_steps,
            ramps=np.array(ramps),
        )
