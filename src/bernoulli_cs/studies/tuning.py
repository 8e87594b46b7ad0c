"""Giving a peer its best settings, on validation images."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from bernoulli_cs.support.errors import InputError
from bernoulli_cs.sweep.records import CellRecord
from bernoulli_cs.sweep.statistics import summarise

Changes = dict[str, Any]


def tune(
    run: Callable[[Changes], CellRecord],
    changes: Changes,
    grids: Mapping[str, Sequence[Any]],
    trials: int,
    loss: Callable[[dict[str, Any]], Any],
) -> Changes:
    """``changes``, with each key of ``grids`` in turn set where the summary's ``loss`` is least."""
    best = changes | {key: grid[len(grid) // 2] for key, grid in grids.items()}

    def score(key: str, value: Any) -> tuple[Any, ...]:
        try:
            return 0, loss(summarise(run(best | {key: value, "split": "val", "trials": trials})))
        except InputError:  # the package cannot make that mask
            return (1,)

    for key, grid in grids.items():
        best[key] = min(grid, key=partial(score, key))
    return best
