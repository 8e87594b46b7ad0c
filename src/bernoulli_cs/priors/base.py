"""What a prior owns: its settings, signals, coherences, solvers and cache facts."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import ConfigDict

from bernoulli_cs.data.dataset import Images
from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.operators.unitary import Transform
from bernoulli_cs.priors.coherence import (
    Coherences,
    Estimator,
    difference_coherences,
)
from bernoulli_cs.priors.solving import (
    Solve,
    SolverSettings,
    Stored,
    compute_now,
    one_by_one,
)
from bernoulli_cs.sampling.checks import as_nonnegative
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.support.errors import InputError, MeaninglessCell
from bernoulli_cs.support.settings import Settings
from bernoulli_cs.support.usercode import array_from

REAL_ONLY = "This prior is for real images, so for complex ones or coils use prior=patch."


@dataclass(frozen=True, eq=False)
class Context:
    """All that a prior may draw on. It holds no test image."""

    unitary: Transform
    training_images: Callable[[], Images]
    device_name: str = "cpu"
    is_complex: bool = False  # whether the images are
    has_coils: bool = False
    stored: Stored = compute_now

    @property
    def shape(self) -> tuple[int, ...]:
        return self.unitary.shape

    @cached_property
    def device(self) -> Any:
        from bernoulli_cs.operators.device import open_device

        return open_device(self.device_name)


class Prior(Settings):
    """A signal model. Its fields are its ``prior.*`` keys, and every one of them keys the caches.

    A prior of your own defines ``solve``. It may add ``sample`` or ``project``, and ``coherences``.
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
        """α for each row, (C, H, W) in F's own order. Without it, ``sample`` gives them."""
        raise InputError(
            f"{type(self).__name__} has neither coherences() nor sample(). Try coherence=dataset."
        )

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
        return self._checked("project", image)

    def own_shape(self) -> tuple[int, ...] | None:
        """The one image shape that the prior allows, if there is such."""
        return None

    def count_unknowns(self) -> int | None:
        """How many real numbers determine one of its signals, if that is known."""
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
        return "The prior does not suit this image. Check the convention, or try prior=patch."

    def targets(self) -> list[str]:
        """The user's functions that it runs, besides its own class."""
        return []

    def origin(self) -> dict[str, Any]:
        """Settings that made it elsewhere, such as a checkpoint's. Reports use them as labels."""
        return {}

    def own_estimator(self) -> Estimator:
        """What ``coherence=prior`` means."""
        if self.draws_signals and type(self).coherences is Prior.coherences:
            return Estimator(self._from_samples)
        return Estimator(self._stated)

    def reference_solver(self, settings: SolverSettings) -> Solve:
        return one_by_one(self.solve, f"{type(self).__name__}.solve", may_be_nan=True)

    def fast_solver(self, settings: SolverSettings) -> Solve:
        return self.reference_solver(settings)

    def error_bound(self, alpha: np.ndarray, m: int, sigma: float) -> float | None:
        """The optimized theorem's bound, where the prior's difference set is known."""
        return None

    def draw_signals(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, C, H, W) of what ``sample`` gives."""
        return np.array([self._checked("sample", rng) for _ in range(count)])

    def _checked(self, method: str, *arguments: Any) -> np.ndarray:
        call = partial(getattr(self, method), *arguments)
        return array_from(f"{type(self).__name__}.{method}", call, self.context.shape)

    def _stated(self, grouping: Grouping) -> Coherences:
        return Coherences(as_nonnegative(self._checked("coherences"), "coherences of the prior"))

    def _from_samples(self, grouping: Grouping, *, pairs: int, seed: int) -> Coherences:
        draw = partial(self.draw_signals, np.random.default_rng(seed))
        return difference_coherences(draw, pairs, self.context.unitary, grouping)
