"""A frozen decoder's forward and backward passes, arranged for speed and repeatability."""

from collections.abc import Callable
from typing import Any

import torch
from torch.nn import functional

from bernoulli_cs.vae.networks import LEAK, Decoder

Pullback = Callable[[torch.Tensor], torch.Tensor]


class _Upsample:
    """A stride-2 transposed convolution as one 2 × 2 convolution onto its four output phases.

    Onto three channels, the transposed form wastes most of each vector register.
    """

    def __init__(self, layer: Any) -> None:
        self.weight = layer.weight
        taps = layer.weight.unflatten(3, (2, 2)).unflatten(2, (2, 2)).flip(2, 4)
        phases = taps.permute(3, 5, 1, 0, 2, 4).flatten(0, 2)
        self.phase_weight = phases.contiguous(memory_format=torch.channels_last)
        self.phase_bias = layer.bias.repeat(4)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        count, _, rows, columns = features.shape
        phases = functional.conv2d(features, self.phase_weight, self.phase_bias, padding=1)
        woven = phases.permute(0, 2, 3, 1).unflatten(3, (2, -1)).transpose(2, 3)
        padded = woven.reshape(count, 2 * rows + 2, 2 * columns + 2, -1)
        return padded[:, 1:-1, 1:-1].permute(0, 3, 1, 2)

    def backward(self, gradient: torch.Tensor) -> torch.Tensor:
        return functional.conv2d(gradient, self.weight, stride=2, padding=1)


class DecoderPasses:
    """The same function as ``decoder``, with a result that does not depend on the batch.

    That matters because a recovery from too few measurements amplifies a last-bit difference to
    several per cent. BLAS picks its order of summation by batch size and thread count, so the
    dense layer runs in float64; the convolutions keep one order for every batch of two or more.
    """

    def __init__(self, decoder: Decoder) -> None:
        self.architecture = decoder.architecture
        self.weight, self.bias = decoder.project.weight.double(), decoder.project.bias.double()
        self.layers = [_Upsample(layer) for layer in decoder.upsample]

    def __call__(self, codes: torch.Tensor) -> tuple[torch.Tensor, Pullback]:
        """G(z) as (B, C, H, W) float32, and the map from its gradient to the code's, in float64."""
        count, (channels, rows, columns) = len(codes), self.architecture.coarse_shape
        dense = functional.linear(codes.float().double(), self.weight, self.bias).float()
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
            return gradient.permute(0, 2, 3, 1).flatten(1).double() @ self.weight

        return features[:count, :, :height, :width].contiguous() + 0.5, pullback
