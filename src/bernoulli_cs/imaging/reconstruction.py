"""An image from k-space values that were really measured. There is no ground truth here."""

from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from bernoulli_cs.errors import InputError
from bernoulli_cs.imaging.settings import Choice
from bernoulli_cs.operators.kspace import KspaceFormat, problem_from_kspace
from bernoulli_cs.operators.stored import as_mask
from bernoulli_cs.operators.unitary import Fourier
from bernoulli_cs.priors.base import Context
from bernoulli_cs.priors.registry import PriorKeys
from bernoulli_cs.priors.solving import SolverSettings
from bernoulli_cs.sampling.design import Design, design_from_mask
from bernoulli_cs.settings import Settings


class Method(Settings):
    """How to reconstruct."""

    prior: PriorKeys
    preconditioner: Choice = Choice(name="none")
    solver: SolverSettings = SolverSettings()
    device: str = "cpu"


class Reconstruction(NamedTuple):
    image: np.ndarray
    residual: float
    converged: bool


def as_design(rows: Design | ArrayLike, kspace: np.ndarray, convention: str | None) -> Design:
    """A (C, H, W) design. A 2-D mask is repeated over the channels that ``kspace`` has."""
    if isinstance(rows, Design):
        if len(rows.shape) not in (2, 3):
            raise InputError(f"The design has shape {rows.shape}, but images are (C, H, W).")
        return replace(rows, shape=(1, *rows.shape)[-3:])
    mask = as_mask(np.asarray(rows), convention, None)
    per_plane = np.count_nonzero(mask) if kspace.ndim == 1 else mask.size
    if len(mask) == 1 and per_plane and kspace.size in (2 * per_plane, 3 * per_plane):
        mask = np.repeat(mask, kspace.size // per_plane, axis=0)
    return design_from_mask(mask)


def _no_images() -> NoReturn:
    raise InputError("This prior needs training images, which a reconstruction lacks. Use another.")


def reconstruct_image(
    rows: Design | ArrayLike, kspace: np.ndarray, form: KspaceFormat, method: Method
) -> Reconstruction:
    """Both bcs-reconstruct and ``reconstruct`` come here."""
    design = as_design(rows, kspace, form.convention)
    if method.preconditioner.name == "none":
        design = replace(design, scale=np.ones_like(design.scale))
    elif method.preconditioner.name != "matched":
        raise InputError("Use preconditioner=matched (the design's own scales) or none.")
    problem, unitary = problem_from_kspace(design, kspace, form), Fourier(design.shape)
    prior, solver = method.prior.build().for_one_image(design.m, method.solver)
    (recovery,) = prior.bind(Context(unitary, _no_images, method.device)).solver(solver)([problem])
    residual = problem.relative_residual(unitary, recovery.image)
    return Reconstruction(recovery.image, residual, recovery.converged)
