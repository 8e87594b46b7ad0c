"""Results and masks in the forms that other MRI tools take."""

from pathlib import Path

import numpy as np

from bernoulli_cs.mri.containers import mri_library, write_cfl
from bernoulli_cs.support.files import atomic_path, write_npy, write_text

BART_SLICES = 13


def write_images(
    stem: Path, images: np.ndarray, kind: str, spacing: tuple[float, ...] | None
) -> Path:
    """(slices, H, W) as npy; or with the slices last as cfl, mat or nii, which is the magnitude."""
    path, last = stem.with_suffix(f".{kind}"), np.moveaxis(images, 0, -1)
    if kind == "npy":
        write_npy(path, images)
    elif kind == "cfl":
        write_cfl(path, np.expand_dims(last, tuple(range(2, BART_SLICES))))
    elif kind == "mat":
        from scipy.io import savemat

        with atomic_path(path) as temporary:
            savemat(temporary, {"image": last.squeeze(-1) if len(images) == 1 else last})
    else:
        nibabel, values = mri_library("nibabel"), np.abs(last) if np.iscomplexobj(last) else last
        volume = nibabel.Nifti1Image(values.astype(np.float32), None)  # no orientation is claimed
        volume.header.set_zooms(spacing or (1, 1, 1))
        with atomic_path(path) as temporary:
            nibabel.save(volume, temporary)
    return path


def write_scan_masks(folder: Path, centered: np.ndarray, lines: str | None) -> None:
    """An (H, W) mask with zero frequency in the middle, for BART, SigPy, fastMRI and a scanner."""
    write_cfl(folder / "mask_bart", centered)
    write_npy(folder / "mask_sigpy.npy", centered.astype(np.float32))
    compact = centered if not lines else centered[:1] if lines == "vertical" else centered[:, :1]
    write_npy(folder / "mask_fastmri.npy", compact[..., None].astype(np.float32))
    if lines:
        write_text(folder / "lines.txt", "".join(f"{line}\n" for line in np.flatnonzero(compact)))
    else:
        write_cfl(folder / "mask_bart_yz", centered[None])
