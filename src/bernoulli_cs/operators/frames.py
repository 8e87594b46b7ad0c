"""A batch of preconditioned misfits in diagonal form, on a torch device.

For real x, ‖D̃(SFx − b)‖² = Σ_k weight_k (Vx − target)_k² + floor, where V has orthonormal rows.
Repeated rows, and the rows k and −k, merge into one weighted mean; their disagreement is the
floor. Gradients, and projections onto a level set, then cost one V and one Vᵀ.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch.nn.utils.rnn import pad_sequence

from bernoulli_cs.operators.problem import Problem, stack_parts
from bernoulli_cs.operators.unitary import Dense, Fourier, Unitary


class _Form(NamedTuple):
    """One problem. ``rows`` describes V; ``gain`` is 0 only where a batch is padded."""

    rows: np.ndarray
    gain: np.ndarray
    weight: np.ndarray
    target: np.ndarray
    floor: np.ndarray


def _merge(problem: Problem, symmetric: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weight and target over all of F's rows, and the floor."""
    design = problem.design
    weights, values = np.square(design.gain * design.scale), problem.values / design.gain
    weight, target = problem.merged(weights, conjugates=symmetric)
    if symmetric:
        weight = weight / 2  # it is shared between k and −k
    floor = weights @ np.square(np.abs(values - target.ravel()[design.indices]))
    return weight, target, np.asarray(floor)


class Frame(ABC):
    """``weight`` and ``target`` are (B, K); ``floor`` and ``energy`` = ‖D̃b‖² are (B,)."""

    def __init__(self, unitary: Unitary, problems: Sequence[Problem], device: torch.device) -> None:
        self.unitary = unitary
        forms = [self._diagonalise(problem) for problem in problems]
        *fields, floors = zip(*forms, strict=True)
        self.rows, self.gain, self.weight, self.target = (
            pad_sequence([torch.from_numpy(part) for part in field], batch_first=True).to(device)
            for field in fields
        )
        self.floor = torch.from_numpy(np.stack(floors)).to(device)
        self.energy = (self.weight * self.target.square()).sum(1) + self.floor

    @abstractmethod
    def _diagonalise(self, problem: Problem) -> _Form: ...

    @property
    def equations(self) -> torch.Tensor:
        """How many independent real equations each problem has."""
        return (self.weight > 0).sum(1)

    def spectrum(self, images: torch.Tensor) -> torch.Tensor:
        """The part of V that all problems share: (B, C, H, W) to (B, N)."""
        return images.flatten(1)

    def _from_spectrum(self, spectrum: torch.Tensor) -> torch.Tensor:
        return spectrum.view(-1, *self.unitary.shape)

    @property
    def _spectrum_size(self) -> int:
        return self.unitary.n

    def select(self, spectrum: torch.Tensor) -> torch.Tensor:
        """The rest of V: (B, N) to (B, K). A frame of one problem takes any B."""
        return spectrum.gather(1, self.rows.expand(len(spectrum), -1)) * self.gain

    def select_columns(self, matrix: torch.Tensor, problem: int) -> torch.Tensor:
        """``select`` for one problem on each column: (N, k) to (K, k)."""
        return matrix.index_select(0, self.rows[problem]).mul_(self.gain[problem, :, None])

    def misfit(self, images: torch.Tensor) -> torch.Tensor:
        """Vx − target."""
        return self.select(self.spectrum(images)) - self.target

    def back(self, values: torch.Tensor) -> torch.Tensor:
        """Vᵀ: (B, K) to (B, C, H, W)."""
        spectrum = values.new_zeros(len(values), self._spectrum_size)
        spectrum.scatter_add_(1, self.rows, torch.where(self.gain > 0, values / self.gain, 0))
        return self._from_spectrum(spectrum)

    def take(self, which: torch.Tensor | slice, dtype: torch.dtype | None = None) -> Self:
        """Some of the problems, optionally at another precision."""
        part = copy.copy(self)
        for name in ("rows", "gain", "weight", "target", "floor", "energy"):
            tensor = getattr(self, name)[which]
            setattr(
                part, name, tensor.to(dtype) if dtype and tensor.is_floating_point() else tensor
            )
        return part

    def alone(self, problem: int, which: torch.Tensor | None = None) -> Self:
        """Some rows of one problem. By default, all that it would have in a batch of its own."""
        part = self.take(slice(problem, problem + 1))
        chosen = part.gain[0] > 0 if which is None else which
        for name in ("rows", "gain", "weight", "target"):
            setattr(part, name, getattr(part, name)[:, chosen])
        return part


class IdentityFrame(Frame):
    def _diagonalise(self, problem: Problem) -> _Form:
        weight, target, floor = _merge(problem, symmetric=False)
        rows = np.flatnonzero(weight)
        return _Form(rows, np.ones(rows.size), weight.ravel()[rows], target.ravel()[rows], floor)


class FourierFrame(Frame):
    """Real and imaginary parts of the real FFT's half plane.

    An inner column also stands for its mirror image, hence a gain of √2. The first column, and
    the last of an even width, hold both k and −k; both are listed, so the spectrum stays Hermitian.
    """

    @property
    def half_shape(self) -> tuple[int, ...]:
        return (*self.unitary.shape[:-1], self.unitary.shape[-1] // 2 + 1)

    @property
    def _spectrum_size(self) -> int:
        return 2 * int(np.prod(self.half_shape))

    @property
    def multiplicity(self) -> np.ndarray:
        """How many columns of the full plane each column of the half plane stands for."""
        is_own_mirror = 2 * np.arange(self.half_shape[-1]) % self.unitary.shape[-1] == 0
        return np.where(is_own_mirror, 1, 2)

    @property
    def equations(self) -> torch.Tensor:
        return (self.gain.square().sum(1) / 2).round().long()

    def _diagonalise(self, problem: Problem) -> _Form:
        weight, target, floor = _merge(problem, symmetric=True)
        half = self.half_shape[-1]
        weight, target = weight[..., :half].ravel(), target[..., :half].ravel()
        bins = np.flatnonzero(weight)
        gain = np.sqrt(self.multiplicity[bins % half])
        rows = (2 * bins[:, None] + np.arange(2)).ravel()
        parts = (gain * target[bins]).astype(complex).view(float)
        return _Form(rows, gain.repeat(2), weight[bins].repeat(2), parts, floor)

    def spectrum(self, images: torch.Tensor) -> torch.Tensor:
        return torch.view_as_real(torch.fft.rfft2(images, norm="ortho")).flatten(1)

    def _from_spectrum(self, spectrum: torch.Tensor) -> torch.Tensor:
        half = torch.view_as_complex(spectrum.view(-1, *self.half_shape, 2))
        return torch.fft.irfft2(half, s=self.unitary.shape[-2:], norm="ortho")

    def symbol(self, problem: int) -> torch.Tensor:
        """The weights on the half plane: the eigenvalues of the convolution Vᵀ diag(weight) V."""
        spread = self.weight.new_zeros(self._spectrum_size)
        spread.scatter_add_(0, self.rows[problem], self.weight[problem])
        return spread[::2].view(self.half_shape)


class DenseFrame(Frame):
    """V from an SVD: the parts of a complex matrix's rows are not orthogonal over the reals."""

    def _diagonalise(self, problem: Problem) -> _Form:
        assert isinstance(self.unitary, Dense)
        design = problem.design
        matrix = stack_parts(self.unitary.matrix[design.indices].T * (design.gain * design.scale)).T
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
        rank = np.count_nonzero(singular > 1e-10 * singular.max(initial=0))
        left, singular, data = left[:, :rank], singular[:rank], stack_parts(problem.target)
        floor = np.asarray(np.square(data - left @ (data @ left)).sum())
        return _Form(right[:rank], np.ones(rank), singular**2, data @ left / singular, floor)

    def select(self, spectrum: torch.Tensor) -> torch.Tensor:
        return (self.rows @ spectrum[..., None])[..., 0]

    def select_columns(self, matrix: torch.Tensor, problem: int) -> torch.Tensor:
        return self.rows[problem] @ matrix

    def back(self, values: torch.Tensor) -> torch.Tensor:
        return self._from_spectrum((values[:, None] @ self.rows)[:, 0])


def make_frame(unitary: Unitary, problems: Sequence[Problem], device: torch.device) -> Frame:
    """A float64 frame."""
    if isinstance(unitary, Fourier):
        return FourierFrame(unitary, problems, device)
    if isinstance(unitary, Dense):
        return DenseFrame(unitary, problems, device)
    return IdentityFrame(unitary, problems, device)
