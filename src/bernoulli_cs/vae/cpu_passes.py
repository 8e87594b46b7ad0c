"""A frozen decoder's forward and backward passes on a CPU, one code at a time.

One code's features stay in the cache from layer to layer, and a batch of one costs little more for
each code than a large one. Features are flat: rows, columns and channels, inside a border of zeros.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from bernoulli_cs.vae.networks import LEAK, Decoder
from bernoulli_cs.vae.passes import Pullback
from bernoulli_cs.vae.products import (
    Weights,
    gather,
    leak,
    multiply,
    padded,
    rectify,
    row_offsets,
    scatter,
)

T = TypeVar("T")
SLOPE = np.float32(LEAK)


class _Layout(NamedTuple):
    rows: int
    columns: int
    channels: int

    @property
    def line(self) -> int:
        return (self.columns + 2) * self.channels

    @property
    def size(self) -> int:
        return (self.rows + 2) * self.line

    def at(self, row: Any, column: Any) -> Any:
        """The border is at −1."""
        return (row + 1) * self.line + (column + 1) * self.channels


class _Convolution(NamedTuple):
    weights: Weights
    rows: np.ndarray
    size: int

    def __call__(self, source: np.ndarray) -> np.ndarray:
        multiply(self.weights, self.rows, source, target := np.zeros(self.size, np.float32))
        return target


def _widened(array: np.ndarray, *shape: int) -> np.ndarray:
    return np.pad(array, [(0, want - have) for want, have in zip(shape, array.shape, strict=True)])


def _upsampling(taps: np.ndarray, bias: np.ndarray, coarse: _Layout, fine: _Layout) -> _Convolution:
    """Each of the four phases of a stride-2 transposed convolution is a 2 × 2 convolution.

    ``taps`` is (4, 4, coarse channels, fine channels), here and below.
    """
    phases, (y, x) = list(product((0, 1), repeat=2)), np.indices(coarse[:2])
    weight = np.stack([taps[3 - down :: -2, 3 - across :: -2] for down, across in phases])
    shifts = [(coarse.at(down - 1, across - 1), fine.at(down, across)) for down, across in phases]
    weights = Weights.of(weight.reshape(4, 2, -1, fine.channels), coarse.line, bias, shifts)
    rows = row_offsets(coarse.at(y - 1, x - 1), fine.at(2 * y - 1, 2 * x - 1))
    return _Convolution(weights, rows, fine.size)


def _to_pixels(taps: np.ndarray, bias: np.ndarray, coarse: _Layout) -> _Convolution:
    """Colours are too few to fill a vector. So this gives the 2 × 2 pixels that read the same
    features together: the blocks from (−1, −1), as (rows + 1, columns + 1, padded(4 · colours))."""
    y, x = np.indices((coarse.rows + 1, coarse.columns + 1))
    blocks = taps.reshape(2, 2, 2, 2, *taps.shape[2:])[::-1, :, ::-1].transpose(0, 2, 4, 1, 3, 5)
    weights = Weights.of(blocks.reshape(1, 2, -1, 4 * bias.size), coarse.line, np.tile(bias, 4))
    width = padded(4 * bias.size)
    rows = row_offsets(coarse.at(y - 1, x - 1), width * np.arange(y.size))
    return _Convolution(weights, rows, width * y.size)


def _adjoint(taps: np.ndarray, coarse: _Layout, fine: _Layout) -> _Convolution:
    y, x = np.indices(coarse[:2])
    weights = Weights.of(taps.swapaxes(2, 3).reshape(1, 4, -1, coarse.channels), fine.line)
    return _Convolution(
        weights, row_offsets(fine.at(2 * y - 1, 2 * x - 1), coarse.at(y, x)), coarse.size
    )


def _for_each(work: Callable[[int], T], count: int) -> list[T]:
    if (threads := min(count, torch.get_num_threads())) <= 1:
        return list(map(work, range(count)))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, range(count)))


class CpuPasses:
    """The same function as ``decoder``, with bits that depend on neither the batch nor the threads.

    That matters because a recovery from too few measurements amplifies a last-bit difference to
    several per cent.
    """

    def __init__(self, decoder: Decoder) -> None:
        self.shape, self.code_size = decoder.architecture.shape, decoder.architecture.code_size
        channels, rows, columns = decoder.architecture.coarse_shape
        self.first = coarse = _Layout(rows, columns, padded(channels))
        self._arrange_dense(decoder.project, channels)
        self.upward, self.downward = [], []
        for layer in decoder.upsample:
            is_last = layer is decoder.upsample[-1]
            taps, bias = _array(layer.weight).transpose(2, 3, 0, 1), _array(layer.bias)
            channels = bias.size if is_last else padded(bias.size)
            fine = _Layout(2 * coarse.rows, 2 * coarse.columns, channels)
            taps, bias = _widened(taps, 4, 4, coarse.channels, channels), _widened(bias, channels)
            self.upward.append(
                _to_pixels(taps, bias + 0.5, coarse)
                if is_last
                else _upsampling(taps, bias, coarse, fine)
            )
            self.downward.append(_adjoint(taps, coarse, fine))
            coarse = fine
        self.last = fine
        colour, y, x = np.indices(self.shape).reshape(3, -1)
        block = (y + 1) // 2 * (fine.columns // 2 + 1) + (x + 1) // 2
        within = (2 * ((y + 1) % 2) + (x + 1) % 2) * fine.channels + colour
        self.in_blocks = (block * padded(4 * fine.channels) + within).astype(np.uint32)
        self.in_last = (fine.at(y, x) + colour).astype(np.uint32)

    def _arrange_dense(self, layer: Any, channels: int) -> None:
        """A product's rows are here the codes of a batch, and its groups the features' rows."""
        first, size = self.first, self.code_size
        weight = _widened(_array(layer.weight).reshape(*first[:2], channels, size), *first, size)
        bias = _widened(_array(layer.bias).reshape(*first[:2], channels), *first)
        weight, bias = weight.reshape(first.rows, -1, size), bias.reshape(first.rows, -1)
        shifts = [(0, first.at(row, 0)) for row in range(first.rows)]
        self.dense = Weights.of(weight.swapaxes(1, 2)[:, None], 0, bias, shifts)
        self.dense_adjoint = Weights.of(weight[None], first.line, shifts=[(first.at(0, 0), 0)])

    def __call__(self, codes: torch.Tensor) -> tuple[torch.Tensor, Pullback]:
        """G(z) as (B, C, H, W) float32, and the map from its gradient to the code's, in float64."""
        count = len(codes)
        coarsest = _dense(self.dense, _array(codes).reshape(count, self.code_size), self.first.size)
        images = np.empty((count, self.in_blocks.size), np.float32)
        active = _for_each(lambda i: self._forward(coarsest[i], images[i]), count)

        def pullback(gradient: torch.Tensor) -> torch.Tensor:
            pixels = _array(gradient).reshape(images.shape)
            features = np.stack(_for_each(lambda i: self._backward(pixels[i], active[i]), count))
            slopes = _dense(self.dense_adjoint, features, padded(self.code_size))
            return torch.from_numpy(slopes[:, : self.code_size].astype(float))

        return torch.from_numpy(images).view(count, *self.shape), pullback

    def _forward(self, features: np.ndarray, image: np.ndarray) -> list[np.ndarray]:
        """Fills ``image``, and returns each layer's input."""
        active = []
        for layer in self.upward:
            rectify(features, SLOPE)
            active.append(features)
            features = layer(features)
        gather(features, self.in_blocks, image)
        return active

    def _backward(self, pixels: np.ndarray, active: list[np.ndarray]) -> np.ndarray:
        scatter(pixels, self.in_last, gradient := np.zeros(self.last.size, np.float32))
        for layer, inputs in zip(reversed(self.downward), reversed(active), strict=True):
            leak(gradient := layer(gradient), inputs, SLOPE)
        return gradient


def _array(tensor: Any) -> np.ndarray:
    return tensor.detach().float().contiguous().numpy()


def _dense(weights: Weights, source: np.ndarray, size: int) -> np.ndarray:
    """(B, inputs) to (B, ``size``)."""
    numbers, target = np.arange(len(source)), np.zeros((len(source), size), np.float32)
    rows = row_offsets(numbers * source.shape[1], numbers * size)
    multiply(weights, rows, source.ravel(), target.ravel())
    return target
