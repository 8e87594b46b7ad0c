"""The package's jobs on NumPy arrays. Heavy imports wait until a function needs them."""

import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bernoulli_cs.errors import InputError
from bernoulli_cs.limits import MAX_SIGNAL_SIZE
from bernoulli_cs.sampling.checks import as_budget, budget_for_acceleration
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.sampling.samplers import best_sampler
from bernoulli_cs.sampling.scheme import design
from bernoulli_cs.theory.recovery import isometry_deviation


def _as_real(values: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or array.size == 0 or not np.isfinite(array).all():
        raise InputError(f"The {name} must be a non-empty array of finite real numbers.")
    return array


def _as_images(images: ArrayLike) -> np.ndarray:
    stack = _as_real(images, "images")
    if stack.ndim != 3 and not (stack.ndim == 4 and stack.shape[1] in (1, 3)):
        raise InputError(f"The images have shape {stack.shape}. Pass (N, H, W) or (N, C, H, W).")
    return stack


def haar_coherences(
    shape: tuple[int, ...],
    levels: int = 3,
    *,
    lines: str | None = None,
    shared_channels: bool = False,
) -> np.ndarray:
    """α_j = max over Haar atoms φ of |f_j* φ|, of ``shape`` = (C, H, W) in unshifted FFT order.

    With ``lines`` or ``shared_channels``, energy is summed over each unit before the maximum and
    then spread evenly over it; pass the same options to ``design``.

    >>> round(float((haar_coherences((3, 128, 112), levels=3) ** 2).sum()), 4)
    15.9602
    """
    from bernoulli_cs.operators.unitary import Fourier
    from bernoulli_cs.operators.wavelet import Wavelet
    from bernoulli_cs.priors.sparse import atom_coherences

    shape, grouping = tuple(shape), Grouping(lines, shared_channels)
    if np.prod(shape, dtype=float) > MAX_SIGNAL_SIZE:
        raise InputError(f"An image may have {MAX_SIGNAL_SIZE:,} values. Use a smaller shape.")
    grouping.unit_size(shape)
    return atom_coherences(Wavelet(shape, "haar", levels), Fourier(shape), grouping)


def level_coherences(
    images: ArrayLike, sparsity: int, wavelet: str = "haar", levels: int = 3
) -> np.ndarray:
    """α_j² = Σ_b s_b |f_j* φ_b|², for (N, H, W) or (N, C, H, W) images.

    s_b is how many of an image's ``sparsity`` largest coefficients lie in band b, on average.
    """
    from bernoulli_cs.operators.unitary import Fourier
    from bernoulli_cs.operators.wavelet import Wavelet
    from bernoulli_cs.priors.sparse import LEVEL_FLOOR, SparsePrior

    stack = _as_images(images)
    prior = SparsePrior(Wavelet(stack.shape[1:], wavelet, levels), sparsity)
    batches = (image[None].astype(np.float64) for image in stack)
    return prior.level_coherences(batches, LEVEL_FLOOR, Fourier(stack.shape[1:]), Grouping()).alpha


def subspace_coherences(
    bases: Iterable[ArrayLike], transform: str | ArrayLike = "dft"
) -> np.ndarray:
    """The exact coherences of a union of real subspaces, each spanned by a (count, *shape) array.

    ``transform`` is F: "dft", "identity" or a unitary n × n matrix. The theorems concern the
    difference set of a prior, so for a union prior pass the pairwise sums of its subspaces.
    """
    from bernoulli_cs.priors.subspace import spectra_of, subspace_energy

    spectra = spectra_of([_as_real(basis, "bases") for basis in bases], transform)
    return np.sqrt(np.max([subspace_energy(spectrum, Grouping()) for spectrum in spectra], axis=0))


def rip_deviation(
    design: Design, bases: Iterable[ArrayLike], transform: str | ArrayLike = "dft"
) -> float:
    """sup |‖SDFx‖ − 1| over unit x in a union of real subspaces. The paper's RIP is ≤ ⅓.

    ``bases`` and ``transform`` are as in ``subspace_coherences``.
    """
    from bernoulli_cs.priors.subspace import spectra_of

    spectra = spectra_of([_as_real(basis, "bases") for basis in bases], transform, design.shape)
    return isometry_deviation(design, (part.reshape(len(part), -1) for part in spectra))


def make_mask(
    images: ArrayLike,
    m: int | None = None,
    *,
    acceleration: float | None = None,
    sparsity: int | None = None,
    wavelet: str = "haar",
    levels: int = 3,
    lines: str | None = None,
    shared_channels: bool = False,
    seed: int = 0,
) -> Design:
    """Our best design for images like ``images``: level coherences and folding.

    Points are drawn by pivotal sampling, and lines are chosen deterministically.

    Give m or ``acceleration`` = n/m. ``sparsity`` follows m unless it is given. The mask is
    ``make_mask(...).mask(centered=...)``.
    """
    from bernoulli_cs.priors.sparse import auto_sparsity

    stack = _as_images(images)
    if m is None and acceleration is not None:
        m = budget_for_acceleration(acceleration, stack[0].size)
    elif m is None or acceleration is not None:
        raise InputError("Give exactly one of m and acceleration.")
    m = as_budget(m, stack[0].size)
    alpha = level_coherences(
        stack, auto_sparsity(m) if sparsity is None else sparsity, wavelet, levels
    )
    shared = shared_channels and alpha.ndim == 3
    return design(
        alpha,
        m,
        best_sampler(lines),
        seed=seed,
        fold_conjugates=True,
        lines=lines,
        shared_channels=shared,
    )


def reconstruct(
    design: Design | ArrayLike,
    kspace: ArrayLike,
    *,
    convention: str | None = None,
    norm: str = "ortho",
    noise_std: float = 0.0,
    checkpoint: str | PathLike[str] | None = None,
    wavelet: str = "haar",
    levels: int = 3,
    sparsity: int | None = None,
    device: str = "cpu",
) -> np.ndarray:
    """A real image from a design or 0/1 mask and complex k-space values.

    ``kspace`` is the whole grid, or the vector ``grid[mask]``. ``convention`` must be stated, and
    covers both: "centered" (SigPy, fastMRI, deepinv), "fftshift" or "unshifted". ``norm`` is
    NumPy's. ``noise_std`` is that of each real or imaginary part. The prior is the decoder in
    ``checkpoint`` if given, else wavelet sparsity. The result is (H, W) or (C, H, W).
    """
    from bernoulli_cs.experiment.reconstruction import as_design, reconstruct_image
    from bernoulli_cs.files import require_file
    from bernoulli_cs.solvers.base import SolverSettings

    kspace = np.asarray(kspace)
    image, residual, converged = reconstruct_image(
        as_design(design, kspace, convention),
        kspace,
        convention=convention,
        norm=norm,
        noise_std=noise_std,
        precondition=False,
        checkpoint=None if checkpoint is None else require_file(Path(checkpoint), "checkpoint"),
        wavelet=wavelet,
        levels=levels,
        sparsity=sparsity,
        always_refit=False,
        solver=SolverSettings(),
        device=device,
    )
    if not converged:
        warnings.warn(
            f"The solver stopped at its limit, at a residual of {residual:.1e}.", stacklevel=2
        )
    given = design.shape if isinstance(design, Design) else np.shape(design)
    return image[0] if len(image) == 1 and max(len(given), kspace.ndim) == 2 else image
