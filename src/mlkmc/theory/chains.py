"""Solving a Markov chain to a small relative error, however far apart its rates are.

Rates and probabilities are only ever added, multiplied and divided. Where a chain is too large for
that, an answer is iterated and its error then bounded; if the bound is poor, there is no answer.
"""

import math

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse import csgraph, linalg as iterative

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array

MOST_DENSE_STATES = 8192
MOST_WORK = 2e12  # multiplications in a matrix product: a minute or two
_FEW_STATES = 600
_ACCURACY = 1e-7
_ROUNDING = 8 * np.finfo(float).eps
_LEAST = 1e-300
_SPARSE_COST, _STEP_COST = 20, 2e5  # of an entry and of a step, in those multiplications


class PrecisionError(InputError, ArithmeticError):
    """An exact answer that cannot be had to its relative accuracy."""


def _too_stiff(states: int) -> PrecisionError:
    return PrecisionError(
        f"the rates are too far apart to solve for {states:,} states accurately; use fewer sites, "
        "a higher temperature or a shorter time"
    )


def reachable(rates: sparse.sparray, sources: Array) -> Array:
    """Which states can be reached from the `sources`."""
    if not sources.any():
        return sources
    steps = csgraph.dijkstra(
        sparse.csr_matrix(rates != 0), indices=np.flatnonzero(sources), min_only=True
    )
    return np.isfinite(steps)


def _eliminate(rates: Array, leaving: Array) -> None:
    """Factorise diag(total rates) - rates in place, as Grassmann, Taksar and Heyman do.

    Each pivot is the sum of the rates that remain in its row, so nothing cancels. The entries off
    the diagonal are stored with their minus signs, as LAPACK's triangular solvers read them.
    """
    if len(rates) == 1:
        rates[0, 0] = leaving[0]
        return
    half = len(rates) // 2
    first, upper = rates[:half, :half], rates[:half, half:]
    lower, rest = rates[half:, :half], rates[half:, half:]
    _eliminate(first, leaving[:half] - upper.sum(axis=1))
    unchecked = {"check_finite": False}
    upper[:] = linalg.solve_triangular(first, upper, lower=True, unit_diagonal=True, **unchecked)
    lower[:] = linalg.solve_triangular(first, lower.T, trans="T", **unchecked).T
    out = linalg.solve_triangular(
        first, leaving[:half], lower=True, unit_diagonal=True, **unchecked
    )
    rest -= lower @ upper
    _eliminate(rest, leaving[half:] - lower @ out)


def _by_elimination(rates: sparse.sparray, leaving: Array, right: Array, transposed: bool) -> Array:
    factors = -rates.toarray()
    try:
        _eliminate(factors, leaving)
    except linalg.LinAlgError:  # a pivot has underflowed
        return np.full(len(right), np.inf)
    pivots = np.arange(len(right), dtype=np.int32)
    return linalg.lu_solve((factors, pivots), right, int(transposed), check_finite=False)


def _by_iteration(flow: sparse.sparray, total: Array, right: Array) -> Array | None:
    """x with total x - flow x = right, or None if its error cannot be shown to be small."""

    def relaxed(x: Array) -> Array:
        for _ in range(100):
            x = (x + (right + flow @ x) / total) / 2
        return x

    def solved(matrix: sparse.sparray, known: Array) -> Array:
        return iterative.gmres(matrix, known, rtol=1e-9, restart=100, maxiter=4)[0]

    x = relaxed(np.zeros(len(right)))
    for _ in range(6):
        if not (np.isfinite(x) & (x > _LEAST)).all():
            return None
        # In units of x itself, so that the smallest entries count as much as the largest.
        scaled = sparse.diags_array(1 / (total * x)) @ flow @ sparse.diags_array(x)
        scaled = sparse.eye_array(len(x)) - scaled
        residual = right / (total * x) - scaled @ np.ones(len(x))
        if (largest := np.abs(residual).max() + _ROUNDING) < _ACCURACY:
            # The inverse has no negative entry, so a vector that it maps from above 1/2 bounds it.
            growth = solved(scaled, np.ones(len(x)))
            if (scaled @ growth).min() > 0.5 and 2 * largest * growth.max() < _ACCURACY:
                return x
        x = relaxed(x * np.maximum(1 + solved(scaled, residual), 1e-3))
    return None


def _solve(rates: sparse.sparray, leaving: Array, right: Array, transposed: bool = False) -> Array:
    """Solve with diag(total rates) - rates, for states that are left for good at `leaving`."""
    with np.errstate(all="ignore"):
        solution = None
        if len(right) > _FEW_STATES:
            flow = sparse.csr_array(rates.T if transposed else rates)
            solution = _by_iteration(flow, rates.sum(axis=1) + leaving, right)
        if solution is None:
            if len(right) > MOST_DENSE_STATES:
                raise _too_stiff(len(right))
            solution = _by_elimination(rates, leaving, right, transposed)
    if not np.isfinite(solution).all():
        raise PrecisionError("the answer is beyond the range of a float; raise the temperature")
    return solution


def _within(rates: sparse.csr_array, inside: Array) -> tuple[sparse.csr_array, Array]:
    """The rates among some states, and the rate at which each leaves them."""
    rows = rates[inside]
    return rows[:, inside], rows @ (~inside).astype(float)


def mean_time_within(rates: sparse.csr_array, inside: Array, start: Array) -> float:
    """The mean time until the chain leaves the states `inside`: infinite if it may never."""
    moves = sparse.diags_array(inside.astype(float)) @ rates
    visited = reachable(moves, (start > 0) & inside) & inside
    if (visited & ~reachable(moves.T, ~inside)).any():
        return np.inf
    if not visited.any():
        return 0.0
    return float(start[visited] @ _solve(*_within(rates, visited), np.ones(visited.sum())))


def _equilibrium(rates: sparse.csr_array) -> Array:
    """The stationary law of a chain in which every state leads to every other."""
    if rates.shape[0] == 1:
        return np.ones(1)
    # The time in each state between two visits to a much visited one.
    total, visits = rates.sum(axis=1), np.ones(rates.shape[0])
    for _ in range(100):
        visits = (visits + (visits / total) @ rates) / 2
    others = np.arange(len(total)) != visits.argmax()
    weights = np.ones(len(total))
    inflow = rates[~others].toarray()[0, others]
    weights[others] = _solve(*_within(rates, others), inflow, transposed=True)
    weights /= weights.max()
    return weights / weights.sum()


def long_run(rates: sparse.csr_array, start: Array) -> Array:
    """The law that the chain tends to from `start`, whatever sets of states may trap it."""
    count, group = csgraph.connected_components(sparse.csr_matrix(rates), connection="strong")
    moves = rates.tocoo()
    is_left = np.zeros(count, bool)
    is_left[group[moves.row[group[moves.row] != group[moves.col]]]] = True
    seen = reachable(rates, start > 0)
    passing, traps = seen & is_left[group], np.unique(group[seen & ~is_left[group]])
    arrival = start * ~passing
    if len(traps) > 1 and passing.any():
        spent = _solve(*_within(rates, passing), start[passing], transposed=True)
        arrival += (spent @ rates[passing]) * ~passing
    shares = np.bincount(group, arrival, count) if len(traps) > 1 else np.ones(count)
    law = np.zeros(len(start))
    for trap in traps:
        members = np.flatnonzero(group == trap)
        alone = len(members) == 1
        law[members] = shares[trap] * (1 if alone else _equilibrium(rates[members][:, members]))
    return law


def _jumps(rates: sparse.csr_array) -> tuple[sparse.csr_array, float]:
    """The chain as jumps, some of which stay put, at one pace for all states."""
    total = rates.sum(axis=1)
    pace = 1.1 * float(total.max()) or 1.0
    return sparse.csr_array(rates / pace + sparse.diags_array(1 - total / pace)), pace


def _series(laws: Array, jumps: sparse.csr_array, means: Array) -> Array:
    """Each column of `laws` after a Poisson number of jumps with its own mean, of 1 at most."""
    term, total, backward = laws, laws.copy(), sparse.csr_array(jumps.T)
    for order in range(1, 200):
        term = (backward @ term) * (means / order)
        total += term
        if (term <= _ROUNDING * total + _LEAST).all():
            break
    return total * np.exp(-means)


def _by_squaring(jumps: sparse.csr_array, start: Array, means: Array) -> Array:
    size = len(start)
    whole, part = np.divmod(means, 1)
    laws = _series(np.repeat(start[:, None], len(means), axis=1), jumps, part)
    step = _series(np.eye(size), jumps, np.ones(size))
    while True:
        step[step < _LEAST] = 0
        step /= step.sum(axis=0)  # or a leak of 1e-16 would double with each squaring
        whole, is_odd = np.divmod(whole, 2)
        laws[:, is_odd > 0] = step @ laws[:, is_odd > 0]
        if not whole.any():
            return laws
        step = step @ step


def _last_jump(mean: float) -> float:
    """Past this many jumps, the Poisson weights underflow."""
    return mean + 38 * math.sqrt(mean) + 170


def _by_jumps(jumps: sparse.csr_array, start: Array, means: Array) -> Array:
    laws, law, backward = np.zeros((len(start), len(means))), start, sparse.csr_array(jumps.T)
    block = np.empty((64, len(start)))
    for first in range(0, int(_last_jump(means.max())), len(block)):
        for row in block:
            row[:], law = law, backward @ law
        counts = first + np.arange(len(block))[:, None]
        weights = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
        used = weights.any(axis=0)
        laws[:, used] += block.T @ weights[:, used]
    return laws / laws.sum(axis=0)


def _costs(jumps: sparse.csr_array, most_jumps: float) -> tuple[float, float]:
    size = jumps.shape[0]
    squarings = math.log2(most_jumps + 1) + 1
    dense = size**3 * squarings + 200 * _SPARSE_COST * jumps.nnz * size
    by_jumps = _last_jump(most_jumps) * (_SPARSE_COST * jumps.nnz + _STEP_COST)
    return by_jumps, dense if size <= MOST_DENSE_STATES else math.inf


def evolve(rates: sparse.csr_array, start: Array, times: Array, work: float = MOST_WORK) -> Array:
    """The probability of each state (rows) at each time (columns)."""
    jumps, pace = _jumps(rates)
    by_jumps, by_squaring = _costs(jumps, pace * float(times.max()))
    if not min(by_jumps, by_squaring) <= work:
        raise _too_stiff(len(start))
    return (_by_jumps if by_jumps <= by_squaring else _by_squaring)(jumps, start, pace * times)


def divergence(log_ours: Array, log_theirs: Array) -> Array:
    """p log(p / q) - p + q for each pair, with no cancellation where the two are close."""
    ours, theirs = np.exp(log_ours), np.exp(log_theirs)
    with np.errstate(invalid="ignore", over="ignore"):
        gap = log_ours - log_theirs
        gap[np.abs(gap) < 16 * _ROUNDING * (1 + np.abs(log_ours))] = 0  # the logs' own rounding
        series = ours * gap**2 * (1 / 2 - gap / 6 + gap**2 / 24 - gap**3 / 120)
        terms = np.where(np.abs(gap) < 1e-3, series, ours * (gap - 1) + theirs)
    return np.where(ours > 0, terms, theirs)
