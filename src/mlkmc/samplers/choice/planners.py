"""How each kind of model is sampled. This is the one place that tells them apart for that.

Nothing here imports Numba.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import singledispatch
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.models.lattice_gas.cells import one_level
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.splitting import approximation, mixture, unsplit
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.start import Start
from mlkmc.models.system.system import System
from mlkmc.samplers.choice import rivals
from mlkmc.samplers.goal import Method, Needs
from mlkmc.samplers.lattice_gas.costs import estimated_nanoseconds
from mlkmc.samplers.lattice_gas.plan import (
    APPROXIMATE,
    Plan,
    check_method,
    make_plan,
    null_event_plan,
    two_level_plan,
)
from mlkmc.samplers.system_plan import SystemPlan
from mlkmc.theory.system_comparison import SystemComparison

_SYSTEM_METHODS = ("ml_exact", "ssa", "ml")
_FASTEST_CLOCK = 300  # times a middling rate
_MOST_GUESSED_EVENTS = 1e5  # a site
_Kind = TypeVar("_Kind", bound=LatticeModel)


class Blueprint(NamedTuple):
    """All that it takes to build a sampler, and what an experiment must know of that sampler."""

    plan: Plan | SystemPlan | rivals.Rivals
    needs: Needs
    settings: Sequence[float] = (0.0,)  # what the sampler calls each variant of the model
    withholds: bool = (
        False  # whether half of its events are left out, so that it runs twice as long
    )
    attrs: Mapping[str, Any] = {}  # what was chosen, for the result to record


class Planner(ABC, Generic[_Kind]):
    def __init__(self, model: _Kind) -> None:
        self.model = model

    @abstractmethod
    def check(self, method: Method, tracks_entropy: bool) -> None:
        """Refuse what cannot work, quickly, and name what can."""

    def check_variants(self, variants: Sequence[_Kind]) -> None:
        """Refuse those between which one run cannot switch."""

    @abstractmethod
    def follows_energy(self, method: Method, variants: Sequence[_Kind]) -> bool:
        """Whether its sampler integrates the energy, which else must come from states."""

    @abstractmethod
    def blueprint(
        self, method: Method, needs: Needs, variants: Sequence[_Kind], starts: Sequence[Start] = ()
    ) -> Blueprint:
        """With `starts`, every run must go on from one of those."""

    @abstractmethod
    def mixed(self, method: Method, exact_share: float, needs: Needs) -> Blueprint:
        """For the process whose energy is partly exact, and partly the method's approximation."""

    @abstractmethod
    def coupled(self, method: Method, needs: Needs) -> tuple[list[Blueprint], list[str]]:
        """The exact process and the approximate one, to run on one stream; and any warnings."""

    @abstractmethod
    def seconds(
        self, method: Method, duration: float, states: int, variants: Sequence[_Kind]
    ) -> float:
        """A rough guess at the cost of a sample that looks at so many states."""

    @property
    @abstractmethod
    def working_bytes(self) -> int: ...


class LatticeGasPlanner(Planner[Model]):
    def check(self, method: Method, tracks_entropy: bool) -> None:
        check_method(self.model, *method)

    def follows_energy(self, method: Method, variants: Sequence[Model]) -> bool:
        return False

    def blueprint(
        self, method: Method, needs: Needs, variants: Sequence[Model], starts: Sequence[Start] = ()
    ) -> Blueprint:
        # The sampler is built at the largest field, so that no shift can overflow its rates.
        model = max(variants, key=lambda each: each.largest_h)
        shifts = [each.largest_h - model.largest_h for each in variants]
        entropy = needs.entropy and method.name in APPROXIMATE
        needs = needs._replace(entropy=entropy, watched=(1,), rate_integrals=False, channels=False)
        needs_sites, attrs = needs.sites or needs.states or needs.entropy, dict[str, Any]()
        if method.is_automatic:
            plan, chosen = rivals.of_model(model, method.q, needs_sites)
        else:
            plan = chosen = make_plan(model, *method, needs_sites)
        if plan and plan.coarse:
            attrs |= {"coarse": plan.coarse, "fine": plan.fine}
        if plan and method.name == "ml_exact":
            cells = plan.process.levels[0].cells if plan.process.levels else (1, 1, 1)
            attrs["cells"] = cells[-len(model.shape) :]
        # Flips alone are one step, whose rate only sets the unit of time: they need no score.
        needs = needs._replace(expected_events=needs.expected_events and model.has_pair_moves)
        return Blueprint(chosen, needs, shifts, needs.expected_events, attrs)

    def mixed(self, method: Method, exact_share: float, needs: Needs) -> Blueprint:
        if exact_share == 1:
            return self.blueprint(Method("ml_exact"), needs, [self.model])
        approximate = approximation(self.model, method.name, method.q or ())
        if exact_share == 0:
            return Blueprint(two_level_plan(approximate), needs)
        exact = make_plan(self.model, "ml_exact").process
        return Blueprint(
            two_level_plan(mixture(approximate, exact, exact_share), "null_event"), needs
        )

    def coupled(self, method: Method, needs: Needs) -> tuple[list[Blueprint], list[str]]:
        both = unsplit(self.model), approximation(self.model, method.name, method.q or ())
        return [Blueprint(null_event_plan(each, *both), needs) for each in both], []

    def seconds(
        self, method: Method, duration: float, states: int, variants: Sequence[Model]
    ) -> float:
        model = self.model
        each = estimated_nanoseconds(model, method.name, [one.largest_h for one in variants])
        events = (model.d0 + model.diffusion + model.reaction) * duration
        return 1e-4 + 1e-9 * model.sites * (events * each + 30 * states)

    @property
    def working_bytes(self) -> int:
        return 300 * self.model.sites  # ml_exact may run it as a system


class SystemPlanner(Planner[System]):
    def check(self, method: Method, tracks_entropy: bool) -> None:
        system = self.model
        if method.name == "ml" and tracks_entropy:
            raise InputError("is for a Model; for a system, run information_loss", "track_entropy")
        if method.coarse or method.fine:
            key = "coarse" if method.coarse else "fine"
            raise InputError("is for a Model; a system has one way to sample", key)
        if method.name not in _SYSTEM_METHODS:
            problem = f"a system takes {', '.join(_SYSTEM_METHODS)}, and not {method.name}"
            raise InputError(problem, "method")
        if method.name == "ml":
            one_level(system.shape, method.q)
        size = system.sites * 60 + self._field_bytes
        size += sum(100 * coupling.weights.size for coupling in system.rules.couplings)
        what = f"{method.name} on this lattice"
        limits.require_memory(size, what, "use fewer cells", "model.shape")

    def check_variants(self, variants: Sequence[System]) -> None:
        def shapes(system: System) -> list[Any]:
            rules, crystal = system.rules, system.grid.crystal
            far = (
                (each.weights, each.target, each.source)
                for each in rules.couplings
                if each is not rules.coulomb
            )
            return [
                *rules.clusters.placed,
                *rules.placements,
                rules.occupants.site_kinds,
                rules.charges,
                crystal.positions,
                crystal.vectors,
                *sum(far, ()),
            ]

        ours = shapes(variants[0])
        for theirs in map(shapes, variants):
            if len(ours) != len(theirs) or not all(map(np.array_equal, ours, theirs)):
                raise InputError("changes the lattice or a term's shape, which a run cannot")

    def follows_energy(self, method: Method, variants: Sequence[System]) -> bool:
        return not any(each.rules.couplings for each in variants) and method.name != "ml"

    def blueprint(
        self, method: Method, needs: Needs, variants: Sequence[System], starts: Sequence[Start] = ()
    ) -> Blueprint:
        plan = SystemPlan(
            variants,
            method.name,
            method.q[0] if method.q and method.name == "ml" else None,
            starts=starts,
            channels=variants[0].channels if needs.channels else None,
        )
        withholds = needs.expected_events and not plan.integrates_rates(needs)
        return Blueprint(rivals.of_system(plan), needs, range(len(variants)), withholds)

    def mixed(self, method: Method, exact_share: float, needs: Needs) -> Blueprint:
        q = method.q[0] if method.q and exact_share < 1 else None
        return Blueprint(rivals.of_system(SystemPlan([self.model], "ml", q, exact_share)), needs)

    def coupled(self, method: Method, needs: Needs) -> tuple[list[Blueprint], list[str]]:
        """Coupling needs a clock for each process, at its largest rate in any state."""
        system, q = self.model, (method.q or (1,))[0]
        comparison = SystemComparison(system, method.name, (q,))
        is_mild = comparison.largest_logs.max() <= np.log(_FASTEST_CLOCK * system.pace + 1e-300)
        clocks = np.exp(comparison.largest_logs) if is_mild and not system.has_ramp else None
        warnings = [
            "The rates vary too widely to couple the two runs. The mean error is right, and it "
            "needs more samples."
        ] * (clocks is None and comparison.bounds.delta > 0)
        plans = (SystemPlan([system], "ml", q, share, clocks=clocks) for share in (1, 0))
        return [Blueprint(plan, needs) for plan in plans], warnings

    def seconds(
        self, method: Method, duration: float, states: int, variants: Sequence[System]
    ) -> float:
        system, rules = self.model, self.model.rules
        # Fast steps may be blocked or not, so the events of a system are hard to foresee.
        events = min(2 * system.pace * duration, _MOST_GUESSED_EVENTS)
        cost = 100 + 60 * len(rules.clusters) / rules.grid.crystal.basis
        if rules.couplings and method.name == "ssa":
            cost += 25 * len(rules.process_of) * system.grid.cells
        elif rules.couplings:
            cost += min(system.sites, 2000 * len(system.shape) ** 2)
        return 2e-3 + 1e-9 * system.sites * (events * cost + 100 * states)

    @property
    def working_bytes(self) -> int:
        weights = sum(coupling.weights.size for coupling in self.model.rules.couplings)
        return 150 * (2 * self.model.sites + weights) + 2 * self._field_bytes

    @property
    def _field_bytes(self) -> int:
        return 16 * self.model.grid.cells * len(self.model.rules.clusters.columns.slot)


@singledispatch
def planner_of(model: LatticeModel) -> Planner[Any]:
    raise NotImplementedError


planner_of.register(Model, LatticeGasPlanner)
planner_of.register(System, SystemPlanner)
