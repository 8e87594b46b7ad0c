"""A DCGAN-style generator, for prior=decoder."""

from pathlib import Path

import torch
from torch import nn

WEIGHTS = Path("my_decoder.pt")


def build() -> nn.Module:
    """(B, 8, 1, 1) codes to (B, 3, 16, 16) images. Untrained, unless its weights file exists."""
    network = nn.Sequential(
        *(nn.ConvTranspose2d(8, 32, 4), nn.BatchNorm2d(32), nn.GELU(), nn.Dropout(0.1)),
        *(nn.ConvTranspose2d(32, 16, 4, 2, 1), nn.BatchNorm2d(16), nn.GELU()),
        *(nn.ConvTranspose2d(16, 3, 4, 2, 1), nn.Tanh()),
    )
    if WEIGHTS.exists():
        network.load_state_dict(torch.load(WEIGHTS, weights_only=True))
    return network
