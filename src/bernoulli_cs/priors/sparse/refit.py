"""Float64 least squares on a support. Needs no torch."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, lsqr

RIDGE = 1e-12  # relative; keeps the step finite where the support is not identifiable
WELL_POSED = 1e-2  # the least pivot over the greatest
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
    equations: int  # the independent real ones
    mean_weight: float

    @abstractmethod
    def operator(self) -> Any:
        """V in float32, as ``splitting`` takes it."""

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

    def squares(self, coefficients: np.ndarray) -> float:
        return float(self.weight @ np.square(self.misfit(coefficients))) + self.floor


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


class Fit(NamedTuple):
    """``squares`` is ‖D̃(SFΦc − b)‖². ``is_overdetermined`` is None where LSQR found c."""

    coefficients: np.ndarray
    squares: float
    is_overdetermined: bool | None


def _factor(gram: Gram) -> tuple[np.ndarray, float]:
    """The upper Cholesky factor of the matrix plus a ridge, and its least pivot over that ridge."""
    diagonal = gram.matrix.diagonal().copy()
    ridge = RIDGE * float(diagonal.max()) + 1e-300
    while True:
        np.fill_diagonal(gram.matrix, diagonal + ridge)
        factor, failed = lapack.dpotrf(gram.matrix.T, clean=False)
        if not (failed and ridge < math.inf):
            np.fill_diagonal(gram.matrix, diagonal)
            return factor, float(np.square(factor.diagonal()).min()) / ridge
        ridge *= 100  # rounding made a singular matrix indefinite


def _by_lsqr(system: System, start: np.ndarray, support: np.ndarray) -> Fit:
    root = np.sqrt(system.weight)
    operator = LinearOperator(
        (root.size, start.size),
        lambda coefficients: root * system.forward(coefficients),
        lambda values: system.back(root * values),
        dtype=np.float64,
    )
    fit = refit_by_lsqr(operator, root * system.target, start, support)
    return Fit(fit, system.squares(fit), None)


def refit(system: System, start: np.ndarray, support: np.ndarray) -> Fit:
    """Least squares on ``support``; where that is not unique, the solution nearest ``start``."""
    if (grams := system.grams(support, MAX_BLOCK)) is None:
        return _by_lsqr(system, start, support)
    factors, margins = zip(*map(_factor, grams), strict=True) if grams else ((), ())
    fit = np.zeros(start.size)
    fit[support] = start[support]
    if min(margins, default=0) > WELL_POSED / RIDGE:
        # The normal equations then lose few digits, and one product with V is enough.
        moments, squares = system.back(system.weight * system.target), system.energy
        for (atoms, matrix, _), factor in zip(grams, factors, strict=True):
            part, wanted = fit[atoms], moments[atoms]
            for _ in range(2):  # the second takes out the ridge
                part += lapack.dpotrs(factor, wanted - blas.dsymv(1, matrix.T, part))[0]
            fit[atoms], squares = part, squares - part @ wanted
    else:
        for _ in range(2):  # the second pass recovers the digits that the normal equations lose
            gradient = system.back(system.weight * system.misfit(fit))
            for gram, factor in zip(grams, factors, strict=True):
                fit[gram.atoms] -= lapack.dpotrs(factor, gradient[gram.atoms])[0]
        squares = system.squares(fit)
    has_room = all(len(gram.atoms) < gram.equations for gram in grams)
    return Fit(fit, squares, has_room and min(margins, default=math.inf) > 1e3)
