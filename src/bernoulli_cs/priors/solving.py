"""What every solver takes and gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.support.settings import Settings

EXPLAINED = 1e-6  # a relative residual this small means that a fit explains noiseless data


class SolverSettings(Settings):
    """None leaves a value to the solver; docs/config.md lists what each then uses."""

    name: Literal["reference", "fast"] = "fast"
    max_iterations: PositiveInt | None = None
    tolerance: PositiveFloat | None = None
    restarts: PositiveInt = 5
    strength: PositiveFloat = 1.0
    batch_size: PositiveInt = 32


@dataclass(frozen=True, eq=False)
class Recovery:
    """``iterations`` counts decoder evaluations for the generative prior."""

    image: np.ndarray
    iterations: int
    converged: bool
    is_exact: bool = False  # it explains the data in a way that chance cannot


# One recovery per problem. Memory grows with their number, so callers batch them.
Solve = Callable[[Sequence[Problem]], list[Recovery]]
# Gives the array that its argument would compute, perhaps from disk.
Stored = Callable[[Callable[[], np.ndarray]], np.ndarray]
# The ``Stored`` for a kind of array, given the modules that compute it from the prior.
Store = Callable[[str, Sequence[str]], Stored]
