"""The pictures in a DICOM file, as a viewer shows them."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bernoulli_cs.mri.containers import mri_library
from bernoulli_cs.support.errors import InputError

log = logging.getLogger(__name__)

SUFFIXES = (".dcm", ".ima")


def is_dicom(path: Path) -> bool:
    """DICOM files often have no suffix, or a number."""
    with path.open("rb") as file:
        has_mark = file.read(132)[128:] == b"DICM"
    return (has_mark or path.suffix.lower() in SUFFIXES) and path.name.upper() != "DICOMDIR"


def _rescaling(tags: Any, frame: int) -> Any:
    """The tags that hold the slope and intercept. Enhanced files keep them frame by frame."""
    groups = [
        *tags.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1],
        *tags.get("SharedFunctionalGroupsSequence", []),
    ]
    found = [one for group in groups for one in group.get("PixelValueTransformationSequence", [])]
    return found[0] if found else tags


def _frame(path: Path, tags: Any, frame: int) -> np.ndarray:
    pixels = mri_library("pydicom").pixels
    values = pixels.apply_modality_lut(
        pixels.pixel_array(path, index=frame), _rescaling(tags, frame)
    )
    is_negative = tags.get("PhotometricInterpretation") == "MONOCHROME1"
    return values.max() - values.astype(float) if is_negative else values


def dicom_frames(path: Path) -> list[Callable[[], np.ndarray]]:
    pydicom = mri_library("pydicom")
    tags = pydicom.dcmread(path, stop_before_pixels=True)
    if "Rows" not in tags:
        if path.suffix.lower() in SUFFIXES:
            raise InputError(f"{path} holds no picture, or is truncated. Remove it.")
        return []
    if not str(tags.get("PhotometricInterpretation", "MONOCHROME2")).startswith("MONOCHROME"):
        log.warning("%s is in colour, as a screenshot is, and was left out.", path)
        return []
    syntax = tags.file_meta.TransferSyntaxUID
    if not (decoder := pydicom.pixels.get_decoder(syntax)).is_available:
        raise InputError(
            f"{path} is compressed as {syntax.name}. Install one of pydicom's decoders for that: "
            f"{'; '.join(decoder.missing_dependencies)}."
        )
    return [partial(_frame, path, tags, n) for n in range(int(tags.get("NumberOfFrames") or 1))]
