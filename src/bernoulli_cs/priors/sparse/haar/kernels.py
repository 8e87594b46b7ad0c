"""Compiled loops for V = (some rows of the DFT) × (Haar synthesis), which never forms the image.

Each Haar atom lies in one 8 × 8 block, and every block has the same 64. So the DFT at k is
Σ_l φ̂_l(k) Ĉ_l(k mod the grid of blocks), where Ĉ_l is the small DFT of atom l's coefficients over
that grid. Two matrix products give every Ĉ_l, and a row is then a dot product of length 64.
Atoms are separable, so φ̂_l(k) = down[k_y, l] · across[k_x, l].

Coefficients are (channels, rows, columns, 64), and complex numbers are split along an axis of 2.
"""

from typing import NamedTuple

import numpy as np

from bernoulli_cs.support.compiling import compiled

SIDE = 8
LANES = SIDE * SIDE


class Tables(NamedTuple):
    """What depends on the image's size alone. Real data need only half of the grid's rows."""

    grid_down: np.ndarray  # (half · 2, rows)
    grid_across: np.ndarray  # (columns · 2, 2 · columns)
    down: np.ndarray  # (H, 2, 64)
    across: np.ndarray  # (W, 2, 64)


class Rows(NamedTuple):
    """K complex rows. ``gain`` is (K, 2): √2, or (1, 0) for a row that is its own conjugate."""

    cell: np.ndarray  # the flat index of (channel, k_y mod rows, k_x mod columns)
    down: np.ndarray
    across: np.ndarray
    gain: np.ndarray


@compiled
def scratch_for(tables: Tables, coefficients: np.ndarray) -> np.ndarray:
    planes = len(coefficients) * len(tables.grid_down) // 2
    return np.empty((2, planes, len(tables.grid_across), LANES), coefficients.dtype)


@compiled
def forward(
    tables: Tables, rows: Rows, coefficients: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """``out`` (K, 2) = V · coefficients."""
    channels, height = coefficients.shape[:2]
    halfway = scratch[0].reshape(channels, len(tables.grid_down), -1)
    for channel in range(channels):
        np.dot(tables.grid_down, coefficients[channel].reshape(height, -1), halfway[channel])
    for plane in range(scratch.shape[1]):
        np.dot(tables.grid_across, scratch[0, plane], scratch[1, plane])
    spectra, down, across = scratch[1].reshape(-1, 2, LANES), tables.down, tables.across
    zero = coefficients.dtype.type(0)
    for row in range(len(out)):
        cell, y, x = rows.cell[row], rows.down[row], rows.across[row]
        real = imag = zero
        for lane in range(LANES):
            a = down[y, 0, lane] * across[x, 0, lane] - down[y, 1, lane] * across[x, 1, lane]
            b = down[y, 0, lane] * across[x, 1, lane] + down[y, 1, lane] * across[x, 0, lane]
            real += spectra[cell, 0, lane] * a - spectra[cell, 1, lane] * b
            imag += spectra[cell, 0, lane] * b + spectra[cell, 1, lane] * a
        out[row, 0], out[row, 1] = rows.gain[row, 0] * real, rows.gain[row, 1] * imag


@compiled
def adjoint(
    tables: Tables, rows: Rows, values: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """``out`` = Vᵀ · values."""
    flat, down, across = scratch[1].reshape(-1), tables.down, tables.across
    for i in range(flat.size):
        flat[i] = 0
    spectra = flat.reshape(-1, 2 * LANES)
    for row in range(len(values)):
        cell, y, x = rows.cell[row], rows.down[row], rows.across[row]
        real, imag = rows.gain[row, 0] * values[row, 0], rows.gain[row, 1] * values[row, 1]
        for lane in range(LANES):
            a = down[y, 0, lane] * across[x, 0, lane] - down[y, 1, lane] * across[x, 1, lane]
            b = down[y, 0, lane] * across[x, 1, lane] + down[y, 1, lane] * across[x, 0, lane]
            spectra[cell, lane] += real * a + imag * b
            spectra[cell, LANES + lane] += imag * a - real * b
    for plane in range(scratch.shape[1]):
        np.dot(tables.grid_across.T, scratch[1, plane], scratch[0, plane])
    channels, height = out.shape[:2]
    halfway = scratch[0].reshape(channels, len(tables.grid_down), -1)
    for channel in range(channels):
        np.dot(tables.grid_down.T, halfway[channel], out[channel].reshape(height, -1))


class HaarOperator(NamedTuple):
    """V on flat arrays, for ``splitting``. ``grid`` is (channels, rows, columns) of blocks."""

    tables: Tables
    rows: Rows
    grid: tuple[int, int, int]
    scratch: np.ndarray

    def adjoint(self, values: np.ndarray, out: np.ndarray) -> None:
        flat_adjoint(self, values, out)


@compiled
def flat_forward(operator: HaarOperator, coefficients: np.ndarray, out: np.ndarray) -> None:
    shaped = coefficients.reshape((*operator.grid, LANES))
    forward(operator.tables, operator.rows, shaped, operator.scratch, out.reshape(-1, 2))


@compiled
def flat_adjoint(operator: HaarOperator, values: np.ndarray, out: np.ndarray) -> None:
    shaped = out.reshape((*operator.grid, LANES))
    adjoint(operator.tables, operator.rows, values.reshape(-1, 2), operator.scratch, shaped)
