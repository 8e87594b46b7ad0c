"""The XML header of ISMRMRD and fastMRI files. Only its encodings are looked at."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bernoulli_cs.kspace.plausibility import non_cartesian
from bernoulli_cs.mri.scan import Geometry
from bernoulli_cs.support.errors import InputError

ROUNDED = 0.02  # a count of pixels this near the stated one differs by the rounding of a field


def refuse_epi(path: Path) -> InputError:
    return InputError(f"{path} is an EPI scan, which is not supported. Correct and grid it first.")


class Header:
    """One encoding of the header."""

    def __init__(self, text: Any, number: int = 0) -> None:
        encodings = ElementTree.fromstring(np.ravel(text)[0]).findall("{*}encoding")
        self.encoding = encodings[number] if number < len(encodings) else None

    def text(self, path: str) -> str | None:
        steps = "/".join("{*}" + step for step in path.split("/"))
        return None if self.encoding is None else self.encoding.findtext(steps)

    def triple(self, path: str) -> np.ndarray:
        """x, y and z, or 0 for one that is absent."""
        return np.array([float(self.text(f"{path}/{axis}") or 0) for axis in "xyz"])

    def check_supported(self, path: Path) -> None:
        trajectory = (self.text("trajectory") or "cartesian").strip()
        if trajectory == "epi":
            raise refuse_epi(path)
        if trajectory != "cartesian":
            raise non_cartesian(f"{path} has a trajectory of the kind '{trajectory[:20]}'")
        if float(self.text("parallelImaging/multiband/multiband_factor") or 1) > 1:
            raise InputError(
                f"{path} is a multiband scan, which is not supported. Separate it first."
            )

    def kept_pixels(self, axis: int, measured: int) -> tuple[int, float, float | None]:
        """Along one axis: the image's pixels, their number for each measured one, and their size.

        The ``measured`` samples span the encoded field of view, of which the recon space keeps a
        part, or more. An image is interpolated to the recon matrix, but is never made coarser.
        """
        field, kept_field, stated = (
            self.triple(name)[axis]
            for name in (
                "encodedSpace/fieldOfView_mm",
                "reconSpace/fieldOfView_mm",
                "reconSpace/matrixSize",
            )
        )
        if not (field and kept_field):
            return min(int(stated) or measured, measured), 1.0, None
        kept = kept_field * measured / field
        if abs(stated - kept) <= max(1, ROUNDED * kept):
            return int(stated), 1.0, field / measured
        if stated > kept:
            return int(stated), stated / kept, kept_field / stated
        return round(kept), 1.0, field / measured

    def geometry(self, plane: tuple[int, ...], axes: tuple[int, int, int] = (0, 1, 2)) -> Geometry:
        """For images whose measured ``plane`` lies along the first two ``axes``."""
        kept = [self.kept_pixels(axis, side) for axis, side in zip(axes, plane, strict=False)]
        size, zoom, pixel = zip(*kept, strict=True)
        thickness = self.triple("reconSpace/fieldOfView_mm")[axes[2]]
        thickness /= max(1, self.triple("reconSpace/matrixSize")[axes[2]])
        spacing = None if None in pixel else (*map(float, pixel), float(thickness or 1))
        return Geometry(size, zoom, spacing)
