"""A known image, measured as an instrument would: what sweeps score and masks are learned on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bernoulli_cs.designs.settings import DesignSettings
from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.kspace.conventions import KspaceFormat
from bernoulli_cs.mri.scoring import SSIM_WINDOW, Score, score_scan
from bernoulli_cs.mri.simulation import simulated_maps
from bernoulli_cs.operators.encoding import Encoding
from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.reconstruction.many_coils import (
    CoilData,
    CoilSettings,
    CoilSlice,
    root_sum_of_squares,
)
from bernoulli_cs.reconstruction.method import Task
from bernoulli_cs.sampling.design import Design


def relative_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    """‖x̂ − x₀‖ / ‖x₀‖; for a blank x₀, ‖x̂‖."""
    return float(np.linalg.norm(estimate - truth) / (np.linalg.norm(truth) or 1.0))


def psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    """In dB, for a peak of 1, without clipping. An exact recovery reads 320."""
    return float(-10 * np.log10(np.maximum(np.square(np.abs(estimate - truth)).mean(), 1e-32)))


def ssim(estimate: np.ndarray, truth: np.ndarray) -> float:
    """scikit-image's, for a range of 1, averaged over channels."""
    from skimage.metrics import structural_similarity

    if min(truth.shape[-2:]) < SSIM_WINDOW:
        return math.nan
    return float(structural_similarity(truth, estimate, data_range=1, channel_axis=0))


@dataclass(frozen=True, eq=False)
class Scene:
    """``truth`` is (C, H, W). ``recorded`` is what real coils saw at every row: (coils, n)."""

    truth: np.ndarray
    unitary: Unitary
    is_scan: bool = False
    maps: np.ndarray | None = None
    recorded: np.ndarray | None = None
    finish: Callable[[np.ndarray], np.ndarray] = np.asarray

    def encoding(self, design: Design) -> Encoding:
        is_real = self.maps is None and not (self.is_scan or np.iscomplexobj(self.truth))
        return Encoding(design, self.maps, is_real, self.unitary)

    def spectrum(self, encoding: Encoding) -> np.ndarray:
        return encoding.spectrum(self.truth) if self.recorded is None else self.recorded

    def measure(
        self, design: Design, cell: DesignSettings, rng: np.random.Generator, seed: int = 0
    ) -> Task:
        """b = Ax₀ + σ‖x₀‖g/√m, where each real or imaginary part of g is N(0, 1)."""
        encoding = self.encoding(design)
        values = design.gain * self.spectrum(encoding)[..., design.indices]
        noise_std = cell.sigma * float(np.linalg.norm(self.truth)) / math.sqrt(design.m)
        if noise_std:
            parts = rng.standard_normal((*values.shape, 2))
            noise = (parts.view(complex) if self.unitary.is_complex else parts)[..., 0]
            values = values + noise_std * noise
        is_known = cell.noise_is_known and self.recorded is None  # real coils add their own
        problem = Problem(encoding, values, noise_std if is_known else 0.0, seed, is_known)
        return Task(problem, self.finish)

    def frame_score(self, image: np.ndarray) -> Score:
        """Over every pixel. It counts the phase too, except with coils, which leave that open."""
        truth = self.truth
        if self.maps is not None:
            image, truth = np.abs(image), np.abs(truth)
        return Score(relative_error(image, truth), psnr(image, truth), math.nan)

    def score(self, image: np.ndarray, with_ssim: bool = False) -> Score:
        if self.is_scan:
            scores = [score_scan(*planes) for planes in zip(image, self.truth, strict=True)]
            return Score(*np.mean(scores, axis=0).tolist())
        score = self.frame_score(image)
        shown = image if self.maps is None else np.abs(image)
        return score._replace(ssim=ssim(shown, self.truth)) if with_ssim else score


def _real_coils_scene(coils: np.ndarray, unitary: Unitary) -> Scene:
    """The maps come from the scan's own centre, as they would from a reference scan."""
    coils = coils / root_sum_of_squares(coils).max()
    kspace, everything = unitary.forward(coils), np.ones(coils.shape[1:])
    full = CoilSlice(everything, CoilData(kspace), KspaceFormat("unshifted"), CoilSettings())
    recorded = np.zeros((len(full.samples), unitary.n), np.complex64)
    recorded[:, full.design.indices] = full.unit * full.samples
    truth = root_sum_of_squares(coils)[None]
    return Scene(truth, unitary, True, full.maps, recorded, lambda x: full.finish(x / full.unit))


@dataclass(frozen=True, eq=False)
class Scenes:
    """The scenes of one split, under a workspace's settings."""

    workspace: Workspace[DesignSettings]
    split: str

    @property
    def are_images(self) -> bool:
        return self.workspace.settings.signal == "image" or not self.workspace.prior.draws_signals

    @cached_property
    def _maps(self) -> np.ndarray | None:
        cell = self.workspace.settings
        return simulated_maps(cell.data.shape) if cell.coils else None

    def drawn(self, rng: np.random.Generator) -> Scene:
        signal = self.workspace.prior.checked("sample", rng)
        return Scene(signal, self.workspace.unitary, maps=self._maps)

    def of_image(self, number: int) -> Scene:
        cell, prior, dataset = self.workspace.settings, self.workspace.prior, self.workspace.dataset
        images = dataset.split(self.split)
        is_untouched = cell.signal == "image" or prior.leaves_images
        if cell.coils and is_untouched and dataset.coils is not None:
            coils = dataset.coils(images.start + number)
            if len(coils) > 1 and coils.any():
                return _real_coils_scene(coils, self.workspace.unitary)
        image = images[number]
        signal = image if cell.signal == "image" else prior.checked("project", image)
        return Scene(signal, self.workspace.unitary, cell.data.is_complex, self._maps)
