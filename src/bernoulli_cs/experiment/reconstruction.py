"""An image from k-space values that were really measured. There is no ground truth here."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bernoulli_cs.errors import InputError
from bernoulli_cs.operators.kspace import problem_from_kspace
from bernoulli_cs.operators.stored import as_mask
from bernoulli_cs.operators.unitary import Fourier
from bernoulli_cs.operators.wavelet import Wavelet
from bernoulli_cs.priors.generative import GenerativePrior
from bernoulli_cs.priors.sparse import SparsePrior, auto_sparsity
from bernoulli_cs.sampling.design import Design, design_from_mask
from bernoulli_cs.solvers.base import SolverSettings
from bernoulli_cs.solvers.factory import Prior, make_solver, open_device

CHEAP_REFIT = 3000  # coefficients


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


def reconstruct_image(
    design: Design,
    kspace: np.ndarray,
    *,
    convention: str | None,
    norm: str,
    noise_std: float,
    precondition: bool,
    checkpoint: Path | None,
    wavelet: str,
    levels: int,
    sparsity: int | None,
    always_refit: bool,
    solver: SolverSettings,
    device: str,
) -> Reconstruction:
    """Under the decoder of ``checkpoint`` if there is one, else under the sparse prior."""
    if not precondition:
        design = replace(design, scale=np.ones_like(design.scale))
    problem = problem_from_kspace(design, kspace, convention, norm, noise_std)
    unitary, where = Fourier(design.shape), open_device(device)
    prior: Prior
    if checkpoint is not None:
        prior = GenerativePrior.load(checkpoint, design.shape, where)
    else:
        if sparsity is None:
            # Allowing too many coefficients costs an exact refit only time.
            sparsity = max(
                auto_sparsity(design.m), 0 if always_refit else min(design.m, CHEAP_REFIT)
            )
        finer = {
            "tolerance": solver.tolerance or 2e-4,
            "max_iterations": solver.max_iterations or 5000,
        }
        solver = solver.model_copy(update=finer)  # one image can afford it
        prior = SparsePrior(Wavelet(design.shape, wavelet, levels), sparsity, always_refit)
    (recovery,) = make_solver(prior, unitary, solver, where).solve([problem])
    residual = problem.relative_residual(unitary, recovery.image)
    return Reconstruction(recovery.image, residual, recovery.converged)
