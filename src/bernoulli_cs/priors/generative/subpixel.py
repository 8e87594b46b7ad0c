"""A faster route for the layer that ends most decoders, whoever wrote them.

On a CPU, torch's transposed convolution to one or three channels leaves most of each vector
register empty. With a 4 × 4 kernel and a stride of 2, it equals an ordinary 2 × 2 convolution to
four times as many channels: one for each pixel of a 2 × 2 tile.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

MOST_CHANNELS = 4
DOUBLING = ((2, 2), (1, 1), (0, 0), 1, (1, 1))  # stride, padding, output padding, groups, dilation


class _Doubling(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, features: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None
    ) -> torch.Tensor:
        context.weight = weight
        (count, inputs, height, width), channels = features.shape, weight.shape[1]
        taps = weight.reshape(inputs, channels, 2, 2, 2, 2).flip(2, 4).permute(3, 5, 1, 0, 2, 4)
        biases = None if bias is None else bias.repeat(4)
        tiles = torch.conv2d(features, taps.reshape(-1, inputs, 2, 2), biases, padding=1)
        tiles = tiles.unflatten(1, (2, 2, channels))
        image = features.new_empty(count, channels, 2 * height, 2 * width)
        for down, across in product((0, 1), repeat=2):
            part = tiles[:, 1 - down, 1 - across, :, down : down + height, across : across + width]
            image[..., down::2, across::2] = part
        return image

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        gradient = gradient.contiguous(memory_format=torch.channels_last)
        return torch.conv2d(gradient, context.weight, stride=2, padding=1), None, None


def _is_narrow_doubling(arguments: Sequence[Any]) -> bool:
    if tuple(arguments[3:]) != DOUBLING:
        return False
    features, weight, bias = arguments[:3]
    is_frozen = not (weight.requires_grad or (bias is not None and bias.requires_grad))
    is_narrow = weight.shape[1] <= MOST_CHANNELS and weight.shape[2:] == (4, 4)
    return is_frozen and is_narrow and features.ndim == 4


class Subpixel(TorchFunctionMode):
    """Within this, such a layer takes that route. Nothing else changes."""

    def __torch_function__(
        self, function: Callable[..., Any], _: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        if function is torch.conv_transpose2d and _is_narrow_doubling(args):
            return _Doubling.apply(*args[:3])
        return function(*args, **(kwargs or {}))
