"""Whether a study's grid points fit into one dataset. It is checked before any work."""

from collections.abc import Iterable
from typing import Any

from mlkmc.checks import InputError
from mlkmc.running.experiment import Experiment


class Layout:
    """The variables and dimensions of the grid points that were added so far."""

    def __init__(self, swept: Iterable[str]) -> None:
        self.swept = set(swept)
        self._labels: dict[str, Any] = {}
        self._dims: dict[str, tuple[str, ...]] = {}
        self._sets_of_names: set[frozenset[str]] = set()
        self._have_budgets: set[bool] = set()

    @property
    def partial(self) -> frozenset[str]:
        """The variables that some grid points lack."""
        return frozenset(self._dims) - frozenset.intersection(*self._sets_of_names)

    def add(self, experiment: Experiment[Any]) -> None:
        self._have_budgets.add(experiment.options.has_budget)
        if len(self._have_budgets) > 1:  # counts are floats with one, and whole numbers without
            raise InputError("only some grid points have a budget; give all a large one", "sweep")
        dims = {name: variable.dims for name, variable in experiment.variables.items()}
        labels = [(name, coord.values) for name, coord in experiment.coords.items()]
        dims |= {name: constant.dims for name, constant in experiment.constants.items()}
        # A state's numbers must mean the same throughout.
        labels += [("species", experiment.model.names)] * ("state" in dims)
        for name, array in experiment.lattice_arrays().items():
            dims[name] = (*array.dims, *experiment.model.axes)
            labels += zip(dims[name], map(range, array.values.shape), strict=True)
        if (names := frozenset(dims)) not in self._sets_of_names:
            self._sets_of_names.add(names)
            if taken := sorted(self.swept & experiment.names_in_use()):
                problem = "is not free as the name of a dimension; try 'case'"
                raise InputError(problem, f"sweep.{taken[0]}")
        differing = [name for name in dims if self._dims.setdefault(name, dims[name]) != dims[name]]
        differing += [name for name, new in labels if self._labels.setdefault(name, new) != new]
        if differing := [name for name in differing if not name.startswith("_")]:
            raise InputError(
                f"the grid points differ in their {differing[0]}, so they do not fit one dataset; "
                "use two studies",
                "sweep",
            )
