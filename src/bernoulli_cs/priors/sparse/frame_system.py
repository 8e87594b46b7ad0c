"""A torch frame and any wavelet as the system that the fast solver takes."""

from typing import NamedTuple

import numpy as np
import torch

from bernoulli_cs.operators.batched_wavelet import BatchedWavelet, batched_wavelet
from bernoulli_cs.operators.frames import FourierFrame, Frame, make_frame
from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.operators.wavelet import Wavelet
from bernoulli_cs.priors.sparse.refit import Gram, System

MAX_MATRIX = 2**24  # entries of the explicit system used for transforms other than the DFT


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.cpu().numpy()


class Atoms:
    """Gram matrices of a wavelet's atoms. Indices are in the batched wavelet's layout.

    Under the DFT the channels decouple, and AᵀA is a convolution while a band's atoms are shifts
    of one another. So one inverse FFT per pair of bands holds every entry of the Gram matrix.
    """

    def __init__(self, wavelet: Wavelet, device: torch.device) -> None:
        self.transform = batched_wavelet(wavelet, torch.float64, device)
        self.single = batched_wavelet(wavelet, torch.float32, device)
        self.plane = height, width = wavelet.shape[-2:]
        single = Wavelet(self.plane, wavelet.name, wavelet.levels)
        band, down, across = np.zeros((3, height * width), dtype=np.int64)
        atoms = []
        for number, indices in enumerate(single.band_indices()):
            rows, columns = np.divmod(indices, width)
            step = height // (rows[-1] - rows[0] + 1)
            band[indices] = number
            down[indices], across[indices] = step * (rows - rows[0]), step * (columns - columns[0])
            atoms.append(single.atom(indices[0]))
        self.atom_spectra = torch.fft.rfft2(torch.from_numpy(np.stack(atoms)).to(device))
        self.band, self.down, self.across = (
            torch.from_numpy(table).to(device) for table in (band, down, across)
        )

    def by_channel(self, support: torch.Tensor) -> list[tuple[int, torch.Tensor]]:
        channels = self.transform.order[support] // len(self.band)
        return [(int(channel), support[channels == channel]) for channel in channels.unique()]

    def gram(self, symbol: torch.Tensor, block: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        height, width = self.plane
        place = self.transform.order[block] % len(self.band)
        by_band = self.band[place].argsort(stable=True)
        block, place = block[by_band], place[by_band]
        bands, slot, counts = self.band[place].unique(return_inverse=True, return_counts=True)
        # Every shift is even, so halve the tables by aliasing their spectra.
        rows, columns = height // 2, width // 2
        down, across = self.down[place] // 2, self.across[place] // 2
        spectra = self.atom_spectra[bands]
        weighted = symbol * spectra
        gram, stop = symbol.new_zeros(len(block), len(block)), 0
        for number, count in enumerate(counts.tolist()):
            start, stop = stop, stop + count
            product = spectra[number].conj() * weighted[: number + 1]
            aliased = product[:, :rows] + product[:, rows:]
            tables = torch.fft.irfft2(aliased, s=(rows, width))[..., ::2] / 2
            # Tiled twice each way, a difference of shifts indexes it with no modulo.
            tiled = tables.repeat(1, 2, 2)
            offset = down[:stop] * (2 * columns) + across[:stop]
            origin = slot[:stop] * (4 * rows * columns) + rows * (2 * columns) + columns
            gram[start:stop, :stop] = tiled.take(offset[start:, None] + (origin - offset))
        return block, gram


class FrameOperator(NamedTuple):
    """V on flat float32 arrays, for ``splitting``."""

    frame: Frame
    wavelet: BatchedWavelet

    def forward(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        images = self.wavelet.adjoint(self._tensor(coefficients))
        out[:] = _array(self.frame.select(self.frame.spectrum(images)))[0]

    def adjoint(self, values: np.ndarray, out: np.ndarray) -> None:
        out[:] = _array(self.wavelet.forward(self.frame.back(self._tensor(values))))[0]

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array[None]).to(self.frame.weight.device)


class FrameSystem(System):
    def __init__(self, atoms: Atoms, problem: Problem) -> None:
        self.atoms = atoms
        self.frame = make_frame(problem.encoding.unitary, [problem], atoms.band.device)
        self.weight, self.target = _array(self.frame.weight[0]), _array(self.frame.target[0])
        self.floor, self.energy = float(self.frame.floor), float(self.frame.energy)
        self.equations = int(self.frame.equations[0])
        self.mean_weight = float(self.weight.sum()) / max(1, self.equations)

    def operator(self) -> FrameOperator:
        return FrameOperator(self.frame.take(slice(None), torch.float32), self.atoms.single)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array).to(self.frame.weight.device)

    def _images(self, coefficients: np.ndarray) -> torch.Tensor:
        return self.atoms.transform.adjoint(self._tensor(coefficients[None]))

    def forward(self, coefficients: np.ndarray) -> np.ndarray:
        return _array(self.frame.select(self.frame.spectrum(self._images(coefficients)))[0])

    def back(self, values: np.ndarray) -> np.ndarray:
        return _array(self.atoms.transform.forward(self.frame.back(self._tensor(values[None])))[0])

    def image(self, coefficients: np.ndarray) -> np.ndarray:
        return _array(self._images(coefficients)[0])

    def grams(self, support: np.ndarray, most: int) -> list[Gram] | None:
        frame, chosen, n = self.frame, self._tensor(support), self.frame.unitary.n
        if not isinstance(frame, FourierFrame):
            if len(support) * n > MAX_MATRIX:
                return None
            return [self._explicit_gram(chosen)] if len(support) else []
        blocks = self.atoms.by_channel(chosen)
        if any(len(block) > most for _, block in blocks):
            return None
        symbol, grams = frame.symbol(0), []
        equations = _array((symbol > 0).sum(1)) @ frame.multiplicity
        for channel, block in blocks:
            atoms, matrix = map(_array, self.atoms.gram(symbol[channel], block))
            grams.append(Gram(atoms, matrix, equations[channel]))
        return grams

    def _explicit_gram(self, support: torch.Tensor) -> Gram:
        frame = self.frame
        units = frame.weight.new_zeros(len(support), frame.unitary.n)
        images = self.atoms.transform.adjoint(units.scatter_(1, support[:, None], 1))
        columns = frame.select_columns(frame.spectrum(images).T, 0)
        matrix = columns.T @ (frame.weight[0, :, None] * columns)
        return Gram(_array(support), _array(matrix), self.equations)
