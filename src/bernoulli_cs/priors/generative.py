"""The range of a trained decoder."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from bernoulli_cs.errors import InputError
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.priors.coherence import Coherences, sampled_coherences
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.vae.checkpoint import load_decoder
from bernoulli_cs.vae.networks import Decoder
from bernoulli_cs.vae.passes import DecoderPasses


@dataclass(frozen=True, eq=False)
class GenerativePrior:
    decoder: Decoder

    @classmethod
    def load(cls, path: Path, shape: tuple[int, ...], device: torch.device) -> "GenerativePrior":
        decoder = load_decoder(path)
        if (found := decoder.architecture.shape) != shape:
            raise InputError(
                f"{path} generates images of shape {found}, not {shape}. Use another checkpoint, "
                f"or data.channels={found[0]} 'data.size=[{found[1]},{found[2]}]'."
            )
        return cls(decoder.to(device))

    @cached_property
    def passes(self) -> DecoderPasses:
        return DecoderPasses(self.decoder)

    @property
    def code_size(self) -> int:
        return self.decoder.architecture.code_size

    @property
    def device(self) -> torch.device:
        return self.decoder.project.weight.device

    def decode(self, codes: np.ndarray) -> np.ndarray:
        """G(z) for (B, k) codes, as (B, C, H, W) float64."""
        images, _ = self.passes(torch.from_numpy(codes).to(self.device))
        return np.ascontiguousarray(images.cpu().numpy(), dtype=np.float64)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """G(z) with z ~ N(0, I)."""
        return self.decode(rng.standard_normal((1, self.code_size)))[0]

    def coherences(self, unitary: Unitary, grouping: Grouping, pairs: int, seed: int) -> Coherences:
        """The running maximum of |F(G(z) − G(z′))| / ‖G(z) − G(z′)‖."""
        rng = np.random.default_rng(seed)

        def differences(count: int) -> np.ndarray:
            images = self.decode(rng.standard_normal((2 * count, self.code_size)))
            return images[0::2] - images[1::2]

        return sampled_coherences(differences, pairs, unitary, grouping)
