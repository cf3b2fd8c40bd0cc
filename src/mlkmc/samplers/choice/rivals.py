"""The samplers among which ml_exact changes during a run. Nothing here imports Numba."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.system.of_model import keys_of
from mlkmc.models.system.system import System
from mlkmc.samplers.lattice_gas.costs import fastest_coarse
from mlkmc.samplers.lattice_gas.plan import Plan, make_plan
from mlkmc.samplers.long_range.deferral import update_ns
from mlkmc.samplers.system_plan import ATTEMPT_NS, EVENT_NS, SystemPlan

SAMPLERS = ("two_level", "null_event", "bkl", "ssa", "direct", "deferred")
_CALLS_NS = 1e5  # in Python, for one change of sampler
_REBINNING_NS, _CORE_NS, _HOPS_NS = 100.0, 600.0, 180.0
_TABLES_NS = 2e7  # to make a system's, once
_SYSTEM_BYTES = 300  # a site


class Rival(NamedTuple):
    """Costs are rough nanoseconds. They decide speed alone: all sample the same process."""

    plan: Callable[[], Plan | SystemPlan]  # made only if it is needed
    least: float  # an event, in the state that suits it best
    guess: float  # an event, before the state is known
    load: float  # to take over a run
    idle: float = 0.0  # for each unit of time, whatever happens in it
    build: float = 0.0  # before its first run


class Rivals(NamedTuple):
    rivals: Sequence[Rival]

    @property
    def work(self) -> int:
        return 0  # each paces itself


def _of_plan(plan: Plan, guess: float | None = None) -> Rival:
    model, (attempt, event) = plan.process.model, plan.costs
    load = _CALLS_NS + model.sites * (10 + event / 8)
    if plan.kernel != "null_event":
        return Rival(lambda: plan, attempt + event, guess or attempt + event, load)
    bound = model.departure_rate * math.exp(model.beta * (model.largest_h + plan.repulsion))
    idle = attempt * model.sites * (max(model.d0, bound) + 3 * model.reaction)
    return Rival(lambda: plan, event, event, load, idle)


def _as_system(model: Model) -> list[Rival]:
    @cache
    def best() -> SystemPlan:
        keys = keys_of(model)
        keys["energies"] = {}  # the barriers hold the field
        keys["processes"] = {k: each for k, each in keys["processes"].items() if each["rate"]}
        return SystemPlan([System(**keys)], "ml_exact", stands_for=model)

    stencil, size = model.stencil, len(model.shape)
    fixed = ATTEMPT_NS + EVENT_NS + _REBINNING_NS + _HOPS_NS * size * model.has_pair_moves
    update = model.sites * 0.35 if stencil.uniform else update_ns(stencil.weights[None, None])
    load = 3 * _CALLS_NS + 100 * model.sites * (1 + size * model.has_pair_moves / 3)
    least = fixed + min(update, _CORE_NS)
    rivals = [Rival(best, least, 2 * least, load, build=_TABLES_NS)]
    if update > 2 * _CORE_NS:
        direct, cost = cache(lambda: best().with_split(None)), fixed + update
        rivals.append(Rival(direct, cost, cost, load, build=_TABLES_NS))
    return rivals


def of_model(
    model: Model, q: Sequence[int] | None, needs_sites: bool
) -> tuple[Plan | None, Plan | Rivals]:
    """The two-level plan, if there can be one, and what runs."""
    first, rivals = None, []
    if not model.may_overflow:
        with suppress(InputError):  # its cells may overflow where the sites do not
            first = make_plan(model, "ml_exact", q, needs_sites=needs_sites)
        if first and (first.kernel != "two_level" or not model.pace):
            return first, first  # these reject nothing, and nothing is faster
        rivals += [_of_plan(first, fastest_coarse(first.process)[1])] if first else []
        for method in ("null_event", "bkl", "ssa"):
            with suppress(InputError):
                rivals.append(_of_plan(make_plan(model, method)))
    if model.sites * _SYSTEM_BYTES < limits.memory() or not rivals:
        rivals += _as_system(model)
    return first, Rivals(rivals)


def of_system(plan: SystemPlan) -> SystemPlan | Rivals:
    """Deferring pays only if a change seldom forces a renewal, which depends on the state."""
    if plan.split is None:
        return plan
    direct, load = plan.with_split(None), _CALLS_NS + plan.load_ns
    deferring = Rival(lambda: plan, sum(plan.costs), plan.split.expected_ns, load)
    return Rivals([deferring, Rival(lambda: direct, sum(direct.costs), sum(direct.costs), load)])
