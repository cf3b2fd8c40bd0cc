"""Which kernel runs a method, and with which samplers. Nothing here imports Numba."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.lattice.stencil import Sides, Stencil
from mlkmc.models.lattice_gas.cells import checked_levels
from mlkmc.models.lattice_gas.keys import LatticeGas
from mlkmc.models.lattice_gas.splitting import Splitting, approximation, sites_as_cells, unsplit
from mlkmc.samplers.lattice_gas.costs import (
    MOST_CLASSES,
    class_count,
    fastest_coarse,
    fastest_exact_splitting,
    fastest_fine,
    null_event_costs,
    two_level_costs,
    weight_groups,
)

METHODS = ("null_event", "ssa", "bkl", "ml", "ml_exact", "cgmc", "null_event_direct")
APPROXIMATE = ("ml", "cgmc")
TWO_LEVEL = (*APPROXIMATE, "ml_exact")
COARSE = ("ssa", "bkl", "null_event")
FINE = ("null_event", "rejection_free")
MOST_BKL_CLASSES = 4096
# Past these, a kernel's tables overflow their indices or the cache.
MOST_SITES = {"birth_death": 2**18, "chain": 2**16 - 1, "one_cell": 2**16}
_BYTES_PER_SITE = {"ssa": 90, "null_event": 12, "null_event_direct": 12}


@dataclass(frozen=True, eq=False)
class Plan:
    """A process, and the way to sample it."""

    process: Splitting
    kernel: str
    coarse: str = ""
    fine: str = ""
    sorts_field: bool = False  # whether the values of h are classes too
    repulsion: float = 0.0  # null_event's bound on minus the pair part of U
    sums_afresh: bool = False
    label: str = "two_level"

    @property
    def sorts_particles(self) -> bool:
        return self.fine == "rejection_free"

    @property
    def grid(self) -> Sides:
        """The blocks among which the coarse level chooses."""
        if self.coarse == "null_event" or not self.process.levels:
            return (1, 1, 1)
        return self.process.levels[-1].cells

    @property
    def name(self) -> str:
        return self.kernel if self.kernel == "null_event" else self.label

    @cached_property
    def costs(self) -> tuple[float, float]:
        """Rough nanoseconds for an attempt, and for an event."""
        model = self.process.model
        if self.kernel == "null_event":
            attempt, change = null_event_costs(model)
        else:
            attempt, change = two_level_costs(self.process, self.coarse, self.fine)
        pair_moves = model.diffusion / 2 + model.reaction
        return attempt, change * (1 + (pair_moves and pair_moves / (pair_moves + 2 * model.d0)))

    @property
    def work(self) -> int:
        """The most array elements that one step touches."""
        process = self.process
        stencils = [process.fine, *(level.stencil for level in process.levels)]
        work = sum(stencil.size for stencil in stencils)
        if self.sorts_particles:
            work = 8 * (work + class_count(process.fine))
        if process.residual is not None:
            work += 20 * math.ceil(process.model.beta * process.residual.envelope.sum())
        return work + process.model.sites * self.sums_afresh


def _field_values(process: Splitting) -> int:
    return len(np.unique(process.h))


def check_method(
    model: LatticeGas, method: str, q: Sequence[int] | None, coarse: str | None, fine: str | None
) -> None:
    """Refuse a combination that cannot work, quickly, and name one that can."""
    limits.require_memory(
        model.sites * _BYTES_PER_SITE.get(method, 16),
        f"{method} on {model.sites:,} sites",
        "use a smaller lattice",
        "model.shape",
    )
    if model.may_overflow and (method != "ml_exact" or coarse or fine):
        raise InputError(
            f"{method} needs a bound on the rates in every state, and here that overflows; use "
            "ml_exact, and leave it its own samplers",
            "method",
        )
    if model.has_pair_moves and method in ("bkl", "cgmc"):
        other = "ml" if method == "cgmc" else "ml_exact"
        raise InputError(f"{method} cannot take diffusion or reaction; use {other}", "method")
    if method == "bkl":
        classes = class_count(model.stencil) * _field_values(unsplit(model))
        if classes > MOST_BKL_CLASSES:
            raise InputError(
                f"bkl would need more than {MOST_BKL_CLASSES} classes of equal rate for this "
                "model; use ml_exact, which samples the same process",
                "method",
            )
    if method not in TWO_LEVEL:
        return
    if q is not None or method in APPROXIMATE:
        checked_levels(model.shape, method, q)
    sorted_stencil = model.short_stencil if method != "cgmc" else Stencil.constant(model.sides)
    if fine == "rejection_free" and class_count(sorted_stencil) > MOST_CLASSES:
        raise InputError(
            f"the short potential's factor takes more than {MOST_CLASSES} values; use "
            "fine: null_event",
            "fine",
        )


def make_plan(
    model: LatticeGas,
    method: str,
    q: Sequence[int] | None = None,
    coarse: str | None = None,
    fine: str | None = None,
    needs_sites: bool = True,
) -> Plan:
    """The plan for a method. Without `needs_sites`, only the particle count must be right."""
    check_method(model, method, q, coarse, fine)
    if method.startswith("null_event"):
        plan = null_event_plan(unsplit(model))
        return replace(plan, sums_afresh=method == "null_event_direct")
    if method == "ssa":
        return Plan(sites_as_cells(model), "two_level", "ssa", "null_event", label=method)
    if method == "bkl":
        plan = Plan(
            unsplit(model), "two_level", "bkl", "rejection_free", sorts_field=True, label=method
        )
        return _with_fastest_kernel(plan, needs_sites)
    if method == "ml_exact":
        process = fastest_exact_splitting(model, (q and q[0]) or None, coarse, fine)
    else:
        assert q is not None
        process = approximation(model, method, q)
    return two_level_plan(process, coarse, fine, needs_sites)


def null_event_plan(process: Splitting, *coupled: Splitting) -> Plan:
    """A null-event plan whose bound also holds for the `coupled` processes."""
    return Plan(process, "null_event", repulsion=max(p.repulsion for p in (process, *coupled)))


def two_level_plan(
    process: Splitting, coarse: str | None = None, fine: str | None = None, needs_sites: bool = True
) -> Plan:
    """The plan for any splitting, with the fastest samplers where none are given."""
    model = process.model
    own = sum(max(level.own_weight, 0) for level in process.levels)
    if model.beta * (max(model.largest_h, 0) + process.repulsion + own) > limits.EXPONENT + 50:
        raise InputError("the coarse rates overflow with these cells; use ssa", "method")
    plan = Plan(
        process,
        "two_level",
        coarse or fastest_coarse(process)[0],
        fine or fastest_fine(process)[0],
    )
    fastest = _with_fastest_kernel(replace(plan, fine=fine or "rejection_free"), needs_sites)
    # one_cell sorts its particles, which pays only where two_level would sort them too.
    if fastest.kernel != "two_level" and (fastest.kernel != "one_cell" or plan.sorts_particles):
        return fastest
    few_values = plan.sorts_particles and (
        class_count(process.fine) * _field_values(process) <= MOST_CLASSES
    )
    return replace(plan, sorts_field=few_values and math.prod(plan.grid) == 1)


def _with_fastest_kernel(plan: Plan, needs_sites: bool) -> Plan:
    """Hand the simplest cases to the kernels that are made for them."""
    process, model = plan.process, plan.process.model
    if (
        process.levels
        or process.residual is not None
        or model.has_pair_moves
        or isinstance(process.h, np.ndarray)
    ):
        return plan
    if not process.fine.size and not needs_sites and model.sites <= MOST_SITES["birth_death"]:
        return replace(plan, kernel="birth_death")
    if not plan.sorts_particles or process.fine.size > 6 or len(weight_groups(process.fine)) > 1:
        return plan
    is_chain = process.fine.weights.shape == (1, 1, 3) and model.sides[:2] == (1, 1)
    kernel = "chain" if is_chain and model.sites <= MOST_SITES["chain"] else "one_cell"
    return replace(plan, kernel=kernel) if model.sites <= MOST_SITES[kernel] else plan
