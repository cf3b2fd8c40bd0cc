"""Measuring on a noisy machine: cases take turns, and a ratio is taken within each round."""

import resource
import subprocess
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

import mlkmc

ROUNDS = 9
_SECONDS = 0.12


class Measurement(NamedTuple):
    nanoseconds: float  # per event
    event_rate: float = np.nan  # per site and unit time


Case = Callable[[int], Measurement]  # from a seed
Rows = Iterator[dict[str, Any]]


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def chain_model(shape: Any, long: Any, K: float = 1, h: float = 1.5, **more: float) -> mlkmc.Model:
    return mlkmc.Model(shape, mlkmc.nearest_neighbour(K) if K else None, long, h=h, **more)


def steady(model: mlkmc.Model, method: str, duration: float | None = None, **keywords: Any) -> Case:
    """A run from half full, by default for as long as takes a tenth of a second."""

    def run(seed: int, duration: float) -> Measurement:
        result = mlkmc.trajectories(
            model, method=method, times=[duration], initial=0.5, energy=False, seed=seed, **keywords
        )
        events = max(int(result.events.sum()), 1)
        rate = events / (model.sites * duration * result.sizes["sample"])
        return Measurement(1e9 * result.sampling_seconds / events, rate)

    if duration is None:
        trial = run(0, 5000 / model.sites)
        duration = 1e9 * _SECONDS / (trial.nanoseconds * trial.event_rate * model.sites)
    return lambda seed: run(seed, duration)


def settled(system: mlkmc.System, burn_in: float, duration: float, **keywords: Any) -> Case:
    """A system's run, with its rate of events after the burn-in."""

    def run(seed: int) -> Measurement:
        with warnings.catch_warnings(action="ignore", category=mlkmc.ResultWarning):
            result = mlkmc.steady_state(
                system, burn_in=burn_in, t_max=duration, seed=seed, **keywords
            )
        rate = float(result.occurrences.sum("process").mean()) / (system.sites * duration)
        return Measurement(1e9 * result.sampling_seconds / int(result.events.sum()), rate)

    return run


def exits(model: mlkmc.Model, method: str, samples: int) -> Case:
    """Table 2's runs."""

    def run(seed: int) -> Measurement:
        keywords = {"threshold": 0.99, "t_max": 44, "samples": samples, "seed": seed}
        result = mlkmc.exit_times(model, method=method, q=model.sites, **keywords)
        return Measurement(1e9 * result.sampling_seconds / int(result.events.sum()))

    return run


@numba.njit
def _bare_loop(generator: np.random.Generator, up: Any, down: Any, events: int) -> float:
    count, clock = len(up) // 2, 0.0
    for _ in range(events):
        total = up[count] + down[count]
        clock += generator.standard_exponential() / total
        count += 1 if generator.random() * total < up[count] else -1
    return clock


def floor(model: mlkmc.Model, events: int = 10**7) -> Case:
    """A bare birth-death loop on NumPy's generator."""
    chain = mlkmc.BirthDeath.of(model)

    def run(seed: int) -> Measurement:
        began = time.process_time()
        _bare_loop(np.random.default_rng(seed), chain.up, chain.down, events)
        return Measurement(1e9 * (time.process_time() - began) / events)

    run(0)
    return run


def peer(environment: Path, script: str, *arguments: str) -> Case:
    def run(seed: int) -> Measurement:
        command = [environment / "bin" / "python", Path(__file__).parent / "peers" / script]
        output = subprocess.check_output([*command, *arguments, str(seed)], text=True)
        return Measurement(*map(float, output.splitlines()[-1].split()))

    return run


def in_turns(cases: Mapping[str, Case], rounds: int = ROUNDS) -> dict[str, np.ndarray]:
    """For each case, a row of (nanoseconds, event rate) for each round."""
    table = np.array([[case(seed + 1) for case in cases.values()] for seed in range(rounds)])
    return {name: table[:, index] for index, name in enumerate(cases)}


def fastest(cases: Mapping[str, Case], count: int = 1, rounds: int = 1) -> dict[str, Case]:
    """Those that are worth timing in full."""
    screened = in_turns(cases, rounds)
    best = sorted(cases, key=lambda name: screened[name][:, 0].min())[:count]
    return {name: cases[name] for name in best}


def alone(what: str, values: Any, unit: str) -> Any:
    """A figure with no baseline."""
    return {"what": what, "unit": unit, "ours": float(np.median(values))}


def row(what: str, beside: str, ours: Any, theirs: Any, unit: str = "ns") -> Any:
    """Two costs, with the quartiles of theirs over ours."""
    ratio = np.quantile(np.divide(theirs, ours), [0.25, 0.5, 0.75]).tolist()
    return alone(what, ours, unit) | {
        "beside": beside,
        "theirs": float(np.median(theirs)),
        "ratio": ratio,
    }


def compared(
    what: str,
    beside: str,
    ours: Mapping[str, Case],
    rounds: int = ROUNDS,
    **theirs: Case,
) -> Any:
    """The fastest of our cases against the fastest of the others."""
    times = in_turns({**ours, **theirs}, rounds)
    best, rival = (min(side, key=lambda n: np.median(times[n][:, 0])) for side in (ours, theirs))
    measured = row(what.format(best), beside.format(rival), times[best][:, 0], times[rival][:, 0])
    rates = [times[name][:, 1] for name in (best, rival)]
    measured["event_rates"] = [[each.mean(), each.std(ddof=1) / len(each) ** 0.5] for each in rates]
    measured["all"] = {name: float(np.median(values[:, 0])) for name, values in times.items()}
    return measured
