"""The paper's lattice gas, as users and experiments see it."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mlkmc.checks import InputError, derived, described, located, suggestion
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.grid import Grid, simple_cubic
from mlkmc.lattice.stencil import Stencil
from mlkmc.models.description import Description, in_words
from mlkmc.models.fields import EMPTY
from mlkmc.models.lattice_gas import observables
from mlkmc.models.lattice_gas.energy import energy
from mlkmc.models.lattice_gas.keys import MOVES, LatticeGas
from mlkmc.models.lattice_gas.potentials import Potential
from mlkmc.models.lattice_gas.splitting import Splitting, unsplit
from mlkmc.models.protocol import RATE, LoopAxis, Observable, Processes
from mlkmc.models.start import Coverages, GivenState, Start, require_species

PARAMETERS = ("h", "beta", "d0", "diffusion", "reaction", "short.strength", "long.strength")


def _along_an_axis(stencil: Stencil) -> tuple[Array, Array]:
    axis = int(np.argmax(stencil.sides))
    most = stencil.sides[axis] // 2
    steps = np.arange(1, 1 + min(int(1.3 * stencil.reach[axis]) + 1, most))
    steps = np.unique([1, most]) if stencil.uniform and not stencil.size else steps
    offsets = [steps if each == axis else np.zeros(1, int) for each in range(3)]
    return steps, stencil.at(offsets).ravel() + stencil.uniform


@described
class Model(LatticeGas):
    """A lattice gas with Arrhenius dynamics on a periodic lattice.

    An empty site fills at rate d0. An occupied one empties at rate d0 exp(-beta U), where
    U(x) is the sum of `short` and `long` over the other particles, minus h(x).
    """

    state_name = "occupancy of each site"
    cell_unit = length_unit = "lattice spacings"
    species_dims = ()
    default_loop = "h"

    def __init__(
        self,
        shape: int | Sequence[int] | None = None,
        short: Potential | None = None,
        long: Potential | None = None,
        h: ArrayLike = 0.0,
        beta: float = 1.0,
        d0: float = 1.0,
        diffusion: float = 0.0,
        reaction: float = 0.0,
        **unknown: object,
    ) -> None:
        given: dict[str, Any] = {"short": short, "long": long, "h": h, "beta": beta, "d0": d0}
        given |= {"diffusion": diffusion, "reaction": reaction}
        given |= unknown | ({} if shape is None else {"shape": shape})
        with located():
            super().__init__(**given)

    def replace(self, **changes: Any) -> "Model":
        """A copy with some parameters changed."""
        return self.model_copy(update=changes)

    @derived
    def grid(self) -> Grid:
        return simple_cubic(self.shape)

    @property
    def stacked_shape(self) -> tuple[int, ...]:
        return self.sides

    @property
    def names(self) -> tuple[str, ...]:
        return EMPTY, "particle"

    def species_numbers(self, names: Sequence[str] | None) -> tuple[int, ...]:
        if names:
            raise InputError("is for a system; a Model has only one", "species")
        return (1,)

    @derived
    def mechanism(self) -> Processes:
        is_active = np.array([self.d0, self.d0, self.diffusion, self.reaction]) > 0
        steps, gains = (MOVES[0], MOVES[0], *MOVES[2:]), np.outer([1, -1, 0, -2], [-1, 1])
        return Processes(MOVES, steps, is_active, gains, {})

    def check_state(self, state: GivenState) -> None:
        require_species(state.sites, 1, "0 or 1")
        self.require_shape(state.sites, "")

    def starting_groups(self, start: float | Coverages) -> list[tuple[Array, Array]]:
        if isinstance(start, Coverages):
            raise InputError("a Model has one species, so give its coverage as a number")
        count = round(start * self.sites)
        return [(np.ones(1, bool), np.array([self.sites - count, count]))]

    def starting_coverage(self, start: Start, species: Sequence[int] = (1,)) -> float:
        return start if isinstance(start, float) else super().starting_coverage(start, species)

    @derived
    def _exact(self) -> Splitting:
        return unsplit(self)

    def energy_per_site(self, states: Array, times: Array) -> Array:
        return energy(states, self._exact) / self.sites

    def correlation(self, states: Array, distances: Sequence[int]) -> Array:
        return observables.correlation(states, self, distances)

    def distance_warnings(self, distances: Sequence[int]) -> list[str]:
        side, furthest = max(self.shape), max(distances)
        if furthest >= side:
            raise InputError(f"must be below {side} on this lattice")
        return [
            f"The distance {furthest} wraps round the lattice, so its correlation is that of "
            f"distance {side - furthest}; use distances up to {side // 2}."
        ] * (furthest > side / 2)

    def wavenumbers(self) -> tuple[Array, Array]:
        return observables.wavenumbers(self)

    def structure_factor(self, states: Array) -> Array:
        return observables.structure_factor(states, self)

    def observables(self, distances: Sequence[int] = ()) -> dict[str, Observable]:
        rate = Observable(
            (),
            "reaction rate per site",
            lambda t: observables.reaction_rate(t.states, self),
            RATE,
            True,
        )
        return super().observables(distances) | ({"reaction_rate": rate} if self.reaction else {})

    def value_of(self, name: str) -> float:
        if name not in PARAMETERS:
            raise InputError(f"the parameter {name!r} is unknown; {suggestion(name, PARAMETERS)}")
        key, _, part = name.partition(".")
        value = getattr(self, key)
        if part and not hasattr(value, part):
            raise InputError(f"no rate depends on {name!r}, since {key} has no strength")
        if part:
            return float(getattr(value, part))
        mean = float(np.mean(value))
        return mean if abs(mean) > 1e-9 * np.abs(value).max() else 0.0  # else it is rounding

    def with_value(self, name: str, value: float) -> Self:
        """A copy with another value of a parameter. That of `h` replaces the field's mean."""
        old, (key, _, part) = self.value_of(name), name.partition(".")
        given = getattr(self, key)
        new = given.model_copy(update={part: value}) if part else given - old + value
        return self.model_copy(update={key: new})

    @property
    def main_parameters(self) -> tuple[str, ...]:
        return "h", "beta"

    def loop_axis(self, name: str) -> LoopAxis:
        if name != "h":
            raise InputError("a Model sweeps h alone; for others, run System.of it")
        return LoopAxis("h", "field h", "energy", follows_order=False, coverage_alone=True)

    def attributes(self) -> dict[str, Any]:
        return dict(self) | ({"h": "the variable field"} if self.arrays else {})

    @property
    def arrays(self) -> dict[str, tuple[Array, str]]:
        return {"field": (self.h, "field h")} if isinstance(self.h, np.ndarray) else {}

    def description(self) -> Description:
        given = {key: getattr(self, key) for key in ("short", "long", "h", "beta")}
        keys = [["lattice", f"{' × '.join(map(str, self.shape))} sites, periodic"]]
        keys += [[key, in_words(value)] for key, value in given.items() if value is not None]
        stencils = {"short": self.short_stencil, "long": self.long_stencil}
        curves = [(key, *_along_an_axis(each)) for key, each in stencils.items() if given[key]]
        moves = [
            ("adsorption", "empty -> particle", self.d0, ""),
            ("desorption", "particle -> empty", self.d0, " exp(−βU)"),
            ("hop", "particle + empty -> empty + particle", self.hop_rate, " exp(−βU)"),
            ("reaction", "particle + particle -> empty + empty", self.reaction, ""),
        ]
        rows = [["process", "change", "rate of each"]]
        rows += [[name, change, f"{rate:.6g}{law}"] for name, change, rate, law in moves if rate]
        return Description(keys, self.grid, curves, "weight (attracts if > 0)", rows)
