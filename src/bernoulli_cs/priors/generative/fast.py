"""Fast generative recovery: batched, conditioned BFGS, restarting only where it is needed.

Objectives are scaled to ‖D̃b‖² = 1, so a value is a squared relative residual.
"""

from collections.abc import Sequence

import numpy as np
import torch

from bernoulli_cs.operators.frames import Frame, make_frame
from bernoulli_cs.operators.measurement import Problem
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.priors.generative.bfgs import Minimum, minimise
from bernoulli_cs.priors.generative.metric import GaussNewtonMetric
from bernoulli_cs.priors.generative.model import Generator
from bernoulli_cs.priors.solving import Recovery, SolverSettings

MAX_EVALUATIONS = 150
TOLERANCE = 1e-6
UNDERDETERMINED_TOLERANCE = 3e-3  # with fewer equations than unknowns, a closer fit is no truer
LOCAL_MINIMUM = 2e-2  # a relative residual above this, beyond the noise, calls for a restart
SAME_MINIMUM = 0.9  # a restart that ends within this ratio of the best confirms it


class FastGenerativeSolver:
    def __init__(self, prior: Generator, unitary: Unitary, settings: SolverSettings) -> None:
        self.prior, self.unitary, self.settings = prior, unitary, settings
        self._metric: GaussNewtonMetric | None = None

    def solve(self, problems: Sequence[Problem]) -> list[Recovery]:
        size = self.prior.code_size
        exact = make_frame(self.unitary, problems, self.prior.device)
        energy = torch.where(exact.energy > 0, exact.energy, 1)
        exact.weight = exact.weight / energy[:, None]
        frame = exact.take(slice(None), torch.float32)
        if self._metric is None:
            self._metric = GaussNewtonMetric(self.prior, frame, self.settings.batch_size)
        inverse = self._metric.inverse_hessians(frame)
        noise = energy.new_tensor([problem.noise_norm**2 for problem in problems]) / energy
        suspicious = LOCAL_MINIMUM**2 + (1.5 * noise - exact.floor / energy).clamp_min(0)

        best = self._descend(frame, inverse.new_zeros(len(problems), size), inverse, noise)
        # A trial that ran out of evaluations while still descending is slow, not stuck.
        pending = torch.nonzero(best.converged & (best.value > suspicious))[:, 0]
        for attempt in range(1, self.settings.restarts):
            if len(pending) == 0:
                break
            streams = [np.random.default_rng([problems[i].seed, attempt]) for i in pending.tolist()]
            starts = inverse.new_tensor(np.stack([rng.standard_normal(size) for rng in streams]))
            again = self._descend(frame.take(pending), starts, inverse[pending], noise[pending])
            best.evaluations[pending] += again.evaluations
            ratio = again.value / best.value[pending]
            for name in ("point", "value", "converged"):
                getattr(best, name)[pending[ratio < 1]] = getattr(again, name)[ratio < 1]
            confirmed = torch.minimum(ratio, 1 / ratio) > SAME_MINIMUM
            pending = pending[~confirmed & (best.value > suspicious)[pending]]

        images = self.prior.decode(best.point.cpu().numpy())
        return list(map(Recovery, images, best.evaluations.tolist(), best.converged.tolist()))

    def _descend(
        self, frame: Frame, starts: torch.Tensor, inverse: torch.Tensor, noise: torch.Tensor
    ) -> Minimum:
        def objective(codes: torch.Tensor, which: torch.Tensor) -> tuple[torch.Tensor, ...]:
            images, pullback = self.prior.passes(codes)
            part = frame.take(which)
            misfit = part.misfit(images)
            weighted = part.weight * misfit
            return (weighted * misfit).sum(1, dtype=torch.float64), pullback(
                part.back(2 * weighted)
            )

        tolerance = torch.full_like(noise, self.settings.tolerance or TOLERANCE)
        if self.settings.tolerance is None:
            tolerance[frame.equations < self.prior.code_size] = UNDERDETERMINED_TOLERANCE
        limit = self.settings.max_iterations or MAX_EVALUATIONS
        return minimise(objective, starts, inverse, tolerance.square(), noise, limit)
