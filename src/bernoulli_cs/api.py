"""The package's jobs on NumPy arrays. Heavy imports wait until a function needs them."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bernoulli_cs.sampling.checks import as_budget
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.limits import MAX_SIGNAL_SIZE
from bernoulli_cs.support.settings import validate
from bernoulli_cs.theory.recovery import isometry_deviation

if TYPE_CHECKING:
    from bernoulli_cs.designs.workspace import Workspace


def _as_real(values: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or array.size == 0 or not np.isfinite(array).all():
        raise InputError(f"The {name} must be a non-empty array of finite real numbers.")
    return array


def _as_images(images: ArrayLike, coils: bool = False) -> np.ndarray:
    stack = np.asarray(images)
    _as_real(np.abs(stack) if np.iscomplexobj(stack) else stack, "images")
    if coils and stack.ndim == 4:  # each coil's image is one more example
        return stack.reshape(-1, *stack.shape[2:])
    if stack.ndim != 3 and not (stack.ndim == 4 and stack.shape[1] in (1, 3)):
        raise InputError(f"The images have shape {stack.shape}. Pass (N, H, W) or (N, C, H, W).")
    return stack


def _workspace(stack: np.ndarray, **settings: Any) -> "Workspace":
    """The settings of bcs-mask, with all of ``stack`` as the training images."""
    from bernoulli_cs.data.dataset import Dataset
    from bernoulli_cs.designs.settings import DesignSettings
    from bernoulli_cs.designs.workspace import Workspace

    images = stack if stack.ndim == 4 else stack[:, None]
    settings["data"] = {
        "name": "scans" if np.iscomplexobj(stack) else "folder",
        "channels": images.shape[1],
        "size": images.shape[2:],
    }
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
    from bernoulli_cs.designs.coherence_stage import coherences_for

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
    coils: bool = False,
    calibration: int | None = None,
    seed: int = 0,
) -> Design:
    """A design for images like ``images``, (N, H, W) or (N, C, H, W). Real ones get a folded mask.

    Give m or ``acceleration`` = n/m. ``prior="patch"`` suits images as they are, of any size.
    The default is the sparse prior: ``levels`` = 3 of the ``wavelet`` "haar", with a ``sparsity``
    that follows m. The mask is ``make_mask(...).mask(centered=...)``.

    ``coils`` designs an (H, W) mask for a multi-coil scan. ``calibration`` is the side of a fully
    sampled centre, counted in m: 24 with coils. Scans default to the prior "patch".
    """
    from bernoulli_cs.designs.masks import budget_for, design_mask

    stack = _as_images(images, coils)
    if (m is None) == (acceleration is None):
        raise InputError("Give exactly one of m and acceleration.")
    default = "patch" if coils or np.iscomplexobj(stack) else "sparse"
    keys = _prior_keys(prior, default, sparsity=sparsity, wavelet=wavelet, levels=levels)
    units = {"lines": lines, "shared_channels": shared_channels}
    workspace = _workspace(stack, m=1, prior=keys, coils=coils, calibration=calibration, **units)
    if acceleration is not None:
        m = budget_for(acceleration, workspace.settings)
    workspace = workspace.replace({"m": as_budget(m or 0, stack[0].size)})
    return replace(design_mask(workspace, seed).design, shape=stack.shape[1:])


def reconstruct(
    design: Design | ArrayLike | None,
    kspace: ArrayLike,
    *,
    convention: str | None = None,
    norm: str = "ortho",
    noise_std: float | None = None,
    prior: str | None = None,
    values: str = "real",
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
    Scanner data need ``values="complex"``. Without a design, zeros count as not measured.
    fastMRI's and deepinv's forms of k-space and masks are taken as they are.

    ``prior`` is "patch", "tv", "gaussian", "zero_filled" or "sparse". Without it, a ``checkpoint``
    chooses that decoder, and ``wavelet``, ``levels`` or ``sparsity`` the sparse prior. Otherwise
    the result is exact if the image is Haar-sparse, and else that of "patch".
    """
    from bernoulli_cs.kspace.forms import KspaceFormat, as_kspace
    from bernoulli_cs.reconstruction.method import Method, reconstruct_image

    keys = _prior_keys(
        prior, "auto", checkpoint=checkpoint, wavelet=wavelet, levels=levels, sparsity=sparsity
    )
    kspace, form = as_kspace(kspace), KspaceFormat(convention, norm, noise_std)
    method = validate(Method, {"prior": keys, "values": values, "device": device})
    image, residual, converged = reconstruct_image(design, kspace, form, method)
    if not converged:
        warnings.warn(
            f"The solver stopped at its limit, at a residual of {residual:.1e}.", stacklevel=2
        )
    given = design.shape if isinstance(design, Design) else np.shape(design)  # type: ignore[arg-type]
    has_channels = len(given) > 2 and given[-3:] == image.shape
    return image[0] if len(image) == 1 and not has_channels and kspace.ndim <= 2 else image


def reconstruct_coils(
    mask: Design | ArrayLike | None,
    kspace: ArrayLike,
    convention: str = "centered",
    maps: ArrayLike | None = None,
    *,
    prior: str = "patch",
    noise: ArrayLike | None = None,
) -> np.ndarray:
    """A complex (H, W) image from (coils, H, W) k-space, orthonormally scaled.

    Without a ``mask``, zeros count as not measured. ``maps`` are (coils, H, W); without them,
    ESPIRiT estimates them from a fully sampled centre, and the image's magnitude is the root sum
    of squares of the completed coil images. ``prior`` is "patch", "tv" or "zero_filled".
    ``noise`` is a (coils, samples) noise scan, to whiten the coils.
    """
    from bernoulli_cs.kspace.forms import KspaceFormat, as_kspace
    from bernoulli_cs.reconstruction.coils import CoilData, CoilSettings, reconstruct_slice
    from bernoulli_cs.reconstruction.method import Method

    given = (None if array is None else np.asarray(array) for array in (maps, noise))
    data, method = CoilData(as_kspace(kspace), *given), validate(Method, {"prior": {"name": prior}})
    return reconstruct_slice(mask, data, KspaceFormat(convention), method, CoilSettings()).image[0]
