"""The paper's complexities and bounds, for any coherences (NumPy only)."""

from bernoulli_cs.theory.complexity import (
    eta,
    gamma,
    log_factor,
    sample_complexity,
    sample_complexity_with_replacement,
    unsaturated_count,
)
from bernoulli_cs.theory.noise import (
    noise_factor,
    noise_factor_bounds,
    noise_factor_tail_bound,
    unit_truncation,
)
from bernoulli_cs.theory.recovery import error_bound, optimized_error_bound

__all__ = [
    "error_bound",
    "eta",
    "gamma",
    "log_factor",
    "noise_factor",
    "noise_factor_bounds",
    "noise_factor_tail_bound",
    "optimized_error_bound",
    "sample_complexity",
    "sample_complexity_with_replacement",
    "unit_truncation",
    "unsaturated_count",
]
