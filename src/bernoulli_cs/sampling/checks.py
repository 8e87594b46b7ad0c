"""Validation of coherences, weights and budgets."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.limits import MAX_SIGNAL_SIZE


def as_nonnegative(values: ArrayLike, name: str) -> np.ndarray:
    """``values`` as float64, refusing anything but finite, non-negative and not all zero."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"The {name} must be real numbers, not {array.dtype}. Pass magnitudes.")
    if array.ndim == 0 or not 0 < array.size <= MAX_SIGNAL_SIZE:
        raise InputError(f"The {name} must be an array of 1 to {MAX_SIGNAL_SIZE:,} entries.")
    array = np.ascontiguousarray(array, dtype=np.float64)
    if not np.isfinite(array).all():
        raise InputError(f"The {name} hold NaN or infinite values. Replace them.")
    if array.min() < 0:
        raise InputError(f"The {name} hold negative values. Pass magnitudes.")
    if array.max() == 0:
        raise InputError(f"The {name} are all zero. At least one must be positive.")
    return array


def as_weights(values: ArrayLike) -> tuple[np.ndarray, int]:
    """Bernoulli weights w ∈ [0, 1]ⁿ, and their sum m, which must be whole."""
    weights = as_nonnegative(values, "weights")
    if weights.max() > 1:
        raise InputError("The weights are probabilities, so none may exceed 1.")
    total = float(weights.sum())
    if abs(total - round(total)) > 1e-6 * total:
        raise InputError(f"The weights sum to {total:.8g}. Scale them to sum to a whole m.")
    return weights, round(total)


def as_budget(m: float, n: int) -> int:
    """m as an int between 1 and n."""
    is_number = isinstance(m, numbers.Real) and not isinstance(m, bool)
    if not (is_number and 1 <= m <= n and m == int(m)):
        raise InputError(f"m={m} is impossible. Choose a whole number from 1 to n = {n:,}.")
    return int(m)


def budget_for_acceleration(acceleration: float, n: int) -> int:
    """The largest m with n/m at least ``acceleration``."""
    if not 1 <= acceleration <= n:
        raise InputError(f"acceleration={acceleration:g} is impossible. Choose 1 to n = {n:,}.")
    return int(n / acceleration)
