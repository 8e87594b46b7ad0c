"""A whole k-space file: each slice goes to the single-coil or the multi-coil reconstruction."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from bernoulli_cs.data.scans import crop_or_pad
from bernoulli_cs.kspace.forms import KspaceFormat, as_design
from bernoulli_cs.mri.scan import Scan, centered_ifft
from bernoulli_cs.reconstruction.coils import CoilData, CoilSettings, reconstruct_slice
from bernoulli_cs.reconstruction.method import (
    Method,
    Reconstruction,
    Rows,
    is_complex,
    reconstruct_image,
)

log = logging.getLogger(__name__)


def _without_oversampling(kspace: np.ndarray, height: int) -> np.ndarray:
    """Centered (coils, H, W) k-space of an image cut to ``height`` along the readout."""
    hybrid = crop_or_pad(centered_ifft(kspace, [-2]), (height, kspace.shape[-1]))
    return centered_ifft(hybrid.conj(), [-2]).conj()


@dataclass(frozen=True, eq=False)
class ScanJob:
    """``maps`` is indexed by slice."""

    scan: Scan
    rows: Rows
    form: KspaceFormat
    method: Method
    coils: CoilSettings
    maps: Any = None

    def run(self) -> Reconstruction:
        """(C, H, W) for one image, and (slices, H, W) for a stack. The residual is the worst."""
        middle, method = self.scan.read(self.scan.count // 2), self.method
        has_coils = middle.ndim == 3 and len(middle) > 1 and not self.scan.may_be_colour
        as_complex = has_coils or is_complex(self.rows, middle, self.form, method.values)
        has_coils = has_coils or (as_complex and middle.ndim == 3 and len(middle) > 1)
        method = method.replace({"values": "complex" if as_complex else "real"})
        coils = f" from {len(middle)} coils" * has_coils
        log.info("Reconstructing %d %s image(s)%s.", self.scan.count, method.values, coils)
        numbers = tqdm(range(self.scan.count), "Slices", delay=1, disable=self.scan.count == 1)
        results = [self._slice(number, method, has_coils) for number in numbers]
        images, residuals, converged = zip(*results, strict=True)
        return Reconstruction(np.concatenate(images), max(residuals), all(converged))

    def _slice(self, number: int, method: Method, has_coils: bool) -> Reconstruction:
        scan, rows, kspace = self.scan, self.rows, self.scan.read(number)
        size = scan.size and tuple(map(min, scan.size, kspace.shape[-2:]))
        if scan.count > 1 and not kspace.any():
            blank = np.zeros((1, *(size or kspace.shape[-2:])), np.float32)
            return Reconstruction(blank, 0.0, True)
        if not has_coils:
            result = reconstruct_image(rows, kspace, self.form, method)
        else:
            calibration = scan.calibration(number) if scan.calibration else None
            maps = None if self.maps is None else self.maps[number]
            if size and size[0] < kspace.shape[1] and self._may_crop_first:
                mask = kspace.any(0)
                if rows is not None:
                    mask &= as_design(rows, kspace[:1], "centered").mask(centered=True)[0]
                if (mask.all(0) | (mask.mean(0) < 0.01)).all():  # whole readouts
                    rows, kspace = None, _without_oversampling(kspace, size[0]) * mask.all(0)
                    if calibration is not None:
                        calibration = _without_oversampling(calibration, size[0])
            data = CoilData(kspace, maps, scan.noise, calibration)
            result = reconstruct_slice(rows, data, self.form, method, self.coils)
        return result._replace(image=crop_or_pad(result.image, size)) if size else result

    @property
    def _may_crop_first(self) -> bool:
        return self.maps is None and (self.form.convention, self.form.norm) == ("centered", "ortho")
