"""How a system is sampled. Nothing here imports Numba."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.model.system.system import System
from mlkmc.samplers.tables.structure import Structure
from mlkmc.samplers.tables.values import Valuer, Values

METHODS = ("ml_exact", "ssa")
_BYTES_PER_PLACEMENT = {"ml_exact": 20, "ssa": 50}
_KEPT_BYTES = 2**27


def check_system_method(system: System, method: str) -> None:
    if method not in METHODS:
        raise InputError(f"a system takes {' or '.join(METHODS)}, and not {method}", "method")
    size = system.placements * _BYTES_PER_PLACEMENT[method]
    size += system.sites * (2 + 8 * len(system.names) * bool(system.interactions))
    limits.require_memory(size, f"{method} on this lattice", "use fewer cells", "model.shape")


def same_structure(one: System, other: System) -> bool:
    """Whether two systems differ in nothing but their rates and energies."""
    ours, theirs = (
        [*each.pairs, each.grid.crystal.positions, each.grid.crystal.vectors]
        for each in (one.rules, other.rules)
    )
    return all(map(np.array_equal, ours, theirs))


@dataclass(eq=False)
class SystemPlan:
    """Systems of the same structure, between which a run may switch."""

    systems: Sequence[System]
    method: str
    tracks: bool = False
    counted: Sequence[int] = ()  # the species whose sites a goal's `low` and `high` count
    _values: dict[tuple[int, int], Values] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.structure = Structure(self.systems[0].rules)
        self._valuers = [Valuer(self.structure, system.rates) for system in self.systems]

    def values(self, system: int, window: int) -> Values:
        if (values := self._values.get((system, window))) is None:
            values = self._valuers[system].of(self.systems[system].rates.windows[window])
            if len(self._values) * sum(array.nbytes for array in values) < _KEPT_BYTES:
                self._values[system, window] = values
        return values

    @property
    def work(self) -> int:
        """About the most array elements that one step touches."""
        rules, tables = self.structure.rules, self.structure.channel_tables
        channels, basis = len(self.structure.channels), rules.grid.crystal.basis
        own = 4 * len(tables.touches) // channels + 30 * len(rules.pairs.slot) // basis
        return own + 5 * len(rules.program.steps)
