"""Fast sparse recovery. Each trial has one thread, so that it stays in the processor's cache."""

from collections.abc import Sequence
from threading import Event

import numpy as np

from bernoulli_cs.operators.frames import has_frame, make_frame
from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.priors.solving import EXPLAINED, Recovery, SolverSettings
from bernoulli_cs.priors.sparse.model import SparseModel, nonzero_support
from bernoulli_cs.priors.sparse.reference import ReferenceSparseSolver
from bernoulli_cs.priors.sparse.refit import Fit, refit
from bernoulli_cs.priors.sparse.splitting import Splitting
from bernoulli_cs.priors.sparse.system import Atoms, System
from bernoulli_cs.support.runtime import MAX_THREADS, map_in_threads

MAX_ITERATIONS = 1000
CHECK_EVERY = 3
TOLERANCE = 1e-3
DROP = 0.4
NOISE_MARGIN = 1.1  # one draw of the noise is often a little above its expected norm


def _looks_sparse(iterate: np.ndarray, sparsity: int) -> bool:
    """Whether the magnitudes drop clearly after the largest ``sparsity``."""
    magnitudes = np.sort(np.abs(iterate[iterate != 0]))
    return magnitudes.size <= sparsity or magnitudes[-sparsity - 1] < DROP * magnitudes[-sparsity]


def _explains(fit: Fit, system: System, problem: Problem) -> bool:
    """Whether it fits the data to within their noise, in a way that chance cannot."""
    is_overdetermined = fit.is_overdetermined
    if is_overdetermined is None:
        is_overdetermined = 2 * int(np.count_nonzero(fit.coefficients)) <= problem.values.size
    allowed = max(EXPLAINED**2 * system.frame.energy, (NOISE_MARGIN * problem.noise_norm) ** 2)
    return bool(is_overdetermined and fit.squares <= allowed)


class FastSparseSolver:
    def __init__(self, prior: SparseModel, settings: SolverSettings) -> None:
        self.prior, self.settings, self.atoms = prior, settings, Atoms(prior.wavelet)

    def solve(self, problems: Sequence[Problem]) -> list[Recovery]:
        if not all(map(has_frame, problems)):
            return ReferenceSparseSolver(self.prior, self.settings).solve(problems)
        interrupted = Event()
        return map_in_threads(
            lambda one: self._solve(one, interrupted), problems, interrupted, MAX_THREADS
        )

    def _solve(self, problem: Problem, interrupted: Event) -> Recovery:
        system = System(self.atoms, make_frame(problem))
        if not system.frame.target.any():
            return Recovery(system.frame.back(system.frame.target), 0, True, not system.frame.floor)
        splitting, is_noiseless = Splitting(system, problem.noise_norm), problem.noise_std == 0
        limit, iteration, next_refit = self.settings.max_iterations or MAX_ITERATIONS, 0, 0
        may_settle = self.prior.always_refit and not self.settings.tolerance
        is_last, support = False, np.empty(0, int)
        while not is_last:
            steps = min(CHECK_EVERY, limit - iteration)
            (iterate, gap), iteration = splitting.advance(steps), iteration + steps
            converged = not gap > (self.settings.tolerance or TOLERANCE)
            is_last = converged or iteration == limit or interrupted.is_set()
            must_refit = is_last and self.prior.always_refit
            if not (is_last or iteration >= next_refit):
                continue
            earlier, support = support, nonzero_support(iterate, self.prior.sparsity)
            if is_noiseless:
                may_end = _looks_sparse(iterate, self.prior.sparsity)
            else:  # the refit depends on the support alone, which settles long before the iterate
                may_end = may_settle and np.array_equal(support, earlier)
            if must_refit or may_end:
                fit = refit(system, iterate * np.float64(splitting.unit), support)
                explains = _explains(fit, system, problem)
                if explains or must_refit:
                    image, is_exact = system.image(fit.coefficients), explains and is_noiseless
                    return Recovery(image, iteration, converged or explains, is_exact)
                next_refit = 2 * iteration
        coefficients = iterate * np.float64(splitting.unit)
        if is_noiseless:
            coefficients -= system.back(system.misfit(coefficients))
        return Recovery(system.image(coefficients), iteration, converged)
