"""Preconditioners. Each rule gives a rate r_i for the drawn rows, and d_i = √(m / (n r_i))."""

from collections.abc import Callable

import numpy as np

from bernoulli_cs.sampling.pool import Draw, Pool
from bernoulli_cs.sampling.weights import log_sum_exp
from bernoulli_cs.support.errors import InputError, MeaninglessCell

PRECONDITIONERS = ("matched", "bernoulli", "empirical", "heuristic", "regularized", "none")


def _empirical(pool: Pool, draw: Draw) -> np.ndarray:
    """m′ p / c, where c counts the draws of a row and m′ = Σc."""
    assert draw.log_counts is not None
    return np.exp(log_sum_exp(draw.log_counts) - draw.log_counts + pool.log_p[draw.indices])


RATES: dict[str, Callable[[Pool, Draw], np.ndarray]] = {
    "bernoulli": lambda pool, draw: pool.weights[draw.indices],
    "empirical": _empirical,
    "heuristic": lambda pool, draw: pool.heuristic[draw.indices],
    "regularized": lambda pool, draw: pool.weights[draw.indices] + 1e-7 * pool.m,
    "importance": lambda pool, draw: pool.m * np.exp(pool.log_p[draw.indices]),
    "certain": lambda pool, draw: np.ones(draw.indices.size),
}


def resolve_rule(preconditioner: str, sampler: str, matched: str) -> str:
    """The key of ``RATES``, or "none", that a preconditioner means under a sampler."""
    if preconditioner not in PRECONDITIONERS:
        raise InputError(
            f"Unknown preconditioner '{preconditioner}'. Choose from {', '.join(PRECONDITIONERS)}."
        )
    if preconditioner == "empirical" and matched != "empirical":
        raise MeaninglessCell(
            f"preconditioner=empirical needs draw counts, which sampler={sampler} lacks. "
            "Use it with sampler=without_replacement."
        )
    return matched if preconditioner == "matched" else preconditioner
