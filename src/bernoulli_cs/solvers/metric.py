"""The Gauss–Newton metric that conditions the decoder's code."""

import numpy as np
import torch

from bernoulli_cs.operators.frames import Frame
from bernoulli_cs.vae.passes import DecoderPasses

JACOBIANS = 4
MAX_VALUES = 2**27  # over all stored Jacobians
ROWS_WANTED = 4000  # more rows than this average the metric well enough on their own
DIFFERENCE = 0.1


class GaussNewtonMetric:
    """JᵀAᵀAJ for A = D̃SF, averaged over Jacobians J of G that are computed once per decoder."""

    def __init__(self, passes: DecoderPasses, frame: Frame, pass_size: int) -> None:
        size = passes.decoder.architecture.code_size
        count = int(np.clip(MAX_VALUES // (size * frame.unitary.n), 1, JACOBIANS))
        codes = frame.weight.new_tensor(np.random.default_rng(0).standard_normal((count, 1, size)))
        # Finite differences cost half of forward-mode derivatives, and a metric needs few digits.
        steps = DIFFERENCE * torch.eye(size, device=codes.device)
        self.jacobians = []
        for code in codes:
            base = passes(code)[0]
            columns = [
                frame.spectrum((passes(code + part)[0] - base) / DIFFERENCE)
                for part in steps.split(pass_size)
            ]
            self.jacobians.append(torch.cat(columns).T.contiguous())

    def inverse_hessians(self, frame: Frame) -> torch.Tensor:
        """(B, k, k) float64 inverses of the damped Hessians of Σ weight · misfit²."""
        return torch.stack([self._inverse(frame, i) for i in range(len(frame.weight))])

    def _inverse(self, frame: Frame, problem: int) -> torch.Tensor:
        equations = max(1, int(frame.equations[problem]))
        jacobians = self.jacobians[: -(-ROWS_WANTED // equations)]
        root = frame.weight[problem, :, None].sqrt()
        rows = [frame.select_columns(jacobian, problem).mul_(root) for jacobian in jacobians]
        hessian = 2 * torch.stack([part.T @ part for part in rows]).mean(0).double()
        # With few equations the undamped metric flings the code along directions that the data
        # barely see. Damping keeps those near zero, which is where the prior puts them.
        damping = float(np.clip((len(hessian) / equations) ** 4, 1e-5, 2))
        hessian.diagonal().add_(damping * float(hessian.diagonal().mean()) or 1.0)
        return torch.cholesky_inverse(torch.linalg.cholesky(hessian))
