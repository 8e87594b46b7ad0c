"""What a prior owns: its settings, signals, coherences, solvers and cache facts."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict

from bernoulli_cs.data.dataset import Images
from bernoulli_cs.operators.fourier import distances_from_zero
from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.priors.coherence import Coherences, dataset_coherences
from bernoulli_cs.priors.solving import Recovery, Solve, SolverSettings, Store
from bernoulli_cs.priors.spectrum import second_moments, variance_removed
from bernoulli_cs.sampling.checks import as_nonnegative
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.support.arrays import as_array
from bernoulli_cs.support.errors import InputError, MeaninglessCell
from bernoulli_cs.support.settings import Settings
from bernoulli_cs.support.usercode import blaming

REAL_ONLY = "This prior is for real images, so for complex ones or coils use prior=patch."


@dataclass(frozen=True, eq=False)
class Context:
    """All that a prior may draw on. It holds no test image."""

    unitary: Unitary
    training_images: Callable[[], Images]
    device_name: str = "cpu"
    is_complex: bool = False  # whether the images are
    has_coils: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.unitary.shape

    @cached_property
    def device(self) -> Any:
        from bernoulli_cs.operators.device import open_device

        return open_device(self.device_name)


class Estimator(NamedTuple):
    """``function(grouping, **options)``. Its keywords are the ``coherence.*`` keys that it reads.

    Its cache is keyed by those, and by all facts of the prior but the keys in ``ignores``;
    None means that it ignores the prior altogether.
    """

    function: Callable[..., Coherences]
    uses_images: bool = False
    ignores: Collection[str] | None = ()


class Prior(Settings):
    """A signal model. Its fields are its ``prior.*`` keys, and every one of them keys the caches.

    A prior of your own defines ``solve``. It may add ``coherences``, and ``sample`` or ``project``.
    ``self.context`` has the images' ``shape``, the transform ``unitary`` and ``training_images()``.
    Fields cannot change, but anything else, such as a network, may be kept on ``self``.

    >>> import bernoulli_cs as bcs
    >>> class Bright(bcs.Prior):
    ...     gain: float
    ...     def solve(self, problem):
    ...         return self.gain * problem.zero_filled()
    >>> kspace = np.fft.fft2(np.ones((2, 2)), norm="ortho")
    >>> bcs.reconstruct(None, kspace, convention="unshifted", prior=Bright(gain=1.1)).round(6)
    array([[1.1, 1.1],
           [1.1, 1.1]])
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    best_estimator: ClassVar[str] = "prior"  # what coherence=auto means
    takes_any_size: ClassVar[bool] = False  # then a mask takes the size of the files
    is_real_valued: ClassVar[bool] = False  # then complex data and coils mean nothing to it
    predicts_rows: ClassVar[bool] = True  # if not, it needs no coil maps
    usual_misfit: ClassVar[float] = 0.3  # the share of the data that a fit may leave unexplained
    has_strength: ClassVar[bool] = False  # whether it reads solver.strength
    is_thread_safe: ClassVar[bool] = False
    solves_in_batches: ClassVar[bool] = False  # whether problems are solved faster together
    ignored_solver_options: ClassVar[Collection[str]] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        kind = type(self)
        is_pydantics = name in kind.model_fields or name in kind.__private_attributes__
        if is_pydantics:
            super().__setattr__(name, value)
        else:
            object.__setattr__(self, name, value)

    @property
    def context(self) -> Context:
        return self._context

    def bind(self, context: Context) -> Self:
        self._context = context
        return self

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """A random signal, (C, H, W). Without this method, signals are projected images."""
        raise NotImplementedError

    def project(self, image: np.ndarray) -> np.ndarray:
        """The signal that stands for a (C, H, W) image."""
        return image

    def coherences(self) -> np.ndarray:
        """α for each row, (C, H, W) in unshifted FFT order."""
        raise InputError(f"{type(self).__name__} has no coherences(). Try coherence=dataset.")

    def solve(self, problem: Problem) -> np.ndarray:
        """The image that explains ``problem``, of shape ``problem.encoding.shape``.

        ``problem.encoding`` has ``forward``, ``adjoint`` and ``step``, for any kind of data.
        """
        raise InputError(f"{type(self).__name__} has no solve(problem). Define it.")

    # What follows is for the priors in this package, and may change.

    @property
    def draws_signals(self) -> bool:
        return type(self).sample is not Prior.sample

    @property
    def leaves_images(self) -> bool:
        """Whether its signals are the images, untouched."""
        return not self.draws_signals and type(self).project is Prior.project

    @property
    def uses_images(self) -> bool:
        """Whether the training images shape the prior itself."""
        return True

    def signal_of(self, image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """``project``, for a prior that may leave something of it to chance."""
        return self.checked("project", image)

    def own_shape(self) -> tuple[int, ...] | None:
        """The one image shape that the prior allows, if there is such."""
        return None

    def for_budget(self, m: int | None) -> Self:
        """With the settings that follow m resolved."""
        return self

    def for_one_image(self, m: int, solver: SolverSettings) -> tuple[Self, SolverSettings]:
        """The settings for a single real measurement, which can afford more than a trial."""
        return self.for_budget(m), solver

    def check(self) -> None:
        """Raise for what is wrong, without long work."""

    def check_values(self) -> None:
        """Raise if the prior cannot stand for the images of its context."""
        if self.context.is_complex and self.is_real_valued:
            raise MeaninglessCell(REAL_ONLY)

    def misfit_cause(self) -> str:
        """Why a fit might leave much of the data unexplained, and what to do."""
        if self.context.has_coils:
            return (
                "Either the coil maps are poor, or the prior does not suit the scan. Give a larger "
                "fully sampled centre or your own maps, or try coils.sets=2."
            )
        return "The prior does not suit this image. Check the convention, or try prior=patch."

    def modules(self) -> list[str]:
        """Where its code starts. Stored results are keyed on these and on what they import."""
        kinds = [kind for kind in type(self).__mro__ if issubclass(kind, Prior)]
        return list(dict.fromkeys(kind.__module__ for kind in kinds))

    def built(self) -> Any:
        """What the user's code has made for it, such as a network. Its weights key the caches."""
        is_ours = type(self).__module__.startswith("bernoulli_cs.")
        return None if is_ours else {k: v for k, v in vars(self).items() if k != "_context"}

    def estimators(self) -> dict[str, Estimator]:
        return {
            "prior": Estimator(self._own),
            "dataset": Estimator(self._dataset, uses_images=True, ignores=None),
            "spectrum": Estimator(self._spectrum, uses_images=True, ignores=None),
            "falloff": Estimator(self._falloff, ignores=None),
        }

    def estimator(self, name: str) -> Estimator:
        if name not in (offered := self.estimators()):
            choices = ", ".join([*offered, "file"])
            raise MeaninglessCell(f"coherence={name} does not suit this prior. Use {choices}.")
        return offered[name]

    def solver(self, settings: SolverSettings) -> Solve:
        def solve(problems: Sequence[Problem]) -> list[Recovery]:
            return [Recovery(self._solved(problem), 1, True) for problem in problems]

        return solve

    def storing_solver(self, settings: SolverSettings, store: Store) -> Solve:
        """``solver``, with a place to keep a costly set-up."""
        return self.solver(settings)

    def error_bound(self, alpha: np.ndarray, m: int, sigma: float) -> float | None:
        """The optimized theorem's bound, where the prior's difference set is known."""
        return None

    def checked(self, method: str, *arguments: Any) -> np.ndarray:
        """What one of the user's methods returns, once it has the right shape."""
        return self._shaped(method, self._called(method, *arguments), self.context.shape)

    def _called(self, method: str, *arguments: Any) -> np.ndarray:
        with blaming(f"{type(self).__name__}.{method}"):
            return as_array(getattr(self, method)(*arguments))

    def _shaped(self, method: str, result: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if result.shape != shape:
            name = f"{type(self).__name__}.{method}"
            raise InputError(f"{name} returned shape {result.shape}. Return {shape}.")
        return result

    def _solved(self, problem: Problem) -> np.ndarray:
        encoding, image = problem.encoding, self._called("solve", problem)
        if encoding.maps is not None and image.shape == self.context.shape != encoding.shape:
            image = np.concatenate([image, np.zeros_like(image)])  # nothing in the second set
        if not encoding.is_real and np.isrealobj(image) and image.any():
            raise InputError(
                f"{type(self).__name__}.solve returned a real image for complex data, so solve "
                "through problem.encoding and keep the phase, or use prior=patch."
            )
        return self._shaped("solve", image, encoding.shape)

    def _own(self, grouping: Grouping) -> Coherences:
        return Coherences(as_nonnegative(self.checked("coherences"), "coherences of the prior"))

    def _dataset(self, grouping: Grouping, *, pairs: int, seed: int) -> Coherences:
        images, unitary = self.context.training_images(), self.context.unitary
        return dataset_coherences(images, pairs, seed, unitary, grouping)

    def _spectrum(self, grouping: Grouping, *, images: int, power: float) -> Coherences:
        batches = self.context.training_images().batches(images, size=1)
        removed = variance_removed(second_moments(batches, self.context.unitary))
        return Coherences(grouping.spread(grouping.pool(removed) ** power, self.context.shape))

    def _falloff(self, grouping: Grouping, *, power: float) -> Coherences:
        shape = self.context.shape
        distances = distances_from_zero(grouping.pool(np.zeros(shape)).shape)
        return Coherences(grouping.spread(distances**-power, shape))
