"""Least squares on a support, in double precision."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import LinearOperator, lsqr

from bernoulli_cs.priors.sparse.system import Gram, System

RIDGE = 1e-12  # relative; keeps the step finite where the support is not identifiable
WELL_POSED = 1e-2  # the least pivot over the greatest
MAX_BLOCK = 4096  # atoms in one Gram matrix (128 MiB)
REFIT_ITERATIONS = 300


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


class Cholesky:
    """The factor of a Gram matrix plus a ridge. ``margin`` is its least pivot over that ridge."""

    def __init__(self, gram: Gram) -> None:
        diagonal = gram.matrix.diagonal().real.copy()
        self.ridge = RIDGE * float(diagonal.max()) + 1e-300
        while True:
            np.fill_diagonal(gram.matrix, diagonal + self.ridge)
            try:  # NumPy's, unlike SciPy's, lets other threads run
                self.factor = np.linalg.cholesky(gram.matrix)
                break
            except np.linalg.LinAlgError:
                if not self.ridge < math.inf:
                    raise
                self.ridge *= 100  # rounding made a singular matrix indefinite
        self.margin = float(np.square(self.factor.diagonal().real).min()) / self.ridge

    def solve(self, values: np.ndarray) -> np.ndarray:
        """To LAPACK, the transpose is the upper factor of the matrix's conjugate, with no copy."""
        solve = get_lapack_funcs("potrs", (self.factor,))
        return solve(self.factor.T, values.conj())[0].conj()


def _by_lsqr(system: System, start: np.ndarray, support: np.ndarray) -> Fit:
    """Over the reals, on which a complex coefficient is two unknowns."""
    root, parts = np.sqrt(system.frame.weight), start.view(float)
    if np.iscomplexobj(start):
        support = (2 * support[:, None] + np.arange(2)).ravel()
    operator = LinearOperator(
        (root.size, parts.size),
        lambda coefficients: root * system.forward(coefficients.view(start.dtype)),
        lambda values: system.back(root * values).view(float),
        dtype=np.float64,
    )
    fit = refit_by_lsqr(operator, root * system.frame.target, parts, support).view(start.dtype)
    return Fit(fit, system.squares(fit), None)


def refit(system: System, start: np.ndarray, support: np.ndarray) -> Fit:
    """Least squares on ``support``; where that is not unique, the solution nearest ``start``."""
    if (grams := system.grams(support, MAX_BLOCK)) is None:
        return _by_lsqr(system, start, support)
    factors, frame, fit = list(map(Cholesky, grams)), system.frame, np.zeros_like(start)
    margin = min((factor.margin for factor in factors), default=math.inf)
    if margin > WELL_POSED / RIDGE:
        # The normal equations then lose few digits, and one product with V is enough.
        squares = frame.energy
        for gram, factor in zip(grams, factors, strict=True):
            part = factor.solve(wanted := system.moments[gram.atoms])
            part += factor.ridge * factor.solve(part)  # takes out the ridge
            fit[gram.atoms], squares = part, squares - np.vdot(part, wanted).real
    else:
        fit[support] = start[support]
        for _ in range(2):  # the second pass recovers the digits that the normal equations lose
            gradient = system.back(frame.weight * system.misfit(fit))
            for gram, factor in zip(grams, factors, strict=True):
                fit[gram.atoms] -= factor.solve(gradient[gram.atoms])
        squares = system.squares(fit)
    has_room = all(len(gram.atoms) < gram.room for gram in grams)
    return Fit(fit, squares, has_room and margin > 1e3)
