"""A wavelet's atoms, and their Gram matrices under the DFT.

There the channels decouple, and AᵀA is a convolution while a band's atoms are shifts of one
another. So one small inverse FFT for each pair of bands holds all their Gram entries.
"""

import numpy as np
import scipy.fft

from bernoulli_cs.operators.frames import FourierFrame, Frame
from bernoulli_cs.operators.matrix_wavelet import matrix_wavelet
from bernoulli_cs.operators.wavelet import Wavelet
from bernoulli_cs.priors.sparse.coarse import CoarseBand, CoarseSpectra


class Atoms:
    """They are numbered as the wavelet's matrix form has them. Band 0 is the coarsest."""

    def __init__(self, wavelet: Wavelet) -> None:
        self.double, self.single = (matrix_wavelet(wavelet, t) for t in (np.float64, np.float32))
        self.plane = height, width = wavelet.shape[-2:]
        one_channel = Wavelet(self.plane, wavelet.name, wavelet.levels)
        self.band, self.down, self.across = np.zeros((3, height * width), dtype=np.int32)
        self.steps, tall, wide = [], [], []
        for number, indices in enumerate(one_channel.band_indices()):
            rows, columns = np.divmod(indices, width)
            self.steps.append(step := height // int(rows[-1] - rows[0] + 1))
            self.band[indices] = number
            self.down[indices] = step * (rows - rows[0])
            self.across[indices] = step * (columns - columns[0])
            # An atom is the product of a column and a row, and so is its spectrum.
            atom = one_channel.atom(indices[0])
            y, x = np.unravel_index(np.abs(atom).argmax(), self.plane)
            tall.append(atom[:, x])
            wide.append(atom[y] / atom[y, x])
        self.tall, self.wide = np.fft.fft(tall), np.fft.fft(wide)
        self.coarse = np.flatnonzero(self.band[self.double.order % self.band.size] == 0)
        self._spectra: dict[bool, CoarseSpectra] = {}

    def coarse_band(self, frame: Frame) -> CoarseBand:
        if not isinstance(frame, FourierFrame):
            return CoarseBand(frame, None)
        if frame.is_real not in self._spectra:
            response = np.outer(self.tall[0], self.wide[0])
            self._spectra[frame.is_real] = CoarseSpectra(response, self.steps[0], frame)
        return CoarseBand(frame, self._spectra[frame.is_real])

    def by_channel(self, support: np.ndarray) -> list[np.ndarray]:
        """Each channel's atoms, from the coarsest band to the finest."""
        channels, places = np.divmod(self.double.order[support], self.band.size)
        by_band = np.argsort(self.band[places], kind="stable")
        support, channels = support[by_band], channels[by_band]
        return [support[channels == channel] for channel in range(self.double.shape[0])]

    def grams(self, frame: FourierFrame, blocks: list[np.ndarray]) -> list[np.ndarray]:
        """The lower triangle for each channel's block of atoms."""
        places = [self.double.order[block] % self.band.size for block in blocks]
        counts = np.array([np.bincount(self.band[p], minlength=len(self.steps)) for p in places])
        bands, stops = np.flatnonzero(counts.any(axis=0)), counts.cumsum(axis=1)
        slots = [np.searchsorted(bands, self.band[part]) for part in places]
        grams = [np.zeros((p.size, p.size), float if frame.is_real else complex) for p in places]
        step = 0
        for number, band in enumerate(bands):
            if step != self.steps[band]:
                step = self.steps[band]
                aliased, columns = _by_alias(frame, step)
            tables = self._tables(aliased, columns, bands[: number + 1], frame.is_real)
            # Set twice side by side, a table takes any difference of two places as one index.
            tables = np.concatenate([tables, tables], axis=-1)
            line, width = tables[0, 0].size, tables.shape[-1]
            for channel, gram in enumerate(grams):
                stop = stops[channel, band]
                start, part = stop - counts[channel, band], places[channel][:stop]
                keys = (self.down[part] * np.intp(line) + self.across[part]) // step
                origins = slots[channel][:stop] * width + width // 2 - keys
                gram[start:stop, :stop] = tables[channel].take(keys[start:, None] + origins)
        return grams

    def _tables(
        self, aliased: np.ndarray, columns: np.ndarray, bands: np.ndarray, is_real: bool
    ) -> np.ndarray:
        """The last band against each one, at each of its own shifts: (C, h, bands, w).

        Those shifts lie ``step`` apart, so the spectrum is folded ``step`` times each way.
        """
        channels, height, step, _ = aliased.shape
        vertical = self.tall[bands[-1]].conj() * self.tall[bands] / step**2
        horizontal = self.wide[bands[-1]].conj() * self.wide[bands]
        folded = vertical.reshape(-1, step, height).transpose(2, 0, 1) @ aliased
        folded *= horizontal[:, columns]
        spectra = folded.reshape(channels, height, bands.size, step, -1).sum(axis=-2)
        inverse = scipy.fft.irfft2 if is_real else scipy.fft.ifft2
        return inverse(spectra, (height, self.plane[1] // step), (1, 3), overwrite_x=True)


def _by_alias(frame: FourierFrame, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The symbol as (C, H / step, step, columns), and the columns that the folded plane needs."""
    channels, height, width = frame.shape
    needed = width // step // 2 + 1 if frame.is_real else width // step
    columns = np.arange(width).reshape(step, -1)[:, :needed].ravel()
    strips = frame.symbol[..., columns].reshape(channels, step, height // step, -1)
    return strips.swapaxes(1, 2).astype(complex, order="C"), columns
