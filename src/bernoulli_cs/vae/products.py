"""Matrix products that read and write their rows in place, so that a convolution copies nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bernoulli_cs.support.compiling import compiled
from bernoulli_cs.vae.tiles import NARROW, ROWS, WIDE, narrow_tile, wide_tile


def padded(columns: int) -> int:
    return columns + -columns % NARROW


def _aligned(values: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line, so that no vector straddles two."""
    room = np.empty(values.size + NARROW, np.float32)
    copy = room[-room.ctypes.data % 64 // 4 :][: values.size].reshape(values.shape)
    copy[...] = values
    return copy


class Weights(NamedTuple):
    """Cut into panels of columns, each with the shifts of its reads and writes."""

    panels: np.ndarray  # (panels, segments, length, width)
    bias: np.ndarray  # (panels, width)
    shifts: np.ndarray  # (panels, 2)
    stride: int

    @classmethod
    def of(
        cls,
        weight: np.ndarray,
        stride: int,
        bias: np.ndarray | float = 0.0,
        shifts: Sequence[tuple[int, int]] = ((0, 0),),
    ) -> "Weights":
        """From (groups, segments, length, columns), and each group's (read, write) shifts."""
        groups, segments, length, columns = weight.shape
        width, more = NARROW if padded(columns) % WIDE else WIDE, (0, padded(columns) - columns)
        cut = np.pad(weight, [(0, 0)] * 3 + [more]).reshape(groups, segments, length, -1, width)
        panels = np.moveaxis(cut, 3, 1).reshape(-1, segments, length, width)
        biases = np.pad(np.broadcast_to(bias, (groups, columns)), [(0, 0), more])
        moved = [(r, w + column) for r, w in shifts for column in range(0, columns, width)]
        return cls(_aligned(panels), _aligned(biases.reshape(-1, width)), np.array(moved), stride)


def row_offsets(reads: np.ndarray, writes: np.ndarray) -> np.ndarray:
    """(2, whole tiles of rows). The last row is repeated to fill its tile."""
    offsets = np.stack([reads.ravel(), writes.ravel()]).astype(np.int64)
    return offsets.take(np.arange(reads.size + -reads.size % ROWS), axis=1, mode="clip")


@compiled
def multiply(weights: Weights, rows: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """For each group of the weights W, each (read, write) of ``rows`` plus the group's shifts, and
    each of the ``padded`` columns j, on flat float32 arrays:

    target[write + j] = bias[j] + Σ_s Σ_i source[read + s · stride + i] · W[s, i, j].
    """
    stride = weights.stride
    for number in range(len(weights.panels)):
        panel, bias = weights.panels[number], weights.bias[number]
        inputs, outputs = source[weights.shifts[number, 0] :], target[weights.shifts[number, 1] :]
        for first in range(0, rows.shape[1], ROWS):
            reads, writes = rows[0, first:], rows[1, first:]
            if bias.size == NARROW:
                narrow_tile(inputs, reads, panel, bias, outputs, writes, stride)
            else:
                wide_tile(inputs, reads, panel, bias, outputs, writes, stride)


@compiled
def leak(values: np.ndarray, signs: np.ndarray, slope: np.float32) -> None:
    """Scale ``values`` where ``signs`` is not positive: a leaky ReLU's adjoint."""
    for i in range(values.size):
        values[i] *= np.float32(1) if signs[i] > 0 else slope


@compiled
def rectify(values: np.ndarray, slope: np.float32) -> None:
    for i in range(values.size):
        values[i] *= np.float32(1) if values[i] > 0 else slope


@compiled
def gather(source: np.ndarray, places: np.ndarray, target: np.ndarray) -> None:
    for i in range(places.size):
        target[i] = source[places[i]]


@compiled
def scatter(source: np.ndarray, places: np.ndarray, target: np.ndarray) -> None:
    for i in range(places.size):
        target[places[i]] = source[i]
