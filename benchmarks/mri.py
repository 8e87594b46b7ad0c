"""Masks and reconstructions against BART's and SigPy's, on eight real coils.

    python benchmarks/mri.py FOLDER quality|speed|memory

FOLDER holds head.mat, and brain_slices/ with train/ and val/. Masks are designed on the training
slices, and the peers are tuned on a validation slice under simulated coils. PSNR is that of the
magnitude, against the fully sampled root sum of squares with a peak of 1.
"""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import sigpy.mri
from bernoulli_cs.reconstruction.coils import CoilData, CoilSettings, reconstruct_slice
from measuring import Row, Rung, race, show, timed
from mri_peers import bart_pics, bart_poisson, equispaced_lines, sigpy_l1_wavelet, sigpy_poisson
from skimage import restoration

import bernoulli_cs as bcs
from bernoulli_cs.kspace.forms import KspaceFormat
from bernoulli_cs.reconstruction.method import Method
from bernoulli_cs.support.runtime import keep_freed_memory
from bernoulli_cs.sweep.trial import psnr

WEIGHTS = {"bart": (5e-4, 1e-3, 2e-3, 4e-3, 1e-2), "sigpy": (1e-4, 3e-4, 1e-3, 3e-3, 1e-2)}
PEERS = {"bart": bart_pics, "sigpy": sigpy_l1_wavelet}
LADDER = (4, 6, 8, 11, 15, 20, 30, 45, 60, 100)


class Slice:
    def __init__(self, coils: np.ndarray) -> None:
        coils = coils / np.linalg.norm(coils, axis=0).max()
        self.truth = np.linalg.norm(coils, axis=0)
        self.kspace = sigpy.fft(coils, axes=(1, 2)).astype(np.complex64)

    def score(self, solve: Callable[..., np.ndarray], mask: np.ndarray, *options: float) -> float:
        return psnr(np.abs(solve(self.kspace * mask, *options)), self.truth)


def slices(folder: Path, split: str) -> np.ndarray:
    return np.array([np.load(path) for path in sorted(folder.glob(f"brain_slices/{split}/*.npy"))])


def load(folder: Path) -> tuple[Slice, Slice]:
    """The slice to tune on, and the one to report."""
    noise = np.random.default_rng(0).standard_normal((8, 256, 512)).view(complex)
    # The slice's own noise would otherwise count as detail, and ask for too small a weight.
    clean = restoration.denoise_tv_chambolle(np.abs(slices(folder, "val")[10]), 0.03)
    simulated = clean * sigpy.mri.birdcage_maps((8, 256, 256)) + 0.002 * noise
    return Slice(simulated), Slice(scipy.io.loadmat(folder / "head.mat")["data"].transpose(2, 0, 1))


def ours(kspace: np.ndarray, iterations: int | None = None, prior: str = "patch") -> np.ndarray:
    method = Method(prior={"name": prior}, solver={"max_iterations": iterations})
    form = KspaceFormat("centered")
    return reconstruct_slice(None, CoilData(kspace), form, method, CoilSettings()).image[0]


def tuned(peer: str, tuning: Slice, mask: np.ndarray) -> float:
    return max(WEIGHTS[peer], key=partial(tuning.score, PEERS[peer], mask))


def quality(folder: Path) -> None:
    (tuning, head), train, rows = load(folder), slices(folder, "train"), []
    shape = head.truth.shape
    for acceleration in (4, 8):
        m = head.truth.size // acceleration
        design = partial(bcs.make_mask, train, m, coils=True)
        discs = [bart_poisson(shape, m, flags) for flags in ("-e", "-V 5 -e", "-v -e")]
        radius = np.hypot(*(np.indices(shape) - 128))
        masks = {
            "ours": design().mask(centered=True),
            "bart_poisson": max(discs, key=lambda mask: tuning.score(bart_pics, mask, 2e-3)),
            "sigpy_poisson": sigpy_poisson(shape, m),
            "lowpass": radius < np.sort(radius, None)[m],
            "our_lines": design(lines="vertical", calibration=round(0.32 * m / 256)).mask(True),
            "equispaced_lines": equispaced_lines(shape, m),
        }
        for name, mask in masks.items():
            row: Row = {"acceleration": acceleration, "mask": name, "rows": mask.sum()}
            row["zero_filled"] = head.score(partial(ours, prior="zero_filled"), mask)
            row["patch"] = head.score(ours, mask)
            scores = {w: head.score(bart_pics, mask, w) for w in WEIGHTS["bart"]}
            weight = tuned("bart", tuning, mask)
            row |= {
                "bart": scores[weight],
                "bart_weight": weight,
                "bart_best": max(scores.values()),
            }
            if name in ("ours", "our_lines"):  # SigPy is slow, so each kind is tuned once
                sigpy_weight = tuned("sigpy", tuning, mask)
            row |= {"sigpy": head.score(sigpy_l1_wavelet, mask, sigpy_weight)}
            rows.append(row | {"sigpy_weight": sigpy_weight})
            print(rows[-1], file=sys.stderr)
    show("PSNR on head.mat; bart_best is tuned on head.mat itself", rows)


def speed(folder: Path) -> None:
    """From k-space to image, maps included, on BART's Poisson disc at 8×."""
    (tuning, head), rows = load(folder), []
    mask = bart_poisson(head.truth.shape, head.truth.size // 8, "-v -e")
    ours(head.kspace * mask, 1)

    def ladder(solve: Callable[..., np.ndarray], *options: float) -> list[Rung]:
        works = [partial(head.score, solve, mask, *options, count) for count in LADDER]
        return [Rung(*timed(work)[::-1], work) for work in works]

    our_ladder = ladder(ours)
    for peer, solve in PEERS.items():
        rows.append({"peer": peer} | race(our_ladder, ladder(solve, tuned(peer, tuning, mask)), 3))
    show("Seconds to equal PSNR", rows)


def memory(folder: Path) -> None:
    """The whole command, on a file as large as one of fastMRI's knees."""
    maps = sigpy.mri.birdcage_maps((15, 640, 368))
    lines = equispaced_lines((640, 368), 640 * 92)
    with tempfile.TemporaryDirectory() as name:
        with h5py.File(Path(name, "scan.h5"), "w") as file:
            kspace = file.create_dataset("kspace", (16, *maps.shape), np.complex64)
            for number, image in enumerate(slices(folder, "val")[:16]):
                kspace[number] = lines * sigpy.fft(
                    maps * sigpy.resize(image, (640, 368)), axes=(1, 2)
                )
        command = [Path(sys.executable).with_name("bcs-reconstruct"), "kspace.path=scan.h5"]
        seconds, _ = timed(lambda: subprocess.run(command, cwd=name, check=True))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    show("16 slices of 15 coils, 640 × 368, at 4×", [{"seconds": seconds, "peak_mb": peak}])


if __name__ == "__main__":
    keep_freed_memory()
    {"quality": quality, "speed": speed, "memory": memory}[sys.argv[2]](Path(sys.argv[1]))
