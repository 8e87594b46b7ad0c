"""The range of a trained decoder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch

from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.priors.coherence import Coherences, sampled_coherences
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.vae.checkpoint import load_decoder
from bernoulli_cs.vae.passes import Pullback, by_autograd


@dataclass(frozen=True, eq=False)
class Generator:
    """G from (B, k) codes to (B, C, H, W) float32, under autograd and as ``passes``."""

    decoder: Callable[[torch.Tensor], torch.Tensor]
    passes: Callable[[torch.Tensor], tuple[torch.Tensor, Pullback]]
    code_size: int
    shape: tuple[int, ...]
    device: torch.device

    @classmethod
    def load(cls, path: Path, device: torch.device) -> "Generator":
        from bernoulli_cs.vae.cpu_passes import CpuPasses

        decoder = load_decoder(path).to(device)
        is_cpu = torch.device(device).type == "cpu"
        passes = CpuPasses(decoder) if is_cpu else partial(by_autograd, decoder)
        code_size, shape = decoder.architecture.code_size, decoder.architecture.shape
        return cls(decoder, passes, code_size, shape, device)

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
