"""Multi-level kinetic Monte Carlo for lattice gases with short- and long-range interactions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mlkmc.version import __version__

if TYPE_CHECKING:
    from mlkmc.checks import InputError
    from mlkmc.model.model import Model
    from mlkmc.model.potentials import (
        curie_weiss,
        gaussian,
        lennard_jones,
        nearest_neighbour,
        power_law,
        smooth,
        split,
        tabulated,
        top_hat,
    )
    from mlkmc.running.call import (
        ResultWarning,
        exit_times,
        hysteresis,
        information_loss,
        path_entropy,
        trajectories,
        weak_error,
    )
    from mlkmc.theory.birth_death import BirthDeath
    from mlkmc.theory.bounds import a_priori_bounds
    from mlkmc.theory.closed_forms import kardar_coverages, onsager_pair, ring_coverage, spinodals
    from mlkmc.theory.master_equation import MasterEquation

__all__ = [
    "BirthDeath",
    "InputError",
    "MasterEquation",
    "Model",
    "ResultWarning",
    "__version__",
    "a_priori_bounds",
    "curie_weiss",
    "exit_times",
    "gaussian",
    "hysteresis",
    "information_loss",
    "kardar_coverages",
    "lennard_jones",
    "nearest_neighbour",
    "onsager_pair",
    "path_entropy",
    "power_law",
    "ring_coverage",
    "smooth",
    "spinodals",
    "split",
    "tabulated",
    "top_hat",
    "trajectories",
    "weak_error",
]

# Lightest first: planning a workflow or drawing a figure must not wait for Numba to import.
_HOMES = (
    "checks",
    "model.potentials",
    "model.model",
    "theory.bounds",
    "theory.closed_forms",
    "theory.birth_death",
    "theory.master_equation",
    "running.call",
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mlkmc' has no attribute {name!r}")
    modules = (import_module(f"mlkmc.{home}") for home in _HOMES)
    globals()[name] = next(getattr(module, name) for module in modules if hasattr(module, name))
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
