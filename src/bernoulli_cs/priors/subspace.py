"""One real subspace or a union of them: exact coherences, with no heuristic."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.cluster.vq import kmeans2
from tqdm import tqdm

from bernoulli_cs.data.dataset import Images
from bernoulli_cs.errors import InputError
from bernoulli_cs.limits import MAX_ARRAY_BYTES
from bernoulli_cs.operators.measurement import stack_parts
from bernoulli_cs.operators.unitary import Unitary, as_unitary
from bernoulli_cs.priors.coherence import Coherences
from bernoulli_cs.sampling.layout import Grouping

PCA_IMAGES = 1024


def orthonormal_basis(vectors: np.ndarray) -> np.ndarray:
    """An orthonormal basis (rank, *shape) of the span of (count, *shape) vectors."""
    basis = scipy.linalg.orth(vectors.reshape(len(vectors), -1).T)
    return np.ascontiguousarray(basis.T).reshape(-1, *vectors.shape[1:])


def spectra_of(
    spans: Sequence[np.ndarray], transform: str | ArrayLike, shape: tuple[int, ...] | None = None
) -> Iterator[np.ndarray]:
    """FU for an orthonormal basis U of each span, which is given as (count, *shape) vectors."""
    shape = shape or (spans[0].shape[1:] if spans else ())
    if not (shape and spans) or any(span.shape[1:] != shape or not span.any() for span in spans):
        raise InputError("Pass a list of non-zero bases, each of shape (dimension, *signal shape).")
    unitary = as_unitary(transform, shape)
    return (unitary.forward(orthonormal_basis(span.astype(np.float64))) for span in spans)


def subspace_energy(spectrum: np.ndarray, grouping: Grouping) -> np.ndarray:
    """The greatest energy that a unit vector of a subspace puts in each unit of rows, from FU.

    Coefficients are real, so this is the top squared singular value of the unit's rows of FU
    with real and imaginary parts stacked. The row norm would overstate it by up to 2×.
    """
    if not grouping.axes:
        return (np.square(np.abs(spectrum)).sum(0) + np.abs(np.square(spectrum).sum(0))) / 2
    grid = grouping.pool(np.zeros(spectrum.shape[1:], dtype=bool)).shape
    grouped = np.moveaxis(spectrum, grouping.axes, range(-len(grouping.axes), 0))
    blocks = stack_parts(grouped.reshape(len(spectrum), int(np.prod(grid)), -1)).swapaxes(0, 1)
    return np.square(np.linalg.svd(blocks, compute_uv=False)[:, 0]).reshape(grid)


def _check_size(shape: tuple[int, ...], dimension: int, count: int) -> None:
    n = int(np.prod(shape))
    if dimension > n or 8 * n * dimension * count > MAX_ARRAY_BYTES:
        raise InputError(
            f"{count} subspace(s) of dimension {dimension} are too large for n = {n:,}. "
            "Lower prior.dimension or prior.subspaces."
        )


def _principal_components(rows: np.ndarray, count: int) -> np.ndarray:
    """The top right singular vectors of (N, n) rows. Uncentred, so that they span a subspace."""
    energies, mixtures = np.linalg.eigh(rows @ rows.T)
    if len(rows) < count or energies[-count] <= 1e-12 * energies[-1]:
        raise InputError(
            f"{len(rows)} training images do not span {count} dimensions. Lower prior.dimension "
            "or prior.subspaces, or use prior.basis=random."
        )
    top = mixtures[:, ::-1][:, :count]
    # An eigenvector's sign is arbitrary, and signals must not depend on the BLAS.
    top = top * np.sign(top[np.abs(top).argmax(axis=0), np.arange(count)])
    return _gram_schmidt(top.T @ rows)


def _gram_schmidt(rows: np.ndarray) -> np.ndarray:
    basis, triangle = np.linalg.qr(rows.T)
    return (basis * np.sign(np.diag(triangle))).T


@dataclass(frozen=True, eq=False)
class SubspacePrior:
    """``bases`` is (count, dimension, *shape), orthonormal within each subspace."""

    bases: np.ndarray

    @classmethod
    def random(cls, shape: tuple[int, ...], dimension: int, count: int) -> "SubspacePrior":
        _check_size(shape, dimension, count)
        noise = np.random.default_rng(0).standard_normal((count, dimension, int(np.prod(shape))))
        return cls(np.stack([_gram_schmidt(rows) for rows in noise]).reshape(count, -1, *shape))

    @classmethod
    def principal(cls, images: Images, dimension: int, count: int) -> "SubspacePrior":
        """Principal components of the images; for a union, of each of ``count`` k-means groups."""
        shape = images[0].shape
        _check_size(shape, dimension, count)
        limit = min(max(PCA_IMAGES, 4 * dimension * count), MAX_ARRAY_BYTES // images[0].nbytes)
        rows = next(images.batches(limit, size=limit)).reshape(-1, images[0].size)
        groups = np.zeros(len(rows), dtype=int)
        if count > 1:
            scores = rows @ _principal_components(rows, count).T
            groups = kmeans2(scores, count, minit="++", seed=0)[1]
        bases = [_principal_components(rows[groups == group], dimension) for group in range(count)]
        return cls(np.stack(bases).reshape(count, dimension, *shape))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """A Gaussian vector of one of the subspaces, chosen uniformly."""
        basis = self.bases[rng.integers(len(self.bases))]
        return np.tensordot(rng.standard_normal(len(basis)), basis, axes=1)

    @property
    def difference_set_size(self) -> tuple[int, int]:
        """(ℓ, M) of the theorems: the dimension and number of the difference set's subspaces."""
        count, dimension = self.bases.shape[:2]
        return (dimension, 1) if count == 1 else (2 * dimension, count * (count - 1) // 2)

    def difference_set(self) -> Iterator[np.ndarray]:
        """Bases of the pairwise sums of the subspaces, whose union holds all differences."""
        if len(self.bases) == 1:
            yield self.bases[0]
        for pair in combinations(self.bases, 2):
            yield orthonormal_basis(np.concatenate(pair))

    def coherences(self, unitary: Unitary, grouping: Grouping) -> Coherences:
        largest, total = np.zeros(()), self.difference_set_size[1]
        for basis in tqdm(self.difference_set(), "Coherences", total, leave=False, delay=3):
            largest = np.maximum(largest, subspace_energy(unitary.forward(basis), grouping))
        return Coherences(grouping.spread(largest, unitary.shape))
