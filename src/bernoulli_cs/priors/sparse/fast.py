"""Fast sparse recovery: batched splitting, with an early exit once the refit explains the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from bernoulli_cs.operators.batched_wavelet import batched_wavelet
from bernoulli_cs.operators.frames import Frame, make_frame
from bernoulli_cs.operators.measurement import Problem
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.priors.solving import EXPLAINED, Recovery, SolverSettings
from bernoulli_cs.priors.sparse.model import SparseModel, nonzero_support
from bernoulli_cs.priors.sparse.reference import real_system, refit_by_lsqr
from bernoulli_cs.priors.sparse.refit import DirectRefit
from bernoulli_cs.priors.sparse.splitting import Splitting

MAX_ITERATIONS = 1000
CHECK_EVERY = 10
TOLERANCE = 1e-3
DROP = 0.4
VALUES_PER_GROUP = 2**19  # iterates of a group this large stay in the CPU's cache


@dataclass
class _Trial:
    problem: Problem
    frame: Frame
    next_refit: int = 0
    recovery: Recovery | None = None


def _looks_sparse(iterate: np.ndarray, sparsity: int) -> bool:
    """Whether the magnitudes drop clearly after the largest ``sparsity``."""
    magnitudes = np.sort(np.abs(iterate[iterate != 0]))
    return magnitudes.size <= sparsity or magnitudes[-sparsity - 1] < DROP * magnitudes[-sparsity]


class FastSparseSolver:
    def __init__(
        self, prior: SparseModel, unitary: Unitary, settings: SolverSettings, device: torch.device
    ) -> None:
        self.prior, self.unitary, self.device = prior, unitary, device
        self.max_iterations = settings.max_iterations or MAX_ITERATIONS
        self.tolerance = settings.tolerance or TOLERANCE
        self.wavelet = batched_wavelet(prior.wavelet, torch.float32, device)
        self.refit = DirectRefit(prior.wavelet, device)

    def solve(self, problems: Sequence[Problem]) -> list[Recovery]:
        size = max(1, VALUES_PER_GROUP // self.unitary.n)
        if self.device.type != "cpu":
            size = len(problems)
        groups = (problems[start : start + size] for start in range(0, len(problems), size))
        return [recovery for group in groups for recovery in self._solve_group(group)]

    def _solve_group(self, problems: Sequence[Problem]) -> list[Recovery]:
        frame = make_frame(self.unitary, problems, self.device)
        noise_norm = frame.floor.new_tensor([problem.noise_norm for problem in problems])
        splitting = Splitting(frame, noise_norm, self.wavelet)
        trials = [_Trial(p, frame.take(slice(i, i + 1))) for i, p in enumerate(problems)]
        active, iteration = trials, 0
        while active:
            steps = min(CHECK_EVERY, self.max_iterations - iteration)
            gaps, iteration = splitting.advance(steps).tolist(), iteration + steps
            iterates, units = splitting.sparse_iterate().cpu().numpy(), splitting.unit.tolist()
            for trial, iterate, unit, gap in zip(active, iterates, units, gaps, strict=True):
                trial.recovery = self._finish(trial, iterate, unit, gap, iteration)
            unfinished = [trial.recovery is None for trial in active]
            if not all(unfinished):
                splitting.keep(torch.tensor(unfinished, device=self.device))
                active = [trial for trial in active if trial.recovery is None]
        return [trial.recovery for trial in trials if trial.recovery]

    def _finish(
        self, trial: _Trial, iterate: np.ndarray, unit: float, gap: float, iteration: int
    ) -> Recovery | None:
        """The trial's result, or None if it should go on."""
        converged, is_noiseless = not gap > self.tolerance, trial.problem.noise_std == 0
        is_last = converged or iteration == self.max_iterations
        must_refit = is_last and self.prior.always_refit
        may_be_exact = is_noiseless and (is_last or iteration >= trial.next_refit)
        if must_refit or (may_be_exact and _looks_sparse(iterate, self.prior.sparsity)):
            image, explains = self._fit(trial, unit * iterate.astype(np.float64))
            if explains or must_refit:
                return Recovery(image[0].cpu().numpy(), iteration, converged or explains, explains)
            trial.next_refit = 2 * iteration
        if not is_last:
            return None
        coefficients = torch.from_numpy(unit * iterate[None].astype(np.float64)).to(self.device)
        image = self.refit.transform.adjoint(coefficients)
        if is_noiseless:
            image -= trial.frame.back(trial.frame.misfit(image))
        return Recovery(image[0].cpu().numpy(), iteration, converged)

    def _fit(self, trial: _Trial, coefficients: np.ndarray) -> tuple[torch.Tensor, bool]:
        """The (1, C, H, W) refit, and whether it explains the data in a way that chance cannot."""
        frame, chosen = trial.frame, nonzero_support(coefficients, self.prior.sparsity)
        start, support = (torch.from_numpy(a).to(self.device) for a in (coefficients, chosen))
        if self.refit.can_solve(frame, support):
            fit, is_overdetermined = self.refit.solve(frame, start, support)
        else:
            order = self.wavelet.order.cpu().numpy()
            operator, data, _ = real_system(trial.problem, self.unitary, self.prior.wavelet)
            solved = refit_by_lsqr(operator, data, coefficients[order.argsort()], order[chosen])
            fit = torch.from_numpy(solved[order]).to(self.device)
            is_overdetermined = 2 * len(chosen) <= trial.problem.values.size
        image = self.refit.transform.adjoint(fit[None])
        residual = (frame.weight * frame.misfit(image).square()).sum() + frame.floor
        return image, is_overdetermined and bool(residual <= EXPLAINED**2 * frame.energy)
