"""prior=generative: the range of a decoder from bcs-train."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bernoulli_cs.priors.base import Estimator, Prior
from bernoulli_cs.priors.coherence import Coherences
from bernoulli_cs.priors.solving import Solve, SolverSettings, Store
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import require_file
from bernoulli_cs.support.settings import UserPath, file_key
from bernoulli_cs.support.usercode import module_of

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

    def own_shape(self) -> tuple[int, ...]:
        return self.load("cpu").shape

    def check(self) -> None:
        _ = self.generator

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self.generator.sample(rng)

    def misfit_cause(self) -> str:
        codes = np.random.default_rng(0).standard_normal((8, self.generator.code_size))
        low, high = np.quantile(self.generator.decode(codes), [0.001, 0.999])
        return (
            f"The generator's pixels range from about {low:.2g} to {high:.2g}. Scale the image to "
            "that range and check the FFT's norm, or use a generator of images like this one."
        )

    def estimators(self) -> dict[str, Estimator]:
        return super().estimators() | {
            "prior": Estimator(self._sampled),
            "jacobian": Estimator(self._tangents),
        }

    def solver(self, settings: SolverSettings) -> Solve:
        from bernoulli_cs.priors.generative.fast import FastGenerativeSolver
        from bernoulli_cs.priors.generative.reference import ReferenceGenerativeSolver

        kind = FastGenerativeSolver if settings.name == "fast" else ReferenceGenerativeSolver
        return kind(self.generator, settings).solve

    def storing_solver(self, settings: SolverSettings, store: Store) -> Solve:
        from bernoulli_cs.priors.generative.differences import jacobian_spectra
        from bernoulli_cs.priors.generative.fast import FastGenerativeSolver

        if settings.name != "fast":
            return self.solver(settings)
        # The file is large, so an edit to a solver or a sampler must not call for another.
        loaders = [name for name in self.modules() if name not in (__name__, Prior.__module__)]
        stored = store("jacobians", [jacobian_spectra.__module__, *loaders])
        return FastGenerativeSolver(self.generator, settings, stored).solve

    def _sampled(self, grouping: Grouping, *, pairs: int, seed: int) -> Coherences:
        return self.generator.coherences(self.context.unitary, grouping, pairs, seed)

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

    def modules(self) -> list[str]:
        return super().modules() + module_of(self.model)

    def load(self, device: Any) -> "Generator":
        from bernoulli_cs.priors.generative.model import Generator

        return Generator.load(require_file(self.checkpoint, "prior.checkpoint"), device, self.model)


PRIOR = GenerativePrior
