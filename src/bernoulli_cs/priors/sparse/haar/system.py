"""One problem in the form that the kernels take."""

import numpy as np
import scipy.fft

from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.operators.wavelet import Wavelet
from bernoulli_cs.priors.sparse.haar import assembly, kernels
from bernoulli_cs.priors.sparse.haar.kernels import LANES, SIDE, HaarOperator, Rows, Tables
from bernoulli_cs.priors.sparse.refit import Gram, System
from bernoulli_cs.sampling.layout import mirror


def _dft(frequencies: int, positions: int, period: int) -> np.ndarray:
    turns = np.outer(np.arange(frequencies), np.arange(positions)) % period / period
    return np.exp(-2j * np.pi * turns)


def _split(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.stack([values.real, values.imag], 1))


def _order_of_rows(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """An order of the DFT's rows by cell, in which the lower of k and −k is in the stored half.

    Returns the (2, n) places of k and −k, and for each place its (5, n) channel, cell, k_y, k_x,
    and whether k ≠ −k.
    """
    rows, columns = (side // SIDE for side in shape[1:])
    channel, y, x = np.indices(shape, np.uint32)
    cell = (channel * rows + y % rows) * columns + x % columns
    place = (cell * SIDE + y // rows) * SIDE + x // columns
    stored = (channel * (rows // 2 + 1) + y % rows) * columns + x % columns
    facts = np.empty((5, place.size), np.uint32)
    for fact, values in zip(facts, (channel, stored, y, x, place != mirror(place)), strict=True):
        fact[place] = values
    return np.stack([place, mirror(place)]).reshape(2, -1), facts


class Blocks:
    """The atoms of images of one (C, H, W) shape."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = channels, height, width = shape
        self.grid = (channels, rows := height // SIDE, columns := width // SIDE)
        block = Wavelet((SIDE, SIDE), "haar", 3)
        self.atoms = block.adjoint(np.eye(LANES).reshape(-1, SIDE, SIDE))
        self.corners = np.array([np.argwhere(np.abs(atom) > 1e-9)[0] for atom in self.atoms])
        # Each atom is the product of its first column and its first row, over their shared pixel.
        lanes, (top, left) = np.arange(LANES), self.corners.T
        factors = self.atoms[lanes, :, left], self.atoms[lanes, top]
        factors = factors[0], factors[1] / self.atoms[lanes, top, left, None]

        small = _dft(columns, columns, columns)
        self.tables = Tables(
            _split(_dft(rows // 2 + 1, rows, rows)).reshape(-1, rows),
            _split(np.hstack([small, 1j * small])).reshape(2 * columns, -1),
            _split(_dft(height, SIDE, height) @ factors[0].T / np.sqrt(height)),
            _split(_dft(width, SIDE, width) @ factors[1].T / np.sqrt(width)),
        )
        self.single_tables = Tables(*(table.astype(np.float32) for table in self.tables))

        bands = list(block.band_indices())
        self.band = np.empty(LANES, np.int64)
        for number, members in enumerate(bands):
            self.band[members] = number
        self.steps = np.array([SIDE // round(len(members) ** 0.5) for members in bands])
        firsts = [[factor[members[0]] for factor in factors] for members in bands]
        self.taps = np.array(
            [
                [[np.correlate(a[axis], b[axis], "full") for axis in (0, 1)] for b in firsts]
                for a in firsts
            ]
        )
        self.place, self.at_place = _order_of_rows(shape)


class HaarSystem(System):
    """Repeated rows, and the rows k and −k, merge into one weighted mean, as in a ``Frame``."""

    def __init__(self, blocks: Blocks, problem: Problem) -> None:
        self.blocks, design = blocks, problem.design
        facts, gain, weight, target, self.floor = assembly.merge(
            blocks.place,
            blocks.at_place,
            design.indices.astype(np.int64),
            problem.values.astype(complex) * (1 / design.gain),
            design.gain * design.scale,
        )
        self.channel, cell, y, x, self.is_paired = facts
        self.rows, self.weight, self.target = Rows(cell, y, x, gain), weight.ravel(), target.ravel()
        self.energy = float(self.weight @ np.square(self.target)) + self.floor
        self.parts = np.where(self.is_paired, 2, 1)  # a row that is its own conjugate is real
        self.equations = int(self.parts.sum())
        self.mean_weight = float(self.weight[::2] @ self.parts) / max(1, self.equations)

    def operator(self) -> HaarOperator:
        tables, grid = self.blocks.single_tables, self.blocks.grid
        rows = self.rows._replace(gain=self.rows.gain.astype(np.float32))
        scratch = kernels.scratch_for(tables, np.empty((*grid, LANES), np.float32))
        return HaarOperator(tables, rows, grid, scratch)

    def forward(self, coefficients: np.ndarray) -> np.ndarray:
        tables, shaped = self.blocks.tables, coefficients.reshape(*self.blocks.grid, LANES)
        values = np.empty_like(self.rows.gain)
        kernels.forward(tables, self.rows, shaped, kernels.scratch_for(tables, shaped), values)
        return values.ravel()

    def back(self, values: np.ndarray) -> np.ndarray:
        tables, out = self.blocks.tables, np.empty((*self.blocks.grid, LANES))
        scratch = kernels.scratch_for(tables, out)
        kernels.adjoint(tables, self.rows, values.reshape(-1, 2), scratch, out)
        return out.ravel()

    def image(self, coefficients: np.ndarray) -> np.ndarray:
        tiles = coefficients.reshape(-1, LANES) @ self.blocks.atoms.reshape(LANES, -1)
        return (
            tiles.reshape(*self.blocks.grid, SIDE, SIDE).swapaxes(2, 3).reshape(self.blocks.shape)
        )

    def grams(self, support: np.ndarray, most: int) -> list[Gram] | None:
        """Vᵀ diag(weight) V convolves each channel with the inverse DFT of its weights."""
        blocks, (channels, height, width) = self.blocks, self.blocks.shape
        channel, row, column, lane = np.unravel_index(support, (*blocks.grid, LANES))
        if support.size and np.bincount(channel).max() > most:
            return None
        symbols = np.zeros((channels, height, width // 2 + 1), complex)
        assembly.fill_symbols(self.channel, self.rows, self.weight, width, symbols)
        spreads = scipy.fft.irfft2(symbols, (height, width), overwrite_x=True)
        equations = np.bincount(self.channel, self.parts, channels)

        bands = len(blocks.steps)
        order = np.argsort(group := channel * bands + blocks.band[lane], kind="stable")
        starts = np.searchsorted(group[order], np.arange(channels * bands + 1))
        down = (SIDE * row + blocks.corners[lane, 0])[order]
        across = (SIDE * column + blocks.corners[lane, 1])[order]
        grams = []
        for number, spread in enumerate(spreads):
            own = starts[number * bands :][: bands + 1]
            part, size = slice(own[0], own[-1]), own[-1] - own[0]
            if size:
                matrix, atoms = np.zeros((size, size)), (own - own[0], down[part], across[part])
                assembly.fill_gram(spread, blocks.taps, blocks.steps, *atoms, matrix)
                grams.append(Gram(support[order[part]], matrix, int(equations[number])))
        return grams
