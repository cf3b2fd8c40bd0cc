"""How each event's log rate moves with some parameters, which gives the Fisher information."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mlkmc.checks import InputError, suggestion
from mlkmc.lattice.stencil import Array, neighbours
from mlkmc.models.lattice_gas.energy import convolve, pair_field
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.splitting import approximation, unsplit
from mlkmc.models.start import AnyModel
from mlkmc.models.system.system import System
from mlkmc.theory.placed_rates import PlacedRates

OF_A_MODEL = ("h", "beta", "d0", "diffusion", "reaction", "short.strength", "long.strength")
_STEP = 1e-6  # of a parameter's value
_TRIAL_SITES, _ROUNDING = 4096, 1e-13
Logs = Iterator[tuple[int, Array, Array]]  # a process, its log rates, and their multiplicities


def nudged(model: AnyModel, name: str) -> tuple[AnyModel, float]:
    """The model with a parameter raised a little, and by how much."""
    if isinstance(model, System):
        program, key = model.rules.program, model.key_of(name)
        value = program.at(0)[program.named("T" if key == "temperature" else name)]
        step = _STEP * (abs(value) or 1)
        return model.with_value(name, value + step), step
    if name not in OF_A_MODEL:
        raise InputError(f"the parameter {name!r} is unknown; {suggestion(name, OF_A_MODEL)}")
    key, _, part = name.partition(".")
    value = getattr(model, key)
    if part and not hasattr(value, part):
        raise InputError(f"no rate depends on {name!r}, since {key} has no strength")
    number = getattr(value, part) if part else value
    step = _STEP * (float(np.abs(number).max()) or 1)
    new = value.model_copy(update={part: number + step}) if part else number + step
    return model.replace(**{key: new}), step


class _GasRates:
    def __init__(self, model: Model, method: str, q: Sequence[int] | None) -> None:
        self.model, self.process = model, approximation(model, method, q) if q else unsplit(model)
        self.shape, self.species = model.sides, 2
        self.varies = np.array([False, True, True, False])

    def logs(self, states: Array, _: bool) -> Logs:
        model, around = self.model, neighbours(self.model.sides)
        leaving = model.beta * (self.process.h - pair_field(states, self.process))
        beside = np.rint(convolve(states, around))
        with np.errstate(divide="ignore"):
            flip, hop, reaction = np.log([model.d0, model.hop_rate, model.reaction])
        yield 0, np.full(states.shape, flip), 1 - states
        yield 1, flip + leaving, states
        yield 2, hop + leaving, states * (around.size - beside)
        yield 3, np.full(states.shape, reaction), states * beside / 2


class _SystemRates:
    def __init__(self, system: System, _: str, q: Sequence[int] | None) -> None:
        rules = system.rules.averaged(q[0]) if q else system.rules
        self.placed, self.numbers = PlacedRates(rules), rules.program.at(0)
        self.shape, self.species = (*rules.grid.sides, rules.grid.crystal.basis), len(system.names)
        self.number_of = {step.name: number for number, step in enumerate(rules.steps)}
        feeling = {*rules.pairs.species.tolist()}
        feeling |= {s for each in rules.couplings for s in np.flatnonzero(each.target).tolist()}
        self.varies = np.array(
            [
                rules.varies_by_site(step)
                or (step.feels_pairs and bool(feeling & {*step.involved}))
                for step in rules.steps
            ]
        )

    def logs(self, states: Array, matches_alone: bool) -> Logs:
        everywhere = self.placed.everywhere(states, self.numbers, matches_alone)
        for (step, _), (logs, matches) in zip(self.placed.placed, everywhere, strict=True):
            yield self.number_of[step.name], np.broadcast_to(logs, matches.shape), matches


class Slopes:
    """`fixed` has each process's products of slopes, or NaN where they depend on the state."""

    def __init__(
        self, model: AnyModel, names: Sequence[str], method: str, q: Sequence[int] | None
    ) -> None:
        kind: Any = _GasRates if isinstance(model, Model) else _SystemRates
        others, self.steps = zip(*(nudged(model, name) for name in names), strict=True)
        self.rates = [kind(each, method, q) for each in (model, *others)]
        own = self.rates[0]
        trials = max(_TRIAL_SITES // model.sites, 1), *own.shape
        states = np.random.default_rng(0).integers(own.species, size=trials, dtype=np.int8)
        low = np.full((len(own.varies), len(names)), np.inf)
        high, self.work, self.diverges = -low, 0, np.zeros(len(names), bool)
        for process, _, _, slopes in self._slopes(states, matches_alone=False):
            low[process] = np.minimum(low[process], slopes.min(axis=1))
            high[process] = np.maximum(high[process], slopes.max(axis=1))
            self.work += len(self.rates) * slopes.shape[1] // len(states)
        self.matters = np.maximum(np.abs(low), np.abs(high)).max(axis=0) > 0
        self.matters |= self.diverges
        varies = np.any([each.varies for each in self.rates], axis=0)
        is_fixed = ~varies & np.isclose(low, high, rtol=1e-4, atol=0).all(axis=1)
        self.fixed = np.where(is_fixed[:, None, None], low[:, :, None] * low[:, None], np.nan)

    def _slopes(
        self, states: Array, matches_alone: bool
    ) -> Iterator[tuple[int, Array, Array, Array]]:
        for (process, logs, counts), *others in zip(
            *(each.logs(states, matches_alone) for each in self.rates), strict=True
        ):
            with np.errstate(invalid="ignore"):
                changes = np.array([(each[1] - logs).ravel() for each in others])
            self.diverges |= np.isposinf(changes).any(axis=1)  # it switches a process on
            # What never happens says nothing, and nor does rounding.
            changes[~(np.abs(changes) > _ROUNDING * (1 + np.abs(logs.ravel())))] = 0
            yield process, logs.ravel(), counts.ravel(), changes / np.array(self.steps)[:, None]

    def sums(self, states: Array) -> tuple[Array, Array]:
        """By process, over these states: its rates, and those times the products of its slopes."""
        totals, products = np.zeros(len(self.fixed)), np.zeros(self.fixed.shape)
        for process, logs, counts, slopes in self._slopes(states, matches_alone=True):
            rates, slopes = np.exp(logs[counts > 0]) * counts[counts > 0], slopes[:, counts > 0]
            totals[process] += rates.sum()
            products[process] += (slopes * rates) @ slopes.T
        return totals, products
