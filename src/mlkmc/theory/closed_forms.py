"""Equilibrium of nearest-neighbour K plus Curie-Weiss J, at beta = 1. Strengths are totals."""

import numpy as np
import scipy

from mlkmc.model.stencil import Array

_EXTREME = 1e-9


def kardar_field(coverage: Array | float, K: float, J: float) -> Array:
    """The field h at which an infinite chain is stationary at this coverage.

    It is the condition for an extremum of Kardar's free energy (Phys. Rev. B 28, 244), solved
    for h. Coverage is locally stable where h falls as it rises. K = 0, with K + J in place of J,
    gives the curve of one-cell cgmc.
    """
    spin = 2 * np.asarray(coverage) - 1
    ising_field = np.arcsinh(np.exp(-K / 4) * spin / np.sqrt(1 - spin**2))
    return (K + J + J * spin) / 2 - 2 * ising_field


def _turning_coverages(K: float, J: float) -> list[float]:
    def slope(spin: Array) -> Array:
        damping = np.exp(-K / 4)
        return J / 4 - damping / ((1 - spin**2) * np.sqrt(1 - spin**2 * (1 - damping**2)))

    grid = np.linspace(-1 + _EXTREME, 1 - _EXTREME, 4001)
    crossings = np.flatnonzero(np.diff(np.sign(slope(grid))))
    return [(1 + scipy.optimize.brentq(slope, grid[i], grid[i + 1])) / 2 for i in crossings]


def spinodals(K: float, J: float) -> list[float]:
    """The fields, in increasing order, at which a branch of an infinite chain ends."""
    return sorted(float(kardar_field(coverage, K, J)) for coverage in _turning_coverages(K, J))


def kardar_coverages(K: float, J: float, h: float) -> list[float]:
    """The stable and metastable coverages of an infinite chain, in increasing order."""
    ends = [_EXTREME, *_turning_coverages(K, J), 1 - _EXTREME]
    coverages = [0.0] if h >= kardar_field(ends[0], K, J) else []
    for low, high in zip(ends[::2], ends[1::2], strict=True):
        if kardar_field(high, K, J) < h < kardar_field(low, K, J):
            coverages.append(scipy.optimize.brentq(lambda c: kardar_field(c, K, J) - h, low, high))
    return coverages + ([1.0] if h <= kardar_field(ends[-1], K, J) else [])


def ring_coverage(N: int, K: float, J: float, h: float) -> float:
    """The equilibrium coverage of a ring of N > 2 sites, by counting its clusters."""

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
    coupling = 2 * K / 16
    modulus = 2 * np.sinh(coupling) / np.cosh(coupling) ** 2
    bracket = 1 + 2 / np.pi * (2 * np.tanh(coupling) ** 2 - 1) * scipy.special.ellipk(modulus**2)
    return float(1 + bracket / (2 * np.tanh(coupling))) / 4 if K else 0.25
