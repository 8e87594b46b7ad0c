"""A frozen decoder's forward and backward passes, as the fast solver takes them."""

from collections.abc import Callable

import torch

Pullback = Callable[[torch.Tensor], torch.Tensor]


def by_autograd(
    decoder: Callable[[torch.Tensor], torch.Tensor], codes: torch.Tensor
) -> tuple[torch.Tensor, Pullback]:
    """G(z) as (B, C, H, W) float32, and the map from its gradient to the code's, in float64."""
    codes = codes.detach().double().requires_grad_()
    with torch.enable_grad():
        images = decoder(codes)
    return images.detach(), lambda gradient: torch.autograd.grad(images, codes, gradient)[0]
