"""Douglas–Rachford iterations for min ‖c‖₁ subject to Σ weight · (Vc − target)² ≤ radius².

V has orthonormal rows. It is a ``HaarOperator``, and then the whole loop is compiled, or any
object with the methods ``forward`` and ``adjoint``, and then the same loop runs in Python.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from bernoulli_cs.priors.sparse.haar import kernels
from bernoulli_cs.support.compiling import compiled

RELAXATION = np.float32(1.6)
THRESHOLD = np.float32(1)  # each problem is scaled so that this suits it
NEWTON_STEPS, NEWTON_TOLERANCE = 50, 1e-3


def forward(operator: Any, coefficients: np.ndarray, out: np.ndarray) -> None:
    """``out`` = V · coefficients, both flat."""
    operator.forward(coefficients, out)


def adjoint(operator: Any, values: np.ndarray, out: np.ndarray) -> None:
    """``out`` = Vᵀ · values, both flat."""
    operator.adjoint(values, out)


@overload(forward, inline="always")
def _compiled_forward(operator, coefficients, out):  # type: ignore[no-untyped-def]
    return lambda operator, coefficients, out: kernels.flat_forward(operator, coefficients, out)


@overload(adjoint, inline="always")
def _compiled_adjoint(operator, values, out):  # type: ignore[no-untyped-def]
    return lambda operator, values, out: kernels.flat_adjoint(operator, values, out)


@compiled
def _clipped(value: np.float32) -> np.float32:
    """What soft thresholding takes away."""
    return min(max(value, -THRESHOLD), THRESHOLD)


@compiled
def _take_away(state: np.ndarray, times: np.float32, out: np.ndarray) -> None:
    """Once is soft thresholding, and twice is the reflection about that."""
    for i in range(state.size):
        out[i] = state[i] - times * _clipped(state[i])


@compiled
def _subtract(values: np.ndarray, target: np.ndarray) -> None:
    for i in range(values.size):
        values[i] -= target[i]


@compiled
def _keep_excess(misfit: np.ndarray, weight: np.ndarray, radius: float, multiplier: float) -> float:
    """Scale the misfit u to the share that projecting onto Σ w u² ≤ r² removes: λwu / (1 + λw).

    Returns λ, found by Newton's method on 1/‖·‖ from its last value.
    """
    for _ in range(NEWTON_STEPS):
        total = slope = 0.0
        for i in range(misfit.size):
            shrink = 1 / (1 + multiplier * weight[i])
            term = weight[i] * (shrink * misfit[i]) ** 2
            total += term
            slope += term * shrink * weight[i]
        ratio = np.sqrt(total) / radius
        if abs(ratio - 1) < NEWTON_TOLERANCE or (ratio < 1 and multiplier == 0):
            break
        multiplier = min(max(multiplier + (ratio - 1) * total / slope, 0), 1e30) if slope else 0.0
    for i in range(misfit.size):
        misfit[i] *= multiplier * weight[i] / (1 + multiplier * weight[i])
    return multiplier


@compiled
def _relax(state: np.ndarray, work: np.ndarray) -> np.float32:
    """Move ``state`` by the correction in ``work``, which then holds the next reflection.

    Returns the squared gap between the sparse iterate and the one that fits the data.
    """
    squares = np.float32(0)
    for i in range(state.size):
        gap = work[i] + _clipped(state[i])
        squares += gap * gap
        state[i] = moved = state[i] - RELAXATION * gap
        work[i] = moved - np.float32(2) * _clipped(moved)
    return squares


@compiled
def _advance(
    operator: Any,
    target: np.ndarray,
    weight: np.ndarray,
    radius: float,
    multiplier: float,
    state: np.ndarray,
    steps: int,
) -> tuple[np.ndarray, float, float]:
    work, misfit = np.empty_like(state), np.empty_like(target)
    squares = np.float32(0)
    _take_away(state, np.float32(2), work)
    for _ in range(steps):
        forward(operator, work, misfit)
        _subtract(misfit, target)
        if radius > 0:
            multiplier = _keep_excess(misfit, weight, radius, multiplier)
        adjoint(operator, misfit, work)
        squares = _relax(state, work)
    _take_away(state, np.float32(1), work)
    return work, np.sqrt(squares), multiplier


class Splitting:
    """One problem's iterations, in float32, from the coefficients Vᵀ · target."""

    def __init__(
        self, operator: Any, size: int, target: np.ndarray, weight: np.ndarray, radius: float
    ) -> None:
        self.problem = (operator, target.astype(np.float32), weight.astype(np.float32), radius)
        self.state, self.multiplier = np.empty(size, np.float32), 0.0
        adjoint(operator, self.problem[1], self.state)
        is_compiled = isinstance(operator, kernels.HaarOperator)
        self.loop: Callable[..., Any] = _advance if is_compiled else _advance.py_func

    def advance(self, steps: int) -> tuple[np.ndarray, float]:
        """The sparse iterate after ``steps`` more, and its distance from the one that fits."""
        iterate, gap, self.multiplier = self.loop(*self.problem, self.multiplier, self.state, steps)
        return iterate, float(gap)
