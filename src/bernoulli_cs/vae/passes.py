"""A frozen decoder's forward and backward passes, arranged for speed."""

from collections.abc import Callable

import torch
from torch.nn import functional

from bernoulli_cs.vae.networks import LEAK, Decoder

Pullback = Callable[[torch.Tensor], torch.Tensor]


class DecoderPasses:
    """The same function as ``decoder``, without autograd and with a cheaper last layer.

    A transposed convolution onto three channels wastes most of each vector register, and took a
    third of the forward pass. Its four output phases are one 2 × 2 convolution onto twelve.
    """

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.layers: list[torch.nn.ConvTranspose2d] = list(decoder.upsample)  # type: ignore[arg-type]
        last = self.layers[-1]
        assert last.bias is not None
        taps = last.weight.unflatten(3, (2, 2)).unflatten(2, (2, 2)).flip(2, 4)
        phases = taps.permute(1, 3, 5, 0, 2, 4).flatten(0, 2)
        self.phase_weight = phases.contiguous(memory_format=torch.channels_last)
        self.phase_bias = (last.bias + 0.5).repeat_interleave(4)

    def __call__(self, codes: torch.Tensor) -> tuple[torch.Tensor, Pullback]:
        """G(z) as (B, C, H, W), and the map from an image-space gradient to the code's."""
        channels, rows, columns = self.decoder.architecture.coarse_shape
        features = self.decoder.project(codes).view(-1, rows, columns, channels).permute(0, 3, 1, 2)
        active = [functional.leaky_relu_(features, LEAK)]
        for layer in self.layers[:-1]:
            active.append(functional.leaky_relu_(layer(active[-1]), LEAK))
        phases = functional.conv2d(active[-1], self.phase_weight, self.phase_bias, padding=1)
        padded = functional.pixel_shuffle(phases.contiguous(), 2)
        _, height, width = self.decoder.architecture.shape

        def pullback(gradient: torch.Tensor) -> torch.Tensor:
            cropped = (0, padded.shape[-1] - 2 - width, 0, padded.shape[-2] - 2 - height)
            gradient = functional.pad(gradient, cropped) if any(cropped) else gradient
            for layer, inputs in zip(reversed(self.layers), reversed(active), strict=True):
                gradient = functional.conv2d(gradient, layer.weight, stride=2, padding=1)
                gradient = torch.ops.aten.leaky_relu_backward(gradient, inputs, LEAK, True)
            return gradient.permute(0, 2, 3, 1).flatten(1) @ self.decoder.project.weight

        return padded[..., 1 : 1 + height, 1 : 1 + width], pullback
