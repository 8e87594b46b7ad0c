"""K-space files as a stack of slices, each (coils, H, W)."""

import math
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import scipy.fft

from bernoulli_cs.kspace.forms import as_kspace, parts_axis
from bernoulli_cs.kspace.plausibility import non_cartesian
from bernoulli_cs.mri.containers import CFL_SUFFIXES, HDF5_SUFFIXES, choose_array, open_arrays
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.settings import Settings

MOST_COILS = 128
BART_COILS, BART_SETS = 3, 4


class Layout(Settings):
    """What a plain array does not say about itself."""

    variable: str | None = None
    coil_axis: int | Literal["auto", "none"] = "auto"
    slice_axis: int | None = None


@dataclass(frozen=True, eq=False)
class Scan:
    """``read(i)`` is a slice's (coils, H, W) k-space, or the whole of a file that has no slices.

    ``may_be_colour`` says that its first axis may hold colour channels instead. The other fields
    are what the format itself says: the image ``size`` and ``spacing`` in mm, a (coils, samples)
    ``noise`` scan, and each slice's separate ``calibration`` scan.
    """

    count: int
    read: Callable[[int], np.ndarray]
    may_be_colour: bool = False
    convention: str | None = None
    size: tuple[int, int] | None = None
    spacing: tuple[float, ...] | None = None
    noise: np.ndarray | None = None
    calibration: Callable[[int], np.ndarray] | None = None


def centered_ifft(kspace: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    image = scipy.fft.ifftn(np.fft.ifftshift(kspace, axes), axes=axes, norm="ortho")
    return np.fft.fftshift(image, axes)


def along_readout(volumes: Iterable[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Each coil's 3-D k-space as (readout, coils, y, z) on disk, transformed along the readout."""
    with tempfile.TemporaryFile() as file:
        for volume in volumes:
            file.write(centered_ifft(volume, [0]).astype(np.complex64).tobytes())
        file.flush()
        return np.memmap(file, np.complex64, "r", shape=shape).swapaxes(0, 1)


def _slices(
    array: Any, coil_axis: int | None, slice_axes: Sequence[int], parts: int | None
) -> Scan:
    counts = [array.shape[axis] for axis in slice_axes]
    others = [axis for axis in range(len(array.shape)) if axis not in slice_axes]

    def read(number: int) -> np.ndarray:
        fixed = dict(zip(slice_axes, map(int, np.unravel_index(number, counts or 1)), strict=False))
        block = np.array(array[tuple(fixed.get(a, slice(None)) for a in range(len(array.shape)))])
        order = sorted(others, key=lambda axis: (axis == parts, axis != coil_axis))
        block = as_kspace(block.transpose([others.index(axis) for axis in order]))
        return block[None] if coil_axis is None else block

    return Scan(math.prod(counts), read)


def _bart_scan(array: np.ndarray) -> Scan:
    spatial = [axis for axis in range(3) if array.shape[axis] > 1]
    rest = [axis for axis in range(array.ndim) if axis not in (*spatial, BART_COILS)]
    if len(spatial) == 2:
        return _slices(array, BART_COILS, rest, None)
    if len(spatial) < 2 or math.prod(array.shape[BART_SETS:]) > 1:
        raise InputError(f"BART's axes are {array.shape}. Give 2-D slices, or a single 3-D scan.")
    volumes = np.moveaxis(array.reshape(array.shape[:BART_SETS], order="F"), BART_COILS, 0)
    return _slices(along_readout(volumes, volumes.shape), 1, [0], None)


def _axis(given: int, shape: tuple[int, ...], key: str) -> int:
    if not -len(shape) <= given < len(shape):
        raise InputError(f"{key}={given} is no axis of an array of shape {shape}. Count from 0.")
    return given % len(shape)


def _plain_scan(array: Any, layout: Layout, path: Path) -> Scan:
    shape = array.shape
    parts = None if array.dtype.kind == "c" else parts_axis(shape)
    free = [axis for axis, side in enumerate(shape) if side > 1 and axis != parts]
    is_unsaid = layout.coil_axis == "auto" and layout.slice_axis is None
    if len(free) < 2 or (
        is_unsaid and (len(free) == 2 or (len(free) == 3 and shape[free[0]] <= 3))
    ):
        return Scan(1, lambda _: as_kspace(np.array(array[...])).squeeze(), may_be_colour=True)

    def unsaid(key: str, is_clear: bool) -> int:
        """The one axis that is much shorter than the image's."""
        limit = min(sorted(shape[axis] for axis in free)[-2] / 2, MOST_COILS)
        short = [axis for axis in free if shape[axis] <= limit]
        if len(short) != 1 or not is_clear:
            choices = ", ".join(f"{key}={axis} ({shape[axis]})" for axis in short or free)
            raise InputError(
                f"{path} has shape {shape}, which leaves its axes unclear. Choose from {choices}; "
                "a single coil's slices need kspace.coil_axis=none."
            )
        return short[0]

    coil_axis, stacked = None, []
    if layout.slice_axis is not None:
        stacked = [_axis(layout.slice_axis, shape, "kspace.slice_axis")]
        free = [axis for axis in free if axis not in stacked]
    if isinstance(layout.coil_axis, int):
        coil_axis = _axis(layout.coil_axis, shape, "kspace.coil_axis")
    elif layout.coil_axis == "auto" and len(free) > 2:
        coil_axis = unsaid("kspace.coil_axis", len(free) == 3)
    free = [axis for axis in free if axis != coil_axis]
    if len(free) == 3 and not stacked:
        free.remove(unsaid("kspace.slice_axis", True))
    if len(free) != 2 or coil_axis in stacked:
        raise InputError(
            f"{path} has shape {shape}. It needs two image axes, besides coils and slices."
        )
    kept = (*free, coil_axis, parts)
    return _slices(array, coil_axis, [a for a in range(len(shape)) if a not in kept], parts)


def open_scan(path: Path, layout: Layout) -> Scan:
    from bernoulli_cs.mri import ismrmrd_files as raw

    suffix = path.suffix.lower()
    if suffix in HDF5_SUFFIXES and (scan := raw.ismrmrd_scan(path)):
        return scan
    arrays = open_arrays(path)
    if found := [name for name in arrays if "traj" in name.lower() and not layout.variable]:
        raise non_cartesian(f"{path} holds the trajectory '{found[0]}'")
    array = choose_array(arrays, layout.variable, ["kspace"], path, "kspace.variable")
    is_fastmri = (
        suffix in HDF5_SUFFIXES
        and "kspace" in arrays
        and layout.variable in (None, "kspace")
        and len(array.shape) in (3, 4)
    )
    if suffix in CFL_SUFFIXES and layout == Layout():
        return replace(_bart_scan(array), convention="centered")
    if is_fastmri and array.dtype.kind == "c" and layout.coil_axis == "auto":
        scan = _slices(array, 1 if len(array.shape) == 4 else None, [0], None)
        return replace(scan, convention="centered", **raw.fastmri_geometry(path))
    return _plain_scan(array, layout, path)


def read_maps(path: Path, variable: str | None, shape: tuple[int, ...], count: int) -> Any:
    """Coil maps as (slices, sets, coils, H, W), for ``count`` slices of ``shape``."""
    array = choose_array(
        open_arrays(path), variable, ["maps", "dataset.csm"], path, "maps.variable"
    )
    maps = np.asarray(array[...])
    if path.suffix.lower() in CFL_SUFFIXES:
        sets = maps.shape[BART_SETS]
        is_volume = min(maps.shape[:3]) > 1
        maps = np.moveaxis(maps, (BART_SETS, BART_COILS), (0, 1)).reshape(
            *maps.shape[4:2:-1], *maps.shape[:3], -1
        )
        maps = np.moveaxis(maps, 2 if is_volume else -1, 0).squeeze()
    else:
        maps, sets = maps.squeeze(), maps.size // (count * math.prod(shape))
        if maps.shape[-3:] != shape and maps.shape[:3] == (*shape[1:], shape[0]):
            maps = np.moveaxis(maps, (0, 1, 2), (-2, -1, -3))
    if maps.shape[-3:] != shape or maps.size != count * sets * math.prod(shape) or not sets:
        raise InputError(f"{path} has shape {array.shape}. Give {count} slice(s) of maps {shape}.")
    return maps.reshape(count, sets, *shape)
