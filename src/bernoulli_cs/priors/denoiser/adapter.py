"""A function or a ``torch.nn.Module`` as one checked call on a batch of arrays."""

import sys
from typing import Any

import numpy as np

from bernoulli_cs.support.arrays import as_array
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.usercode import blaming


class UserDenoiser:
    def __init__(self, denoiser: Any, name: str) -> None:
        if not callable(denoiser):
            kind = type(denoiser).__name__
            raise InputError(f"{name} is a {kind}. Give f(image, sigma), or an nn.Module.")
        torch = sys.modules.get("torch")  # a module cannot exist without it
        self.is_module = torch is not None and isinstance(denoiser, torch.nn.Module)
        self.denoiser, self.name = denoiser, name

    def move_to(self, device: Any) -> None:
        if self.is_module:
            self.denoiser.to(device)

    def __call__(self, batch: np.ndarray, sigma: float) -> np.ndarray:
        """(B, C, H, W) float32, in and out. The denoiser gets copies, which it may overwrite."""
        with blaming(f"{self.name}, given images of shape {batch.shape[1:]},"):
            if self.is_module:
                result = self._by_module(batch, sigma)
            else:
                result = np.stack([as_array(self.denoiser(one.copy(), sigma)) for one in batch])
        if result.shape != batch.shape:
            raise InputError(
                f"{self.name} turned an image of shape {batch.shape[1:]} into {result.shape[1:]}. "
                "Return the shape that it is given."
            )
        if result.dtype.kind != "f" or not np.isfinite(result).all():
            raise InputError(
                f"{self.name} gave NaN, infinite or non-real pixels at sigma={sigma:g}."
            )
        return np.ascontiguousarray(result, np.float32)

    def _by_module(self, batch: np.ndarray, sigma: float) -> np.ndarray:
        import torch

        module, images = self.denoiser, torch.tensor(batch)
        weights = [
            one for one in (*module.parameters(), *module.buffers()) if one.is_floating_point()
        ]
        was_training = module.training
        try:
            with torch.no_grad():
                return as_array(module.eval()(images.to(weights[0]) if weights else images, sigma))
        finally:
            module.train(was_training)
