"""A frozen decoder's forward and backward passes on a CPU, as BLAS's matrix products.

Codes go through the convolutions one at a time. So their features stay in the cache from layer to
layer, and a code's result depends on neither its batch nor the number of threads. Features are
(rows, columns, channels), inside a border of zeros.
"""

import numpy as np
import torch
from numpy.lib.stride_tricks import as_strided

from bernoulli_cs.support.runtime import map_in_threads
from bernoulli_cs.vae.networks import LEAK, Decoder
from bernoulli_cs.vae.passes import Pullback

BLOCK = 8  # codes in each product with the dense layer; a fixed shape always rounds alike
SLOPE = np.float32(LEAK)


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().float().contiguous().numpy()


def _windows(features: np.ndarray, side: int, stride: int) -> np.ndarray:
    """Each ``side`` × ``side`` window of the features as one row of a matrix."""
    rows, columns, channels = features.shape
    down, across, item = features.strides
    shape = ((rows - side) // stride + 1, (columns - side) // stride + 1, side, side * channels)
    view = as_strided(features, shape, (stride * down, stride * across, down, item))
    return np.ascontiguousarray(view).reshape(shape[0] * shape[1], -1)


def _bordered(features: np.ndarray) -> np.ndarray:
    rows, columns, channels = features.shape
    result = np.zeros((rows + 2, columns + 2, channels), np.float32)
    result[1:-1, 1:-1] = features
    return result


class _Upsampling:
    """A 4 × 4 transposed convolution of stride 2: each 2 × 2 window gives a 2 × 2 block."""

    def __init__(self, layer: torch.nn.Module) -> None:
        kernel = _array(layer.get_parameter("weight")).transpose(2, 3, 0, 1)
        _, _, self.inputs, self.outputs = kernel.shape
        # A window's entry (i, j) reaches its block's (a, b) by tap (2 − 2i + a, 2 − 2j + b).
        taps = kernel.reshape(2, 2, 2, 2, self.inputs, self.outputs)[::-1, :, ::-1]
        self.up = taps.transpose(0, 2, 4, 1, 3, 5).reshape(4 * self.inputs, -1).copy()
        self.down = kernel.transpose(0, 1, 3, 2).reshape(-1, self.inputs).copy()
        self.bias = np.tile(_array(layer.get_parameter("bias")), 4)

    def forward(self, features: np.ndarray) -> np.ndarray:
        rows, columns = features.shape[0] - 1, features.shape[1] - 1
        blocks = _windows(features, 2, 1) @ self.up
        blocks += self.bias
        blocks = blocks.reshape(rows, columns, 2, 2 * self.outputs).swapaxes(1, 2)
        finer = np.ascontiguousarray(blocks).reshape(2 * rows, 2 * columns, self.outputs)
        finer[0] = finer[-1] = finer[:, 0] = finer[:, -1] = 0
        return finer

    def backward(self, gradient: np.ndarray) -> np.ndarray:
        """The result has no border."""
        rows, columns = gradient.shape[0] // 2 - 1, gradient.shape[1] // 2 - 1
        return (_windows(gradient, 4, 2) @ self.down).reshape(rows, columns, self.inputs)


def _dense(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    padded = np.zeros((-(-len(rows) // BLOCK), BLOCK, rows.shape[1]), np.float32)
    padded.reshape(-1, rows.shape[1])[: len(rows)] = rows
    return np.concatenate(map_in_threads(lambda block: block @ matrix, list(padded)))[: len(rows)]


class CpuPasses:
    """Called as ``by_autograd`` is, less its first argument."""

    def __init__(self, decoder: Decoder) -> None:
        self.shape = decoder.architecture.shape
        channels, rows, columns = decoder.architecture.coarse_shape
        self.coarse = (rows, columns, channels)
        self.dense, self.bias = _array(decoder.project.weight), _array(decoder.project.bias)
        self.layers = [_Upsampling(layer) for layer in decoder.upsample]

    def __call__(self, codes: torch.Tensor) -> tuple[torch.Tensor, Pullback]:
        coarsest = _dense(_array(codes), self.dense.T) + self.bias
        images = np.empty((len(codes), *self.shape), np.float32)
        numbers = range(len(codes))
        inputs = map_in_threads(lambda i: self._forward(coarsest[i], images[i]), numbers)

        def pullback(gradient: torch.Tensor) -> torch.Tensor:
            pixels = _array(gradient).reshape(images.shape)
            features = map_in_threads(lambda i: self._backward(pixels[i], inputs[i]), numbers)
            return torch.from_numpy(_dense(np.stack(features), self.dense).astype(float))

        return torch.from_numpy(images), pullback

    def _forward(self, coarsest: np.ndarray, image: np.ndarray) -> list[np.ndarray]:
        """Fills ``image``, and returns each layer's input."""
        features, inputs = _bordered(coarsest.reshape(self.coarse)), []
        for layer in self.layers:
            inputs.append(np.maximum(features, SLOPE * features, out=features))
            features = layer.forward(features)
        _, height, width = self.shape
        for channel, plane in enumerate(image):
            np.add(features[1 : height + 1, 1 : width + 1, channel], 0.5, out=plane)
        return inputs

    def _backward(self, pixels: np.ndarray, inputs: list[np.ndarray]) -> np.ndarray:
        channels, height, width = self.shape
        rows, columns = (2 * side - 2 for side in inputs[-1].shape[:2])
        gradient = np.zeros((rows, columns, channels), np.float32)
        for channel, plane in enumerate(pixels):
            gradient[1 : height + 1, 1 : width + 1, channel] = plane
        for layer, features in zip(reversed(self.layers), reversed(inputs), strict=True):
            gradient = _bordered(layer.backward(gradient))
            gradient *= np.maximum(features > 0, SLOPE)  # the slope is 1 where a unit is on
        return gradient[1:-1, 1:-1].ravel()
