"""The paper's sparse recovery: spgl1, then least squares on the largest entries."""

import logging
from collections.abc import Sequence

import numpy as np
import spgl1
from scipy.sparse.linalg import LinearOperator

from bernoulli_cs.operators.problem import Problem, measure, measure_adjoint, stack_parts
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.operators.wavelet import Wavelet
from bernoulli_cs.priors.solving import EXPLAINED, Recovery, SolverSettings
from bernoulli_cs.priors.sparse.model import SparseModel, nonzero_support
from bernoulli_cs.priors.sparse.refit import refit_by_lsqr

SPGL1_SUCCESS = (1, 2, 3, 4)  # root, basis pursuit, least squares, optimal
MAX_ITERATIONS = 1000

# spgl1 logs its line-search troubles; they are recorded as converged=False instead.
logging.getLogger("spgl1").setLevel(logging.ERROR)


def real_system(
    problem: Problem, unitary: Unitary, wavelet: Wavelet, is_complex: bool = False
) -> tuple[LinearOperator, np.ndarray, float]:
    """D̃SFΦ with real and imaginary parts stacked, D̃b, and the noise norm.

    All three are divided by the RMS row norm, so that a preconditioner's scale has no effect.
    For complex images nothing is stacked, and the ℓ₁ norm is that of the magnitudes.
    """
    design = problem.design
    row_norm = design.gain * float(np.sqrt(np.square(design.scale).mean()))
    scale, rows = design.scale / row_norm, design.indices.size
    stack = np.asarray if is_complex else stack_parts

    def forward(coefficients: np.ndarray) -> np.ndarray:
        image = wavelet.adjoint(coefficients.reshape(design.shape))
        return stack(scale * measure(unitary, design, image))

    def adjoint(parts: np.ndarray) -> np.ndarray:
        parts = parts.ravel()
        values = (
            parts[:rows] + 1j * parts[rows:] if unitary.is_complex and not is_complex else parts
        )
        return wavelet.forward(measure_adjoint(unitary, design, scale * values, is_complex)).ravel()

    data = stack(problem.target) / row_norm
    operator = LinearOperator((data.size, design.n), forward, adjoint, dtype=data.dtype)
    return operator, data, problem.noise_norm / row_norm


class ReferenceSparseSolver:
    def __init__(
        self,
        prior: SparseModel,
        unitary: Unitary,
        settings: SolverSettings,
        is_complex: bool = False,
    ) -> None:
        self.prior, self.unitary, self.settings = prior, unitary, settings
        self.is_complex = is_complex

    def solve(self, problems: Sequence[Problem]) -> list[Recovery]:
        return [self._solve_one(problem) for problem in problems]

    def _solve_one(self, problem: Problem) -> Recovery:
        if not problem.values.any():
            return Recovery(
                np.zeros(self.unitary.shape, complex if self.is_complex else float), 0, True
            )
        wavelet = self.prior.wavelet
        operator, data, noise_norm = real_system(problem, self.unitary, wavelet, self.is_complex)
        size = np.linalg.norm(data)  # spgl1's tolerances are absolute
        data = data / size
        coefficients, _, _, info = spgl1.spgl1(
            operator,
            data,
            iscomplex=self.is_complex,
            sigma=noise_norm / size,
            iter_lim=self.settings.max_iterations or MAX_ITERATIONS,
            opt_tol=self.settings.tolerance or 1e-4,
        )
        support = nonzero_support(coefficients, self.prior.sparsity)
        fit = refit_by_lsqr(operator, data, coefficients, support)
        explains = bool(np.linalg.norm(operator.matvec(fit) - data) <= EXPLAINED)
        if self.prior.always_refit or explains:
            coefficients = fit
        image = size * wavelet.adjoint(coefficients.reshape(wavelet.shape))
        is_exact = explains and 2 * support.size <= problem.values.size
        return Recovery(image, int(info["niters"]), info["stat"] in SPGL1_SUCCESS, is_exact)
