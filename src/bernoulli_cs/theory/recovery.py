"""The recovery theorems' bounds on ‖x̂ − x₀‖, and the deviation from isometry behind them."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bernoulli_cs.sampling.design import Design
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.theory.complexity import check_union
from bernoulli_cs.theory.noise import noise_factor, noise_factor_tail_bound

RIP_THRESHOLD = 1 / 3


def _bound(noise: float, log_term: float, dimension: int, subspaces: int, *others: float) -> float:
    if min(noise, *others) < 0:
        raise InputError("sigma, the mismatch terms and optimization_error cannot be negative.")
    mismatch, measured_mismatch, optimization_error = others
    width = math.sqrt(dimension) + math.sqrt(math.log(subspaces)) + math.sqrt(log_term)
    return 9 * noise * width + mismatch + 6 * measured_mismatch + 1.5 * optimization_error**0.5


def error_bound(
    alpha: ArrayLike,
    design: Design,
    sigma: float,
    dimension: int,
    subspaces: int = 1,
    delta: float = 0.05,
    *,
    mismatch: float = 0.0,
    measured_mismatch: float = 0.0,
    optimization_error: float = 0.0,
) -> float:
    """The general theorem, for a design drawn from any Bernoulli weights:

    9 σ/√m ‖D̃ T(SDα)‖ (√ℓ + √log M + √log(4/δ)) + ‖x⊥‖ + 6 ‖SDFx⊥‖ + 1.5 √ε.

    ℓ = ``dimension`` and M = ``subspaces`` describe the difference set of the prior. The keyword
    arguments are ‖x⊥‖, ‖SDFx⊥‖ and ε. It holds with probability 1 − δ provided that
    m ≥ C γ² (log ℓ + log M + log(4/δ)); C is unknown, so that condition is not checked.

    Args:
        alpha: The coherences, one for each row.
        design: The rows that were drawn, with their scales.
        sigma: The level of the noise.
        dimension: ℓ, that of the subspaces whose union holds the prior's differences.
        subspaces: M, their number.
        delta: δ, the chance that the statement fails.
        mismatch: ‖x⊥‖, the signal's distance from the prior.
        measured_mismatch: ‖SDFx⊥‖.
        optimization_error: ε, by which the solver misses the least squared misfit.

    >>> from bernoulli_cs import design
    >>> alpha = [1.0, 1.0, 10.0]
    >>> round(error_bound(alpha, design(alpha, m=2), sigma=0.01, dimension=1), 3)
    0.227
    """
    check_union(dimension, subspaces, delta)
    noise = sigma / math.sqrt(design.m) * noise_factor(alpha, design)
    terms = (mismatch, measured_mismatch, optimization_error)
    return _bound(noise, math.log(4 / delta), dimension, subspaces, *terms)


def optimized_error_bound(
    alpha: ArrayLike,
    m: int,
    sigma: float,
    dimension: int,
    subspaces: int = 1,
    delta: float = 0.05,
    *,
    mismatch: float = 0.0,
    measured_mismatch: float = 0.0,
    optimization_error: float = 0.0,
) -> float:
    """The optimized theorem: ``error_bound`` before any rows are drawn.

    The noise factor becomes L √min(5/(4δ) + m/(nL²), 1/(n min α²)), and log(4/δ) becomes
    log(20/δ). It needs m ≥ L² · ``log_factor``, whose constant is unknown.

    Args:
        alpha: The coherences, one for each row.
        m: The number of rows to take.
        sigma: The level of the noise.
        dimension: ℓ, that of the subspaces whose union holds the prior's differences.
        subspaces: M, their number.
        delta: δ, the chance that the statement fails.
        mismatch: ‖x⊥‖, the signal's distance from the prior.
        measured_mismatch: ‖SDFx⊥‖.
        optimization_error: ε, by which the solver misses the least squared misfit.

    >>> round(optimized_error_bound([1.0, 1.0, 10.0], 2, sigma=0.01, dimension=1), 3)
    0.253
    """
    check_union(dimension, subspaces, delta)
    noise = noise_factor_tail_bound(alpha, m, 0.8 * delta) * sigma / math.sqrt(m)
    terms = (mismatch, measured_mismatch, optimization_error)
    return _bound(noise, math.log(20 / delta), dimension, subspaces, *terms)


def singular_range(design: Design, spectrum: np.ndarray) -> tuple[float, float]:
    """The least and greatest ‖SDFx‖ over unit x in a real subspace with ``spectrum`` = (FU)ᵀ.

    ``spectrum`` is (ℓ, n) for an orthonormal basis U. Coefficients are real, so real and
    imaginary parts count as separate equations.
    """
    measured = spectrum[:, design.indices] * (design.gain * design.scale)
    stacked = np.hstack([measured.real, measured.imag, np.zeros((len(spectrum),) * 2)])
    singular = np.linalg.svd(stacked, compute_uv=False)
    return float(singular[-1]), float(singular[0])


def isometry_deviation(design: Design, spectra: Iterable[np.ndarray]) -> float:
    """sup |‖SDFx‖ − 1| over unit x in a union of subspaces, each given as in ``singular_range``."""
    return max(abs(s - 1) for spectrum in spectra for s in singular_range(design, spectrum))
