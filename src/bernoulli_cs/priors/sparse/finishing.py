"""When the fast sparse solver refits, and when it stops."""

from dataclasses import dataclass

import numpy as np

from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.priors.solving import EXPLAINED, Recovery, SolverSettings
from bernoulli_cs.priors.sparse.model import SparseModel, nonzero_support
from bernoulli_cs.priors.sparse.refit import System, refit

MAX_ITERATIONS = 1000
CHECK_EVERY = 10
TOLERANCE = 1e-3
DROP = 0.4


def steps_until_check(settings: SolverSettings, iteration: int) -> int:
    """0 once the budget is spent."""
    return min(CHECK_EVERY, (settings.max_iterations or MAX_ITERATIONS) - iteration)


def _looks_sparse(iterate: np.ndarray, sparsity: int) -> bool:
    """Whether the magnitudes drop clearly after the largest ``sparsity``."""
    magnitudes = np.sort(np.abs(iterate[iterate != 0]))
    return magnitudes.size <= sparsity or magnitudes[-sparsity - 1] < DROP * magnitudes[-sparsity]


@dataclass
class Finisher:
    """Follows one trial's iterates."""

    prior: SparseModel
    settings: SolverSettings
    problem: Problem
    system: System
    next_refit: int = 0

    def finish(
        self, iterate: np.ndarray, unit: float, gap: float, iteration: int
    ) -> Recovery | None:
        """The result from the coefficients ``unit · iterate``, or None to go on."""
        system, is_noiseless = self.system, self.problem.noise_std == 0
        converged = not gap > (self.settings.tolerance or TOLERANCE)
        is_last = converged or not steps_until_check(self.settings, iteration)
        must_refit = is_last and self.prior.always_refit
        may_be_exact = is_noiseless and (is_last or iteration >= self.next_refit)
        if must_refit or (may_be_exact and _looks_sparse(iterate, self.prior.sparsity)):
            fit, explains = self._fit(iterate, unit)
            if explains or must_refit:
                return Recovery(system.image(fit), iteration, converged or explains, explains)
            self.next_refit = 2 * iteration
        if not is_last:
            return None
        coefficients = unit * iterate.astype(np.float64)
        if is_noiseless:
            coefficients -= system.back(system.misfit(coefficients))
        return Recovery(system.image(coefficients), iteration, converged)

    def _fit(self, iterate: np.ndarray, unit: float) -> tuple[np.ndarray, bool]:
        """The refit, and whether it explains the data in a way that chance cannot."""
        system, support = self.system, nonzero_support(iterate, self.prior.sparsity)
        fit, squares, is_overdetermined = refit(system, unit * iterate.astype(np.float64), support)
        if is_overdetermined is None:
            is_overdetermined = 2 * len(support) <= self.problem.values.size
        return fit, is_overdetermined and bool(squares <= EXPLAINED**2 * system.energy)
