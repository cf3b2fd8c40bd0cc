"""Equilibrium of nearest-neighbour K plus Curie-Weiss J, at beta = 1. Strengths are totals."""

import math
from decimal import Decimal, localcontext
from typing import Any

import numpy as np
import scipy
from pydantic import TypeAdapter

from mlkmc.checks import Count, InputError, Number, located
from mlkmc.lattice.arrays import Array

_NUMBER, _COUNT = TypeAdapter(Number), TypeAdapter(Count)


def _numbers(**given: Any) -> list[float]:
    numbers = []
    for name, value in given.items():
        with located(name):
            numbers.append(_NUMBER.validate_python(value))
    return numbers


def _arcsinh_exp(logarithm: Any) -> Any:
    return np.logaddexp(logarithm, np.logaddexp(0, 2 * logarithm) / 2)


def _stretched(value: Any, log_factor: float) -> Any:
    """arcsinh(exp(log_factor) sinh(value)), which neither overflows nor cancels."""
    with np.errstate(divide="ignore", over="ignore"):
        logarithm = log_factor + np.abs(value) + np.log(-np.expm1(-2 * np.abs(value)) / 2)
        size = np.where(logarithm < 0, np.arcsinh(np.exp(logarithm)), _arcsinh_exp(logarithm))
    return np.sign(value) * size


def _root(function: Any, low: float, high: float) -> float:
    return float(scipy.optimize.brentq(function, low, high, xtol=1e-14, maxiter=500))


def kardar_field(coverage: Array | float, K: float, J: float) -> Array:
    """The field h at which an infinite chain is stationary at this coverage.

    It is the condition for an extremum of Kardar's free energy (Phys. Rev. B 28, 244), solved
    for h. Coverage is locally stable where h falls as it rises. K = 0, with K + J in place of J,
    gives the curve of one-cell cgmc.
    """
    order = scipy.special.logit(coverage) / 2
    return (K + J + J * np.tanh(order)) / 2 - 2 * _stretched(order, -K / 4)


# A branch is followed along the larger of two numbers: the order, artanh(2 coverage - 1), and the
# field on an Ising spin. When it is cold, the other one is too small to search along.


def _order(along: float, K: float) -> float:
    return float(_stretched(along, min(K, 0) / 4))


def _field_above_middle(along: float, K: float, J: float) -> float:
    return J * math.tanh(_order(along, K)) / 2 - 2 * float(_stretched(along, -max(K, 0) / 4))


def _turning_points(K: float, J: float) -> list[float]:
    """Where J / 4 times the chain's susceptibility is 1."""
    if J <= 0:
        return []

    def excess(z: float) -> float:  # z is the logarithm of sinh(order)^2; this has one maximum
        return 2 * math.log(J / 4) + K / 2 + np.logaddexp(0, z - K / 2) - 3 * np.logaddexp(0, z)

    far = abs(K) + 2 * abs(math.log(J / 4)) + 80
    top = math.log((1 - 3 * math.exp(K / 2)) / 2) if -2 * math.log(3) > K else -far
    if excess(top) <= 0:
        return []
    roots = [_root(excess, top, far)] + ([_root(excess, -far, top)] if excess(-far) < 0 else [])
    sizes = [float(_arcsinh_exp(z / 2 - min(K, 0) / 4)) for z in roots]
    return sorted(sign * size for size in sizes for sign in (-1, 1))


def spinodals(K: float, J: float) -> list[float]:
    """The fields, in increasing order, at which a branch of an infinite chain ends."""
    K, J = _numbers(K=K, J=J)
    return sorted((K + J) / 2 + _field_above_middle(each, K, J) for each in _turning_points(K, J))


def kardar_coverages(K: float, J: float, h: float) -> list[float]:
    """The stable and metastable coverages of an infinite chain, in increasing order."""
    K, J, h = _numbers(K=K, J=J, h=h)
    wanted = h - (K + J) / 2

    def excess(along: float) -> float:
        return _field_above_middle(along, K, J) - wanted

    turns = _turning_points(K, J)
    far = abs(wanted) + abs(K) + abs(J) + max(turns, default=0) + 2
    ends = [-far, *turns, far]
    return [
        float(scipy.special.expit(2 * _order(_root(excess, low, high), K)))
        for low, high in zip(ends[::2], ends[1::2], strict=True)
        if excess(high) < 0 < excess(low)
    ]


def ring_coverage(N: int, K: float, J: float, h: float) -> float:
    """The equilibrium coverage of a ring of N sites, by counting its clusters."""
    K, J, h = _numbers(K=K, J=J, h=h)
    with located("N"):
        N = _COUNT.validate_python(N)
        if N < 2:
            raise InputError("a ring has at least 2 sites")

    def log_binomial(n: Array | int, k: Array) -> Array:
        return (
            scipy.special.gammaln(n + 1)
            - scipy.special.gammaln(k + 1)
            - scipy.special.gammaln(n - k + 1)
        )

    count = np.arange(N + 1)
    log_weight = J * count * (count - 1) / (2 * (N - 1)) - h * count + K * count / 2
    for n in range(1, N):
        # n particles in k clusters have n - k bonds, in N / k C(n-1, k-1) C(N-n-1, k-1) ways.
        k = np.arange(1, min(n, N - n) + 1)
        ways = np.log(N / k) + log_binomial(n - 1, k - 1) + log_binomial(N - n - 1, k - 1)
        log_weight[n] += scipy.special.logsumexp(ways - K * k / 2)
    return float(scipy.special.softmax(log_weight) @ count / N)


def onsager_pair(K: float) -> float:
    """The mean of sigma(x) sigma(x + 1) on the infinite square lattice at h = K / 2.

    Above the critical K, this is the mean over the two phases.
    """
    (K,) = _numbers(K=K)
    if abs(K) < 1e-17:
        return 0.25
    K = min(max(K, -4000), 4000)  # beyond, the answer is 0 or 1/2 to the last digit
    # The formula cancels at both ends, so it is worked with as many more digits as it loses.
    with localcontext(prec=100 + int(abs(K) / 4)):
        growth = (Decimal(K) / 4).exp()
        tanh = (growth - 1) / (growth + 1)
        complement = 2 * tanh**2 - 1  # of the elliptic modulus; 0 at the critical point
        arithmetic, geometric = Decimal(1), abs(complement)
        for _ in range(30):  # the elliptic integral is pi / 2 over their common limit
            arithmetic, geometric = (arithmetic + geometric) / 2, (arithmetic * geometric).sqrt()
        return float((1 + (1 + complement / arithmetic) / (2 * tanh)) / 4)
