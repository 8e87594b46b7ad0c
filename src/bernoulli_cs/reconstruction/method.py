"""An image from k-space values that were really measured. There is no ground truth here."""

from dataclasses import replace
from typing import Literal, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from bernoulli_cs.designs.settings import Choice
from bernoulli_cs.kspace import plausibility
from bernoulli_cs.kspace.forms import KspaceFormat, as_design, problem_from_kspace, unshifted
from bernoulli_cs.operators.grid import Grid
from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.operators.unitary import Fourier
from bernoulli_cs.priors.base import Context, Prior
from bernoulli_cs.priors.registry import PriorKeys
from bernoulli_cs.priors.solving import SolverSettings
from bernoulli_cs.sampling.design import Design, design_from_mask
from bernoulli_cs.sampling.layout import mirror
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.settings import Settings

Rows = Design | ArrayLike | None


class Method(Settings):
    """How to reconstruct."""

    prior: PriorKeys
    values: Literal["real", "complex", "auto"] = "real"
    preconditioner: Choice = Choice(name="none")
    solver: SolverSettings = SolverSettings()
    device: str = "cpu"

    def open(self, design: Design, is_complex: bool) -> tuple[Prior, SolverSettings]:
        prior, solver = self.prior.build().for_one_image(design.m, self.solver)
        prior.bind(Context(Fourier(design.shape), _no_images, self.device, is_complex))
        return prior, solver


class Reconstruction(NamedTuple):
    image: np.ndarray
    residual: float
    converged: bool


def _no_images() -> NoReturn:
    raise InputError("This prior needs training images, which a reconstruction lacks. Use another.")


def _looks_real(problem: Problem) -> bool:
    return plausibility.looks_real(problem.on_grid(), problem.design.mask(), problem.noise_std)


def is_complex(rows: Rows, kspace: np.ndarray, form: KspaceFormat, values: str) -> bool:
    """What ``values`` means for this k-space. Under auto, a folded mask stands for a real image."""
    if values != "auto":
        return values == "complex"
    problem = problem_from_kspace(as_design(rows, kspace, form.convention), kspace, form)
    return not _is_folded(problem.design) and not _looks_real(problem)


def _is_folded(design: Design) -> bool:
    """Whether the lowest frequencies come without their conjugates."""
    around = np.ix_(range(design.shape[0]), [-1, 1], [-1, 1])
    mask = design.mask()
    return bool(
        min(design.shape[1:]) > 2 and mask[around].any() and not (mask & mirror(mask))[around].any()
    )


def _without_padding(mask: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """A scanner pads its grid with whole lines of zeros, which were never measured."""
    has_data = (spectrum != 0).any(0)
    return mask & has_data.any(0) & has_data.any(1)[:, None] if has_data.any() else mask


def _check(problem: Problem, kspace: np.ndarray, convention: str, as_complex: bool) -> None:
    shape = problem.design.shape
    # A whole grid shows its centre even where the mask, wrongly placed, would miss it.
    whole = unshifted(kspace.reshape(shape), convention) if kspace.ndim > 1 else problem.on_grid()
    if not plausibility.check_centre(whole, convention, as_complex):
        return
    is_consistent = as_complex or _looks_real(problem)
    if not is_consistent:
        plausibility.caution(
            "The values at k and −k are not conjugates, so they do not come from a real image. "
            "Scanner data need values=complex, and several coils reconstruct_coils or "
            "kspace.coil_axis. Otherwise check convention and noise_std."
        )
    elif as_complex and _is_folded(problem.design):
        plausibility.caution("This mask is folded, which suits only values=real.")
    plain = Grid.of(problem, as_complex or not is_consistent).zero_filled()
    plausibility.check_quadrants(plain, convention)


def reconstruct_image(
    rows: Rows, kspace: np.ndarray, form: KspaceFormat, method: Method
) -> Reconstruction:
    """Both bcs-reconstruct and ``reconstruct`` come here, with complex ``kspace``."""
    design = as_design(rows, kspace, form.convention)
    as_complex = is_complex(design, kspace, form, method.values)
    if as_complex and kspace.size == design.n and kspace.ndim > 1:
        grid = unshifted(kspace.reshape(design.shape), form.convention)
        plausibility.refuse_spokes(grid)
        problem_from_kspace(design, kspace, form)  # a mask that does not fit is refused first
        if ((acquired := _without_padding(design.mask(), grid)) != design.mask()).any():
            design = design_from_mask(acquired)
    if method.preconditioner.name == "none":
        design = replace(design, scale=np.ones_like(design.scale))
    elif method.preconditioner.name != "matched":
        raise InputError("Use preconditioner=matched (the design's own scales) or none.")
    problem = problem_from_kspace(design, kspace, form)
    _check(problem, kspace, str(form.convention), as_complex)
    prior, solver = method.open(design, as_complex)
    (recovery,) = prior.solver(solver)([problem])
    residual = problem.relative_residual(prior.context.unitary, recovery.image)
    return Reconstruction(recovery.image, residual, recovery.converged)
