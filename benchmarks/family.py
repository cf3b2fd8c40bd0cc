"""A seeded family of random models, on which ml_exact meets every other exact method."""

import math
import signal
import time
import warnings
from typing import Any

import numpy as np

import mlkmc

_SECONDS = 0.12
_LONGEST = 1e15  # a model that has frozen by then is timed on the events that it made
_SIDES = {1: (256, 2**16), 2: (24, 192), 3: (8, 32)}
_LAWS = ("arrhenius", "metropolis", "glauber", "bep")


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _strength(rng: np.random.Generator) -> float:
    return float(rng.choice([-1, 1])) * _log_uniform(rng, 0.5, 40)


def _coverage(rng: np.random.Generator) -> float:
    return float(rng.choice([0.002, 0.1, 0.5, 0.9, 0.998]))


def _shape(rng: np.random.Generator) -> tuple[int, ...]:
    size = int(rng.integers(1, 4))
    return (round(_log_uniform(rng, *_SIDES[size])),) * size


def random_model(rng: np.random.Generator) -> tuple[mlkmc.Model, float]:
    """A model and its starting coverage. Strengths are sums over all neighbours, in kT."""
    shape = _shape(rng)
    radius = _log_uniform(rng, 2, shape[0] / 2 - 1)
    K, J = _strength(rng) * (rng.random() < 0.7), _strength(rng) * (rng.random() < 0.85)
    long = [
        mlkmc.top_hat(J, radius),
        mlkmc.smooth(J, radius),
        mlkmc.power_law(J, len(shape) + rng.uniform(-0.8, 2), radius=radius),
        mlkmc.power_law(J, len(shape) + rng.uniform(-0.8, 2), radius=radius),
    ][rng.integers(4)]
    h: Any = (K + J) / 2 + rng.normal(0, 1.5)
    landscape = rng.choice(["flat", "flat", "disorder", "walls"])
    if landscape == "disorder":
        h = rng.normal(h, _log_uniform(rng, 0.3, 4), shape)
    elif landscape == "walls":
        h = np.full(shape, h)
        h[:: shape[0] // rng.integers(1, 4)] += rng.choice([-1, 1]) * rng.uniform(5, 30)
    moves = [{}, {}, {"diffusion": _log_uniform(rng, 0.3, 30)}, {"d0": 0, "diffusion": 1}]
    short = mlkmc.nearest_neighbour(K) if K else None
    model = mlkmc.Model(shape, short, long if J else None, h=h, **moves[rng.integers(4)])
    return model, _coverage(rng)


def random_system(rng: np.random.Generator) -> tuple[mlkmc.System, dict[str, float]]:
    """Two species that hop, and perhaps come and go."""
    shape, law, coverage = _shape(rng), str(rng.choice(_LAWS)), _coverage(rng)
    shape = tuple(min(side, 4096) for side in shape)
    terms = [{"between": ["A", "B"], "shells": [_strength(rng) / 6]}]
    keys: dict[str, Any] = {"periodic": bool(rng.random() < 0.7)}
    if len(shape) > 1 and rng.random() < 0.35:
        keys = {"charges": {"A": 1, "B": -1}, "bjerrum_length": _log_uniform(rng, 0.5, 8)}
    elif rng.random() < 0.8:
        power = {"kind": "power_law", "exponent": len(shape) + rng.uniform(0, 2)}
        terms.append({"between": ["A", "A"], "energy": _strength(rng) / 10, **power})
    processes, is_open = {}, rng.random() < 0.5
    for species in "AB":
        hop = {"before": [species, "empty"], "after": ["empty", species], "law": law}
        processes[f"{species} hops"] = hop | {"rate": _log_uniform(rng, 0.1, 10)}
        if is_open:
            lands = {"before": ["empty"], "after": [species], "law": law, "reverse": True}
            processes[f"{species} lands"] = lands | {"rate": _log_uniform(rng, 0.1, 10)}
    system = mlkmc.System(
        lattice=("chain", "square", "cubic")[len(shape) - 1],
        shape=shape,
        species=["A", "B"],
        interactions=terms,
        processes=processes,
        **keys,
    )
    return system, {"A": coverage / 2, "B": coverage / 2}


def _give_up(*_: object) -> None:
    raise TimeoutError


def _run(model: Any, initial: Any, method: str, duration: float) -> tuple[float, int]:
    """Seconds of sampling, and events."""
    with warnings.catch_warnings(action="ignore", category=mlkmc.ResultWarning):
        keywords = {"method": method, "times": [duration], "initial": initial, "energy": False}
        result = mlkmc.trajectories(model, **keywords)
    return result.sampling_seconds, int(result.events.sum())


def _cost_within(seconds: float, model: Any, initial: Any, method: str, duration: float) -> float:
    """Seconds an event, or infinity for a method that is slower than that or refuses."""
    try:
        began = time.monotonic()
        _run(model, initial, method, 0)
        signal.signal(signal.SIGALRM, _give_up)
        signal.setitimer(signal.ITIMER_REAL, 1.3 * (time.monotonic() - began + seconds))
        seconds, events = _run(model, initial, method, duration)
    except (TimeoutError, mlkmc.InputError):
        return math.inf
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return seconds / max(events, 1)


def duration_of(model: Any, initial: Any, least: float = _SECONDS) -> tuple[float, float, int]:
    """A time that takes ml_exact `least` seconds or more, with its seconds and events."""
    duration = 1e-20
    while True:
        seconds, events = _run(model, initial, "ml_exact", duration)
        if seconds > least or duration > _LONGEST:
            return duration, seconds, events
        duration *= min(max(1.5 * least / max(seconds, 1e-9), 2), 300)


def costs_of(
    model: Any, initial: Any, patience: float = 1, least: float = _SECONDS
) -> dict[str, float]:
    """Nanoseconds an event over the same simulated time, by method.

    A method is stopped once it has taken `patience` times as long as ml_exact.
    """
    duration, seconds, events = duration_of(model, initial, least)
    costs = {"ml_exact": seconds / max(events, 1)}
    for method in ("null_event", "bkl", "ssa") if isinstance(model, mlkmc.Model) else ["ssa"]:
        costs[method] = _cost_within(patience * seconds, model, initial, method, duration)
    return {method: 1e9 * cost for method, cost in costs.items()} | {"events": events}
