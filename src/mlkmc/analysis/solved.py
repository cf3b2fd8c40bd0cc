"""The exact answers that exist for a grid point, to stand beside the sampled ones."""

import math
import warnings
from contextlib import suppress

import numpy as np
import xarray as xr

from mlkmc.analysis.grid import model_of, parameter, potential_of
from mlkmc.checks import InputError, ResultWarning
from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.model import Model
from mlkmc.theory.closed_forms import kardar_field

# name: (dimensions, long name, units)
SOLVED = {
    "solved_mean": ((), "mean exit time of the birth-death chain", "time"),
    "solved_density": (("node",), "exit-time density of the birth-death chain", "1/time"),
    "solved_coverage": (("time",), "mean coverage of the birth-death chain", "1"),
    "limit_h": (("node",), "field of the infinite chain at limit_coverage", "energy"),
    "limit_coverage": (("node",), "coverage of the infinite chain", "1"),
    "solved_log_ratio": (("time",), "path entropy per site from the master equation", "1"),
}
NODES = 256
_MOST_CHAIN_SITES = 8192
_MOST_SOLVED_SITES = 12
_OF_CHAINS = ("exit_times", "rare_exit_times", "trajectories")


def _is_one_cell_cgmc(point: xr.Dataset, model: Model) -> bool:
    if parameter(point, "method") != "cgmc":
        return False
    return bool(float(parameter(point, "q") or 0) ** len(model.shape) == model.sites)


def _is_birth_death(point: xr.Dataset, model: Model) -> bool:
    mean_field = not model.stencil.size and np.ndim(model.h) == 0
    simple = model.d0 > 0 and not model.has_pair_moves and model.sites <= _MOST_CHAIN_SITES
    return simple and (mean_field or _is_one_cell_cgmc(point, model))


def _start(point: xr.Dataset) -> float | Array:
    try:
        return float(parameter(point, "initial"))
    except (TypeError, ValueError):
        if "initial_state" not in point:
            raise InputError("the start is not known") from None
        return point.initial_state.values


def solve(point: xr.Dataset, curves: bool) -> dict[str, Array | float]:
    """Whichever of SOLVED apply to this point of a statistics dataset."""
    # A run's own warnings are in its result. An answer that cannot be had is left out, and so is
    # that of a model which the dataset no longer describes.
    with warnings.catch_warnings(action="ignore", category=ResultWarning), suppress(InputError):
        return _solve(point, curves and bool({"time", "node"} & set(point.dims)))
    return {}


def _solve(point: xr.Dataset, curves: bool) -> dict[str, Array | float]:
    experiment, model = point.attrs["experiment"], model_of(point)
    if experiment == "hysteresis":
        return _infinite_chain(point, model)
    if experiment == "path_entropy":
        return _path_entropy(point, model) if curves else {}
    if experiment not in _OF_CHAINS or not _is_birth_death(point, model):
        return {}
    from mlkmc.theory.birth_death import BirthDeath  # its integrator is slow to import

    chain, start = BirthDeath.of(model), _start(point)
    if experiment == "trajectories":
        wanted = curves and point.sizes["time"] > 1
        return {"solved_coverage": chain.mean_coverage(point.time, start)} if wanted else {}
    if parameter(point, "order") == "largest_cluster":
        return {}
    threshold = parameter(point, "threshold")
    if (parameter(point, "direction") == "down") != (np.mean(start) > threshold):
        return {"solved_mean": 0.0}
    solved: dict[str, Array | float] = {"solved_mean": chain.exit_moments(threshold, start)[0]}
    if curves and np.isfinite(point.density_time).all():
        with suppress(InputError):
            solved["solved_density"] = chain.exit_density(point.density_time, threshold, start)
    return solved


def _infinite_chain(point: xr.Dataset, model: Model) -> dict[str, Array | float]:
    """Kardar's curve, which a long potential of finite range reaches only as its range grows."""
    short, long = (potential_of(point, name) for name in ("short", "long"))
    if np.ndim(model.h) or model.reaction or not model.beta or not model.d0:
        return {}
    K, J = (s.attraction - s.repulsion for s in (model.short_stencil, model.long_stencil))
    if _is_one_cell_cgmc(point, model):
        K, J = 0.0, K + J
    elif (
        parameter(point, "method") == "cgmc"
        or len(model.shape) > 1
        or short.get("kind", "nearest_neighbour") != "nearest_neighbour"
        or (long and (J < 0 or 1 < model.long_stencil.weights.size < 32))
    ):
        return {}
    coverage = (1 - np.cos(np.linspace(0, math.pi, NODES + 2)[1:-1])) / 2
    field = kardar_field(coverage, model.beta * K, model.beta * J) / model.beta
    return {"limit_coverage": coverage, "limit_h": field}


def _path_entropy(point: xr.Dataset, model: Model) -> dict[str, Array | float]:
    if model.sites > _MOST_SOLVED_SITES or not model.d0:
        return {}
    from mlkmc.theory.master_equation import MasterEquation

    levels = str(parameter(point, "q")).strip("[]").split(",")
    approximate = MasterEquation(model, parameter(point, "method"), [int(q) for q in levels])
    exact = MasterEquation(model)
    rate, start = approximate.entropy_rate(exact), approximate.stationary_entropy(exact)
    return {"solved_log_ratio": point.time.values * rate + start}
