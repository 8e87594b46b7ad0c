"""data=scans: MRI images or fully sampled k-space, as complex training images of peak 1."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from bernoulli_cs.data.source import SPLITS, Item, Source, walk_files
from bernoulli_cs.kspace.plausibility import energy_centre
from bernoulli_cs.mri.containers import (
    HDF5_SUFFIXES,
    choose_array,
    mri_library,
    open_arrays,
    reading,
)
from bernoulli_cs.mri.espirit import low_resolution
from bernoulli_cs.mri.scan import Layout, centered_ifft, open_scan
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import file_stamp

ARRAYS = (".npy", ".npz", ".mat", ".cfl", *HDF5_SUFFIXES)
Reader = Callable[[], np.ndarray]


class _AnySuffix(frozenset[str]):
    """DICOM files often have none, or a number."""

    def __contains__(self, suffix: object) -> bool:
        return True


def _kind(path: Path) -> str | None:
    if path.suffix.lower() in ARRAYS:
        return "array"
    if path.name.lower().endswith((".nii", ".nii.gz")):
        return "nifti"
    with path.open("rb") as file:
        is_dicom = file.read(132)[128:] == b"DICM" or path.suffix.lower() in (".dcm", ".ima")
    return "dicom" if is_dicom and path.name.upper() != "DICOMDIR" else None


def scans_source(root: Path, variable: str | None, cache: Path) -> Source:
    found = [root] if root.is_file() else walk_files(root, _AnySuffix(), skip=cache)
    if not (files := [path for path in found if _kind(path)]):
        raise InputError(
            f"{root} holds no scans. Give .h5, .mat, .cfl, .npy, NIfTI or DICOM files."
        )
    stamp = [variable, *((str(path.absolute()), file_stamp(path)) for path in files)]
    return Source(stamp, partial(_items, files, root, variable), np.complex64)


def _items(files: list[Path], root: Path, variable: str | None) -> list[Item]:
    """Folders named train, val and test set the splits. Else the last tenths, in order, are held
    out, which keeps most neighbouring slices together."""
    readers = [(path, read) for path in files for read in _readers(path, variable)]
    splits = [path.relative_to(root).parts[:1] for path, _ in readers]
    names = [split[0] if split else "" for split in splits]
    if not set(names) <= set(SPLITS):
        held_out = max(1, round(len(names) / 10)) * (len(names) > 2)
        names = ["train"] * (len(names) - 2 * held_out) + ["val"] * held_out + ["test"] * held_out
    return [
        Item(name, partial(_scaled, *reader)) for name, reader in zip(names, readers, strict=True)
    ]


def _scaled(path: Path, read: Reader) -> np.ndarray:
    with reading(path):
        image = np.asarray(read())
    if image.ndim != 2 or not np.isfinite(image).all():
        raise InputError(f"{path} holds NaN, infinity or colour. Give finite grey slices.")
    return (image / (np.abs(image).max() or 1)).astype(np.complex64)[..., None]


def _readers(path: Path, variable: str | None) -> Iterator[Reader]:
    with reading(path):
        if _kind(path) == "nifti":
            volume = mri_library("nibabel").load(path).dataobj
            for index in np.ndindex(volume.shape[2:]):
                yield partial(volume.__getitem__, (slice(None), slice(None), *index))
        elif _kind(path) == "dicom":
            pydicom = mri_library("pydicom")
            tags = pydicom.dcmread(path, specific_tags=["Rows", "NumberOfFrames"])
            if "Rows" not in tags and path.suffix.lower() in (".dcm", ".ima"):
                raise InputError(f"{path} holds no picture, or is truncated. Remove it.")
            for frame in range(int(tags.get("NumberOfFrames") or 1) * ("Rows" in tags)):
                yield partial(pydicom.pixels.pixel_array, path, index=frame)
        else:
            yield from _array_readers(path, variable)


def _array_readers(path: Path, variable: str | None) -> Iterator[Reader]:
    if path.suffix.lower() in (".cfl", *HDF5_SUFFIXES) and not _is_image_volume(path):
        scan = open_scan(path, Layout(variable=variable))
        yield from (partial(lambda i: _image_of(scan.read(i)), i) for i in range(scan.count))
        return

    def stack() -> np.ndarray:
        """Every plane counts as an image, be it a slice or a coil. Its axes are the two longest."""
        array = choose_array(
            open_arrays(path), variable, ["images", "kspace"], path, "data.variable"
        )
        planes = np.squeeze(array[...])
        if planes.ndim < 2:
            raise InputError(f"{path} has shape {array.shape}. Give images or k-space.")
        axes = sorted(np.argsort(planes.shape, kind="stable")[-2:])
        return np.moveaxis(planes, axes, (-2, -1))

    # Many small files must not all stay open, and one large file must not be read for each slice.
    indices = list(np.ndindex(stack().shape[:-2]))
    opened = lru_cache(maxsize=1)(stack)

    def read(index: tuple[int, ...]) -> np.ndarray:
        plane = np.array(opened()[index])
        if index == indices[-1]:
            opened.cache_clear()
        return _image_of(plane[None])

    yield from (partial(read, index) for index in indices)


def _is_image_volume(path: Path) -> bool:
    """A 3-D .cfl of images must not be transformed along its first axis, as k-space is."""
    if path.suffix.lower() != ".cfl" or min((array := open_arrays(path)[""]).shape[:3]) == 1:
        return False
    middle = array[(array.shape[0] // 2, slice(None), slice(None), *[0] * (array.ndim - 3))]
    return not _is_kspace(middle)


def _is_kspace(planes: np.ndarray) -> bool:
    """Only k-space has most of its energy in one spot, in the middle or at the corners."""
    centre = energy_centre(planes) if np.iscomplexobj(planes) else None
    return centre is not None and all(abs(2 * share - round(2 * share)) < 0.2 for share in centre)


def _image_of(coils: np.ndarray) -> np.ndarray:
    """One image from (coils, H, W) images or k-space, combined by the coils' blurred images."""
    coils = coils.reshape(-1, *coils.shape[-2:])
    if _is_kspace(coils):
        is_middle = 0.25 < (energy_centre(coils) or (0,))[0] < 0.75
        coils = centered_ifft(coils, (-2, -1)) if is_middle else np.fft.ifft2(coils)
    if len(coils) == 1:
        return coils[0]
    maps = low_resolution(np.fft.fft2(coils))
    return (maps.conj() * coils).sum(0) / np.maximum(np.linalg.norm(maps, axis=0), 1e-30)


def crop_or_pad(image: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """(…, H, W) about its centre, with no resampling."""
    for axis, wanted in zip((-2, -1), size, strict=True):
        places = np.arange(wanted) - wanted // 2 + image.shape[axis] // 2
        inside = (places >= 0) & (places < image.shape[axis])
        image = image.take(places, axis, mode="clip") * (inside[:, None] if axis == -2 else inside)
    return image
