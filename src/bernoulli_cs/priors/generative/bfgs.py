"""BFGS on a batch of independent problems, each with its own line search and stopping."""

from collections.abc import Callable
from typing import NamedTuple

import torch

ARMIJO = 1e-4
WINDOW, STALL = 8, 0.01

# (codes (b, k), which problems (b,)) -> (values (b,), gradients (b, k))
Objective = Callable[[torch.Tensor, torch.Tensor], tuple[torch.Tensor, ...]]


class Minimum(NamedTuple):
    point: torch.Tensor
    value: torch.Tensor
    evaluations: torch.Tensor
    converged: torch.Tensor


def _apply(matrices: torch.Tensor, vectors: torch.Tensor) -> torch.Tensor:
    return torch.linalg.vecdot(matrices, vectors[:, None])


def minimise(
    objective: Objective,
    start: torch.Tensor,
    inverse_hessian: torch.Tensor,
    goal: torch.Tensor,
    noise: torch.Tensor,
    max_evaluations: int,
) -> Minimum:
    """Minimise from ``start`` (B, k), given a first guess (B, k, k) at the inverse Hessian.

    Every round evaluates each unfinished problem once, whether it is taking a new direction or
    backtracking, so none waits for another. A problem leaves the batch when its value reaches
    ``goal``, or when WINDOW rounds lower it by less than STALL times (value + ``noise``).
    """
    which = torch.arange(len(start), device=start.device)
    point, inverse = start.clone(), inverse_hessian.clone()
    value, gradient = objective(point, which)
    result = Minimum(
        point.clone(),
        value.clone(),
        torch.ones_like(which),
        torch.zeros_like(which, dtype=torch.bool),
    )
    step = -_apply(inverse, gradient)
    recent = value[:, None].expand(-1, WINDOW).clone()
    for evaluations in range(2, max_evaluations + 1):
        new_value, new_gradient = objective(point + step, which)
        slope = (gradient * step).sum(1)
        accepted = new_value <= value + ARMIJO * slope

        # A rejected step still measures curvature, so it updates the inverse Hessian too.
        change = (new_gradient - gradient).nan_to_num(0, 0, 0)
        curvature = (change * step).sum(1, keepdim=True)
        rho = torch.where(curvature > -1e-3 * slope[:, None], 1 / curvature, 0).nan_to_num(0, 0, 0)
        mapped = _apply(inverse, change)
        half = rho * (0.5 * (1 + rho * (change * mapped).sum(1, keepdim=True)) * step - mapped)
        inverse.baddbmm_(torch.stack([half, step], 2), torch.stack([step, half], 1))

        shorter = (-slope / (2 * (new_value - value - slope))).nan_to_num(0.1).clamp(0.1, 0.5)
        point = torch.where(accepted[:, None], point + step, point)
        gradient = torch.where(accepted[:, None], new_gradient, gradient)
        value = torch.where(accepted, new_value, value)
        step = torch.where(accepted[:, None], -_apply(inverse, gradient), shorter[:, None] * step)

        finished = value <= goal[which]
        if evaluations > WINDOW:
            finished |= recent[:, evaluations % WINDOW] - value <= STALL * (value + noise[which])
        recent[:, evaluations % WINDOW] = value
        result.point[which], result.value[which] = point, value
        result.evaluations[which], result.converged[which] = evaluations, finished
        if finished.all():
            break
        if finished.any():
            which, point, value, gradient, inverse, step, recent = (
                part[~finished] for part in (which, point, value, gradient, inverse, step, recent)
            )
    return result
