"""solver=fast against SigPy, PyLops and deepinv, by time to reach the same error.

Each solver runs with doubling iteration budgets. The target is the lowest error that both
reach. A peer's one parameter is tuned per cell on validation problems, and the sparse peers
get our least-squares refit free of charge wherever it helps them.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import torch
from common import (
    BUDGETS,
    EXACT,
    SIGMAS,
    command_line_overrides,
    make_runner,
    mean_error,
    pose,
    show,
    timed,
)
from peer_solvers import deepinv_csgm, pylops_fista, sigpy_l1_wavelet

from bernoulli_cs.experiment.trial import TrialRunner
from bernoulli_cs.operators.frames import make_frame
from bernoulli_cs.operators.measurement import Problem
from bernoulli_cs.priors.sparse import nonzero_support
from bernoulli_cs.solvers.refit import DirectRefit

TRIALS, TUNING_TRIALS, TUNING_ITERATIONS = 3, 2, 80
ITERATIONS = (10, 20, 40, 80, 160, 320)
SLACK = 1.05
PEERS = {
    "sigpy": ("sparse", sigpy_l1_wavelet, (1e-2, 3e-2, 1e-1)),
    "pylops": ("sparse", pylops_fista, (1e-3, 1e-2, 1e-1)),
    "deepinv": ("generative", deepinv_csgm, (0.03, 0.1, 0.3)),
}

Curve = list[tuple[float, float]]  # (seconds, error)


def refitted(runner: TrialRunner, problem: Problem, image: np.ndarray) -> np.ndarray:
    workspace = runner.workspace
    refit = DirectRefit(workspace.prior.wavelet, workspace.device)
    start = refit.transform.forward(torch.from_numpy(image).double()[None])[0]
    support = torch.from_numpy(nonzero_support(start.numpy(), workspace.prior.sparsity))
    fit, _ = refit.solve(make_frame(workspace.unitary, [problem], workspace.device), start, support)
    return refit.transform.adjoint(fit[None])[0].numpy()


def run_peer(
    runner: TrialRunner, solve: Callable, count: int, *options: float
) -> tuple[float, float]:
    signals, problems = pose(runner, count)
    seconds, images = timed(lambda: [solve(runner, problem, *options) for problem in problems])
    error = mean_error(images, signals)
    if runner.cell.prior.name == "sparse":
        fits = [refitted(runner, *pair) for pair in zip(problems, images, strict=True)]
        error = min(error, mean_error(fits, signals))
    return seconds, error


def fast_curve(runner: TrialRunner) -> Curve:
    """With and without the refit, as for the peers. The once-per-process set-up is not timed."""
    signals, problems = pose(runner, TRIALS)
    curve = []
    for refit in ("always", "if_exact") if runner.cell.prior.name == "sparse" else ("always",):
        for budget in (*ITERATIONS[:4], None):
            cell = runner.cell.replace({"solver.max_iterations": budget, "prior.refit": refit})
            solver = TrialRunner(cell, runner.cache, runner.draw_design).workspace.solver(
                cell.solver
            )
            solver.solve(problems[:1])
            seconds, recoveries = timed(lambda solver=solver: solver.solve(problems))
            curve.append((seconds, mean_error([r.image for r in recoveries], signals)))
    return curve


def compare(overrides: Sequence[str], name: str, ours: Curve, **cell: object) -> dict[str, object]:
    _, solve, settings = PEERS[name]
    tuning = make_runner(overrides, **cell, split="val", seed=1)
    setting = min(
        settings, key=lambda s: run_peer(tuning, solve, TUNING_TRIALS, s, TUNING_ITERATIONS)[1]
    )
    runner, our_best = make_runner(overrides, **cell), min(error for _, error in ours)
    theirs: Curve = []
    for budget in ITERATIONS:
        theirs.append(run_peer(runner, solve, TRIALS, setting, budget))
        if theirs[-1][1] <= SLACK * max(our_best, EXACT):
            break
    their_best = min(error for _, error in theirs)
    target = SLACK * max(our_best, their_best, EXACT)
    their_time, our_time = (
        min(t for t, error in curve if error <= target) for curve in (theirs, ours)
    )
    row = {"peer": name, "sigma": cell["sigma"], "m": cell["m"], "setting": setting}
    row |= {"peer_best": their_best, "fast_best": our_best, "target": target}
    return row | {"peer_s": their_time, "fast_s": our_time, "speed_up": their_time / our_time}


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
