"""Fast generative recovery: the searches of a batch share each pass through the decoder."""

from collections.abc import Sequence

import numpy as np
import torch

from bernoulli_cs.operators.frames import Frame, make_frame
from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.priors.generative.jacobians import Jacobians
from bernoulli_cs.priors.generative.model import Generator
from bernoulli_cs.priors.generative.search import Minimum, Query, Search, Steps
from bernoulli_cs.priors.solving import Recovery, SolverSettings
from bernoulli_cs.support.runtime import serial_blas


class FastGenerativeSolver:
    def __init__(self, prior: Generator, unitary: Unitary, settings: SolverSettings) -> None:
        self.prior, self.unitary, self.settings = prior, unitary, settings
        self._jacobians: Jacobians | None = None

    def solve(self, problems: Sequence[Problem]) -> list[Recovery]:
        exact = make_frame(self.unitary, problems, self.prior.device)
        energy = torch.where(exact.energy > 0, exact.energy, 1)
        exact.weight = exact.weight / energy[:, None]
        frame = exact.take(slice(None), torch.float32)
        frame.floor = exact.floor
        if self._jacobians is None:
            self._jacobians = Jacobians(self.prior, frame, self.settings.batch_size)
        searches = [
            Search(p, frame.alone(i), float(energy[i]), self._jacobians, self.settings)
            for i, p in enumerate(problems)
        ]
        with serial_blas():
            minima = self._run(frame, searches)
        images = self.prior.decode(np.stack([minimum.code for minimum in minima]))
        return [
            Recovery(image, search.evaluations, minimum.converged)
            for image, search, minimum in zip(images, searches, minima, strict=True)
        ]

    def _run(self, frame: Frame, searches: Sequence[Search]) -> list[Minimum]:
        """Every round evaluates each unfinished search once, so that none waits for another."""
        runs, minima = [search.run() for search in searches], {}
        queries = {place: next(run) for place, run in enumerate(runs)}
        while queries:
            groups: dict[bool, list[int]] = {}
            for place, query in queries.items():
                groups.setdefault(query.needs_gradient, []).append(place)
            for places in groups.values():
                part = frame.take(torch.tensor(places, device=self.prior.device))
                answers = self._answer(
                    part, [queries[p] for p in places], [runs[p] for p in places]
                )
                for place, answer in zip(places, answers, strict=True):
                    try:
                        queries[place] = runs[place].send(answer)
                    except StopIteration as end:
                        minima[place] = end.value
                        del queries[place]
        return [minima[place] for place in range(len(runs))]

    def _answer(self, frame: Frame, queries: Sequence[Query], runs: Sequence[Steps]) -> np.ndarray:
        """The misfits; or, where gradients are needed, the pullbacks of the replies to them."""
        codes = torch.from_numpy(np.stack([query.code for query in queries]))
        images, pullback = self.prior.passes(codes.to(self.prior.device))
        misfits = frame.misfit(images).cpu().numpy()
        if not queries[0].needs_gradient:
            return misfits
        vectors = np.zeros_like(misfits)
        for run, misfit, vector in zip(runs, misfits, vectors, strict=True):
            reply = run.send(misfit)
            vector[: reply.size] = reply
        return pullback(frame.back(torch.from_numpy(vectors).to(images.device))).cpu().numpy()
