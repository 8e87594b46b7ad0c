"""The Gauss–Newton metric that conditions the decoder's code."""

import numpy as np
import torch

from bernoulli_cs.operators.frames import Frame
from bernoulli_cs.priors.generative.model import Generator

JACOBIANS = 4
MAX_VALUES = 2**27  # over all stored Jacobians
ROWS_WANTED = 8000  # more rows than this average the metric well enough on their own
DIFFERENCE = 0.1
MIN_DAMPING, MAX_DAMPING = 1e-4, 4.0  # relative to the mean eigenvalue


class GaussNewtonMetric:
    """JᵀAᵀAJ for A = D̃SF, averaged over Jacobians J of G that are computed once per decoder."""

    def __init__(self, generator: Generator, frame: Frame, batch_size: int) -> None:
        size, passes = generator.code_size, generator.passes
        count = int(np.clip(MAX_VALUES // (size * frame.unitary.n), 2, JACOBIANS))
        codes = frame.weight.new_tensor(np.random.default_rng(0).standard_normal((count, 1, size)))
        # Finite differences cost half of forward-mode derivatives, and a metric needs few digits.
        steps = DIFFERENCE * torch.eye(size, device=codes.device)
        self.jacobians = []
        for code in codes:
            base = passes(code)[0]
            columns = [
                frame.spectrum((passes(code + part)[0] - base) / DIFFERENCE)
                for part in steps.split(batch_size)
            ]
            self.jacobians.append(torch.cat(columns).T.contiguous())

    def inverse_hessians(self, frame: Frame) -> torch.Tensor:
        """(B, k, k) float64 inverses of the damped Hessians of Σ weight · misfit²."""
        return torch.stack([self._inverse(frame, i) for i in range(len(frame.weight))])

    def _inverse(self, frame: Frame, problem: int) -> torch.Tensor:
        equations = max(1, int(frame.equations[problem]))
        jacobians = self.jacobians[: max(2, ROWS_WANTED // equations)]
        root = frame.weight[problem, :, None].sqrt()
        rows = [
            frame.select_columns(jacobian, problem).double().mul_(root) for jacobian in jacobians
        ]
        metric = torch.stack([part.T @ part for part in rows]).mean(0)
        size, typical = len(metric), float(metric.diagonal().mean()) or 1.0

        def damped_inverse(damping: float) -> torch.Tensor:
            identity = torch.eye(size, dtype=metric.dtype, device=metric.device)
            return torch.cholesky_inverse(
                torch.linalg.cholesky(metric + damping * typical * identity)
            )

        # The undamped metric flings the code far along directions that the data barely see. That
        # ends badly when equations are few, or when the rows see a different Jacobian at every
        # code (high frequencies do). Both laws were fitted on validation problems.
        agreement = float((damped_inverse(MIN_DAMPING) * (rows[0].T @ rows[1])).sum()) / size
        damping = max((size / equations) ** 4, (0.3 / max(agreement, 0.1)) ** 6)
        return damped_inverse(min(max(damping, MIN_DAMPING), MAX_DAMPING)) / 2
