"""Float64 least squares on a support. Needs no torch."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, lsqr

RIDGE = 1e-12  # relative; keeps the step finite where the support is not identifiable
MAX_BLOCK = 4096  # atoms in one Gram matrix (128 MiB)
REFIT_ITERATIONS = 300


class Gram(NamedTuple):
    """Atoms that share no equation with the others, and the lower triangle of their Gram matrix."""

    atoms: np.ndarray
    matrix: np.ndarray
    equations: int


class System(ABC):
    """One problem, as ‖D̃(SFΦc − b)‖² = Σ weight · (Vc − target)² + floor with orthonormal rows V.

    Coefficients c are (n,), in a layout of the subclass's choice. ``energy`` is ‖D̃b‖².
    """

    weight: np.ndarray
    target: np.ndarray
    floor: float
    energy: float

    @abstractmethod
    def forward(self, coefficients: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def back(self, values: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def image(self, coefficients: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def grams(self, support: np.ndarray, most: int) -> list[Gram] | None:
        """None if one would have over ``most`` atoms, or cannot be had cheaply."""

    def misfit(self, coefficients: np.ndarray) -> np.ndarray:
        return self.forward(coefficients) - self.target


def refit_by_lsqr(
    operator: LinearOperator, data: np.ndarray, start: np.ndarray, support: np.ndarray
) -> np.ndarray:
    """Least squares on ``support``; where that is not unique, the solution nearest ``start``."""

    def embed(values: np.ndarray) -> np.ndarray:
        coefficients = np.zeros(operator.shape[1], data.dtype)
        coefficients[support] = values.ravel()
        return coefficients

    if support.size == 0:
        return embed(start[support])
    restricted = LinearOperator(
        (data.size, support.size),
        lambda values: operator.matvec(embed(values)),
        lambda parts: operator.rmatvec(parts)[support],
        dtype=data.dtype,
    )
    stop = {"atol": 1e-10, "btol": 1e-10, "iter_lim": REFIT_ITERATIONS}
    return embed(lsqr(restricted, data, x0=start[support], **stop)[0])


def _factor(gram: Gram) -> tuple[np.ndarray, bool]:
    """The upper Cholesky factor, and whether the atoms are independent and overdetermined."""
    ridge = RIDGE * float(gram.matrix.diagonal().max()) + 1e-300
    while True:
        gram.matrix.flat[:: len(gram.atoms) + 1] += ridge
        factor, failed = scipy.linalg.lapack.dpotrf(gram.matrix.T, clean=False)
        if not (failed and ridge < math.inf):
            is_unique = bool(np.square(factor.diagonal()).min() > 1e3 * ridge)
            return factor, is_unique and len(gram.atoms) < gram.equations
        ridge *= 100  # rounding made a singular matrix indefinite


def refit(system: System, start: np.ndarray, support: np.ndarray) -> tuple[np.ndarray, bool | None]:
    """The (n,) fit, and whether it is overdetermined; None if LSQR had to find it."""
    grams = system.grams(support, MAX_BLOCK)
    if grams is None:
        root = np.sqrt(system.weight)
        operator = LinearOperator(
            (root.size, start.size),
            lambda coefficients: root * system.forward(coefficients),
            lambda values: system.back(root * values),
            dtype=np.float64,
        )
        return refit_by_lsqr(operator, root * system.target, start, support), None
    factors = list(map(_factor, grams))
    fit = np.zeros_like(start)
    fit[support] = start[support]
    for _ in range(2):  # the second pass recovers the digits that the normal equations lose
        gradient = system.back(system.weight * system.misfit(fit))
        for gram, (factor, _) in zip(grams, factors, strict=True):
            fit[gram.atoms] -= scipy.linalg.lapack.dpotrs(factor, gradient[gram.atoms])[0]
    return fit, all(is_overdetermined for _, is_overdetermined in factors)
