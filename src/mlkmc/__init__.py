"""Multi-level kinetic Monte Carlo for lattice gases with short- and long-range interactions."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from mlkmc.version import __version__ as __version__

if TYPE_CHECKING:
    from mlkmc.checks import InputError as InputError, ResultWarning as ResultWarning
    from mlkmc.experiments import *  # noqa: F403
    from mlkmc.interface import (
        from_cluster_expansion as from_cluster_expansion,
        plot as plot,
        read as read,
        run as run,
        summary as summary,
        to_ase as to_ase,
    )
    from mlkmc.models.lattice_gas.model import Model as Model
    from mlkmc.models.lattice_gas.potentials import (
        curie_weiss as curie_weiss,
        gaussian as gaussian,
        lennard_jones as lennard_jones,
        nearest_neighbour as nearest_neighbour,
        power_law as power_law,
        smooth as smooth,
        split as split,
        tabulated as tabulated,
        top_hat as top_hat,
    )
    from mlkmc.models.system.system import System as System
    from mlkmc.theory.birth_death import BirthDeath as BirthDeath
    from mlkmc.theory.bounds import a_priori_bounds as a_priori_bounds
    from mlkmc.theory.closed_forms import (
        kardar_coverages as kardar_coverages,
        onsager_pair as onsager_pair,
        ring_coverage as ring_coverage,
        spinodals as spinodals,
    )
    from mlkmc.theory.master_equation import MasterEquation as MasterEquation

# Files are replaced, never edited, so they need no locks, and HDF5's fail on network file systems.
# HDF5 reads this once, when it is loaded, so it is set before any other module of ours runs.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

# Each name is imported when it is first used, so that nothing waits for what it does not need.
_HOMES = {
    "checks": "InputError ResultWarning",
    "interface": "from_cluster_expansion plot read run summary to_ase",
    "models.lattice_gas.model": "Model",
    "models.lattice_gas.potentials": "curie_weiss gaussian lennard_jones nearest_neighbour "
    "power_law smooth split tabulated top_hat",
    "models.system.system": "System",
    "theory.birth_death": "BirthDeath",
    "theory.bounds": "a_priori_bounds",
    "theory.closed_forms": "kardar_coverages onsager_pair ring_coverage spinodals",
    "theory.master_equation": "MasterEquation",
    "version": "__version__",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}


def __dir__() -> list[str]:
    return sorted([*_HOME_OF, *import_module("mlkmc.experiments").EXPERIMENTS])


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    # `from mlkmc import limits` asks here first, maybe while the experiments are being imported.
    if name not in _HOME_OF and (find_spec(f"mlkmc.{name}") or name not in __dir__()):
        raise AttributeError(f"module 'mlkmc' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"mlkmc.{_HOME_OF.get(name, 'experiments')}"), name)
    return globals()[name]
