"""Exact least squares over a union of subspaces."""

from collections.abc import Sequence

import numpy as np

from bernoulli_cs.operators.measurement import Problem, stack_parts
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.priors.subspace import SubspacePrior
from bernoulli_cs.solvers.base import Recovery


class SubspaceSolver:
    """Fits real coefficients in each subspace (least norm if need be) and keeps the best fit."""

    def __init__(self, prior: SubspacePrior, unitary: Unitary) -> None:
        self.bases = prior.bases
        self.spectra = unitary.flatten(unitary.forward(prior.bases))

    def solve(self, problems: Sequence[Problem]) -> list[Recovery]:
        return [self._solve_one(problem) for problem in problems]

    def _solve_one(self, problem: Problem) -> Recovery:
        design, target = problem.design, stack_parts(problem.target)
        matrices = stack_parts(self.spectra[..., design.indices] * (design.gain * design.scale))
        fits = [np.linalg.lstsq(matrix.T, target)[0] for matrix in matrices]
        misfits = [np.linalg.norm(fit @ m - target) for fit, m in zip(fits, matrices, strict=True)]
        best = int(np.argmin(misfits))
        return Recovery(np.tensordot(fits[best], self.bases[best], axes=1), 1, True)
