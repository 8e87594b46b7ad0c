"""ISMRMRD files, and the ISMRMRD header that fastMRI's files carry."""

import logging
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bernoulli_cs.kspace.plausibility import non_cartesian
from bernoulli_cs.mri.containers import mri_library, reading
from bernoulli_cs.mri.scan import Scan, along_readout
from bernoulli_cs.support.errors import InputError

log = logging.getLogger(__name__)

NOT_IMAGING = (
    *("NOISE_MEASUREMENT", "NAVIGATION_DATA", "PHASECORR_DATA", "HPFEEDBACK_DATA"),
    *("DUMMYSCAN_DATA", "RTFEEDBACK_DATA", "SURFACECOILCORRECTIONSCAN_DATA"),
    *("PHASE_STABILIZATION_REFERENCE", "PHASE_STABILIZATION"),
)
COUNTERS = ("repetition", "set", "contrast", "phase", "slice")  # each combination is one image


class _Header:
    """The first encoding of the XML header. Nothing else in it is looked at."""

    def __init__(self, text: Any, path: Path) -> None:
        self.encoding = ElementTree.fromstring(np.ravel(text)[0]).find("{*}encoding")
        if (trajectory := self.text("trajectory") or "cartesian") != "cartesian":
            raise non_cartesian(f"{path} has a trajectory of the kind '{trajectory[:20]}'")

    def text(self, path: str) -> str | None:
        steps = "/".join("{*}" + step for step in path.split("/"))
        return None if self.encoding is None else self.encoding.findtext(steps)

    def triple(self, path: str) -> list[float]:
        return [float(self.text(f"{path}/{axis}") or 0) for axis in "xyz"]

    def geometry(self, axes: tuple[int, int, int] = (0, 1, 2)) -> dict[str, Any]:
        """Pixels are those of the encoded grid, so the field to keep is counted in them."""
        field, grid, kept = (
            np.array(self.triple(name))[list(axes)]
            for name in (
                "encodedSpace/fieldOfView_mm",
                "encodedSpace/matrixSize",
                "reconSpace/fieldOfView_mm",
            )
        )
        if not (field.all() and grid.all() and kept.all()):
            size = np.array(self.triple("reconSpace/matrixSize"), int)[list(axes[:2])]
            return {"size": tuple(size.tolist())} if size.all() else {}
        size = np.rint(kept * grid / field).astype(int)[:2]
        return {"size": tuple(size.tolist()), "spacing": tuple((field / grid).tolist())}


def fastmri_geometry(path: Path) -> dict[str, Any]:
    with reading(path), mri_library("h5py").File(path, "r") as file:
        return (
            _Header(file["ismrmrd_header"][()], path).geometry() if "ismrmrd_header" in file else {}
        )


class _Acquisitions:
    def __init__(self, path: Path, name: str, header: _Header, heads: np.ndarray) -> None:
        self.path, self.name, self.heads = path, name, heads
        self.grid = [max(1, int(side)) for side in header.triple("encodedSpace/matrixSize")]
        self.places = []
        for axis in (1, 2):
            centre = header.text(f"encodingLimits/kspace_encoding_step_{axis}/center")
            shift = self.grid[axis] // 2 - int(centre) if centre and self.grid[axis] > 1 else 0
            self.places.append(heads["idx"][f"kspace_encode_step_{axis}"].astype(int) + shift)

    def flagged(self, *names: str) -> np.ndarray:
        ismrmrd = mri_library("ismrmrd")
        bits = sum(1 << (getattr(ismrmrd, f"ACQ_IS_{name}") - 1) for name in names)
        return self.heads["flags"] & np.uint64(bits) > 0

    def lines(self, numbers: np.ndarray) -> Any:
        """Each acquisition's (coils, samples) array."""
        with reading(self.path), mri_library("h5py").File(self.path, "r") as file:
            for part in np.array_split(numbers, len(numbers) // 256 + 1):
                for record in file[self.name][part] if len(part) else ():
                    yield (
                        record["data"]
                        .view(np.complex64)
                        .reshape(record["head"]["active_channels"], -1)
                    )

    def gather(self, numbers: np.ndarray, coils: slice = slice(None)) -> np.ndarray:
        """(coils, x, y, z) k-space. Repeated lines are averaged."""
        count = len(range(self.heads["active_channels"][numbers[0]])[coils])
        total, times = np.zeros((count, *self.grid), np.complex64), np.zeros(self.grid, np.float32)
        is_reversed, width = self.flagged("REVERSE"), self.grid[0]
        for number, line in zip(numbers, self.lines(numbers), strict=True):
            head, y, z = self.heads[number], *(places[number] for places in self.places)
            first, last = int(head["discard_pre"]), line.shape[1] - int(head["discard_post"])
            shift = 0 if line.shape[1] == width else width // 2 - int(head["center_sample"])
            first, last = max(first, -shift), min(last, width - shift)
            if not (0 <= y < self.grid[1] and 0 <= z < self.grid[2]):
                raise InputError(
                    f"{self.path} has a line outside its own grid. Correct its header."
                )
            line = line[coils, ::-1] if is_reversed[number] else line[coils]
            total[:, first + shift : last + shift, y, z] += line[:, first:last]
            times[first + shift : last + shift, y, z] += 1
        return total / np.maximum(times, 1)


def _open(path: Path) -> tuple[_Header, _Acquisitions] | None:
    with reading(path), mri_library("h5py").File(path, "r") as file:
        for name, group in file.items():
            if hasattr(group, "keys") and {"xml", "data"} <= group.keys():
                header, data = _Header(group["xml"][()], path), group["data"]
                heads = [data[at : at + 256]["head"].copy() for at in range(0, len(data), 256)]
                return header, _Acquisitions(path, f"{name}/data", header, np.concatenate(heads))
    return None


def ismrmrd_scan(path: Path) -> Scan | None:
    """None for an HDF5 file of another kind."""
    if (opened := _open(path)) is None:
        return None
    header, raw = opened
    is_line = ~raw.flagged(*NOT_IMAGING) & (raw.heads["encoding_space_ref"] == 0)
    is_apart = is_line & raw.flagged("PARALLEL_CALIBRATION")
    is_apart &= header.text("parallelImaging/calibrationMode") in ("separate", "external")
    if not (is_line := is_line & ~is_apart).any():
        raise InputError(f"{path} holds no image lines. Is it a noise scan?")
    counters = np.stack([raw.heads["idx"][name] for name in COUNTERS], 1)
    images = [
        np.flatnonzero(is_line & (counters == key).all(1))
        for key in np.unique(counters[is_line], axis=0)
    ]
    noises = list(raw.lines(np.flatnonzero(raw.flagged("NOISE_MEASUREMENT"))))
    facts: dict[str, Any] = {
        "convention": "centered",
        "noise": np.hstack(noises) if noises else None,
    }
    if raw.grid[2] == 1:

        def calibration(number: int) -> np.ndarray:
            is_same = counters[:, -1] == counters[images[number][0], -1]
            return raw.gather(np.flatnonzero(is_apart & is_same))[..., 0]

        facts |= header.geometry() | {"calibration": calibration if is_apart.any() else None}
        return Scan(len(images), lambda number: raw.gather(images[number])[..., 0], **facts)

    @lru_cache(maxsize=1)
    def hybrid(numbers: int) -> np.ndarray:
        lines = images[numbers] if numbers >= 0 else np.flatnonzero(is_apart)
        coils = range(raw.heads["active_channels"][lines[0]])
        volumes = (raw.gather(lines, slice(coil, coil + 1))[0] for coil in coils)
        return along_readout(volumes, (len(coils), *raw.grid))

    kept = min(header.geometry().get("size", raw.grid)[0], raw.grid[0])
    first, apart = raw.grid[0] // 2 - kept // 2, hybrid(-1) if is_apart.any() else None
    facts |= header.geometry((1, 2, 0))
    if apart is not None:
        facts["calibration"] = lambda number: np.array(apart[first + number % kept])
    return Scan(
        len(images) * kept, lambda i: np.array(hybrid(i // kept)[first + i % kept]), **facts
    )
