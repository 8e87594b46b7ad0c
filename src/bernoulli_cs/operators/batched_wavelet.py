"""The wavelet transform as batched matrix products on a torch device."""

import numpy as np
import pywt
import torch

from bernoulli_cs.operators.wavelet import MODE, Wavelet

BLOCK_LEVELS = 3


class SeparableWavelet:
    """Any wavelet: each level multiplies the coarse band by an orthogonal matrix on either side.

    Maps (B, C, H, W) to (B, n). ``order[i]`` is the index in ``Wavelet``'s layout of entry i.
    """

    def __init__(self, wavelet: Wavelet, like: torch.Tensor) -> None:
        self.shape = wavelet.shape
        self.order = torch.arange(int(np.prod(self.shape)), device=like.device)

        def one_level(size: int) -> torch.Tensor:
            halves = pywt.dwt(np.eye(size), wavelet.name, MODE, axis=0)
            return torch.from_numpy(np.vstack(halves)).to(like)

        height, width = self.shape[-2:]
        self.matrices = [
            (one_level(height >> level), one_level(width >> level))
            for level in range(wavelet.levels)
        ]

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        result = images.clone()
        for left, right in self.matrices:
            coarse = result[..., : len(left), : len(right)]
            coarse.copy_(left @ (coarse @ right.T))
        return result.flatten(1)

    def adjoint(self, coefficients: torch.Tensor) -> torch.Tensor:
        result = coefficients.reshape(-1, *self.shape).clone()
        for left, right in reversed(self.matrices):
            coarse = result[..., : len(left), : len(right)]
            coarse.copy_(left.T @ (coarse @ right))
        return result


class BlockHaar:
    """Haar, whose first three levels never leave an 8 × 8 block: one 64 × 64 product does them.

    Coefficients stay grouped by block. The interface is that of ``SeparableWavelet``.
    """

    def __init__(self, wavelet: Wavelet, like: torch.Tensor) -> None:
        self.shape = channels, height, width = wavelet.shape
        levels = min(wavelet.levels, BLOCK_LEVELS)
        self.side = side = 2**levels
        self.grid = (channels, height // side, width // side)
        block = Wavelet((side, side), "haar", levels)
        pixels = np.eye(side * side).reshape(-1, side, side)
        self.matrix = torch.from_numpy(block.forward(pixels).reshape(side * side, -1)).to(like)
        self.deeper = None
        if wavelet.levels > levels:
            self.deeper = SeparableWavelet(
                Wavelet(self.grid, "haar", wavelet.levels - levels), like
            )

        index = np.arange(channels * height * width).reshape(self.shape)
        order = np.empty((*self.grid, side, side), dtype=np.int64)
        for local, band in zip(block.bands, Wavelet(self.shape, "haar", levels).bands, strict=True):
            count = local[0].stop - local[0].start
            tiles = index[:, band[0], band[1]].reshape(channels, self.grid[1], count, -1, count)
            order[..., local[0], local[1]] = tiles.swapaxes(2, 3)
        self.order = torch.from_numpy(order.ravel()).to(like.device)

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        tiles = images.reshape(-1, self.side, self.grid[2], self.side).transpose(1, 2)
        blocks = tiles.reshape(-1, self.side**2) @ self.matrix
        if self.deeper:
            blocks[:, 0] = self.deeper.forward(blocks[:, 0].reshape(-1, *self.grid)).flatten()
        return blocks.view(len(images), -1)

    def adjoint(self, coefficients: torch.Tensor) -> torch.Tensor:
        blocks = coefficients.reshape(-1, self.side**2)
        if self.deeper:
            blocks = blocks.clone()
            blocks[:, 0] = self.deeper.adjoint(blocks[:, 0]).flatten()
        tiles = (blocks @ self.matrix.T).view(-1, self.grid[2], self.side, self.side)
        return tiles.transpose(1, 2).reshape(-1, *self.shape)


BatchedWavelet = SeparableWavelet | BlockHaar


def batched_wavelet(wavelet: Wavelet, dtype: torch.dtype, device: torch.device) -> BatchedWavelet:
    like = torch.empty(0, dtype=dtype, device=device)
    is_haar = wavelet.name in ("haar", "db1")
    return BlockHaar(wavelet, like) if is_haar else SeparableWavelet(wavelet, like)
