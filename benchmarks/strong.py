"""The groups of benchmarks for strong potentials, charges and awkward states."""

import warnings
from typing import Any

import bare
import numpy as np
from family import costs_of, random_model, random_system
from timing import Case, Measurement, Rows, alone, compared, peak_bytes

import mlkmc
from mlkmc import Model, nearest_neighbour, power_law, top_hat

_ROUNDS = 5
_FAMILY, _FAMILY_SEED = 100, 2026  # the constants of the choice were fitted on other seeds


def _dipoles(side: int) -> Any:
    r = bare.distances(side, 2)
    return np.divide(-4, r**3, out=np.zeros_like(r), where=(r > 0) & (r <= 64))


def dipolar_film(side: int, temperature: float) -> Model:
    """As a lattice gas: 8 on a bond, against 4 / r³ out to a radius of 64."""
    total = _dipoles(side).sum()
    potentials = nearest_neighbour(32), power_law(total, 3, radius=64)
    return Model((side, side), *potentials, h=(32 + total) / 2, beta=1 / temperature)


def ions(side: int) -> mlkmc.System:
    hops = {
        name: {"before": [name, "empty"], "after": ["empty", name], "law": "metropolis"}
        for name in ("cation", "anion")
    }
    keys = {"charges": {"cation": 1, "anion": -1}, "bjerrum_length": 2, "processes": hops}
    return mlkmc.System(lattice="cubic", shape=[side] * 3, species=list(hops), **keys)


def _state_after(model: Any, initial: Any, duration: float) -> Any:
    keywords = {"times": [duration], "initial": initial, "snapshots": "last", "energy": False}
    return mlkmc.trajectories(model, **keywords).state.values.reshape(model.shape)


def _going_on(model: Any, state: Any, duration: float, method: str = "ml_exact") -> Case:
    def run(seed: int) -> Measurement:
        keywords = {"times": [duration], "initial": state, "energy": False, "seed": seed}
        result = mlkmc.trajectories(model, method=method, **keywords)
        events = int(result.events.sum())
        return Measurement(1e9 * result.sampling_seconds / events, events / duration / model.sites)

    return run


def dipoles() -> Rows:
    for temperature in (1.5, 0.8):
        what, film = f"dipolar film, T = {temperature}", dipolar_film(128, temperature)
        state = _state_after(film, 0.5, 50)
        ours, small = {"": _going_on(film, state, 20)}, f"{what}, 128 × 128"
        yield compared(small, "ssa", ours, _ROUNDS, b=_going_on(film, state, 1, "ssa"))
        kernel = (8 * (bare.distances(128, 2) == 1) + _dipoles(128)) / temperature
        # As long a run as ours, since the rate of events from one given state changes with time.
        baseline = bare.flips(kernel, film.h / temperature, state, 20 * film.sites)
        yield compared(small, "a bare ssa", ours, _ROUNDS, b=baseline)
        large = {"": _going_on(dipolar_film(512, temperature), np.tile(state, (4, 4)), 4)}
        yield compared(f"{what}, 512 × 512", "128 × 128", large, _ROUNDS, b=ours[""])


def charges() -> Rows:
    filling = {"cation": 0.05, "anion": 0.05}
    _state_after(ions(16), filling, 1)
    before, large = peak_bytes(), ions(128)
    _state_after(large, filling, 0.01)
    size = (peak_bytes() - before) / large.sites
    yield alone("ions, 128³: peak memory", size, "bytes a site")
    small = ions(64)
    state = _state_after(small, filling, 2)
    ours, baseline = _going_on(small, state, 0.3), bare.hops(2, np.take([0, 1, -1], state), 2000)
    yield compared("ions, 64³", "a bare ssa", {"": ours}, _ROUNDS, b=baseline)
    plain = _going_on(small, state, 0.001, "ssa")
    yield compared("ions, 64³", "ssa", {"": ours}, _ROUNDS, b=plain)
    floor = bare.field_update(64)
    yield compared("ions, 64³", "its field update alone", {"": ours}, 3, b=floor)
    tiled = {"": _going_on(large, np.tile(state, (2, 2, 2)), 0.04)}
    yield compared("ions, 128³", "64³", tiled, 3, b=ours)


def _in_field(h: Any) -> Model:
    return Model(h.shape, nearest_neighbour(1), top_hat(1, radius=4), h=h)


def cliffs() -> Rows:
    disorder = np.random.default_rng(0).normal(0, 3, (128, 128))
    crowded = Model((32, 32, 32), nearest_neighbour(3), d0=0, diffusion=1)
    for what, model, initial in (
        ("dipolar film, T = 1.5", dipolar_film(128, 1.5), 0.5),
        ("dipolar film, T = 0.8", dipolar_film(128, 0.8), 0.5),
        ("one site with h = 30", _in_field(np.pad([[30.0]], (0, 31))), 0),
        ("a random field of 3 kT", _in_field(disorder), 0.5),
        ("a few vacancies that hop", crowded, 0.999),
    ):
        # A shorter run would time the first changes of sampler, and little else.
        yield {"what": what, "costs": costs_of(model, initial, patience=20, least=0.5)}


def family() -> Rows:
    for number in range(_FAMILY):
        draw = random_model if number % 5 else random_system
        with warnings.catch_warnings(action="ignore", category=mlkmc.ResultWarning):
            model, initial = draw(np.random.default_rng([_FAMILY_SEED, number]))
        yield {"what": type(model).__name__, "costs": costs_of(model, initial)}
