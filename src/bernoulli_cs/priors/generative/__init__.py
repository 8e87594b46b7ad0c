"""prior=generative: the range of a decoder from bcs-train."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bernoulli_cs.priors.base import Prior
from bernoulli_cs.priors.coherence import Coherences, Estimator, unsuited
from bernoulli_cs.priors.solving import Solve, SolverSettings
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import require_file
from bernoulli_cs.support.settings import UserPath, file_key, without

if TYPE_CHECKING:
    from bernoulli_cs.priors.generative.model import Generator


class RangePrior(Prior):
    """Signals G(z) with z ~ N(0, I). A subclass says where G comes from."""

    is_real_valued = True
    solves_in_batches = True

    def load(self, device: Any) -> "Generator":
        raise NotImplementedError

    @property
    def uses_images(self) -> bool:
        return False

    @cached_property
    def generator(self) -> "Generator":
        generator = self.load(self.context.device)
        if (found := generator.shape) != self.context.shape:
            raise InputError(
                f"The decoder generates images of shape {found}, not {self.context.shape}. "
                f"Use another, or data.channels={found[0]} 'data.size=[{found[1]},{found[2]}]'."
            )
        return generator

    @cached_property
    def _on_cpu(self) -> "Generator":
        """What plans a sweep may lack its device."""
        is_same = "_context" in vars(self) and self.context.device_name == "cpu"
        return self.generator if is_same else self.load("cpu")

    def own_shape(self) -> tuple[int, ...]:
        return self._on_cpu.shape

    def origin(self) -> dict[str, Any]:
        return without(dict(self._on_cpu.settings), "train.workers")

    def check(self) -> None:
        _ = self.generator

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self.generator.sample(rng)

    @cached_property
    def pixel_range(self) -> list[float]:
        return np.quantile(self.draw_signals(np.random.default_rng(0), 8), [0.001, 0.999]).tolist()

    def misfit_cause(self) -> str:
        low, high = self.pixel_range
        return (
            f"The generator's pixels range from about {low:.2g} to {high:.2g}. Scale the image to "
            "that range and check the FFT's norm, or use a generator of images like this one."
        )

    @property
    def decoder(self) -> Any:
        """G, from (B, k) codes to images in torch, for a user's solver. k is ``decoder_size``."""
        return self.generator.decoder

    @property
    def decoder_size(self) -> int:
        return self.generator.code_size

    def count_unknowns(self) -> int:
        return self.decoder_size

    def draw_signals(self, rng: np.random.Generator, count: int) -> np.ndarray:
        images = self.generator.images(rng.standard_normal((count, self.decoder_size)))
        if not np.isfinite(images).all():
            raise InputError("The decoder returned NaN or infinite pixels. Check its weights.")
        return images

    def reference_solver(self, settings: SolverSettings) -> Solve:
        from bernoulli_cs.priors.generative.reference import ReferenceGenerativeSolver

        return ReferenceGenerativeSolver(self.generator, settings).solve

    def fast_solver(self, settings: SolverSettings) -> Solve:
        from bernoulli_cs.priors.generative.fast import FastGenerativeSolver

        return FastGenerativeSolver(self.generator, settings, self.context.stored).solve

    def _tangents(
        self, grouping: Grouping, *, jacobians: int, deviations: float | None, seed: int
    ) -> Coherences:
        from bernoulli_cs.priors.generative.tangents import tangent_coherences

        return tangent_coherences(
            self.generator, self.context.unitary, grouping, jacobians, seed, deviations
        )


class GenerativePrior(RangePrior):
    checkpoint: UserPath | None = file_key("prior=generative")
    model: str | None = None

    def targets(self) -> list[str]:
        return [self.model] if self.model else []

    def load(self, device: Any) -> "Generator":
        from bernoulli_cs.priors.generative.model import Generator

        return Generator.load(require_file(self.checkpoint, "prior.checkpoint"), device, self.model)


def jacobian(prior: Prior) -> Estimator:
    if not isinstance(prior, RangePrior):
        raise unsuited("jacobian", "a decoder")
    return Estimator(prior._tangents)
