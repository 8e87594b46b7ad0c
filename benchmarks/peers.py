"""solver=fast against SigPy, PyLops and deepinv, by time to reach the same error.

Each solver runs with a ladder of iteration budgets. The target is the lowest error that both
reach. A peer's one parameter is tuned per cell on validation problems. The sparse peers may end
with our least-squares refit wherever it helps them; `free_refit` leaves its time out of theirs.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import torch
from measuring import Row, best_times, show, timed
from peer_solvers import deepinv_csgm, pylops_fista, sigpy_l1_wavelet
from problems import BUDGETS, EXACT, SIGMAS, command_line_overrides, make_runner, mean_error, pose

from bernoulli_cs.imaging.workspace import Workspace
from bernoulli_cs.operators.frames import make_frame
from bernoulli_cs.operators.measurement import Problem
from bernoulli_cs.priors.sparse.model import nonzero_support
from bernoulli_cs.priors.sparse.refit import DirectRefit
from bernoulli_cs.sweep.trial import TrialRunner

TRIALS, TUNING_TRIALS, TUNING_ITERATIONS = 4, 2, 80
ITERATIONS = (2, 5, 10, 20, 40, 80, 160, 320)
SLACK = 1.05
RACE_SECONDS, MAX_ROUNDS = 3, 20
PEERS = {
    "sigpy": ("sparse", sigpy_l1_wavelet, (1e-3, 3e-3, 1e-2, 3e-2, 1e-1)),
    "pylops": ("sparse", pylops_fista, (1e-4, 1e-3, 1e-2, 1e-1)),
    "deepinv": ("generative", deepinv_csgm, (0.03, 0.1, 0.3, 1.0)),
}


class Point(NamedTuple):
    """A way to reach ``error``. ``refit`` is what a peer does in our refit, after ``solve``."""

    error: float
    seconds: float
    solve: Callable[[], Any]
    refit: Callable[[], Any] = lambda: None


def refitted(
    workspace: Workspace, refit: DirectRefit, problem: Problem, image: np.ndarray
) -> np.ndarray:
    start = refit.transform.forward(torch.from_numpy(image).double()[None])[0]
    support = torch.from_numpy(nonzero_support(start.numpy(), workspace.prior.sparsity))
    fit, _ = refit.solve(
        make_frame(workspace.unitary, [problem], torch.device("cpu")), start, support
    )
    return refit.transform.adjoint(fit[None])[0].numpy()


def run_peer(runner: TrialRunner, solve: Callable, count: int, *options: float) -> list[Point]:
    (signals, problems), workspace = pose(runner, count), runner.workspace

    def solve_all() -> list[np.ndarray]:
        return [solve(runner, problem, *options) for problem in problems]

    seconds, images = timed(solve_all)
    points = [Point(mean_error(images, signals), seconds, solve_all)]
    if runner.cell.prior.name == "sparse":
        refit = DirectRefit(workspace.prior.model.wavelet, torch.device("cpu"))

        def refit_all() -> list[np.ndarray]:
            return list(map(partial(refitted, workspace, refit), problems, images))

        extra, fits = timed(refit_all)
        points.append(Point(mean_error(fits, signals), seconds + extra, solve_all, refit_all))
    return points


def fast_curve(runner: TrialRunner) -> list[Point]:
    """With and without the refit, as for the peers. The once-per-process set-up is not timed."""
    signals, problems = pose(runner, TRIALS)
    curve = []
    for refit in ("always", "if_exact") if runner.cell.prior.name == "sparse" else ("always",):
        for budget in (*ITERATIONS[:-2], None):
            cell = runner.workspace.replace({"solver.max_iterations": budget, "prior.refit": refit})
            solver = cell.solver(cell.settings.solver)
            solver(problems[:1])
            seconds, recoveries = timed(solve := partial(solver, problems))
            curve.append(Point(mean_error([r.image for r in recoveries], signals), seconds, solve))
    return curve


def lowest_error(curve: Sequence[Point]) -> float:
    return min(point.error for point in curve)


def compare(overrides: Sequence[str], name: str, ours: list[Point], **cell: object) -> Row:
    _, solve, settings = PEERS[name]
    tuning = make_runner(overrides, **cell, split="val", seed=1)
    setting = min(
        settings,
        key=lambda s: lowest_error(run_peer(tuning, solve, TUNING_TRIALS, s, TUNING_ITERATIONS)),
    )
    runner, our_best = make_runner(overrides, **cell), lowest_error(ours)
    theirs: list[Point] = []
    for budget in ITERATIONS:
        theirs += run_peer(runner, solve, TRIALS, setting, budget)
        if lowest_error(theirs) <= SLACK * max(our_best, EXACT):
            break
    target = SLACK * max(our_best, lowest_error(theirs), EXACT)
    peer, fast = (
        min((point for point in curve if point.error <= target), key=lambda point: point.seconds)
        for curve in (theirs, ours)
    )
    rounds = int(np.clip(RACE_SECONDS / (peer.seconds + fast.seconds), 1, MAX_ROUNDS))
    solving, refitting, our_time = best_times([peer.solve, peer.refit, fast.solve], rounds)
    their_time = solving + refitting
    row = {"peer": name, "sigma": cell["sigma"], "m": cell["m"], "setting": setting}
    row |= {"peer_best": lowest_error(theirs), "fast_best": our_best, "target": target}
    row |= {"peer_s": their_time, "fast_s": our_time, "speed_up": their_time / our_time}
    return row | {"free_refit": solving / our_time}


def main() -> None:
    overrides = command_line_overrides()
    for prior, budgets in BUDGETS.items():
        rows = []
        for sigma, m in product(SIGMAS, budgets):
            cell = {"prior": prior, "sigma": sigma, "m": m}
            ours = fast_curve(make_runner(overrides, **cell))
            rows += [
                compare(overrides, name, ours, **cell) for name in PEERS if PEERS[name][0] == prior
            ]
        show(f"{prior} peers: {TRIALS} trials a cell", sorted(rows, key=lambda row: row["peer"]))


if __name__ == "__main__":
    main()
