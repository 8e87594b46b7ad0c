"""Float64 least squares on a support, solved directly."""

import math

import numpy as np
import torch

from bernoulli_cs.operators.batched_wavelet import batched_wavelet
from bernoulli_cs.operators.frames import FourierFrame, Frame
from bernoulli_cs.operators.wavelet import Wavelet

RIDGE = 1e-12  # relative; keeps the step finite where the support is not identifiable
MAX_BLOCK = 4096  # atoms in one Gram matrix (128 MiB)
MAX_MATRIX = 2**24  # entries of the explicit system used for transforms other than the DFT


class DirectRefit:
    """Solves the normal equations by Cholesky. Indices are in the batched wavelet's layout.

    Under the DFT the channels decouple, and AᵀA is a convolution while a band's atoms are shifts
    of one another. So one inverse FFT per pair of bands holds every entry of the Gram matrix.
    """

    def __init__(self, wavelet: Wavelet, device: torch.device) -> None:
        self.transform = batched_wavelet(wavelet, torch.float64, device)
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

    def can_solve(self, frame: Frame, support: torch.Tensor) -> bool:
        if isinstance(frame, FourierFrame):
            return all(len(block) <= MAX_BLOCK for _, block in self._by_channel(support))
        return len(support) * frame.unitary.n <= MAX_MATRIX

    def solve(
        self, frame: Frame, start: torch.Tensor, support: torch.Tensor
    ) -> tuple[torch.Tensor, bool]:
        """The (n,) fit for a float64 frame of one problem, and whether it is overdetermined."""
        factors, is_overdetermined = [], True
        for block, gram, equations in self._grams(frame, support):
            ridge = RIDGE * float(gram.diagonal().max()) + 1e-300
            gram.diagonal().add_(ridge)
            factor, failed = torch.linalg.cholesky_ex(gram)
            while failed and ridge < math.inf:  # rounding made a singular matrix indefinite
                ridge *= 100
                gram.diagonal().add_(ridge)
                factor, failed = torch.linalg.cholesky_ex(gram)
            is_unique = bool(factor.diagonal().square().min() > 1e3 * ridge)
            is_overdetermined &= is_unique and len(block) < equations
            factors.append((block, factor))
        fit = torch.zeros_like(start)
        fit[support] = start[support]
        for _ in range(2):  # the second pass recovers the digits that the normal equations lose
            weighted = frame.weight * frame.misfit(self.transform.adjoint(fit[None]))
            gradient = self.transform.forward(frame.back(weighted))[0]
            for block, factor in factors:
                half = torch.linalg.solve_triangular(factor, gradient[block, None], upper=False)
                fit[block] -= torch.linalg.solve_triangular(factor.mT, half, upper=True)[:, 0]
        return fit, is_overdetermined

    def _by_channel(self, support: torch.Tensor) -> list[tuple[int, torch.Tensor]]:
        channels = self.transform.order[support] // len(self.band)
        return [(int(channel), support[channels == channel]) for channel in channels.unique()]

    def _grams(
        self, frame: Frame, support: torch.Tensor
    ) -> list[tuple[torch.Tensor, torch.Tensor, int]]:
        """Independent blocks of the support: atoms, lower Gram triangle, and real equations."""
        if isinstance(frame, FourierFrame):
            symbol = frame.symbol(0)
            counts = (symbol > 0).sum(1).cpu().numpy() @ frame.multiplicity
            return [
                (*self._gram(symbol[c], block), counts[c]) for c, block in self._by_channel(support)
            ]
        if len(support) == 0:
            return []
        atoms = frame.weight.new_zeros(len(support), frame.unitary.n).scatter_(
            1, support[:, None], 1
        )
        columns = frame.select_columns(frame.spectrum(self.transform.adjoint(atoms)).T, 0)
        return [
            (support, columns.T @ (frame.weight[0, :, None] * columns), int(frame.equations[0]))
        ]

    def _gram(self, symbol: torch.Tensor, block: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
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
