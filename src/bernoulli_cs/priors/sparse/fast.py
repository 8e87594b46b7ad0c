"""Fast sparse recovery for any wavelet, transform and device: batched splitting in torch."""

from collections.abc import Sequence

import torch

from bernoulli_cs.operators.batched_wavelet import batched_wavelet
from bernoulli_cs.operators.frames import make_frame
from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.priors.solving import Recovery, SolverSettings
from bernoulli_cs.priors.sparse.finishing import Finisher, steps_until_check
from bernoulli_cs.priors.sparse.frame_system import Atoms, FrameSystem
from bernoulli_cs.priors.sparse.model import SparseModel
from bernoulli_cs.priors.sparse.splitting import Splitting

VALUES_PER_GROUP = 2**19  # iterates of a group this large stay in the CPU's cache


class FastSparseSolver:
    def __init__(
        self, prior: SparseModel, unitary: Unitary, settings: SolverSettings, device: torch.device
    ) -> None:
        self.prior, self.unitary, self.settings, self.device = prior, unitary, settings, device
        self.wavelet = batched_wavelet(prior.wavelet, torch.float32, device)
        self.atoms = Atoms(prior.wavelet, device)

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
        finishers = [
            Finisher(self.prior, self.settings, problem, FrameSystem(frame, i, self.atoms))
            for i, problem in enumerate(problems)
        ]
        places, recoveries, iteration = list(range(len(problems))), {}, 0
        while places:
            steps = steps_until_check(self.settings, iteration)
            gaps, iteration = splitting.advance(steps).tolist(), iteration + steps
            iterates, units = splitting.sparse_iterate().cpu().numpy(), splitting.unit.tolist()
            for place, iterate, unit, gap in zip(places, iterates, units, gaps, strict=True):
                if recovery := finishers[place].finish(iterate, unit, gap, iteration):
                    recoveries[place] = recovery
            unfinished = [place not in recoveries for place in places]
            if not all(unfinished):
                splitting.keep(torch.tensor(unfinished, device=self.device))
                places = [place for place in places if place not in recoveries]
        return [recoveries[place] for place in range(len(problems))]
