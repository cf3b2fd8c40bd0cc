"""What slowing fast steps gains, and how often its error bars hold the truth."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from stiff_mechanisms import FAMILIES, exact, mechanism
from timing import Rows, alone, row

import mlkmc

EXAMPLES = Path(__file__).parent.parent / "examples"
# The method was tuned on the seeds from 1,000 to 1,099.
COVERED, DRAWN = range(120), [seed for seed in range(200, 215) if seed % len(FAMILIES) < 4]
SEPARATIONS, BUDGETS, PRECISIONS = (10, 100, 1000), (3e4, 3e5, 3e6), (0.3, 0.1, 0.05, 0.025)


def _example(name: str, **changes: Any) -> dict[str, Any]:
    return yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())["model"] | changes


def _pressures(keys: dict[str, Any], **pressures: float) -> mlkmc.System:
    gases = {name: keys["gases"][name] | {"pressure": p} for name, p in pressures.items()}
    return mlkmc.System(**keys | {"gases": keys["gases"] | gases})


def _targets() -> Rows:
    for gases, precision in (({"CO": 1e-2}, 0.01), ({"CO": 1e-4, "O2": 1e-2}, 0.1)):
        system = _pressures(_example("stiff"), **gases)
        result = mlkmc.steady_state(system, accelerate=True, precision=precision)
        what = f"Pt(111), {gases['CO']:g} bar of CO, to {precision:.0%}"
        yield alone(what, result.cpu_seconds, "s")
    cold = _pressures(_example("ruo2", temperature=350, shape=[20, 20]), CO=1e-7, O2=1e-10)
    keywords = {"precision": 0.05, "max_events": 1e10}  # with no budget, the plain run gives up
    runs = [mlkmc.steady_state(cold, accelerate=on, **keywords) for on in (True, False)]
    assert all(each.relative_error <= 0.05 for each in runs)
    costs = (float(each.events.sum()) / 1e6 for each in runs)
    yield row("RuO₂ at 350 K, to 5%", "not accelerated", *costs, "million events")
    mild = _pressures(_example("co_oxidation"), O2=0.004)
    seconds = [
        [
            mlkmc.steady_state(mild, accelerate=on, precision=0.02, seed=seed).cpu_seconds
            for on in (True, False)
        ]
        for seed in range(5)
    ]
    yield row("a surface that is not stiff, to 2%", "not accelerated", *np.transpose(seconds), "s")


def _coverage() -> Rows:
    """Of the turnover; at equilibrium, of the second species' coverage."""
    is_inside, warns = [], []
    for seed in COVERED:
        system = mlkmc.System(**mechanism(seed))
        result = mlkmc.steady_state(system, accelerate=True, precision=0.05, max_events=2e7)
        coverage, frequency = exact(system)
        name, truth = ("frequency", frequency) if "turnover" in result else ("coverage", coverage)
        is_inside.append(
            abs(result[name][0, -1] - truth[-1]) < 2.093 * result[f"{name}_error"][0, -1]
        )
        warns.append(
            bool(result.stopped.any() or result.outcome.any() or result.other_state.max() >= 0)
        )
    is_inside, warns = np.array(is_inside), np.array(warns)
    yield alone(f"of {len(COVERED)} random mechanisms, those that warn", warns.sum(), "")
    yield alone(
        "of the rest, the 95% intervals that hold the truth", 100 * is_inside[~warns].mean(), "%"
    )


def _at_separation(keys: dict[str, Any], frequency: np.ndarray, separation: float) -> mlkmc.System:
    """Each reversible step gets just so many events for one reaction, by the exact frequencies."""
    processes, steps = dict(keys["processes"]), np.array(mlkmc.System(**keys).mechanism.steps)
    for name in set(processes) - {"AB forms"}:
        pair = ["B lands", "B leaves"] if "B leaves" in processes and name[:3] == "B l" else [name]
        scale = min(separation * frequency[-1] / frequency[np.isin(steps, pair)].sum(), 1)
        processes[name] = processes[name] | {"rate": scale * processes[name]["rate"]}
    return mlkmc.System(**keys | {"processes": processes})


def _errors() -> Rows:
    for seed in DRAWN:
        keys = mechanism(seed)
        frequency = exact(system := mlkmc.System(**keys))[1]
        calls = [
            ("accelerate", system, {"accelerate": True, "precision": each, "max_events": 3e7}, each)
            for each in PRECISIONS
        ]
        for separation in SEPARATIONS:
            scaled, times = (
                _at_separation(keys, frequency, separation),
                {"t_max": 1e9 / frequency[-1]},
            )
            times["burn_in"] = 1 / frequency[-1]
            calls += [
                (f"separation {separation}", scaled, times | {"max_events": each}, each)
                for each in BUDGETS
            ]
        for curve, model, keywords, point in calls:
            result = mlkmc.steady_state(model, **keywords)
            error = float(np.nan_to_num(result.frequency[0, -1])) / frequency[-1] - 1
            yield {
                "curve": curve,
                "point": point,
                "events": float(result.events.sum()),
                "error": error,
            }


def stiff() -> Rows:
    warnings.simplefilter("ignore", mlkmc.ResultWarning)
    for part in (_targets, _coverage, _errors):
        yield from part()
