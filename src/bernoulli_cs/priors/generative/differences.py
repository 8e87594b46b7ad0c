"""Jacobians of G at a few fixed codes, by finite differences."""

from collections.abc import Sequence

import numpy as np

from bernoulli_cs.operators.frames import Frame
from bernoulli_cs.priors.generative.model import Generator
from bernoulli_cs.support.runtime import map_in_threads

AVERAGED, KEPT = 8, 4  # Jacobians
MAX_VALUES = 2**27  # over those that are kept
DIFFERENCE = 0.1
DIRECTIONS_AT_ONCE = 16


def jacobian_spectra(generators: Sequence[Generator], frame: Frame) -> np.ndarray:
    """(N, 1 + kept, k) float32: the spectra of their mean, and then of each one that is kept.

    Finite differences cost half of forward-mode derivatives, and give digits enough.
    """
    size = generators[0].code_size
    kept = int(np.clip(MAX_VALUES // (size * frame.spectrum_size), 2, KEPT))
    codes = np.random.default_rng(0).standard_normal((AVERAGED, size))
    columns = np.empty((frame.spectrum_size, 1 + kept, size), np.float32)
    steps, firsts = DIFFERENCE * np.eye(size), range(0, size, DIRECTIONS_AT_ONCE)

    def fill(thread: int) -> None:
        generator = generators[thread]
        bases = generator.images(codes)
        for first in firsts[thread :: len(generators)]:
            part = slice(first, first + DIRECTIONS_AT_ONCE)
            slopes = [
                (generator.images(code + steps[part]) - base) / DIFFERENCE
                for code, base in zip(codes, bases, strict=True)
            ]
            for number, images in enumerate([sum(slopes) / len(slopes), *slopes[:kept]]):
                columns[:, number, part] = frame.spectrum(np.asarray(images)).T

    map_in_threads(fill, range(len(generators)))
    return columns
