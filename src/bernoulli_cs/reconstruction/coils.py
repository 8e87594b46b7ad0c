"""One slice from many coils: whitening, compression, maps, SENSE, and combining the coils."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from pydantic import Field, PositiveInt

from bernoulli_cs.kspace import plausibility
from bernoulli_cs.kspace.forms import KspaceFormat, as_design, check_zero_filling, unshifted
from bernoulli_cs.mri.espirit import REGION, calibration_windows, espirit_maps, signal_space
from bernoulli_cs.operators.sense import Sense
from bernoulli_cs.reconstruction.method import Method, Reconstruction, Rows
from bernoulli_cs.sampling.design import design_from_mask
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.runtime import thread_count
from bernoulli_cs.support.settings import Settings


class CoilSettings(Settings):
    most: PositiveInt = 12
    sets: int | None = Field(default=None, ge=1, le=2)


class CoilData(NamedTuple):
    """``kspace`` is (coils, H, W), and so is a separate ``calibration`` scan.

    ``maps`` are (coils, H, W) or (sets, coils, H, W). ``noise`` is a (coils, samples) noise scan.
    """

    kspace: np.ndarray
    maps: np.ndarray | None = None
    noise: np.ndarray | None = None
    calibration: np.ndarray | None = None


def _mix(matrix: np.ndarray, coils: np.ndarray) -> np.ndarray:
    return np.tensordot(matrix.astype(np.complex64), coils, 1)


def virtual_coils(samples: np.ndarray, noise: np.ndarray | None, most: int) -> np.ndarray:
    """The (≤ most, coils) matrix that whitens the noise and keeps the strongest combinations."""
    whitening = np.eye(len(samples), dtype=complex)
    if noise is not None and noise.shape[1] >= 2 * len(noise) and noise.any():
        levels, axes = np.linalg.eigh(noise.astype(complex) @ noise.conj().T)
        whitening = (axes / np.sqrt(np.maximum(levels / levels.mean(), 1e-3))).conj().T
    white = whitening @ samples
    return np.linalg.eigh(white @ white.conj().T)[1][:, ::-1][:, :most].conj().T @ whitening


def _acquired(
    rows: Rows, kspace: np.ndarray, spectrum: np.ndarray, form: KspaceFormat
) -> np.ndarray:
    """The unshifted (H, W) mask, less what no coil acquired."""
    has_data = (spectrum != 0).any(0)
    if rows is None:
        return has_data
    masks = as_design(rows, kspace[:1], form.convention).mask()
    if masks.shape[1:] != has_data.shape or (masks != masks[0]).any():
        raise InputError(
            f"The mask has shape {masks.shape}. Give one {has_data.shape} for all coils."
        )
    check_zero_filling(has_data[masks[0]], has_data, form.convention)
    return masks[0] & has_data


def _given_maps(maps: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if maps.dtype.kind not in "fc" or maps.shape[-3:] != shape or maps.ndim > 4:
        raise InputError(f"The maps have shape {maps.shape}. Give complex ones of shape {shape}.")
    if not (np.isfinite(maps).all() and maps.any()):
        raise InputError("The maps are blank, or hold NaN or infinity. Put 0 outside the object.")
    return maps.reshape(-1, *shape).astype(np.complex64)


def _norms(coils: np.ndarray) -> np.ndarray:
    return np.sqrt((coils.real**2 + coils.imag**2).sum(-3))


def reconstruct_slice(
    rows: Rows, data: CoilData, form: KspaceFormat, method: Method, settings: CoilSettings
) -> Reconstruction:
    """Both bcs-reconstruct and ``reconstruct_coils`` come here. The image is (1, H, W), complex.

    The solution fills in what each coil did not measure. With one given set of maps, the coils are
    then combined by those. Otherwise the magnitude is their root sum of squares, and the phase
    that of the strongest virtual coil.
    """
    if data.kspace.ndim != 3 or not data.kspace.any():
        raise InputError(
            f"The k-space is blank, or of shape {data.kspace.shape}. Give (coils, H, W)."
        )
    if data.noise is not None and (data.noise.ndim != 2 or len(data.noise) != len(data.kspace)):
        raise InputError(f"The noise scan has shape {data.noise.shape}. Give (coils, samples).")
    convention, unit = str(form.convention), float(np.abs(data.kspace).max())
    plausibility.refuse_spokes(data.kspace)
    spectrum = unshifted((data.kspace / unit).astype(np.complex64), form.convention)
    is_centred = plausibility.check_centre(spectrum, convention, is_scan=True)
    spectrum *= (mask := _acquired(rows, data.kspace, spectrum, form))
    mixing = virtual_coils(spectrum[:, mask], data.noise, settings.most)
    virtual = _mix(mixing, spectrum)
    prior, solver = method.open(design_from_mask(mask[None]), is_complex=True)
    given = None if data.maps is None else _given_maps(data.maps, spectrum.shape)

    def sense() -> Sense:
        if given is not None:
            maps = np.stack([_mix(mixing, one) for one in given])
            overlaps = np.abs(np.einsum("schw,tchw->sthw", maps.conj(), maps))
            bound = np.sqrt(overlaps.sum(1).max(0))  # Gershgorin's, on each pixel's norm
            return Sense(maps / np.maximum(bound, 1e-30), mask)
        centre = (
            virtual
            if data.calibration is None
            else _mix(mixing, unshifted(data.calibration, convention))
        )
        return Sense(espirit_maps(centre, (centre != 0).any(0), settings.sets), mask)

    with scipy.fft.set_workers(thread_count()):
        predicted = np.zeros_like(virtual)
        if not mask.all():
            noise = None if form.noise_std is None else form.noise_std / unit
            predicted = prior.complete_coils(virtual, mask, sense, noise, solver)
        elif min(mask.shape) >= REGION:  # nothing is missing, but these may not be coils at all
            signal_space(calibration_windows(virtual, mask))
        completed = np.where(mask, spectrum, _mix(np.linalg.pinv(mixing), predicted))
        coils = scipy.fft.ifft2(completed, norm="ortho")
    if given is not None and len(given) == 1:
        image = (given[0].conj() * coils).sum(0) / np.maximum(_norms(given[0]) ** 2, 1e-30)
    else:
        image = _norms(coils) * np.exp(1j * np.angle(_mix(mixing[0], coils)))
    if is_centred:
        plausibility.check_quadrants(image[None], convention)
    misfit = (predicted - virtual)[:, mask] if predicted.any() else 0
    residual = float(np.linalg.norm(misfit) / np.linalg.norm(virtual))
    return Reconstruction(image[None] * np.float32(unit * form.factor(mask.shape)), residual, True)
