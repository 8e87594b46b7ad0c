"""The readouts of an ISMRMRD file, and their places in k-space."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bernoulli_cs.mri.containers import mri_library, reading
from bernoulli_cs.mri.header import Header
from bernoulli_cs.support.errors import InputError

AT_ONCE = 256  # acquisitions in one read
OVERHANG = 1.25  # of the stated matrix; lines that need a larger grid mean a wrong header


class Acquisitions:
    """``heads`` has every acquisition's header, and ``places`` its (y, z) from zero frequency."""

    def __init__(self, path: Path, group: str) -> None:
        self.path, self.name = path, f"{group}/data"
        with reading(path), mri_library("h5py").File(path, "r") as file:
            self.xml, data = file[f"{group}/xml"][()], file[self.name]
            self.header = Header(self.xml)
            starts = range(0, len(data), AT_ONCE)
            self.heads = np.concatenate([data[at : at + AT_ONCE]["head"].copy() for at in starts])
        self.grid = [max(1, int(side)) for side in self.header.triple("encodedSpace/matrixSize")]
        self.places = np.stack([self._from_centre(axis) for axis in (1, 2)], 1)
        self.is_reversed = self.flagged("REVERSE")

    def _from_centre(self, axis: int) -> np.ndarray:
        stated = self.header.text(f"encodingLimits/kspace_encoding_step_{axis}/center")
        centre = int(stated) if stated and self.grid[axis] > 1 else self.grid[axis] // 2
        return self.heads["idx"][f"kspace_encode_step_{axis}"].astype(int) - centre

    def flagged(self, *names: str) -> np.ndarray:
        ismrmrd = mri_library("ismrmrd")
        bits = sum(1 << (getattr(ismrmrd, f"ACQ_IS_{name}") - 1) for name in names)
        return self.heads["flags"] & np.uint64(bits) > 0

    def widen_grid(self, numbers: np.ndarray) -> None:
        """Some scanners acquire a few lines beyond the matrix that they state."""
        for axis, places in zip((1, 2), self.places[numbers].T, strict=True):
            needed = max(-2 * places.min(), 2 * places.max() + 1)
            if needed > OVERHANG * self.grid[axis]:
                raise InputError(
                    f"{self.path} has lines far outside its own grid. Correct its header."
                )
            self.grid[axis] = max(self.grid[axis], int(needed))

    def lines(self, numbers: np.ndarray) -> Iterator[np.ndarray]:
        """Each acquisition's (coils, samples) array. ``numbers`` ascend."""
        with reading(self.path), mri_library("h5py").File(self.path, "r") as file:
            for start in range(0, len(numbers), AT_ONCE):
                for record in file[self.name][numbers[start : start + AT_ONCE]]:
                    samples = record["data"].view(np.complex64)
                    yield samples.reshape(record["head"]["active_channels"], -1)

    def readout(self, number: int, line: np.ndarray) -> tuple[np.ndarray, int]:
        """The samples that are kept, in ascending frequency, and the index of zero among them.

        The centre and the discards count the samples as they are stored, before any reversal.
        """
        head, count = self.heads[number], line.shape[1]
        first, last = int(head["discard_pre"]), count - int(head["discard_post"])
        samples, centre = line[:, first:last], int(head["center_sample"]) - first
        is_unset = head["center_sample"] == 0 and samples.shape[1] >= self.grid[0]
        if self.is_reversed[number]:
            samples, centre = samples[:, ::-1], samples.shape[1] - 1 - centre
        return samples, samples.shape[1] // 2 if is_unset else centre

    def gather(self, numbers: np.ndarray, coils: slice = slice(None)) -> np.ndarray:
        """(coils, x, y, z) centred k-space. Repeated lines are averaged."""
        count = len(range(self.heads["active_channels"][numbers[0]])[coils])
        total, times = np.zeros((count, *self.grid), np.complex64), np.zeros(self.grid, np.float32)
        length, *plane = self.grid
        for number, line in zip(numbers, self.lines(numbers), strict=True):
            samples, centre = self.readout(number, line[coils])
            y, z = self.places[number] + np.array(plane) // 2
            if not (0 <= y < plane[0] and 0 <= z < plane[1]):
                continue  # a reference scan's line, finer than the image
            shift = length // 2 - centre
            first, last = max(0, -shift), min(samples.shape[1], length - shift)
            total[:, first + shift : last + shift, y, z] += samples[:, first:last]
            times[first + shift : last + shift, y, z] += 1
        return total / np.maximum(times, 1)
