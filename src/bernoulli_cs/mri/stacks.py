"""Cutting an array into slices."""

import math
import tempfile
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.fft

from bernoulli_cs.kspace.forms import as_kspace
from bernoulli_cs.mri.scan import Scan
from bernoulli_cs.operators.fourier import centered_ifft

PEAKED = 30  # times the median; the slices of a stack differ far less than k-space's planes do
LEAST_PLANES = 6


def slices_of(
    array: Any, coil_axis: int | None, slice_axes: Sequence[int], parts_axis: int | None = None
) -> Scan:
    """Each combination of indices on ``slice_axes`` is one image; the last runs fastest."""
    axes = range(len(array.shape))
    counts = [array.shape[axis] for axis in slice_axes]
    others = [axis for axis in axes if axis not in slice_axes]
    coils_first_parts_last = sorted(
        others, key=lambda axis: (axis == parts_axis, axis != coil_axis)
    )
    order = [others.index(axis) for axis in coils_first_parts_last]

    def read(number: int) -> np.ndarray:
        fixed = dict(zip(slice_axes, map(int, np.unravel_index(number, counts or 1)), strict=False))
        block = np.array(array[tuple(fixed.get(axis, slice(None)) for axis in axes)])
        block = as_kspace(block.transpose(order))
        return block[None] if coil_axis is None else block

    return Scan(math.prod(counts), read)


def _inverse_fft(volume: np.ndarray, convention: str | None) -> np.ndarray:
    if convention in (None, "centered"):
        return centered_ifft(volume, [0])
    plain = volume if convention == "unshifted" else np.fft.ifftshift(volume, 0)
    return scipy.fft.ifft(plain, axis=0, norm="ortho")


def along_readout(
    volumes: Iterable[np.ndarray], shape: tuple[int, ...], convention: str | None = None
) -> np.ndarray:
    """Each coil's 3-D k-space as (readout, coils, y, z) on disk, transformed along the readout."""
    with tempfile.TemporaryFile() as file:
        for volume in volumes:
            file.write(_inverse_fft(volume, convention).astype(np.complex64).tobytes())
        file.flush()
        return np.memmap(file, np.complex64, "r", shape=shape).swapaxes(0, 1)


def looks_like_a_volume(scan: Scan) -> bool:
    """Whether the slices are planes of 3-D k-space: nearly all energy is in the middle or first."""
    if scan.count < LEAST_PLANES:
        return False
    energies = np.array([np.linalg.norm(scan.read(number)) ** 2 for number in range(scan.count)])
    lit, peak = energies[energies > 0], int(energies.argmax())
    is_central = peak == 0 or abs(peak - scan.count // 2) <= max(1, scan.count // 8)
    return lit.size > 2 and is_central and bool(energies[peak] > PEAKED * np.median(lit))
