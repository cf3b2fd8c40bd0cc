"""The part of a system's tables that holds for one window of time: rates and energies.

Without a ramp, all of time is one window. Nothing here imports Numba.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.system.laws.law import FORMS, Energies
from mlkmc.models.system.rates import Rates, Window
from mlkmc.samplers.parts.records import record, table
from mlkmc.samplers.short_range.event_tables import EventTables

VARIES = -1  # in place of a list, for a class whose instances have rates of their own
BIN_BITS = 51  # what is left of a float is its exponent and one more bit
BINS = 4096
MOST_FIXED_LISTS = 2100  # one for each power of two, and some
_FEW_LISTS = 10

# Local fields are whole numbers of `unit`, so adding and removing a particle leaves no trace.
WINDOW = record(int64="fixed_lists", float64="start end beta unit")
# `own_before` and `own_after` correct the local fields for pairs among an event's changed sites.
# `ceiling` is what the bound on its log rate cannot pass, whatever the couplings do.
EVENT_ENERGY = record(int64="own_before own_after", float64="site_change ceiling")
# One of the law's linear forms: a constant, and then the weights of the local fields before and
# after, of the couplings' sum, and of the barrier and the energies that were given site by site.
FORM = record(float64="constant per_before per_after per_far per_barrier per_site")
RAMP_LINE = record(float64="value slope")


class RateTables(NamedTuple):
    window: Array  # one WINDOW
    list_by_code: Array  # a list of fixed rate, 0 for none, or VARIES
    list_bound: Array  # by list, the most that the rate of one of its instances can be
    class_rate: Array  # by class of fixed rate, that of one instance
    cumulative: Array  # by event type, its fixed rate and those of the earlier ones of its class
    energies: Array  # of EVENT_ENERGY, by event type
    forms: Array  # FORMS of FORM for each event type
    pair_units: Array  # by row of the pairs, its energy in whole units
    strengths: Array  # by coupling, beta times its number
    drifts: Array  # by coupling, how far that may move
    ramps: Array  # of RAMP_LINE, from the window's start


def first_bin(tables: EventTables) -> int:
    """Lists before this one hold classes of fixed rate, and the others bins of varying rates."""
    return 1 + min(int((~tables.varies).sum()), MOST_FIXED_LISTS)


def _fixed_lists(totals: Array) -> tuple[Array, Array]:
    """Each class's list, and each list's bound. Near rates share one where there would be many."""
    bits = np.where(totals > 1e-305, totals, 0).view(np.int64)
    fewest = len(np.unique(bits >> 52))
    for shift in (0, *range(46, 53)):
        keys, list_by_class = np.unique(np.append(0, bits >> shift), return_inverse=True)
        if len(keys) <= max(_FEW_LISTS, fewest + 3):
            break
    bound = np.zeros(len(keys))
    np.maximum.at(bound, list_by_class[1:], totals)
    bound[0] = 0
    return list_by_class[1:], bound


class RateTabulator:
    """Works out the tables of any window."""

    def __init__(self, tables: EventTables, rates: Rates) -> None:
        self.tables, self.rules = tables, rates.rules
        self._feels_far = np.array([bool(tables.far_terms(event)) for event in tables.types])
        self._shares = np.array([event.placement.share for event in tables.types])
        self._of_process: list[list[int]] = [[] for _ in rates.processes]
        for index, event in enumerate(tables.types):
            self._of_process[event.number].append(index)
        self._own_pairs = self._pairs_within_events()

    def _pairs_within_events(self) -> Array:
        """Rows of an event type, a row of the pairs, and its halves to add before and after."""
        pairs, found = self.rules.pairs, []
        for index, event in enumerate(self.tables.types if len(pairs.rows) else ()):
            for (one, old, new), (other, their_old, their_new) in itertools.permutations(
                event.changes, 2
            ):
                for row in pairs.rows_between(one.basis, other.basis, one.cell, other.cell):
                    both = pairs.rows["species"][row], pairs.rows["other_species"][row]
                    after = int(both == (new, their_new)) - 2 * int(both == (new, their_old))
                    found.append((index, row, -int(both == (old, their_old)), after))
        return np.array(found, int).reshape(-1, 4)

    def _event_energies(self, pair_units: Array) -> Array:
        energies = np.zeros(len(self.tables.types), EVENT_ENERGY)
        event, row, *halves = self._own_pairs.T
        for name, each in zip(("own_before", "own_after"), halves, strict=True):
            np.add.at(energies[name], event, pair_units[row] * each)
            energies[name] //= 2
        return energies

    def of(self, window: Window) -> RateTables:
        """On a ramp, `window.prefactor` is raised so that these rates bound all in the window."""
        tables, rules, numbers = self.tables, self.rules, window.numbers
        beta, pair_energies = numbers[rules.beta], rules.pairs.energies(numbers)
        most = rules.pairs.bounds_with(np.abs(pair_energies))[1].max()
        unit = 2.0 ** (math.frexp(most)[1] - 56)  # which leaves room for the sites of an event
        pair_units = np.rint(pair_energies / unit).astype(np.int64)
        energies = self._event_energies(pair_units)
        rates, forms = np.zeros(len(energies)), np.zeros((len(energies), FORMS), FORM)
        for process, prefactor, own in zip(
            rules.processes, window.prefactor, self._of_process, strict=True
        ):
            basis = [[site.basis for site in tables.types[i].placement.unwrapped] for i in own]
            change = rules.site_energy.change_by_kind(
                process.before, process.after, np.array(basis), numbers
            )
            alone = Energies(beta * numbers[process.barrier], beta * change, 0.0, 0.0)
            per = Energies(*process.forms(numbers[process.alpha]).T)
            with np.errstate(divide="ignore", over="ignore"):
                logs = np.log(prefactor * self._shares[own])
                rates[own] = np.exp(logs + process.log_factor(numbers, alone))
            energies["site_change"][own] = change
            fixed = per.barrier * alone.barrier + np.outer(alone.site_change, per.site_change)
            forms["constant"][own] = logs[:, None] + fixed
            forms["per_before"][own], forms["per_after"][own] = beta * unit * np.array(per[2:])
            forms["per_barrier"][own], forms["per_site"][own] = beta * np.array(per[:2])
            forms["per_far"][own] = np.outer(self._feels_far[own], -per.before)
        is_fixed = (forms["per_before"] == 0) & (forms["per_far"] == 0) & (not tables.site_columns)
        energies["ceiling"] = np.where(is_fixed, forms["constant"], np.inf).min(axis=1)
        cumulative = [
            np.cumsum(each) for each in np.split(rates, tables.patterns.first_event[1:-1])
        ]
        class_rate = np.array([0.0, *(each[-1] for each in cumulative[1:])])
        class_rate[tables.varies] = 0
        list_by_class, bounds = _fixed_lists(class_rate)
        list_by_class[tables.varies] = VARIES
        bin_tops = (np.arange(1, BINS - 2, dtype=np.int64) << BIN_BITS).view(float)
        list_bound = np.pad(bounds, (0, first_bin(tables) - len(bounds)))
        ends = [np.interp([window.start, window.end], *ramp[1:]) for ramp in rules.program.ramps]
        length = window.end - window.start
        return RateTables(
            window=table(WINDOW, [(len(bounds), window.start, window.end, beta, unit)]),
            list_by_code=list_by_class.astype(np.int16)[tables.patterns.class_of],
            list_bound=np.append(list_bound, bin_tops) if tables.varies.any() else list_bound,
            class_rate=class_rate,
            cumulative=np.concatenate(cumulative),
            energies=energies,
            forms=forms.ravel(),
            pair_units=pair_units,
            strengths=beta * numbers[[coupling.slot for coupling in rules.couplings]],
            drifts=window.drift,
            ramps=table(RAMP_LINE, [(first, (last - first) / length) for first, last in ends]),
        )
