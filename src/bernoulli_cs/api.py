"""The package's jobs on NumPy arrays. Heavy imports wait until a function needs them."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bernoulli_cs.errors import InputError
from bernoulli_cs.limits import MAX_SIGNAL_SIZE
from bernoulli_cs.sampling.checks import as_budget
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.settings import validate
from bernoulli_cs.theory.recovery import isometry_deviation

if TYPE_CHECKING:
    from bernoulli_cs.imaging.workspace import Workspace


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


def _workspace(stack: np.ndarray, **settings: Any) -> "Workspace":
    """The settings of bcs-mask, with all of ``stack`` as the training images."""
    from bernoulli_cs.data.dataset import Dataset
    from bernoulli_cs.imaging.settings import DesignSettings
    from bernoulli_cs.imaging.workspace import Workspace

    images = stack if stack.ndim == 4 else stack[:, None]
    settings["data"] = {"name": "folder", "channels": images.shape[1], "size": images.shape[2:]}
    settings["coherence"] = {"images": len(images)}
    return Workspace(
        validate(DesignSettings, settings), Dataset(images, {"train": len(images)}, "")
    )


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
    from bernoulli_cs.priors.sparse.model import atom_coherences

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
    from bernoulli_cs.imaging.coherence_stage import coherences_for

    stack = _as_images(images)
    prior = {"name": "sparse", "sparsity": sparsity, "wavelet": wavelet, "levels": levels}
    return coherences_for(_workspace(stack, m=1, prior=prior)).alpha.reshape(stack.shape[1:])


def subspace_coherences(
    bases: Iterable[ArrayLike], transform: str | ArrayLike = "dft"
) -> np.ndarray:
    """The exact coherences of a union of real subspaces, each spanned by a (count, *shape) array.

    ``transform`` is F: "dft", "identity" or a unitary n × n matrix. The theorems concern the
    difference set of a prior, so for a union prior pass the pairwise sums of its subspaces.
    """
    from bernoulli_cs.operators.spans import spectra_of, subspace_energy

    spectra = spectra_of([_as_real(basis, "bases") for basis in bases], transform)
    return np.sqrt(np.max([subspace_energy(spectrum, Grouping()) for spectrum in spectra], axis=0))


def rip_deviation(
    design: Design, bases: Iterable[ArrayLike], transform: str | ArrayLike = "dft"
) -> float:
    """sup |‖SDFx‖ − 1| over unit x in a union of real subspaces. The paper's RIP is ≤ ⅓.

    ``bases`` and ``transform`` are as in ``subspace_coherences``.
    """
    from bernoulli_cs.operators.spans import spectra_of

    spectra = spectra_of([_as_real(basis, "bases") for basis in bases], transform, design.shape)
    return isometry_deviation(design, (part.reshape(len(part), -1) for part in spectra))


def _prior_keys(prior: str | None, default: str, **keys: Any) -> dict[str, Any]:
    """The prior that is named, or else the one that ``keys`` belong to."""
    from bernoulli_cs.priors.registry import choose_prior

    given = {key: value for key, value in keys.items() if value is not None}
    name = choose_prior(prior, given, default)
    return {"name": name, "sparsity": "auto", "refit": "if_exact", **given}


def make_mask(
    images: ArrayLike,
    m: int | None = None,
    *,
    acceleration: float | None = None,
    prior: str | None = None,
    sparsity: int | None = None,
    wavelet: str | None = None,
    levels: int | None = None,
    lines: str | None = None,
    shared_channels: bool = False,
    seed: int = 0,
) -> Design:
    """A design for images like ``images``, (N, H, W) or (N, C, H, W), with conjugates folded.

    Give m or ``acceleration`` = n/m. ``prior="patch"`` suits images as they are, of any size.
    The default is the sparse prior: ``levels`` = 3 of the ``wavelet`` "haar", with a ``sparsity``
    that follows m. The mask is ``make_mask(...).mask(centered=...)``.
    """
    from bernoulli_cs.imaging.masks import budget_for, design_mask

    stack = _as_images(images)
    if (m is None) == (acceleration is None):
        raise InputError("Give exactly one of m and acceleration.")
    keys = _prior_keys(prior, "sparse", sparsity=sparsity, wavelet=wavelet, levels=levels)
    workspace = _workspace(stack, m=1, prior=keys, lines=lines, shared_channels=shared_channels)
    if acceleration is not None:
        m = budget_for(acceleration, workspace.settings)
    workspace = workspace.replace({"m": as_budget(m or 0, stack[0].size)})
    return replace(design_mask(workspace, seed).design, shape=stack.shape[1:])


def reconstruct(
    design: Design | ArrayLike,
    kspace: ArrayLike,
    *,
    convention: str | None = None,
    norm: str = "ortho",
    noise_std: float | None = None,
    prior: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    wavelet: str | None = None,
    levels: int | None = None,
    sparsity: int | None = None,
    device: str = "cpu",
) -> np.ndarray:
    """An image, (H, W) or (C, H, W), from a design or 0/1 mask and complex k-space values.

    ``kspace`` is the whole grid, or the vector ``grid[mask]``. ``convention`` must be stated, and
    covers both: "centered" (SigPy, fastMRI, deepinv), "fftshift" or "unshifted". ``norm`` is
    NumPy's. ``noise_std`` is that of each real or imaginary part; it is estimated if left out.

    ``prior`` is "patch", "tv", "gaussian", "zero_filled" or "sparse". Without it, a ``checkpoint``
    chooses that decoder, and ``wavelet``, ``levels`` or ``sparsity`` the sparse prior. Otherwise
    the result is exact if the image is Haar-sparse, and else that of "patch".
    """
    from bernoulli_cs.imaging.reconstruction import Method, reconstruct_image
    from bernoulli_cs.operators.kspace import KspaceFormat

    keys = _prior_keys(
        prior, "auto", checkpoint=checkpoint, wavelet=wavelet, levels=levels, sparsity=sparsity
    )
    kspace, form = np.asarray(kspace), KspaceFormat(convention, norm, noise_std)
    method = validate(Method, {"prior": keys, "device": device})
    image, residual, converged = reconstruct_image(design, kspace, form, method)
    if not converged:
        warnings.warn(
            f"The solver stopped at its limit, at a residual of {residual:.1e}.", stacklevel=2
        )
    given = design.shape if isinstance(design, Design) else np.shape(design)
    return image[0] if len(image) == 1 and max(len(given), kspace.ndim) == 2 else image
