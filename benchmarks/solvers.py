"""solver=fast against solver=reference, on the same problems. Takes bcs-recover's overrides.

The two take turns, cell by cell. Imports and the kernels' first compilation are not timed; the
fast solver's set-up is, and falls on each prior's first cell.
"""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from measuring import Row, show, timed
from problems import BUDGETS, EXACT, SIGMAS, command_line_overrides, make_runner, mean_error, pose

TRIALS = 12


def compare(overrides: Sequence[str], **cell: object) -> Row:
    row = {"sigma": cell["sigma"], "m": cell["m"]}
    for name, solver in (("ref", "reference"), ("fast", "fast")):
        runner = make_runner(overrides, solver=solver, **cell)
        signals, problems = pose(runner, TRIALS)
        seconds, found = timed(partial(runner.workspace.solver(runner.cell.solver), problems))
        row[f"seconds_{name}"] = seconds
        row[f"error_{name}"] = mean_error([recovery.image for recovery in found], signals)
        row[f"iterations_{name}"] = np.mean([recovery.iterations for recovery in found])
    return row


def race(overrides: Sequence[str], prior: str, budgets: Sequence[int]) -> None:
    for solver in ("reference", "fast"):  # with other settings, so that no set-up is kept
        runner = make_runner(overrides, prior=prior, solver=solver, **{"solver.max_iterations": 4})
        runner.workspace.solver(runner.cell.solver)(pose(runner, 1)[1])
    cells = product(SIGMAS, budgets)
    table = pd.DataFrame(compare(overrides, prior=prior, sigma=s, m=m) for s, m in cells)
    table["speed_up"] = table.seconds_ref / table.seconds_fast
    table["error_ratio"] = table.error_fast.clip(EXACT) / table.error_ref.clip(EXACT)
    show(f"{prior}: {TRIALS} trials a cell", table)
    slow, fast = table.seconds_ref.sum(), table.seconds_fast.sum()
    print(
        f"Whole grid: {slow:.1f} s against {fast:.2f} s, {slow / fast:.1f}× faster; "
        f"least gain {table.speed_up.min():.1f}×; worst error ratio {table.error_ratio.max():.3f}"
    )


def main() -> None:
    overrides = command_line_overrides()
    is_own = any(override.startswith("prior.target=") for override in overrides)
    for prior, budgets in ({"decoder": BUDGETS["generative"]} if is_own else BUDGETS).items():
        race(overrides, prior, budgets)


if __name__ == "__main__":
    main()
