"""Compiled loops over groups of similar patches.

Every innermost loop runs over LANES groups at once, which is what lets LLVM vectorise it.
Images are (planes, H, W) float32, and a patch is named by the flat index of its corner.
"""

import numpy as np

from bernoulli_cs.support.compiling import compiled

LANES = 64


@compiled
def similar_patches(
    image: np.ndarray, corners: np.ndarray, side: int, reach: int, count: int
) -> np.ndarray:
    """(count, groups): the patches within ``reach`` that are most like each of ``corners``.

    Differences in mean brightness count for only a fifth. A patch is always in its own group.
    """
    planes, _, width = image.shape
    flat, span, steps = image.reshape(planes, -1), side + 2 * reach, 2 * reach + 1
    found = np.empty((count, corners.size), np.uint32)
    window = np.empty((planes, span, span, LANES), np.float32)
    total, distance = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    keys, best = distance.view(np.int32), np.empty((count, LANES), np.int32)
    discount = np.float32(0.8 / side**2)
    for first in range(0, corners.size, LANES):
        chunk = corners[first : first + LANES]
        lanes = chunk.size
        for plane in range(planes):
            for i in range(span):
                for j in range(span):
                    offset = (i - reach) * width + j - reach
                    for lane in range(lanes):
                        window[plane, i, j, lane] = flat[plane, np.uint32(chunk[lane] + offset)]
        best[:] = 2**31 - 1
        for candidate in range(steps * steps):
            down, across = candidate // steps, candidate % steps
            distance[:] = 0
            for plane in range(planes):
                total[:] = 0
                for i in range(side):
                    for j in range(side):
                        a, b = (
                            window[plane, reach + i, reach + j],
                            window[plane, down + i, across + j],
                        )
                        for lane in range(lanes):
                            difference = a[lane] - b[lane]
                            distance[lane] += difference * difference
                            total[lane] += difference
                for lane in range(lanes):
                    distance[lane] -= discount * total[lane] * total[lane]
            # Positive floats sort as their bits do, and the lowest byte can carry the candidate.
            penalty = 0 if down == reach and across == reach else 256
            for lane in range(lanes):
                keys[lane] = (keys[lane] & 0x7FFFFF00) + penalty + candidate
            for rank in range(count):
                kept = best[rank]
                for lane in range(lanes):
                    kept[lane], keys[lane] = (
                        min(kept[lane], keys[lane]),
                        max(kept[lane], keys[lane]),
                    )
        for rank in range(count):
            for lane in range(lanes):
                down, across = divmod(best[rank, lane] & 255, steps)
                found[rank, first + lane] = chunk[lane] + (down - reach) * width + across - reach
    return found


@compiled
def _solve_in_place(gram: np.ndarray, rows: np.ndarray) -> None:
    """rows ← gram⁻¹ rows in every lane, by Cholesky on the lower triangle."""
    count, size, _ = rows.shape
    for k in range(count):
        for j in range(k + 1):
            entry, pivot = gram[k, j], gram[j, j]
            for i in range(j):
                a, b = gram[k, i], gram[j, i]
                for lane in range(LANES):
                    entry[lane] -= a[lane] * b[lane]
            if j < k:
                for lane in range(LANES):
                    entry[lane] *= pivot[lane]
            else:  # the diagonal holds reciprocals
                for lane in range(LANES):
                    entry[lane] = np.float32(1) / np.sqrt(entry[lane])
    for d in range(size):
        for step in range(2 * count):
            is_forward = step < count
            k = step if is_forward else 2 * count - 1 - step
            row, pivot = rows[k, d], gram[k, k]
            for j in range(0 if is_forward else k + 1, k if is_forward else count):
                a, b = gram[max(j, k), min(j, k)], rows[j, d]
                for lane in range(LANES):
                    row[lane] -= a[lane] * b[lane]
            for lane in range(LANES):
                row[lane] *= pivot[lane]


@compiled
def group_residuals(image: np.ndarray, groups: np.ndarray, side: int, ridge: float) -> np.ndarray:
    """What a Wiener filter, fitted to each group, takes from each pixel on average.

    With a group's centred patches as the rows of X, that is λ(XXᵀ + λI)⁻¹X for λ = ``ridge``.
    """
    planes, height, width = image.shape
    flat, count, size = image.reshape(-1), len(groups), planes * side * side
    offsets = np.empty(size, np.uint32)
    for d in range(size):
        offsets[d] = (d // side**2 * height + d // side % side) * width + d % side
    removed, covers = np.zeros(flat.size, np.float32), np.zeros(height * width, np.float32)
    rows = np.zeros((count, size, LANES), np.float32)
    gram = np.empty((count, count, LANES), np.float32)
    mean, damping = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for first in range(0, groups.shape[1], LANES):
        lanes = min(LANES, groups.shape[1] - first)
        damping[:] = ridge
        for d in range(size):
            mean[:] = 0
            for k in range(count):
                row, corners = rows[k, d], groups[k, first : first + lanes]
                for lane in range(lanes):
                    row[lane] = flat[corners[lane] + offsets[d]]
                for lane in range(LANES):
                    mean[lane] += row[lane]
            for k in range(count):
                row = rows[k, d]
                for lane in range(LANES):
                    row[lane] -= mean[lane] * np.float32(1 / count)
                    damping[lane] += np.float32(1e-6) * row[lane] * row[lane]  # float32's limit
        gram[:] = 0
        for k in range(count):
            gram[k, k] = damping
            for j in range(k + 1):
                entry = gram[k, j]
                for d in range(size):
                    a, b = rows[k, d], rows[j, d]
                    for lane in range(LANES):
                        entry[lane] += a[lane] * b[lane]
        _solve_in_place(gram, rows)
        for k in range(count):
            for lane in range(lanes):
                corner = groups[k, first + lane]
                for d in range(size):
                    removed[corner + offsets[d]] += damping[lane] * rows[k, d, lane]
                for d in range(side * side):
                    covers[corner + offsets[d]] += 1
    for plane in removed.reshape(planes, -1):
        for pixel in range(covers.size):
            plane[pixel] /= max(covers[pixel], np.float32(1))
    return removed.reshape(image.shape)
