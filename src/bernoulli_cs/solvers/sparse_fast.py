"""Fast sparse recovery: batched splitting, with an early exit once the refit explains the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from bernoulli_cs.operators.batched_wavelet import batched_wavelet
from bernoulli_cs.operators.frames import Frame, make_frame
from bernoulli_cs.operators.measurement import Problem
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.priors.sparse import SparsePrior, nonzero_support
from bernoulli_cs.solvers.base import EXPLAINED, Recovery, SolverSettings
from bernoulli_cs.solvers.refit import DirectRefit
from bernoulli_cs.solvers.sparse_reference import real_system, refit_by_lsqr
from bernoulli_cs.solvers.splitting import Splitting

MAX_ITERATIONS = 1000
TOLERANCE = 1e-3
CHECK_EVERY = 10
CLEAR_GAP = 0.6  # the first entry left out must be this much smaller than the last one kept
VALUES_PER_GROUP = 2**19  # iterates of a group this large stay in the CPU's cache


@dataclass
class _Trial:
    problem: Problem
    frame: Frame
    next_refit: int = 0
    recovery: Recovery | None = None


class FastSparseSolver:
    def __init__(
        self, prior: SparsePrior, unitary: Unitary, settings: SolverSettings, device: torch.device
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
            for _ in range(min(CHECK_EVERY, self.max_iterations - iteration)):
                gap, iteration = splitting.step(), iteration + 1
            converged = splitting.has_converged(gap, self.tolerance).tolist()
            iterates = splitting.sparse_iterate()
            for index, trial in enumerate(active):
                self._examine(
                    trial, iterates[index], splitting.unit[index], iteration, converged[index]
                )
            unfinished = [trial.recovery is None for trial in active]
            if not all(unfinished):
                splitting.keep(torch.tensor(unfinished, device=self.device))
                active = [trial for trial in active if trial.recovery is None]
        return [trial.recovery for trial in trials if trial.recovery]

    def _examine(
        self,
        trial: _Trial,
        iterate: torch.Tensor,
        unit: torch.Tensor,
        iteration: int,
        converged: bool,
    ) -> None:
        """Set ``trial.recovery`` if the trial is finished."""
        is_last = converged or iteration == self.max_iterations
        if not (is_last or self._is_worth_a_refit(trial, iterate, iteration)):
            return
        coefficients = iterate.double() * unit
        image, explains = self._fit(trial, coefficients)
        if not (is_last or explains):
            trial.next_refit = iteration + max(CHECK_EVERY, iteration // 3)
            return
        if not (explains or self.prior.always_refit):
            image = self.refit.transform.adjoint(coefficients[None])
        trial.recovery = Recovery(image[0].cpu().numpy(), iteration, converged or explains)

    def _is_worth_a_refit(self, trial: _Trial, iterate: torch.Tensor, iteration: int) -> bool:
        if trial.problem.noise_std > 0 or iteration < trial.next_refit:
            return False
        values, sparsity = iterate.cpu().numpy(), self.prior.sparsity
        magnitudes = np.abs(values[values != 0])
        if magnitudes.size <= sparsity:
            return True
        left_out, kept = np.partition(magnitudes, (-sparsity - 1, -sparsity))[
            [-sparsity - 1, -sparsity]
        ]
        return bool(left_out < CLEAR_GAP * kept)

    def _fit(self, trial: _Trial, coefficients: torch.Tensor) -> tuple[torch.Tensor, bool]:
        """The (1, C, H, W) refit, and whether it explains the data in a way that chance cannot."""
        frame, values = trial.frame, coefficients.cpu().numpy()
        support = torch.from_numpy(nonzero_support(values, self.prior.sparsity)).to(self.device)
        if self.refit.can_solve(frame, support):
            fit, unique = self.refit.solve(frame, coefficients, support)
        else:
            order = self.wavelet.order.cpu().numpy()
            start = np.empty_like(values)
            start[order] = values
            operator, data, _ = real_system(trial.problem, self.unitary, self.prior.wavelet)
            solved = refit_by_lsqr(operator, data, start, order[support.cpu().numpy()])
            fit, unique = torch.from_numpy(solved[order]).to(self.device), False
        image = self.refit.transform.adjoint(fit[None])
        residual = (frame.weight * frame.misfit(image).square()).sum() + frame.floor
        return image, unique and bool(residual <= EXPLAINED**2 * frame.energy)
