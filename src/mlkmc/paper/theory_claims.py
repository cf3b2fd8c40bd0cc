"""The paper's theorems and its proposition, put to the test."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mlkmc.analysis.estimates import Fit
from mlkmc.analysis.grid import shape_of
from mlkmc.analysis.measures import (
    WEAK_ERRORS,
    Statistics,
    at_the_end,
    nanoseconds_per_event,
    slope_of,
)
from mlkmc.paper.claims import Claim, faster

KIND, STRENGTH = "model.long.kind", "model.short.strength"
ENTROPIES = {"entropy_rate": "entropy rate", "stationary_entropy": "stationary entropy"}


def _first_order(item: str, what: str, fit: Fit) -> Claim:
    test = "exponent at least 0.9, within 2 standard errors"
    return Claim(item, what, f"exponent {fit}", test, bool(fit.slope + 2 * fit.error >= 0.9))


def _no_growth(item: str, what: str, fit: Fit) -> Claim:
    test = "exponent at most 0.05, within 2 standard errors"
    statement = f"The {what} does not grow with N"
    return Claim(item, statement, f"exponent {fit}", test, bool(fit.slope - 2 * fit.error <= 0.05))


def _entropy_by_cell(statistics: xr.Dataset) -> Iterator[Claim]:
    item = "entropy_by_cell"
    for name, label in ENTROPIES.items():
        for kind in statistics[KIND].values:
            fit = slope_of(statistics.sel({KIND: kind, "method": "ml"}), name, "q")
            yield _first_order(item, f"The {label} of ml is O(q/L), for {kind}", fit)
        share = float((statistics[name] / statistics[f"{name}_bound"]).max())
        statement = f"The {label} is below its a priori bound"
        yield Claim(item, statement, f"at most {share:.2g} of it", "at most 1", share <= 1)
        ratio = statistics[name].sel({"method": "ml"}) / statistics[name].sel({"method": "cgmc"})
        worst = float(ratio.max())
        statement = f"ml has a smaller {label} than cgmc"
        yield Claim(item, statement, f"at most {worst:.2g} of it", "below 1", worst < 1)


def predicted_path_entropy(statistics: Statistics) -> tuple[xr.DataArray, xr.DataArray]:
    """T times the entropy rate, for the study path_entropy, and its standard error."""
    paths = statistics["path_entropy"]
    estimate = statistics["entropy_by_size"].sel(
        {"model.shape": shape_of(paths)[0]}, method="nearest"
    )
    return paths.time * estimate.entropy_rate, paths.time * estimate.entropy_rate_stderr


def _path_entropy(statistics: Statistics) -> Iterator[Claim]:
    small, large = statistics["path_entropy_small"], statistics["path_entropy"]
    line, error = predicted_path_entropy(statistics)
    for statement, score in {
        "Path entropy is T times the rate plus the stationary entropy, on a solved ring": (
            (small.total_log_ratio - small.solved_log_ratio) / small.total_log_ratio_stderr
        ),
        "Path entropy grows as T times the estimated rate, on a large lattice": (
            (large.log_ratio - line) / np.hypot(large.log_ratio_stderr, error)
        ),
    }.items():
        worst = float(np.abs(score).max())
        ours = f"within {worst:.1f} standard errors at every T"
        yield Claim("path_entropy", statement, ours, "within 3.5", worst <= 3.5)


def _weak_error(statistics: Statistics) -> Iterator[Claim]:
    for name, label in ENTROPIES.items():
        fit = slope_of(statistics["entropy_by_size"], name, "model.shape")
        yield _no_growth("error_by_size", f"{label} per site", fit)
    by_size = at_the_end(statistics["weak_error_by_size"])
    for name, label in WEAK_ERRORS.items():
        fit = slope_of(by_size, f"{name}_error", "model.shape")
        yield _no_growth("error_by_size", f"weak error of the {label}", fit)
    by_cell = at_the_end(statistics["weak_error_by_cell"]).sel({"method": "ml"})
    for name, label in WEAK_ERRORS.items():
        fit = slope_of(by_cell, f"{name}_error", "q")
        yield _first_order("weak_error", f"The weak error of the {label} is O(q/L)", fit)


def _rejection(statistics: Statistics) -> Iterator[Claim]:
    name, item = "rejection_probability", "rejection"
    weak = statistics["rejection_by_strength"].sel({"method": "ml"})
    weak = weak.isel({STRENGTH: ((weak[STRENGTH] > 0) & (weak[STRENGTH] <= 0.5)).values})
    yield _first_order(
        item, "Proposition 1: ml's rejections vanish with K", slope_of(weak, name, STRENGTH)
    )
    exact = statistics["rejection_by_cell"].sel({"method": "ml_exact", STRENGTH: 0})
    yield _first_order(
        item,
        "Proposition 1: with K = 0, ml_exact's rejections vanish with q/L",
        slope_of(exact, name, "q"),
    )


def _error_by_cost(statistics: Statistics) -> Iterator[Claim]:
    exact = nanoseconds_per_event(statistics["method_cost_exact"]).to_series()
    conventional = exact.drop("ml_exact")
    ml = nanoseconds_per_event(statistics["method_cost"]).sel({"method": "ml"})
    for statement, cost in {
        "ml can be faster than every one-level method": float(ml.min()),
        "Exact two-level sampling can be too": exact["ml_exact"],
    }.items():
        yield faster("error_by_cost", statement, cost, conventional.min(), conventional.idxmin())


def theory_claims(statistics: Statistics) -> Iterator[Claim]:
    yield from _entropy_by_cell(statistics["entropy_by_cell"])
    yield from _path_entropy(statistics)
    yield from _weak_error(statistics)
    yield from _rejection(statistics)
    yield from _error_by_cost(statistics)
    reacting = statistics["entropy_reacting"]
    for kind in reacting[KIND].values:
        yield _first_order(
            "entropy_reacting",
            f"Without detailed balance, the entropy rate is O(q/L), for {kind}",
            slope_of(reacting.sel({KIND: kind}), "entropy_rate", "q"),
        )
