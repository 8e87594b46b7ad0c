"""The noise factor ‖D̃ T(SDα)‖ and its bounds."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bernoulli_cs.sampling.checks import as_nonnegative
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.sampling.weights import complexity_factor
from bernoulli_cs.support.errors import InputError


def unit_truncation(vector: ArrayLike) -> np.ndarray:
    """T(v): the leading entries of v, the last one shortened so that the norm is 1.

    The paper leaves T undefined for ‖v‖ < 1; such a vector is returned whole.

    Args:
        vector: A real vector.

    >>> unit_truncation([0.6, 2.0, 5.0]).round(12).tolist()
    [0.6, 0.8, 0.0]
    """
    values = np.asarray(vector)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError("unit_truncation takes a finite real vector.")
    truncated = values.astype(np.float64)
    energy = np.concatenate([[0.0], np.cumsum(np.minimum(np.abs(truncated), 1) ** 2)])
    last = int(np.searchsorted(energy, 1.0)) - 1
    if last < truncated.size:
        truncated[last] = math.sqrt(1 - energy[last])
        truncated[last + 1 :] = 0
    return truncated


def _by_falling_scale(alpha: ArrayLike, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal of D̃, and SDα, with the rows ordered as the paper requires."""
    alpha = as_nonnegative(alpha, "coherences")
    if alpha.size != design.n:
        raise InputError(
            f"The design has n = {design.n:,}, but there are {alpha.size:,} coherences."
        )
    order = np.argsort(-design.scale, kind="stable")
    scale = design.scale[order]
    return scale, design.gain * scale * alpha.ravel()[design.indices[order]]


def noise_factor(alpha: ArrayLike, design: Design) -> float:
    """‖D̃ T(SDα)‖, with the rows ordered by decreasing d.

    Args:
        alpha: The coherences, one for each row.
        design: The rows that were drawn, with their scales.

    >>> from bernoulli_cs import design
    >>> round(noise_factor([1.0, 1.0, 10.0], design([1.0, 1.0, 10.0], m=2)), 3)
    1.155
    """
    scale, weighted = _by_falling_scale(alpha, design)
    return float(np.linalg.norm(scale * unit_truncation(weighted)))


class NoiseBounds(NamedTuple):
    largest_scale: float  # max d_i over the rows taken
    truncated: float  # ‖(SD²α) on the support of T(SDα)‖
    full: float  # ‖SD²α‖


def noise_factor_bounds(alpha: ArrayLike, design: Design) -> NoiseBounds:
    """Three upper bounds on ``noise_factor`` that hold for every design.

    The paper writes the first as max(Sd) ≤ max(d), which is false because S carries √(n/m).
    What holds is ‖D̃ T(SDα)‖ ≤ √(m/n) max(Sd) ≤ max(d).

    Args:
        alpha: The coherences, one for each row.
        design: The rows that were drawn, with their scales.

    >>> from bernoulli_cs import design
    >>> round(noise_factor_bounds([1.0, 1.0, 10.0], design([1.0, 1.0, 10.0], m=2)).largest_scale, 3)
    1.155
    """
    scale, weighted = _by_falling_scale(alpha, design)
    support = unit_truncation(weighted) != 0
    return NoiseBounds(
        float(scale.max(initial=0)),
        float(np.linalg.norm((scale * weighted)[support])),
        float(np.linalg.norm(scale * weighted)),
    )


def noise_factor_tail_bound(alpha: ArrayLike, m: int, t: float) -> float:
    """L √min(1/t + m/(nL²), 1/(n min α²)).

    Under ``bernoulli_independent`` with the matched preconditioner, ``noise_factor`` exceeds it
    with probability at most t. The minimum is over positive coherences. Once all of those are
    taken, L = 0 and the bound is d = √(m/n).

    Args:
        alpha: The coherences, one for each row.
        m: The number of rows to take.
        t: The chance that the bound is exceeded.

    >>> round(noise_factor_tail_bound([1.0, 1.0, 10.0], m=2, t=0.1), 3)
    1.155
    """
    if not 0 < t < 1:
        raise InputError(f"t={t} is a probability. Choose it between 0 and 1.")
    alpha = as_nonnegative(alpha, "coherences")
    factor, n = complexity_factor(alpha, m), alpha.size
    certain = math.sqrt(m / n)
    largest_scale = max(factor / float(alpha[alpha > 0].min()) / math.sqrt(n), certain)
    return min(math.hypot(factor / math.sqrt(t), certain), largest_scale)
