"""Optimized Bernoulli weights in closed form, and the heuristic marginals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bernoulli_cs.sampling.checks import as_budget, as_nonnegative
from bernoulli_cs.support.errors import InputError

SATURATED = 1 - 1e-12  # an exact tie with the threshold must not be left to rounding


class Optimum(NamedTuple):
    weights: np.ndarray
    factor: float


def log_of(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(values)


def log_sum_exp(logs: np.ndarray) -> float:
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()))


def solve_weights(alpha: ArrayLike, m: float) -> Optimum:
    """w° and L. Squares are compared as logarithms, so any range of float64 coherences works."""
    alpha = as_nonnegative(alpha, "coherences")
    m = as_budget(m, alpha.size)
    positive = np.sort(alpha[alpha > 0])
    n = positive.size
    if m > n:
        raise InputError(f"m={m:,} is impossible: only {n:,} rows have a coherence above zero.")
    if m == n:
        return Optimum((alpha > 0).astype(np.float64), 0.0)

    # J is the last j > n − m with (j − (n − m)) α_j² < Σ_{i ≤ j} α_i². The first always qualifies.
    log_squares = 2 * (np.log(positive[n - m :]) - np.log(positive[n - m]))
    below = np.square(positive[: n - m] / positive[n - m]).sum()
    log_totals = np.logaddexp(np.logaddexp.accumulate(log_squares), log_of(below))
    qualifies = np.log(np.arange(1, m + 1)) + log_squares < log_totals
    qualifies[0] = True
    random_rows = int(np.flatnonzero(qualifies)[-1]) + 1

    unsaturated = positive[: n - m + random_rows]
    pivot = unsaturated[-1]
    energy = np.square(unsaturated / pivot).sum()
    weights = np.square(np.minimum(alpha, pivot) / pivot) * (random_rows / energy)
    weights[(alpha > pivot) | (weights > SATURATED)] = 1.0
    return Optimum(weights, float(pivot * np.sqrt(m * energy / random_rows)))


def optimized_weights(alpha: ArrayLike, m: int) -> np.ndarray:
    """The optimized inclusion probabilities w°_j = min(m α_j² / L², 1), in O(n log n).

    ``alpha`` may have any shape and order. The result has the same shape, is float64 and sums
    to m. A row of zero coherence gets weight 0.

    Args:
        alpha: The coherences, one for each row.
        m: The number of rows to take.

    >>> optimized_weights([1.0, 1.0, 10.0], m=2).tolist()
    [0.5, 0.5, 1.0]
    """
    return solve_weights(alpha, m).weights


def complexity_factor(alpha: ArrayLike, m: int) -> float:
    """L(α, m), not its square: L² = m ‖α_{≤J}‖² / (J − (n − m)), with α increasing.

    L is 0 when m takes every row of positive coherence, since nothing is then left to chance.

    Args:
        alpha: The coherences, one for each row.
        m: The number of rows to take.

    >>> round(complexity_factor([1.0, 1.0, 10.0], m=2), 12)
    2.0
    """
    return solve_weights(alpha, m).factor


def heuristic_weights(log_p: np.ndarray, m: int) -> np.ndarray:
    """w = 1 − exp(−λp) with Σw = m: nearly the marginals of sampling without replacement."""
    possible = np.isfinite(log_p)
    if m == possible.sum():
        return possible.astype(np.float64)

    def weights(log_rate: float) -> np.ndarray:
        return -np.expm1(-np.exp(np.minimum(log_rate + log_p, 50)))

    low, high = np.log(m), 4 - log_p[possible].min()
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if weights(middle).sum() < m else (low, middle)
    return weights(high)
