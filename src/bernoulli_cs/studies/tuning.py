"""Giving a peer its best settings, on validation images."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

from bernoulli_cs.support.errors import InputError
from bernoulli_cs.sweep.records import CellRecord
from bernoulli_cs.sweep.statistics import summarise

Changes = dict[str, Any]
OPEN_ENDED = ("prior.weight",)  # their grids grow until the best value lies inside
RATIO, MOST_EXTENSIONS = 3.0, 6


def _least(score: Callable[[Any], Any], grid: list[Any], may_grow: bool) -> Any:
    for _ in range(MOST_EXTENSIONS if may_grow else 0):
        best = min(grid, key=score)
        if grid[0] < best < grid[-1]:
            break
        grid = [best / RATIO, *grid] if best == grid[0] else [*grid, best * RATIO]
    return min(grid, key=score)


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
        best[key] = _least(cache(partial(score, key)), sorted(grid), key in OPEN_ENDED)
    return best
