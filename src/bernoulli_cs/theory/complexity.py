"""How many measurements the restricted isometry property needs."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bernoulli_cs.sampling.checks import as_nonnegative, as_weights
from bernoulli_cs.sampling.weights import optimized_weights
from bernoulli_cs.support.errors import InputError


def unsaturated_count(alpha: ArrayLike, m: int) -> int:
    """J: the number of rows with w° < 1, those of zero coherence included.

    Args:
        alpha: The coherences, one for each row.
        m: The number of rows to take.

    >>> unsaturated_count([1.0, 1.0, 10.0], m=2)
    2
    """
    return int(np.count_nonzero(optimized_weights(alpha, m) < 1))


def _random_rows(alpha: ArrayLike, weights: ArrayLike) -> tuple[np.ndarray, np.ndarray, int]:
    """α and w on the rows that matter to γ and η, and m = Σw."""
    alpha = as_nonnegative(alpha, "coherences")
    weights, m = as_weights(weights)
    if alpha.shape != weights.shape:
        raise InputError(f"Coherences {alpha.shape} and weights {weights.shape} differ in shape.")
    matters = (weights < 1) & (alpha > 0)
    return alpha[matters], weights[matters], m


def gamma(alpha: ArrayLike, weights: ArrayLike) -> float:
    """The tight complexity γ = max over w_j < 1 of α_j √m · max(√((1 − w_j) / w_j), 1).

    m is Σw. Infinite if a row of positive coherence has weight 0.

    Args:
        alpha: The coherences, one for each row.
        weights: Each row's chance of being taken. They must add up to a whole number.

    >>> round(gamma([1.0, 1.0, 10.0], [0.5, 0.5, 1]), 3)
    1.414
    """
    alpha, w, m = _random_rows(alpha, weights)
    with np.errstate(divide="ignore"):
        return float(np.max(alpha * np.sqrt(m * np.maximum((1 - w) / w, 1)), initial=0))


def eta(alpha: ArrayLike, weights: ArrayLike) -> float:
    """The simpler complexity η = max over w_j < 1 of α_j √(m / w_j). γ ≤ η, and min η = L.

    Args:
        alpha: The coherences, one for each row.
        weights: Each row's chance of being taken. They must add up to a whole number.

    >>> round(eta([1.0, 1.0, 10.0], [0.5, 0.5, 1]), 3)
    2.0
    """
    alpha, w, m = _random_rows(alpha, weights)
    with np.errstate(divide="ignore"):
        return float(np.max(alpha * np.sqrt(m / w), initial=0))


def check_union(dimension: int, subspaces: int, delta: float) -> None:
    if dimension < 1 or subspaces < 1:
        raise InputError("dimension and subspaces must be at least 1.")
    if not 0 < delta < 1:
        raise InputError(f"delta={delta} is a failure probability. Choose it between 0 and 1.")


def log_factor(dimension: int, subspaces: int, delta: float, constant: float = 1.0) -> float:
    """Λ = C (log ℓ + log M + log(20/δ)), for M subspaces of dimension ℓ.

    The optimized theorem needs m ≥ L²Λ. ``constant`` is its C, which the paper leaves unknown.

    Args:
        dimension: ℓ, that of the subspaces whose union holds the prior's differences.
        subspaces: M, their number.
        delta: δ, the chance that the statement fails.
        constant: The paper's unknown C.

    >>> round(log_factor(1, 1, delta=0.2), 3)
    4.605
    """
    check_union(dimension, subspaces, delta)
    return constant * (math.log(dimension) + math.log(subspaces) + math.log(20 / delta))


def _demands(alpha: ArrayLike, factor: float) -> np.ndarray:
    """Λ α_j²."""
    if not 0 <= factor < math.inf:
        raise InputError(f"The factor Λ={factor} must be finite and not negative.")
    with np.errstate(over="ignore"):
        return np.square(math.sqrt(factor) * as_nonnegative(alpha, "coherences"))


def sample_complexity(alpha: ArrayLike, factor: float) -> float:
    """Φ⁻¹(Λ), the least real m with m ≥ L²(α, m) Λ, where Λ is ``factor``.

    Φ(m) = m / L² turns Σw° = m into the closed form Φ⁻¹(Λ) = Σ_j min(Λ α_j², 1).

    Args:
        alpha: The coherences, one for each row.
        factor: Λ, as ``log_factor`` gives it.

    >>> sample_complexity([0.25, 0.25, 1.0], 4.0)
    1.5
    """
    return float(np.minimum(_demands(alpha, factor), 1).sum())


def sample_complexity_with_replacement(alpha: ArrayLike, factor: float) -> float:
    """‖α‖² Λ, the bound for optimized sampling with replacement.

    Args:
        alpha: The coherences, one for each row.
        factor: Λ, as ``log_factor`` gives it.

    >>> sample_complexity_with_replacement([0.25, 0.25, 1.0], 4.0)
    4.5
    """
    return float(_demands(alpha, factor).sum())
