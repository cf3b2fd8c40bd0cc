"""Holding each process against those that undo it, for detailed balance."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.placements import Placement
from mlkmc.models.system.laws.law import Energies
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.rules import Rules

# The interaction energies before and after at which the two rates are compared, times beta.
_TRIALS = np.array([(0, 0), (0.37, -0.83), (-0.41, 2.9), (7.3, 0.11)]).T[..., None, None, None]
Ways = Sequence[tuple[DirectedProcess, Placement]]  # all that make one change on the same sites


class Imbalance(NamedTuple):
    """The log of forward over backward, plus beta times the change in energy: 0 if balanced."""

    by_trial: Array  # the first is with no interactions
    without_prefactors: Array  # that first one, as if both prefactors were 1
    site_change: Any


def changes_and_undoings(rules: Rules, numbers: Array) -> Iterator[tuple[Ways, Ways]]:
    """Each change that can happen, with whatever undoes it. Those that are alike come once."""
    ways: dict[frozenset[Any], list[tuple[DirectedProcess, Placement]]] = defaultdict(list)
    for process in rules.processes:
        for placement in process.placements if numbers[process.rate] else ():
            asked = zip(placement.sites, process.before, process.after, strict=True)
            ways[frozenset(asked)].append((process, placement))
    seen, kinds = set(), rules.grid.crystal.kind_of
    for change, forward in ways.items():
        back = ways.get(frozenset((site, new, old) for site, old, new in change), [])
        key = tuple(
            (
                p,
                where
                if rules.varies_by_site(p)
                else (where.share, *(kinds[s.basis] for s in where.sites)),
            )
            for p, where in (*forward, *back)
        )
        if key not in seen:
            seen.add(key)
            yield forward, back


def _log_rates(
    rules: Rules, numbers: Array, ways: Ways, before: Any, after: Any
) -> tuple[Any, Any, Any]:
    """By trial and cell: the log of the total rate, the same without prefactors, and the change."""
    beta, logs, bare = numbers[rules.beta], [], []
    for process, placement in ways:
        has_arrays = rules.site_energy.by_site or process.barrier_by_site is not None
        sides = rules.grid.sides if has_arrays else (1, 1, 1)  # else one cell stands for all
        sites = process.sites(placement, np.ix_(*map(np.arange, sides)))
        old, new = rules.site_energy.change(np.zeros(0), numbers)(
            [sites[i] for i in process.changed], ...
        )
        energies = Energies(
            beta * process.barrier_on(sites[0], numbers), beta * (new - old), before, after
        )
        bare.append(process.log_factor(numbers, energies))
        logs.append(bare[-1] + np.log(numbers[process.rate] * placement.share))
    total, total_bare = (np.logaddexp.reduce(np.broadcast_arrays(*each)) for each in (logs, bare))
    return total, total_bare[0], energies


def imbalance(rules: Rules, numbers: Array, forward: Ways, back: Ways) -> Imbalance:
    (process, placement), reach = forward[0], np.any([t.reach for t in rules.lateral_terms], axis=0)
    changed = [(placement.sites[i].basis, i) for i in process.changed]
    before, after = (
        trials * any(reach[species[i], basis] for basis, i in changed)
        for trials, species in zip(_TRIALS, (process.before, process.after), strict=True)
    )
    ours, our_bare, energies = _log_rates(rules, numbers, forward, before, after)
    theirs, their_bare, _ = _log_rates(rules, numbers, back, after, before)
    bare = our_bare - their_bare + energies.site_change
    return Imbalance(ours - theirs + energies.change, bare, energies.site_change)


def is_balanced(rules: Rules) -> bool:
    """Whether every change has an undoing whose rate keeps detailed balance with E."""
    numbers = rules.program.at(0)
    return all(
        back and np.abs(imbalance(rules, numbers, forward, back).by_trial).max() < 1e-8
        for forward, back in changes_and_undoings(rules, numbers)
    )
