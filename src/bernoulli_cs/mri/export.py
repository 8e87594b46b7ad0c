"""Results and masks in the forms that other MRI tools take."""

from pathlib import Path

import numpy as np

from bernoulli_cs.mri.bart_files import on_bart_axes
from bernoulli_cs.mri.containers import mri_library, write_cfl
from bernoulli_cs.mri.scan import Scan
from bernoulli_cs.support.files import atomic_path, write_npy, write_text


def _write_nifti(path: Path, images: np.ndarray, scan: Scan) -> None:
    """(H, W, slices), with a fourth axis for echoes or frames."""
    nibabel, geometry = mri_library("nibabel"), scan.geometry
    values = np.abs(images) if np.iscomplexobj(images) else images
    if len(scan.labels) > 1:
        values = values.reshape(len(scan.labels), scan.slices, *values.shape[1:])
        values = values.transpose(2, 3, 1, 0)
    else:
        values = np.moveaxis(values, 0, -1)
    volume = nibabel.Nifti1Image(values.astype(np.float32), None)
    if geometry.affine is not None:
        volume.set_qform(geometry.affine, "scanner")
        volume.set_sform(geometry.affine, "scanner")
    if geometry.spacing:
        volume.header.set_zooms((*geometry.spacing, 1)[: values.ndim])
        volume.header.set_xyzt_units("mm")
    with atomic_path(path) as temporary:
        nibabel.save(volume, temporary)


def write_images(stem: Path, images: np.ndarray, kind: str, scan: Scan) -> Path:
    """(count, H, W) as npy, as cfl on the scan's own axes, or slices last as mat or nii."""
    path = stem.with_suffix(f".{kind}")
    if kind == "npy":
        write_npy(path, images)
    elif kind == "cfl":
        write_cfl(path, on_bart_axes(images, scan.bart_shape))
    elif kind == "mat":
        from scipy.io import savemat

        with atomic_path(path) as temporary:
            savemat(
                temporary, {"image": images[0] if len(images) == 1 else np.moveaxis(images, 0, -1)}
            )
    else:
        _write_nifti(path, images, scan)
    return path


def write_scan_masks(folder: Path, centered: np.ndarray, lines: str | None) -> None:
    """An (H, W) mask with zero frequency in the middle, for BART, SigPy, fastMRI and a scanner."""
    write_cfl(folder / "mask_bart", centered)
    write_npy(folder / "mask_sigpy.npy", centered.astype(np.float32))
    compact = {None: centered, "vertical": centered[:1], "horizontal": centered[:, :1]}[lines]
    write_npy(folder / "mask_fastmri.npy", compact[..., None].astype(np.float32))
    if lines:
        write_text(folder / "lines.txt", "".join(f"{line}\n" for line in np.flatnonzero(compact)))
    else:
        write_cfl(folder / "mask_bart_yz", centered[None])
