"""Batched Douglas–Rachford iterations for min ‖c‖₁ subject to ‖D̃(SFΦc − b)‖ ≤ ε."""

import torch

from bernoulli_cs.operators.batched_wavelet import BatchedWavelet
from bernoulli_cs.operators.frames import Frame
from bernoulli_cs.priors.sparse.finishing import RELAXATION, STEP


def _total(terms: torch.Tensor) -> torch.Tensor:
    """Row sums, taken in float64 so that a batch's padding does not change their rounding."""
    return terms.sum(1, keepdim=True, dtype=torch.float64).float()


class Splitting:
    """Alternates soft thresholding with the exact projection onto the constraint, in float32.

    Each problem is scaled so that its threshold is 1; ``unit`` scales coefficients back.
    """

    def __init__(self, frame: Frame, noise_norm: torch.Tensor, wavelet: BatchedWavelet) -> None:
        self.wavelet = wavelet
        # Summed in order: a singular refit would amplify the last bit that padding can change.
        size = frame.target.square().cumsum(1)[:, -1:].sum(1).sqrt()
        equations = frame.equations.clamp_min(1)
        self.unit = torch.where(size > 0, STEP * size / equations.sqrt(), 1)
        # Dividing by the mean weight takes out the preconditioner's scale.
        typical = (frame.weight.sum(1) / equations).clamp_min(1e-300)
        # If repeated rows disagree by more than ε, only the least-squares set is left.
        radius = ((noise_norm.square() - frame.floor).clamp_min(0) / typical).sqrt()
        self.radius = (radius / self.unit).float()[:, None]
        self.frame = frame.take(slice(None), torch.float32)
        self.frame.target = (frame.target / self.unit[:, None]).float()
        self.frame.weight = (frame.weight / typical[:, None]).float()
        self.multiplier = torch.zeros_like(self.radius)
        self.state = wavelet.forward(self.frame.back(self.frame.target))
        self.is_noisy = bool(self.radius.any())

    def keep(self, which: torch.Tensor) -> None:
        self.frame = self.frame.take(which)
        for name in ("unit", "radius", "multiplier", "state"):
            setattr(self, name, getattr(self, name)[which])

    def _excess(self, misfit: torch.Tensor) -> torch.Tensor:
        """The share of the misfit u that projecting onto Σ w u² ≤ r² removes: λwu / (1 + λw).

        λ solves a secular equation, by Newton's method on 1/‖·‖ from the last iteration's value.
        """
        if not self.is_noisy:
            return misfit
        weight, is_ball = self.frame.weight, self.radius > 0
        energy = weight * misfit.square()
        settled = ~is_ball
        for _ in range(50):
            shrink = (self.multiplier * weight).add_(1).reciprocal_()
            terms = shrink.square().mul_(energy)
            total = _total(terms)
            ratio = total.sqrt() / self.radius
            settled = settled | ((ratio - 1).abs() < 1e-3) | ((ratio < 1) & (self.multiplier == 0))
            if settled.all():
                break
            slope = _total(terms.mul_(shrink).mul_(weight))
            newton = (self.multiplier + (ratio - 1) * total / slope).nan_to_num(0).clamp(0, 1e30)
            self.multiplier = torch.where(settled, self.multiplier, newton)
        return misfit * torch.where(is_ball, 1 - shrink, 1)

    def advance(self, steps: int) -> torch.Tensor:
        """Iterate, and return the gap between the two iterates, relative to the data."""
        for _ in range(steps):
            clipped = self.state.clamp(-1, 1)
            reflected = torch.add(self.state, clipped, alpha=-2)
            excess = self._excess(self.frame.misfit(self.wavelet.adjoint(reflected)))
            gap = self.wavelet.forward(self.frame.back(excess)).add_(clipped)
            self.state.add_(gap, alpha=-RELAXATION)
        return gap.norm(dim=1) / self.frame.target.norm(dim=1).clamp_min(1e-30)

    def sparse_iterate(self) -> torch.Tensor:
        return torch.nn.functional.softshrink(self.state, 1.0)
