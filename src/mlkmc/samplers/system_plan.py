"""How a system is sampled. Nothing here imports Numba."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.channels import Channels
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.start import Start
from mlkmc.models.system import reach
from mlkmc.models.system.rates import Rates
from mlkmc.models.system.system import System
from mlkmc.models.system.terms.couplings import Coupling
from mlkmc.samplers.fixed_rates.tables import FixedTables, TooLarge
from mlkmc.samplers.goal import Needs
from mlkmc.samplers.long_range.deferral import Split, Splitter, update_ns
from mlkmc.samplers.long_range.far_tables import FarTables, far_tables
from mlkmc.samplers.short_range.event_tables import EventTables
from mlkmc.samplers.short_range.rate_tables import rate_tables_of, scaled

QUEUE = 512  # the sites that the far field gathers before it rebins them
_KEPT_BYTES = 2**27
_MOST_INTEGRATED_CLASSES = 256  # each costs a multiplication at every attempt
ATTEMPT_NS, EVENT_NS = 110.0, 50.0
_WATCHER_NS, _UPDATE_NS, _LOAD_NS = 12.0, 7.0, 60.0
_MILD_LOG = 250  # a rate within this either way can be split into two factors


@dataclass(eq=False)
class SystemPlan:
    """Systems that differ only in their rates and energies, between which a run may switch."""

    systems: Sequence[System]
    method: str
    q: int | None = None  # the side of ml's cells
    exact_share: float = 0.0  # of the terms that ml averages
    stands_for: Model | None = None  # the lattice gas that the one system was written from
    clocks: Array | None = None  # by process, a fixed rate of attempts on each placement
    starts: Sequence[Start] = ()  # if these are known, what they cannot lead to is left out
    channels: Channels | None = None  # if given, events are counted and scaled by these
    knows_classes: bool = False  # else each event counts as if it changed no interaction
    _rate_tables: dict[tuple[float, int, bool], Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        coulomb, self.rates = next(filter(None, (s.rules.coulomb for s in self.systems)), None), []
        for system in self.systems:
            rules = system.rules
            rules = rules.with_idle(coulomb) if coulomb and not rules.coulomb else rules
            rules = rules.averaged(self.q, self.exact_share) if self.q else rules
            self.rates.append(system.rates if rules is system.rules else Rates(rules))
        self.rules = rules = self.rates[0].rules
        self._placements, self._clusters = (
            np.arange(len(rules.process_of)),
            np.arange(len(rules.clusters)),
        )
        self._shares: Array | None = None
        if self.starts:
            self._leave_out_what_is_absent()

    def _leave_out_what_is_absent(self) -> None:
        rules, present = self.rules, reach.most_sites(self.rules, self.starts)
        is_active = np.any([each.mechanism.is_active for each in self.systems], axis=0)
        reachable = reach.reachable_from(rules, present, is_active)
        can_fire = is_active[rules.process_of] & reach.can_match(rules, rules.placements, reachable)
        self._placements = np.flatnonzero(can_fire) if can_fire.any() else self._placements[:1]
        self._clusters = np.flatnonzero(reach.can_match(rules, rules.clusters.placed, reachable))
        is_kept = ~rules.gains[np.unique(rules.process_of[self._placements])].any(axis=0)
        shares = present / np.maximum(self.systems[0].sites_by_kind, 1)[:, None]
        self._shares = np.where(is_kept[rules.parts.species_of], shares, np.nan)

    @cached_property
    def tables(self) -> EventTables:
        is_mild = np.all(
            [np.abs(each.rates.log_ranges) < _MILD_LOG for each in self.systems], axis=(0, 2)
        )
        rows, channels = (self._placements, self._clusters), self.channels
        return EventTables(
            self.rules, *rows, self._shares, is_mild, channels if self.knows_classes else None
        )

    @cached_property
    def with_classes(self) -> "SystemPlan | None":
        """Its events cost more, so it runs only while steps are slowed."""
        if not (self.channels and self.channels.has_classes.any() and len(self._clusters)):
            return None
        return replace(self, knows_classes=True, _rate_tables={})

    @cached_property
    def fixed_tables(self) -> FixedTables | None:
        """None unless all rates are fixed, and the mechanism is small."""
        rules = self.rules
        varies = (
            len(self._clusters)
            or rules.site_energy.by_site
            or rules.couplings
            or rules.program.ramps
        )
        if varies or any(
            len(p.barrier_terms.event) or rules.varies_by_site(p) for p in rules.processes
        ):
            return None
        try:
            return FixedTables(rules, self._placements)
        except TooLarge:
            return None

    def rate_tables(self, setting: float, window: int, is_fixed: bool) -> Any:
        """`setting` is the number of a system, or beta times what a lattice gas's field gains."""
        if (tables := self._rate_tables.get((setting, window, is_fixed))) is None:
            system = 0 if self.stands_for else int(setting)
            span = self.rates[system].windows[window]
            if self.stands_for:
                leaves = [each.name in ("desorption", "hop") for each in self.rates[0].processes]
                span = span._replace(
                    prefactor=span.prefactor * np.exp(np.multiply(setting, leaves))
                )
            if is_fixed and self.fixed_tables:
                tables = self.fixed_tables.rates_in(span)
            else:
                tables = rate_tables_of(self.tables, self.rates[system], span)
            if len(self._rate_tables) * sum(array.nbytes for array in tables) < _KEPT_BYTES:
                self._rate_tables[setting, window, is_fixed] = tables
        return tables

    def scaled(self, rate_tables: Any, scale: Array, is_fixed: bool) -> Any:
        """With the rates of each channel multiplied by its scale."""
        if is_fixed and (fixed := self.fixed_tables):
            rates = rate_tables.rate * scale[self.channel_of[fixed.types.rows]]
            return fixed.with_rates(rates, rate_tables.site_change)
        return scaled(self.tables, rate_tables, scale, self.channel_of[self.tables.types.rows])

    @property
    def channel_of(self) -> Array:
        """By placement."""
        return self.channels.of_placement if self.channels else self.rules.process_of

    @property
    def channel_columns(self) -> list[int]:
        """Where each channel stands among those that the run reports."""
        names = self.systems[0].mechanism.names
        if self.stands_for:
            return [self.stands_for.mechanism.names.index(name) for name in names]
        return list(range(len(self.channels.process if self.channels else names)))

    @property
    def most_stale(self) -> int:
        return max(self.tables.most_stale, QUEUE * bool(self.rules.couplings))

    def has_fixed_rates(self, needs: Needs) -> bool:
        """Whether the kernel for fixed rates runs it."""
        return not (self.method == "ssa" or needs.paths) and self.fixed_tables is not None

    def integrates_rates(self, needs: Needs) -> bool:
        """Whether the expected events can be summed outright, and need no thinning."""
        tables = self.fixed_tables if self.has_fixed_rates(needs) else None
        is_few = tables is not None and tables.classes <= _MOST_INTEGRATED_CLASSES
        return is_few and not needs.sightings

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
        is_worth_trying = self.method != "ssa" and self.rules.couplings
        return self.splitter.best_split() if is_worth_trying else None

    def with_split(self, split: Split | None) -> Self:
        _ = self.tables  # so that the two share them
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
        couplings = sorted(self.rules.couplings, key=lambda each: each.block is not None)
        return [(coupling, coupling.spectrum()) for coupling in couplings]

    @property
    def name(self) -> str:
        return "ssa" if self.method == "ssa" else "deferred" if self.split else "direct"

    @cached_property
    def _near_ns(self) -> float:
        tables, rules = self.tables, self.rules
        changes = len(tables.types.changes.rows) / len(tables.types) / rules.grid.crystal.basis
        watchers, updates = 1 + len(tables.events.watchers), len(tables.fields.updates.targets)
        blocks = sum(update_ns(each.weights) for each in rules.couplings if each.block)
        return EVENT_NS + changes * (_WATCHER_NS * watchers + _UPDATE_NS * updates) + blocks

    @property
    def costs(self) -> tuple[float, float]:
        """Rough nanoseconds for an attempt, and for an event. The kernel counts the rest."""
        if not self.rules.couplings:
            return ATTEMPT_NS, self._near_ns
        update = self.split.event_ns if self.split else self.splitter.direct_ns
        return ATTEMPT_NS, self._near_ns + update

    @property
    def load_ns(self) -> float:
        return _LOAD_NS * self._events + self.splitter.renewal_ns

    @property
    def _events(self) -> int:
        """About as many as can happen at once."""
        return self.rules.grid.cells * max(
            len(self._placements) // 3, self.rules.grid.crystal.basis
        )

    @property
    def work(self) -> int:
        """About the most array elements that one attempt touches."""
        if self.has_fixed_rates(Needs()):
            return int(ATTEMPT_NS)
        sweep = self.method == "ssa" and self.rules.couplings
        own = sum(self.costs) / 2 + (10 * self._events if sweep else 0)
        return int(own) + 5 * len(self.rules.program.instructions)
