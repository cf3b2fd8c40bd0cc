"""Finding the basin and placing the interfaces. The interfaces decide only the variance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mlkmc.checks import InputError
from mlkmc.estimators.forward_flux import NO_BASIN, Route, climb, settle, way_out
from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import LatticeModel
from mlkmc.theory.event_rates import event_rates

if TYPE_CHECKING:
    from mlkmc.estimators.walker import Walker

MOST_INTERFACES = 80
_LOOKS, _EVENTS_A_SITE, _LEAST_EVENTS = 100, 10, 2000  # in the first block of a relaxation
_TRIES, _TRIES_WITH_BASIN = 8, 200
_TRIALS, _LEAST_SUCCESSES = 40, 8
_AIM, _ENOUGH = 0.3, 0.45  # the chance that a climb aims at, and the most that an interface keeps
_MOST_SETTLING, _BRIEF = 30, 300
_OFTEN, _SELDOM, _LOOKED_AT = 3, 0.05, 2**18  # events, events and sites


def _relaxed(walker: Walker, top: int) -> Array | None:
    """The heights in the first block of events that is level with the last. None if it exits."""
    events, earlier = max(_EVENTS_A_SITE * walker.order.model.sites, _LEAST_EVENTS), math.inf
    while True:
        heights = np.zeros(_LOOKS)
        for look in range(_LOOKS):
            if walker.walk(NO_BASIN, top, events // _LOOKS + look % 2):
                return None
            heights[look] = walker.height
        if abs(heights.mean() - earlier) <= max(heights.std(), 0.5):
            return heights
        events, earlier = 2 * events, heights.mean()


def _place_interfaces(
    walker: Walker, states: Sequence[Array], route: Route
) -> tuple[list[int], list[float]]:
    """Climb in steps that grow or shrink with the chance, and join those that are too easy."""
    basin, (height, top) = route.basin, (route.interfaces[0], route.interfaces[-1])
    interfaces, chances, chance, step = [height], [], 1.0, max((height - basin) / 3, 1)
    while height < top:
        target = min(height + round(step), top)
        is_least = target == height + 1
        reached = climb(walker, states, basin, target, _TRIALS, _LEAST_SUCCESSES * is_least)
        if is_least and not reached.states:
            reached = climb(walker, states, basin, target, 100 * _TRIALS, 1)
        if is_least and not reached.states:
            raise InputError(
                f"none of {reached.trials:,} runs got beyond {walker.order.value(height):g}. "
                "Either no process can reach it, or the order hides the step that is rare; try "
                "another order or other species",
                "threshold",
            )
        if len(reached.states) < _LEAST_SUCCESSES and not is_least:
            step = max((target - height) / 2, 1)
            continue
        height, states, chance = target, reached.states, chance / reached.odds
        step = max(step * min(math.log(_AIM) / -math.log(reached.odds + 1e-9), 2), 1)
        if chance <= _ENOUGH or height == top:
            interfaces.append(height)
            chances.append(chance)
            chance = 1.0
        if len(interfaces) > MOST_INTERFACES:
            problem = f"needs over {MOST_INTERFACES} interfaces; list your own, or ask for less"
            raise InputError(problem, "threshold")
    return interfaces, chances


def _chances(walker: Walker, states: Sequence[Array], route: Route) -> list[float]:
    """Those of the user's own interfaces."""
    chances = []
    for target in route.interfaces[1:]:
        reached = climb(walker, states, route.basin, target, _TRIALS, _LEAST_SUCCESSES)
        chances.append(1 / reached.odds if reached.states else _AIM)
        states = reached.states or states
    return chances


def _slow_steps(
    model: LatticeModel, states: Sequence[Array], settling: float, wait: float
) -> list[str]:
    """A step that comes before the exit, and not while a run settles, may change the basin."""
    few = np.reshape(states[: _LOOKED_AT // model.sites + 2], (-1, *model.stacked_shape))
    steps, totals = model.mechanism.steps, dict.fromkeys(model.mechanism.steps, 0.0)
    for process, logs, counts in event_rates(model).by_process(few):
        totals[steps[process]] += np.exp(logs[counts > 0]) @ counts[counts > 0] / len(few)
    slow = [
        name for name, rate in totals.items() if rate * settling < _OFTEN and rate * wait > _SELDOM
    ]
    if not slow or wait < _OFTEN * settling:
        return []
    return [
        f"The basin may drift unseen through {', '.join(map(repr, slow[:5]))}, too slow to be "
        "sampled there. If that changes the chance of an exit, this time is wrong, and maybe by "
        "orders of magnitude; compare with a run in which it is faster, or with exit_times."
    ]


def pilot(
    walker: Walker, top: int, basin: int | None, interfaces: Sequence[int]
) -> tuple[Route, list[str]]:
    """The interfaces up to `top`, with whatever the user has given, and any warnings."""
    has_exited = False
    for _ in range(_TRIES if basin is None else _TRIES_WITH_BASIN):
        walker.start()
        start, heights = walker.height, _relaxed(walker, top)
        relaxation = walker.time
        if heights is not None:
            edge = int(np.median(heights)) if basin is None else basin
            edge = min(edge, interfaces[0] - 1) if interfaces else edge
            first = max(math.ceil(np.quantile(heights, 0.95)), edge + 1)
            route = Route(edge, (*(interfaces or [first]), top))
            if settle(walker, route):
                break
        has_exited = True
    else:
        unused = [
            "Every pilot run exited before it settled, so the exit is not rare. The runs went "
            "straight to it, and the basin and interfaces that were given are unused."
        ]
        return Route(NO_BASIN, (top,)), unused * bool(interfaces or basin is not None)
    entrance = walker.sites
    out = way_out(walker, route, [entrance], _TRIALS)
    if interfaces:
        chances = _chances(walker, out.states, route)
    else:
        found, chances = _place_interfaces(walker, out.states, route)
        route = route._replace(interfaces=tuple(found))
    # A loop takes about twice its way out, and the relaxation ran on for twice what it needed.
    settling = min(max(math.ceil(relaxation / (6 * out.mean_time)), 3), _MOST_SETTLING)
    is_brief = math.prod(chances) * _BRIEF * settling > 1
    matters = has_exited or is_brief or start > route.interfaces[0]
    spans = relaxation, out.mean_time / math.prod(chances)
    warnings = _slow_steps(walker.order.model, [entrance, *out.states], *spans)
    return route._replace(
        chances=tuple(chances), settling=settling, start_matters=matters
    ), warnings
