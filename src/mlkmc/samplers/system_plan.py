"""How a system is sampled. Nothing here imports Numba."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.system.rates import Rates
from mlkmc.models.system.system import System
from mlkmc.models.system.terms.couplings import Coupling
from mlkmc.samplers.goal import Needs
from mlkmc.samplers.long_range.deferral import Split, Splitter, update_ns
from mlkmc.samplers.long_range.far_tables import FarTables, far_tables
from mlkmc.samplers.short_range.event_tables import EventTables
from mlkmc.samplers.short_range.rate_tables import RateTables, RateTabulator

QUEUE = 512  # the instances that the far field gathers before it rebins them
_KEPT_BYTES = 2**27
_MOST_INTEGRATED_CLASSES = 256  # each costs a multiplication at every attempt
ATTEMPT_NS, EVENT_NS = 110.0, 50.0
_TOUCH_NS, _NEAR_NS, _LOAD_NS = 12.0, 7.0, 60.0


@dataclass(eq=False)
class SystemPlan:
    """Systems that differ only in their rates and energies, between which a run may switch."""

    systems: Sequence[System]
    method: str
    q: int | None = None  # the side of ml's cells
    exact_share: float = 0.0  # of the terms that ml averages
    stands_for: Model | None = None  # the lattice gas that the one system was written from
    clocks: Array | None = None  # by process, a fixed rate of attempts on each placement
    _rate_tables: dict[tuple[float, int], RateTables] = field(default_factory=dict)

    def __post_init__(self) -> None:
        coulomb, self.rates = next(filter(None, (s.rules.coulomb for s in self.systems)), None), []
        for system in self.systems:
            rules = system.rules
            rules = rules.with_idle(coulomb) if coulomb and not rules.coulomb else rules
            rules = rules.averaged(self.q, self.exact_share) if self.q else rules
            self.rates.append(system.rates if rules is system.rules else Rates(rules))
        self.tables = EventTables(self.rates[0].rules)
        self._tabulators = [RateTabulator(self.tables, rates) for rates in self.rates]

    def rate_tables(self, setting: float, window: int) -> RateTables:
        """`setting` is the number of a system, or beta times what a lattice gas's field gains."""
        if (tables := self._rate_tables.get((setting, window))) is None:
            system = 0 if self.stands_for else int(setting)
            span = self.rates[system].windows[window]
            if self.stands_for:
                leaves = [each.name in ("desorption", "hop") for each in self.rates[0].processes]
                span = span._replace(
                    prefactor=span.prefactor * np.exp(np.multiply(setting, leaves))
                )
            tables = self._tabulators[system].of(span)
            if len(self._rate_tables) * sum(array.nbytes for array in tables) < _KEPT_BYTES:
                self._rate_tables[setting, window] = tables
        return tables

    @property
    def process_columns(self) -> list[int]:
        """Where each process stands among those that the run reports."""
        names = self.systems[0].mechanism.names
        if self.stands_for:
            return [self.stands_for.mechanism.names.index(name) for name in names]
        return list(range(len(names)))

    @property
    def most_stale(self) -> int:
        return max(self.tables.most_affected, QUEUE * bool(self.tables.rules.couplings))

    def has_fixed_rates(self, needs: Needs) -> bool:
        """Whether all rates are fixed and in lists, and there is no field or path to follow."""
        tables = self.tables
        varies = len(tables.rules.pairs.rows) or tables.site_columns or tables.rules.couplings
        return not (varies or self.systems[0].has_ramp or self.method == "ssa" or needs.paths)

    def integrates_rates(self, needs: Needs) -> bool:
        """Whether the expected events can be summed outright, and need no thinning."""
        return self.has_fixed_rates(needs) and len(self.tables.classes) <= _MOST_INTEGRATED_CLASSES

    @cached_property
    def splitter(self) -> Splitter:
        strengths = []
        for rates in self.rates:
            slots, beta = [coupling.slot for coupling in rates.rules.couplings], rates.rules.beta
            strengths += [
                np.abs(w.numbers[slots] * w.numbers[beta]) + w.drift for w in rates.windows
            ]
        return Splitter(self.tables, np.max(strengths, axis=0))

    @cached_property
    def split(self) -> Split | None:
        is_worth_trying = self.method != "ssa" and self.tables.rules.couplings
        return self.splitter.best_split() if is_worth_trying else None

    def with_split(self, split: Split | None) -> Self:
        plan = copy.copy(self)
        vars(plan).pop("far_tables", None)
        plan.split = split
        return plan

    @cached_property
    def far_tables(self) -> FarTables:
        return far_tables(self.tables, self.splitter, self.split)

    @cached_property
    def spectra(self) -> list[tuple[Coupling, Array]]:
        """In the order of the fields' planes."""
        couplings = sorted(self.tables.rules.couplings, key=lambda each: each.block is not None)
        return [(coupling, coupling.spectrum()) for coupling in couplings]

    @property
    def name(self) -> str:
        return "ssa" if self.method == "ssa" else "deferred" if self.split else "direct"

    @cached_property
    def _near_ns(self) -> float:
        tables, rules = self.tables, self.tables.rules
        touches = len(tables.events.overlaps) / len(tables.types)
        near = tables.most_affected + len(rules.pairs.rows) / rules.grid.crystal.basis
        blocks = sum(update_ns(each.weights) for each in rules.couplings if each.block)
        return EVENT_NS + _TOUCH_NS * touches + _NEAR_NS * (near - touches) + blocks

    @property
    def costs(self) -> tuple[float, float]:
        """Rough nanoseconds for an attempt, and for an event. The kernel counts the rest."""
        if not self.tables.rules.couplings:
            return ATTEMPT_NS, self._near_ns
        update = self.split.event_ns if self.split else self.splitter.direct_ns
        return ATTEMPT_NS, self._near_ns + update

    @property
    def load_ns(self) -> float:
        return _LOAD_NS * self.systems[0].placements + self.splitter.renewal_ns

    @property
    def work(self) -> int:
        """About the most array elements that one attempt touches."""
        sweep = self.method == "ssa" and self.tables.rules.couplings
        own = sum(self.costs) / 2 + (10 * self.systems[0].placements if sweep else 0)
        return int(own) + 5 * len(self.tables.rules.program.instructions)
