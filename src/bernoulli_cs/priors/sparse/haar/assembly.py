"""Compiled loops that build one problem's rows and Gram matrices. They free Python's lock."""

import numpy as np

from bernoulli_cs.priors.sparse.haar.kernels import SIDE, Rows
from bernoulli_cs.support.compiling import compiled


@compiled
def merge(
    place: np.ndarray, at_place: np.ndarray, taken: np.ndarray, values: np.ndarray, root: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """Σ |root · ((Fx)[taken] − values)|² as Σ weight · (Vx − target)² + floor, over K rows of V.

    The tables are those of ``Blocks``. Returns the rows' (5, K) facts, their (K, 2) gain, weight
    and target, and the floor.
    """
    slot, count = np.zeros(place.shape[1], np.int32), 0
    for row in taken:
        slot[min(place[0, row], place[1, row])] = 1
    places = np.empty(taken.size + 1, np.int64)
    for candidate in range(slot.size):
        places[count], is_taken, slot[candidate] = candidate, slot[candidate], count
        count += is_taken

    weight, mean = np.zeros((count, 2)), np.zeros(count, np.complex128)
    for i, row in enumerate(taken):
        own, mirrored = place[0, row], place[1, row]
        merged, value = slot[min(own, mirrored)], values[i]
        weight[merged, 0] += root[i] ** 2
        mean[merged] += root[i] ** 2 * (value.conjugate() if mirrored < own else value)

    facts, gain, target = np.empty((5, count), np.uint32), np.empty_like(weight), weight.copy()
    for row in range(count):
        for fact in range(5):
            facts[fact, row] = at_place[fact, places[row]]
        is_paired, total = float(facts[4, row]), weight[row, 0]
        share = 1 / total if total > 0 else 0.0
        mean[row] = complex(share * mean[row].real, share * mean[row].imag * is_paired)
        gain[row, 0], gain[row, 1] = np.sqrt(1 + is_paired), np.sqrt(2) * is_paired
        weight[row, 0] = weight[row, 1] = total / (1 + is_paired)
        target[row, 0] = gain[row, 0] * mean[row].real
        target[row, 1] = gain[row, 1] * mean[row].imag

    floor = 0.0
    for i, row in enumerate(taken):
        own, mirrored = place[0, row], place[1, row]
        merged, value = slot[min(own, mirrored)], values[i]
        gap = (value.conjugate() if mirrored < own else value) - mean[merged]
        floor += root[i] ** 2 * (gap.real**2 + gap.imag**2)
    return facts, gain, weight, target, floor


@compiled
def fill_symbols(
    channel: np.ndarray, rows: Rows, weight: np.ndarray, width: int, symbols: np.ndarray
) -> None:
    """Lay each row's weight at k and −k, on the (C, H, W // 2 + 1) half planes."""
    _, height, half = symbols.shape
    for row in range(channel.size):
        y, x = np.int64(rows.down[row]), np.int64(rows.across[row])
        if x < half:
            symbols[channel[row], y, x] = weight[2 * row]
        if x == 0 or width - x < half:
            symbols[channel[row], height - y if y else 0, width - x if x else 0] = weight[2 * row]


@compiled
def fill_gram(
    kernel: np.ndarray,
    taps: np.ndarray,
    steps: np.ndarray,
    starts: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    gram: np.ndarray,
) -> None:
    """The lower triangle of ⟨φ_i, kernel ∗ φ_j⟩, for a periodic (H, W) kernel.

    Atoms come sorted by band: band b has those from ``starts[b]``, ``steps[b]`` pixels apart, with
    corners at (``down``, ``across``). An entry depends only on the two bands and the shift between
    the corners. ``taps[b, b′, axis]`` is the bands' cross-correlation at the 15 lags from −7.
    """
    height, width = kernel.shape
    line, table = np.empty(width + 2 * SIDE), np.empty((height, width))
    for band in range(len(steps)):
        for other in range(band + 1):
            if starts[band] == starts[band + 1] or starts[other] == starts[other + 1]:
                continue
            step, vertical = min(steps[band], steps[other]), taps[band, other, 0]
            horizontal = taps[band, other, 1]
            for y in range(0, height, step):
                inner = line[SIDE : SIDE + width]
                for x in range(width):
                    inner[x] = 0
                for lag in range(SIDE - steps[other], SIDE + steps[band] - 1):
                    source, tap = kernel[(y + lag + 1 - SIDE) % height], vertical[lag]
                    for x in range(width):
                        inner[x] += tap * source[x]
                for x in range(SIDE):
                    line[x], line[SIDE + width + x] = inner[width - SIDE + x], inner[x]
                for x in range(0, width, step):
                    total = 0.0
                    for lag in range(2 * SIDE - 1):
                        total += horizontal[lag] * line[np.uint32(x + lag + 1)]
                    table[y, x] = total
            for i in range(starts[band], starts[band + 1]):
                for j in range(starts[other], min(starts[other + 1], i + 1)):
                    gram[i, j] = table[down[i] - down[j], across[i] - across[j]]
