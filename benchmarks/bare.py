"""Baselines: Gillespie's method written for one model each, with nothing in it that is general.

Each keeps the exponential of its field, in single precision, so that its update is one vectorised
product.
"""

import time
from typing import Any

import numba
import numpy as np
from scipy import fft, special
from timing import Case, Measurement

_STEPS = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
_EWALD = 0.3  # both sums converge to rounding on a cube of 40 sites a side or more
_fast = numba.njit(fastmath=True, error_model="numpy")
_leaf = numba.njit(fastmath=True, error_model="numpy", _nrt=False)


def distances(side: int, axes: int) -> Any:
    gap = np.minimum(np.arange(side), side - np.arange(side))
    return np.sqrt(sum(each**2 for each in np.ix_(*[gap] * axes)))


def _field(kernel: Any, sources: Any) -> Any:
    return fft.irfftn(fft.rfftn(kernel) * fft.rfftn(sources), kernel.shape)


def _timed(loop: Any, events: int, sites: int, *arrays: Any) -> Measurement:
    loop(*arrays, 0)
    began = time.process_time()
    clock = loop(*arrays, events)
    return Measurement(1e9 * (time.process_time() - began) / events, events / (clock * sites))


@_fast
def _pick(weights: Any, target: float) -> tuple[int, float]:
    index = 0
    while index < len(weights) - 1 and target >= weights[index]:
        target, index = target - weights[index], index + 1
    return index, target


@_leaf
def _scale_and_sum(leaving: Any, full: Any, factors: Any, x: int, y: int, rows: Any) -> None:
    side, filled = len(full), int(full[x, y])
    for i in range(side):
        rate, row, first = np.float32(0), np.uint64((i - x) % side), np.uint64(side - y)
        for j in range(np.uint64(side)):  # unsigned indices need no check for wrapping
            leaving[i, j] *= factors[filled, row, first + j]
            rate += full[i, j] * leaving[i, j] + (np.float32(1) - full[i, j])
        rows[i] = rate


@_fast
def _flip(generator: Any, full: Any, leaving: Any, factors: Any, events: int) -> float:
    rows, clock = (full * leaving + (1 - full)).sum(axis=1), 0.0
    for _ in range(events):
        total = rows.sum()
        clock += generator.standard_exponential() / total
        x, rest = _pick(rows, generator.random() * total)
        y, _ = _pick(full[x] * leaving[x] + (1 - full[x]), rest)
        full[x, y] = 1 - full[x, y]
        _scale_and_sum(leaving, full, factors, x, y, rows)
    return clock


def flips(kernel: Any, field: float, state: Any, events: int) -> Case:
    """A square lattice gas that fills at rate 1, and empties at exp(field - kernel * state)."""
    factors = np.tile(np.exp([kernel, -kernel], dtype=np.float32), 2)

    def run(seed: int) -> Measurement:
        arrays = np.float32(state), np.float32(np.exp(field - _field(kernel, state))), factors
        return _timed(_flip, events, state.size, np.random.default_rng(seed), *arrays)

    return run


def _coulomb(side: int) -> Any:
    r, k = distances(side, 3), distances(side, 3) * 2 * np.pi / side
    r[0, 0, 0] = k[0, 0, 0] = np.inf
    smooth = fft.ifftn(4 * np.pi * np.exp(-((k / (2 * _EWALD)) ** 2)) / k**2).real
    return smooth + special.erfc(_EWALD * r) / r


@_leaf
def _scale(weight: Any, factor: Any, x: int, y: int, z: int) -> None:
    side, first = len(weight), np.uint64(len(weight) - z)
    for i in range(side):
        for j in range(side):
            for k in range(np.uint64(side)):
                weight[i, j, k] *= factor[i - x, j - y, first + k]


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _hop_rate(charge: int, here: float, there: float, own: float, is_free: bool) -> float:
    return min(1.0, own * (there / here if charge > 0 else here / there)) * is_free


@_leaf
def _sweep(charge: Any, weight: Any, own: float, places: Any, around: Any, rates: Any) -> None:
    for ion in range(len(places)):
        sign, here, rate = charge[places[ion]], weight[places[ion]], 0.0
        for way in range(6):
            to = around[ion, way]
            rate += _hop_rate(sign, here, weight[to], own, charge[to] == 0)
        rates[ion] = rate


@_fast
def _hop(generator: Any, charge: Any, weight: Any, factors: Any, own: float, events: int) -> float:
    side, flat, places, clock = len(weight), weight.ravel(), np.flatnonzero(charge), 0.0
    places = places[np.argsort(charge[places], kind="mergesort")]  # so that branches are foreseen
    around, rates, six = np.zeros((len(places), 6), np.uint32), np.zeros(len(places)), np.zeros(6)

    def look_around(ion: int) -> None:
        x, y, z = places[ion] // side**2, places[ion] // side % side, places[ion] % side
        for way in range(6):
            i, j, k = _STEPS[way]
            around[ion, way] = ((x + i) % side * side + (y + j) % side) * side + (z + k) % side

    for ion in range(len(places)):
        look_around(ion)
    for _ in range(events):
        _sweep(charge, flat, own, places, around, rates)
        total = rates.sum()
        clock += generator.standard_exponential() / total
        ion, rest = _pick(rates, generator.random() * total)
        start, sign = places[ion], charge[places[ion]]
        for way in range(6):
            to = around[ion, way]
            six[way] = _hop_rate(sign, flat[start], flat[to], own, charge[to] == 0)
        way, _ = _pick(six, rest)
        places[ion] = around[ion, way]
        charge[start], charge[places[ion]] = 0, sign
        look_around(ion)
        if sign < 0:  # the same as a cation that goes the other way
            start, way = places[ion], (way + 3) % 6
        _scale(weight, factors[way], start // side**2, start // side % side, start % side)
    return clock


def hops(bjerrum_length: float, charges: Any, events: int) -> Case:
    """Unit charges on a periodic cubic lattice, which hop by Metropolis's law."""
    kernel = bjerrum_length * _coulomb(len(charges))
    factors = np.exp([kernel - np.roll(kernel, step, (0, 1, 2)) for step in _STEPS])
    factors = np.tile(np.float32(factors), 2)
    own = np.exp(kernel[0, 0, 1] - kernel[0, 0, 0])

    def run(seed: int) -> Measurement:
        arrays = (
            charges.astype(np.int8).ravel(),
            np.float32(np.exp(-_field(kernel, charges))),
            factors,
            own,
        )
        return _timed(_hop, events, charges.size, np.random.default_rng(seed), *arrays)

    return run


def field_update(side: int, events: int = 2000) -> Case:
    """That update alone, which no method that keeps the whole field can beat."""
    weight, factor = np.ones((side,) * 3, np.float32), np.ones((side, side, 2 * side), np.float32)
    _scale(weight, factor, 0, 0, 0)

    def run(seed: int) -> Measurement:
        began = time.process_time()
        for x, y, z in np.random.default_rng(seed).integers(side, size=(events, 3)).tolist():
            _scale(weight, factor, x, y, z)
        return Measurement(1e9 * (time.process_time() - began) / events)

    return run
