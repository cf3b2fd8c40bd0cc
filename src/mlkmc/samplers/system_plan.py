"""How a system is sampled. Nothing here imports Numba."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.lattice.stencil import Array
from mlkmc.models.lattice_gas.cells import one_level
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.system.rates import Rates
from mlkmc.models.system.records import ARRHENIUS
from mlkmc.models.system.system import System
from mlkmc.models.system.terms.couplings import Coupling
from mlkmc.samplers.long_range.deferral import Split, Splitter, update_ns
from mlkmc.samplers.long_range.far_tables import FarTables, far_tables
from mlkmc.samplers.short_range.event_tables import Structure
from mlkmc.samplers.short_range.rate_tables import Valuer, Values

METHODS = ("ml_exact", "ssa", "ml")
_KEPT_BYTES = 2**27
_MOST_INTEGRATED_CLASSES = 256  # each costs a multiplication at every attempt
ATTEMPT_NS, EVENT_NS = 110.0, 50.0
_TOUCH_NS, _NEAR_NS, _LOAD_NS = 12.0, 7.0, 60.0


def check_system_method(system: System, method: str, q: Sequence[int] | None) -> None:
    if method not in METHODS:
        raise InputError(f"a system takes {', '.join(METHODS)}, and not {method}", "method")
    if method == "ml":
        one_level(system.shape, q)
    size = system.placements * (50 if method == "ssa" else 20)
    size += system.sites * (2 + 8 * len(system.names) * bool(system.interactions))
    size += sum(100 * coupling.kernel.size for coupling in system.rules.couplings)
    limits.require_memory(size, f"{method} on this lattice", "use fewer cells", "model.shape")


def same_structure(one: System, other: System) -> bool:
    """Whether two systems differ in nothing but their rates and energies."""
    ours, theirs = (
        [
            *each.pairs,
            each.grid.crystal.positions,
            each.grid.crystal.vectors,
            *(array for coupling in each.couplings for array in coupling[:3]),
        ]
        for each in (one.rules, other.rules)
    )
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))


@dataclass(eq=False)
class SystemPlan:
    """Systems of the same structure, between which a run may switch."""

    systems: Sequence[System]
    method: str
    tracks: bool = False
    counted: Sequence[int] = ()  # the species whose sites a goal's `low` and `high` count
    q: int | None = None  # the side of ml's cells
    exact_share: float = 0.0  # of the terms that ml averages
    gas: Model | None = None  # the Model that the one system stands in for
    clocks: Array | None = None  # by step, a fixed rate of attempts on each placement
    integrates: bool = False  # whether to sum each process's total rate over time
    _values: dict[tuple[float, int], Values] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.rates = [
            Rates(system.rules.averaged(self.q, self.exact_share)) if self.q else system.rates
            for system in self.systems
        ]
        self.structure = Structure(self.rates[0].rules)
        self._valuers = [Valuer(self.structure, rates) for rates in self.rates]

    def values(self, setting: float, window: int) -> Values:
        """`setting` is the number of a system, or beta times what a Model's field gains."""
        if (values := self._values.get((setting, window))) is None:
            system = 0 if self.gas else int(setting)
            span = self.rates[system].windows[window]
            if self.gas:
                leaves = [step.law == ARRHENIUS and step.before[0] for step in self.rates[0].steps]
                span = span._replace(
                    prefactor=span.prefactor * np.exp(np.multiply(setting, leaves))
                )
            values = self._valuers[system].of(span)
            if len(self._values) * sum(array.nbytes for array in values) < _KEPT_BYTES:
                self._values[setting, window] = values
        return values

    @cached_property
    def splitter(self) -> Splitter:
        rules = self.structure.rules
        slots = [coupling.slot for coupling in rules.couplings]
        strengths = [
            np.abs(window.numbers[slots] * window.numbers[rules.beta]) + window.drift
            for rates in self.rates
            for window in rates.windows
        ]
        return Splitter(self.structure, np.max(strengths, axis=0))

    @cached_property
    def split(self) -> Split | None:
        is_worth_trying = self.method != "ssa" and self.structure.rules.couplings
        return self.splitter.best_split() if is_worth_trying else None

    def with_split(self, split: Split | None) -> Self:
        plan = copy.copy(self)
        vars(plan).pop("far_tables", None)
        plan.split = split
        return plan

    @cached_property
    def far_tables(self) -> FarTables:
        return far_tables(self.structure, self.splitter, self.split)

    @cached_property
    def spectra(self) -> list[tuple[Coupling, Array]]:
        """In the order of the fields' planes."""
        couplings = sorted(self.structure.rules.couplings, key=lambda each: each.block is not None)
        return [(coupling, coupling.spectrum()) for coupling in couplings]

    @property
    def clock_rates(self) -> Array:
        """By channel, if there are clocks."""
        channels = self.structure.channels
        return np.zeros(0) if self.clocks is None else self.clocks[[c.number for c in channels]]

    @property
    def is_plain(self) -> bool:
        """Whether all rates are fixed and in lists, and there is no energy or path to follow."""
        structure = self.structure
        varies = structure.interacting or structure.site_columns or structure.rules.couplings
        return not (varies or self.systems[0].has_ramp or self.method == "ssa" or self.tracks)

    @property
    def can_integrate(self) -> bool:
        return self.is_plain and len(self.structure.classes) <= _MOST_INTEGRATED_CLASSES

    @property
    def name(self) -> str:
        return "ssa" if self.method == "ssa" else "deferred" if self.split else "direct"

    @cached_property
    def _near_ns(self) -> float:
        tables, rules = self.structure.channel_tables, self.structure.rules
        touches = len(tables.touches) / 3 / len(self.structure.channels)
        near = self.structure.most_items + len(rules.pairs.slot) / rules.grid.crystal.basis
        blocks = sum(update_ns(each.kernel) for each in rules.couplings if each.block)
        return EVENT_NS + _TOUCH_NS * touches + _NEAR_NS * (near - touches) + blocks

    @property
    def costs(self) -> tuple[float, float]:
        """Rough nanoseconds for an attempt, and for an event. The kernel counts the rest."""
        if not self.structure.rules.couplings:
            return ATTEMPT_NS, self._near_ns
        update = self.split.event_ns if self.split else self.splitter.direct_ns
        return ATTEMPT_NS, self._near_ns + update

    @property
    def load_ns(self) -> float:
        return _LOAD_NS * self.systems[0].placements + self.splitter.renewal_ns

    @property
    def work(self) -> int:
        """About the most array elements that one step touches."""
        sweep = self.method == "ssa" and self.structure.rules.couplings
        own = sum(self.costs) / 2 + (10 * self.systems[0].placements if sweep else 0)
        return int(own) + 5 * len(self.structure.rules.program.steps)
