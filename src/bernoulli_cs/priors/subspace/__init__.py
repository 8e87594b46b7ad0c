"""prior=subspace: one real subspace or a union, with exact coherences and exact least squares."""

from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import PositiveInt

from bernoulli_cs.operators.problem import Problem, stack_parts
from bernoulli_cs.priors.base import Prior
from bernoulli_cs.priors.coherence import Coherences, Estimator
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.theory import optimized_error_bound

if TYPE_CHECKING:
    from bernoulli_cs.priors.subspace.model import Subspaces


def least_squares(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """By the normal equations, which are far quicker on many rows, wherever they are safe."""
    gram = matrix.T @ matrix
    least, greatest = np.linalg.eigvalsh(gram)[[0, -1]]
    if not least > 1e-6 * greatest:
        return np.linalg.lstsq(matrix, target)[0]
    fit = np.linalg.solve(gram, target @ matrix)
    return fit + np.linalg.solve(gram, (target - matrix @ fit) @ matrix)  # for the lost digits


class SubspacePrior(Prior):
    basis: Literal["pca", "random"]
    dimension: PositiveInt
    subspaces: PositiveInt

    is_real_valued = True
    ignored_solver_options = ("max_iterations", "tolerance", "restarts")

    @property
    def uses_images(self) -> bool:
        return self.basis == "pca"

    @cached_property
    def model(self) -> "Subspaces":
        from bernoulli_cs.priors.subspace.model import Subspaces

        if self.basis == "random":
            return Subspaces.random(self.context.shape, self.dimension, self.subspaces)
        return Subspaces.principal(self.context.training_images(), self.dimension, self.subspaces)

    @cached_property
    def _spectra(self) -> np.ndarray:
        """(count, n, 1 or 2, dimension): each row of FU, as its real and imaginary parts."""
        unitary = self.context.unitary
        rows = unitary.flatten(unitary.forward(self.model.bases)).swapaxes(1, 2)
        return np.ascontiguousarray(stack_parts(rows)).reshape(*rows.shape[:2], -1, self.dimension)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self.model.sample(rng)

    def count_unknowns(self) -> int:
        return self.dimension * self.subspaces

    def solve(self, problem: Problem) -> np.ndarray:
        """Fits real coefficients in each subspace (least norm if need be) and keeps the best."""
        design, target = problem.design, stack_parts(problem.target[:, None]).ravel()
        rows = self._spectra.take(design.indices, axis=1)
        rows *= design.gain * design.scale[:, None, None]
        matrices = rows.reshape(len(rows), -1, self.dimension)
        fits = [least_squares(matrix, target) for matrix in matrices]
        misfits = [np.linalg.norm(m @ fit - target) for fit, m in zip(fits, matrices, strict=True)]
        best = int(np.argmin(misfits))
        return np.tensordot(fits[best], self.model.bases[best], axes=1)

    def own_estimator(self) -> Estimator:
        return Estimator(self._exact)

    def error_bound(self, alpha: np.ndarray, m: int, sigma: float) -> float:
        return optimized_error_bound(alpha, m, sigma, *self.model.difference_set_size)

    def _exact(self, grouping: Grouping) -> Coherences:
        return self.model.coherences(self.context.unitary, grouping)
