"""A frozen decoder's forward and backward passes, arranged for speed and repeatability."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from bernoulli_cs.runtime import serial_blas
from bernoulli_cs.vae.networks import LEAK, Decoder

GROUP, PANEL = 8, 512
WIDE = 64  # channels, from which the transposed form is the faster
Pullback = Callable[[torch.Tensor], torch.Tensor]


class _Upsample:
    """A stride-2 transposed convolution as one 2 × 2 convolution onto its four output phases.

    Onto few channels, the transposed form wastes most of each vector register.
    """

    def __init__(self, layer: Any) -> None:
        self.weight = layer.weight.contiguous(memory_format=torch.channels_last)
        self.bias = layer.bias
        taps = layer.weight.unflatten(3, (2, 2)).unflatten(2, (2, 2)).flip(2, 4)
        phases = taps.permute(3, 5, 1, 0, 2, 4).flatten(0, 2)
        self.phase_weight = phases.contiguous(memory_format=torch.channels_last)
        self.phase_bias = layer.bias.repeat(4)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        if len(self.bias) >= WIDE:
            return functional.conv_transpose2d(features, self.weight, self.bias, 2, 1)
        count, _, rows, columns = features.shape
        phases = functional.conv2d(features, self.phase_weight, self.phase_bias, padding=1)
        woven = phases.permute(0, 2, 3, 1).unflatten(3, (2, -1)).transpose(2, 3)
        padded = woven.reshape(count, 2 * rows + 2, 2 * columns + 2, -1)
        return padded[:, 1:-1, 1:-1].permute(0, 3, 1, 2)

    def backward(self, gradient: torch.Tensor) -> torch.Tensor:
        return functional.conv2d(gradient, self.weight, stride=2, padding=1)


class _Dense:
    """The first layer and its transpose.

    BLAS picks its order of summation by shape and thread count, so on a CPU it gets one thread and
    one shape: GROUP codes against a PANEL of features, which also stays in the cache.
    """

    def __init__(self, layer: Any) -> None:
        self.weight, self.bias = layer.weight, layer.bias
        panels = _in_tiles(layer.weight.T, len(layer.weight.T))
        self.panels, self.transposed = panels.copy(), panels.swapaxes(2, 3).copy()

    def forward(self, codes: torch.Tensor) -> torch.Tensor:
        if not codes.is_cpu:
            return functional.linear(codes, self.weight, self.bias)
        groups = functional.pad(codes, (0, 0, 0, -len(codes) % GROUP)).unflatten(0, (-1, GROUP))
        with serial_blas():
            tiles = torch.from_numpy(groups.numpy() @ self.panels)
        features = tiles.permute(1, 2, 0, 3).reshape(GROUP * len(groups), -1)
        return features[: len(codes), : len(self.bias)] + self.bias

    def backward(self, gradient: torch.Tensor) -> torch.Tensor:
        if not gradient.is_cpu:
            return gradient @ self.weight
        with serial_blas():
            parts = _in_tiles(gradient, GROUP) @ self.transposed
        return torch.from_numpy(sum(parts[1:], parts[0])).flatten(0, 1)[: len(gradient)]


def _in_tiles(matrix: torch.Tensor, rows: int) -> np.ndarray:
    """Padded with zeros, as (panels, groups, rows, PANEL)."""
    padded = functional.pad(matrix, (0, -matrix.shape[1] % PANEL, 0, -len(matrix) % rows))
    tiles = padded.unflatten(1, (-1, PANEL)).unflatten(0, (-1, rows))
    return tiles.permute(2, 0, 1, 3).cpu().numpy()


class DecoderPasses:
    """The same function as ``decoder``, with a result that does not depend on the batch.

    That matters because a recovery from too few measurements amplifies a last-bit difference to
    several per cent. The convolutions keep one order of summation for every batch of two or more.
    """

    def __init__(self, decoder: Decoder) -> None:
        self.architecture = decoder.architecture
        self.dense = _Dense(decoder.project)
        self.layers = [_Upsample(layer) for layer in decoder.upsample]

    def __call__(self, codes: torch.Tensor) -> tuple[torch.Tensor, Pullback]:
        """G(z) as (B, C, H, W) float32, and the map from its gradient to the code's, in float64."""
        count, (channels, rows, columns) = len(codes), self.architecture.coarse_shape
        dense = self.dense.forward(codes.float())
        dense = dense.repeat(2, 1) if count == 1 else dense
        features, active = dense.view(-1, rows, columns, channels).permute(0, 3, 1, 2), []
        for layer in self.layers:
            active.append(functional.leaky_relu(features, LEAK))
            features = layer.forward(active[-1])
        _, height, width = self.architecture.shape
        cropped = (0, features.shape[-1] - width, 0, features.shape[-2] - height)

        def pullback(gradient: torch.Tensor) -> torch.Tensor:
            gradient = functional.pad(gradient, cropped) if any(cropped) else gradient
            for layer, inputs in zip(reversed(self.layers), reversed(active), strict=True):
                gradient = torch.ops.aten.leaky_relu_backward(
                    layer.backward(gradient), inputs[:count], LEAK, True
                )
            return self.dense.backward(gradient.permute(0, 2, 3, 1).flatten(1)).double()

        return features[:count, :, :height, :width].contiguous() + 0.5, pullback
