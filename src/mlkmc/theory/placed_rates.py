"""The rate of every placement of a system in given states, summed from scratch."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from mlkmc.lattice.placements import Placement
from mlkmc.lattice.stencil import Array
from mlkmc.models.system.rates import log_factor
from mlkmc.models.system.rules import Rules, Step
from mlkmc.models.system.terms.couplings import from_pairs

Sites = list[tuple[Any, ...]]
_TRIAL_ENERGIES = ((0.37, -0.83), (-0.41, 2.9), (7.3, 0.11))  # before and after, times beta


class PlacedRates:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.grid = rules, rules.grid
        self.couplings = [
            *rules.couplings,
            *from_pairs(rules.pairs, rules.grid, len(rules.site_energy)),
        ]
        self.placed = [(step, each) for step in rules.steps for each in step.placements]
        self._cells = np.ix_(*map(np.arange, self.grid.sides))

    def _sites(self, placement: Placement, cells: Any = None) -> Sites:
        """For each of the process's sites, its index in a state, by default in every cell."""
        cells = cells or self._cells
        sites = (placement.pattern[place] for place in placement.order)
        return [
            (
                *(
                    (x + step) % side
                    for x, step, side in zip(cells, site.cell, self.grid.sides, strict=True)
                ),
                site.basis,
            )
            for site in sites
        ]

    def _fits(self, placement: Placement) -> Any:
        fits = np.ones(self.grid.sides, bool)
        for site, axis in itertools.product(placement.pattern, range(3)):
            place = self._cells[axis] + site.cell[axis]
            fits &= self.grid.periodic[axis] | ((place >= 0) & (place < self.grid.sides[axis]))
        return fits

    def _log_rate(
        self,
        step: Step,
        placement: Placement,
        sites: Sites,
        numbers: Array,
        before: Any,
        after: Any,
    ) -> tuple[Any, Any]:
        """By cell, the log rate for these pair energies, and the change in E, all times beta."""
        rules, shape = self.rules, (*self.grid.sides, -1)
        beta, barrier, alpha = numbers[[rules.beta, step.barrier, step.alpha]]
        if step.barrier_by_site is not None:
            barrier = barrier + step.barrier_by_site.reshape(shape)[sites[0]]
        change = 0.0
        for i, (sign, side) in itertools.product(
            step.changed, ((-1, step.before), (1, step.after))
        ):
            change += sign * beta * numbers[rules.site_energy[side[i], sites[i][3]]]
            if side[i] in rules.energy_by_site:
                change = (
                    change + sign * beta * rules.energy_by_site[side[i]].reshape(shape)[sites[i]]
                )
        with np.errstate(divide="ignore"):
            prefactor = np.log(numbers[step.rate] * placement.share)
        logs = prefactor + log_factor(step, beta * barrier, alpha, change, before, after)
        return logs, change + after - before

    def logs(self, states: Array, numbers: Array) -> Iterator[Array]:
        """For each of `placed`, the log rate by state and cell: -inf where it does not match."""
        for logs, matches in self.everywhere(states, numbers):
            yield np.where(matches, logs, -np.inf)

    def everywhere(
        self, states: Array, numbers: Array, matches_alone: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        """The same whether it matches or not, and where it does; or a list of the matches alone."""
        fields = [coupling.field(states) for coupling in self.couplings]
        for step, placement in self.placed:
            sites, old, new = self._sites(placement), step.before, step.after
            matches = self._fits(placement)
            for site, species in zip(sites, old, strict=True):
                matches = matches & (states[:, *site] == species)
            which: Any = slice(None)
            if matches_alone:
                which, *cells = np.nonzero(matches)
                sites, matches = self._sites(placement, cells), np.ones(len(which), bool)
            before = after = np.zeros(matches.shape)
            for coupling, field in zip(self.couplings, fields, strict=True):
                target = coupling.target * numbers[coupling.slot] * numbers[self.rules.beta]
                for i in step.changed:
                    if target[old[i]] or target[new[i]]:
                        felt = field[which, *sites[i]]
                        before, after = (
                            before + target[old[i]] * felt,
                            after + target[new[i]] * felt,
                        )
                for i, j in itertools.product(step.changed, repeat=2):
                    pair = coupling.between(sites[i][3], sites[j][3], sites[i][:3], sites[j][:3])
                    pair = pair + coupling.own[sites[i][3]] * (i == j)
                    gone, come = coupling.source[[old[j], new[j]]]
                    before = before - pair * target[old[i]] * gone / 2
                    after = after + pair * target[new[i]] * (come / 2 - gone)
            yield self._log_rate(step, placement, sites, numbers, before, after)[0], matches

    def is_balanced(self) -> bool:
        """Whether every change has a reverse whose rate keeps detailed balance with E."""
        numbers, by_change = self.rules.program.at(0), defaultdict(list)
        for step, placement in self.placed:
            if numbers[step.rate]:
                sites = (placement.pattern[place] for place in placement.order)
                change = frozenset(zip(sites, step.before, step.after, strict=True))
                by_change[change].append((step, placement, self._sites(placement)))

        def total(change: frozenset[Any], before: float, after: float) -> tuple[Any, Any]:
            parts = [self._log_rate(*each, numbers, before, after) for each in by_change[change]]
            return np.logaddexp.reduce(np.broadcast_arrays(*(p[0] for p in parts))), parts[0][1]

        for change, (before, after) in itertools.product(by_change, _TRIAL_ENERGIES):
            if (back := frozenset((site, new, old) for site, old, new in change)) not in by_change:
                return False
            forward, gain = total(change, before, after)
            if not np.allclose(forward + gain, total(back, after, before)[0], rtol=1e-9, atol=1e-9):
                return False
        return True
