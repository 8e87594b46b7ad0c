"""The faster routes give torch's own images and gradients, and take only the layers they fit."""

from functools import partial

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

from bernoulli_cs.priors.generative.model import Generator

transposed = partial(nn.ConvTranspose2d, 6, kernel_size=4, stride=2, padding=1)
plain = partial(nn.Conv2d, 6, kernel_size=3, padding=1)
REROUTED = {
    "colour": [transposed(3)],
    "grey": [transposed(1, bias=False)],
    "even width": [transposed(6), transposed(4), nn.ReLU(inplace=True)],
    "repeated": [nn.Upsample(scale_factor=2), plain(8)],
    "repeated to colour": [nn.Upsample(size=(10, 6)), plain(3, bias=False)],
}
LEFT_ALONE = {
    "wide": [transposed(8)],
    "unpadded": [transposed(3, padding=0)],
    "padded output": [transposed(3, output_padding=1)],
    "small kernel": [transposed(3, kernel_size=3)],
    "grouped": [transposed(2, groups=2)],
    "bilinear": [nn.Upsample(scale_factor=2, mode="bilinear"), plain(3)],
    "nearly doubled": [nn.Upsample(scale_factor=2.1), plain(3)],
    "tripled": [nn.Upsample(size=(15, 9)), plain(3)],
    "changed between": [nn.Upsample(scale_factor=2), nn.ReLU(inplace=True), plain(3)],
    "reflected": [nn.Upsample(scale_factor=2), plain(3, padding_mode="reflect")],
    "large kernel": [nn.Upsample(scale_factor=2), plain(3, kernel_size=5)],
}


def products(function, codes):
    with FlopCounterMode(display=False) as counter:
        function(codes)
    return counter.get_total_flops()


@pytest.mark.parametrize("name", REROUTED | LEFT_ALONE)
def test_images_and_gradients_are_torchs_own(name, rng):
    layers = (REROUTED | LEFT_ALONE)[name]
    decoder = nn.Sequential(nn.Unflatten(1, (6, 5, 3)), *layers).requires_grad_(False)
    codes = torch.tensor(rng.standard_normal((2, 90)), dtype=torch.float32, requires_grad=True)
    expected = decoder(codes)
    gradients = rng.standard_normal(expected.shape).astype(np.float32)
    expected.backward(torch.from_numpy(gradients))

    generator = Generator(decoder, 90, expected.shape[1:], torch.device("cpu"))
    images, pullback = generator.images_and_pullback(given := codes.detach().numpy())
    assert images == pytest.approx(expected.detach().numpy(), abs=1e-5)
    assert pullback(gradients) == pytest.approx(codes.grad.numpy(), abs=1e-5)
    is_rerouted = products(generator.images, given) != products(decoder, codes.detach())
    assert is_rerouted == (name in REROUTED)
