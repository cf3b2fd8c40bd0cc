"""The groups of benchmarks for rare exits and for sensitivities."""

import math
import time
import warnings
from typing import Any

import numpy as np
from surfaces import many_processes
from timing import Case, Measurement, Rows, alone, chain_model, compared, row

import mlkmc

_NUCLEATION_RATE = 2.78e-19  # a site, at T = 1.5 and h = 0.05 (Ryu and Cai, 2010)
_CHANGE = 0.1  # of a log rate, each way, in a central difference


def _seconds_for(result: Any, error: float) -> float:
    """The CPU time at which the relative standard error would be this."""
    relative = float(result.mean_exit_time_stderr / result.mean_exit_time_mean)
    return float(result.cpu_seconds * (relative / error) ** 2)


def _found(result: Any) -> str:
    return f"{float(result.mean_exit_time_mean):.3g} ± {float(result.mean_exit_time_stderr):.2g}"


def _ising(side: int) -> mlkmc.System:
    flip = {"before": ["empty"], "after": ["up"], "law": "metropolis", "reverse": True}
    keys = {"energies": {"up": 8 - 2 * 0.05}, "processes": {"flip": flip}, "beta": 1 / 1.5}
    bond = {"between": ["up", "up"], "shells": [-4]}
    return mlkmc.System(
        lattice="square", shape=[side] * 2, species=["up"], interactions=[bond], **keys
    )


def rare() -> Rows:
    model = chain_model(1024, mlkmc.top_hat(5, 100), K=3, h=3.1)
    result = mlkmc.rare_exit_times(model, method="cgmc", q=1024, threshold=0.99, samples=40)
    solved = mlkmc.BirthDeath.of(model).exit_moments(0.99, 0.0)[0]
    what = f"Table 2's censored entry to 5%: {_found(result)}, solved {solved:.3g}"
    yield alone(what, _seconds_for(result, 0.05), "s")

    logs, works = [], []
    for h in (3.3, 3.4, 3.55, 3.75):
        model = mlkmc.Model(256, long=mlkmc.curie_weiss(7), h=h)
        result = mlkmc.rare_exit_times(model, threshold=0.9, effort=50, samples=40)
        logs.append(math.log(result.mean_exit_time_mean))
        works.append(_seconds_for(result, 1))
    span = " to ".join(f"{math.exp(log):.0e}" for log in (logs[0], logs[-1]))
    power = np.polyfit(np.log(logs), np.log(works), 1)[0]
    yield alone(f"work for one accuracy, as a power of log time, from {span}", power, "")


def nucleation() -> Rows:
    system, began = _ising(64), time.monotonic()
    keywords = {"order": "largest_cluster", "threshold": 1000, "effort": 100, "workers": 2}
    result = mlkmc.rare_exit_times(system, **keywords)
    yield alone("Ising nucleation, 64 × 64, two cores", time.monotonic() - began, "s")
    ratio = float(result.mean_exit_time_mean) * _NUCLEATION_RATE * system.sites
    yield alone(f"its mean time, {_found(result)}, over that from the published rate", ratio, "")


def _timed(experiment: Any, system: mlkmc.System, **keywords: Any) -> Case:
    """With all analysis, and by the events that happened."""

    def run(seed: int) -> Measurement:
        result = experiment(system, burn_in=1, seed=seed, **keywords)
        return Measurement(1e9 * result.cpu_seconds / int(result.events.sum()))

    return run


def _scaled(system: mlkmc.System, name: str, factor: float) -> mlkmc.System:
    process = system.processes[name]
    process = process.model_copy(update={"rate": factor * process.rate})
    return system.replace(processes=system.processes | {name: process})


def responses() -> Rows:
    warnings.simplefilter("ignore", mlkmc.ResultWarning)
    system, start = many_processes(20), {"initial": {f"S{i}": 1 / 8 for i in range(8)}}
    ours, plain = (
        _timed(each, system, t_max=100, **start)
        for each in (mlkmc.sensitivities, mlkmc.steady_state)
    )
    yield compared("sensitivities, 20 steps, 128 × 128", "steady_state", {"": ours}, 7, b=plain)
    bond = {"between": ["S0", "S1"], "shells": [0.3]}
    ours, plain = (
        _timed(each, system.replace(interactions=[bond]), t_max=30, **start)
        for each in (mlkmc.sensitivities, mlkmc.steady_state)
    )
    yield compared("the same with an interaction", "steady_state", {"": ours}, 7, b=plain)
    for side in (8, 32):
        small = system.replace(shape=[side] * 2)
        keywords = {"burn_in": 10, "t_max": 1e6 / small.sites, **start}
        result = mlkmc.sensitivities(small, **keywords)
        ours = result.cpu_seconds * float((result.rate_control_error**2).mean())
        seconds, variances = 0.0, []
        for seed, name in enumerate(small.processes):
            pair = [
                mlkmc.steady_state(
                    _scaled(small, name, math.exp(sign * _CHANGE)),
                    seed=2 * seed + (sign > 0),
                    **keywords,
                )
                for sign in (-1, 1)
            ]
            seconds += sum(each.sampling_seconds for each in pair)
            variances.append(sum((each.frequency_error / each.frequency) ** 2 for each in pair))
        theirs = seconds * float(np.mean(variances)) / (2 * _CHANGE) ** 2
        what = f"all degrees of rate control to 0.05, {side} × {side}"
        yield row(what, "central differences", ours / 0.05**2, theirs / 0.05**2, "s")
