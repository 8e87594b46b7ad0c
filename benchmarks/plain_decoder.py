"""The command line's VAE decoder as a user's module, so that prior=decoder gets the same task."""

import sys
from pathlib import Path

import torch

from bernoulli_cs.vae.checkpoint import load_decoder


def build() -> torch.nn.Module:
    given = dict(override.partition("=")[::2] for override in sys.argv[1:])
    return load_decoder(Path(given["prior.checkpoint"]))
