"""What cells share. Each thing is loaded once per process, and again if its file changes."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import torch

from bernoulli_cs.arrays import pick_array, read_arrays
from bernoulli_cs.data.dataset import Dataset, DataSettings, load_dataset
from bernoulli_cs.errors import InputError
from bernoulli_cs.experiment.settings import ModelSettings
from bernoulli_cs.files import file_digest, file_stamp, require_file
from bernoulli_cs.operators.unitary import Dense, Unitary, as_unitary
from bernoulli_cs.operators.wavelet import Wavelet
from bernoulli_cs.priors.generative import GenerativePrior
from bernoulli_cs.priors.sparse import SparsePrior
from bernoulli_cs.priors.subspace import SubspacePrior
from bernoulli_cs.solvers.base import Solver, SolverSettings
from bernoulli_cs.solvers.factory import Prior, make_solver, open_device

Shape = tuple[int, ...]


@dataclass(frozen=True)
class FileVersion:
    """A file together with the digest of its contents."""

    path: Path
    digest: str

    @property
    def label(self) -> str:
        return f"{self.path.name}@{self.digest[:12]}"

    def check_unchanged(self) -> None:
        if file_version(self.path, "the file") != self:
            raise InputError(f"{self.path} changed while it was read. Use a copy that stays put.")


@lru_cache(maxsize=64)
def _version(path: Path, stamp: tuple[int, ...]) -> FileVersion:
    return FileVersion(path, file_digest(path))


def file_version(path: Path | None, key: str) -> FileVersion:
    path = require_file(path, key).absolute()
    return _version(path, file_stamp(path))


_dataset = lru_cache(maxsize=8)(load_dataset)
_named_unitary = lru_cache(maxsize=8)(as_unitary)
_solver = lru_cache(maxsize=4)(make_solver)


@lru_cache(maxsize=2)
def _dense_unitary(file: FileVersion, shape: Shape) -> Unitary:
    return Dense(shape, pick_array(read_arrays(file.path), ["matrix"], file.path))


@lru_cache(maxsize=4)
def _generative(file: FileVersion, shape: Shape, device: torch.device) -> GenerativePrior:
    prior = GenerativePrior.load(file.path, shape, device)
    file.check_unchanged()
    return prior


@lru_cache(maxsize=16)
def _sparse(shape: Shape, wavelet: str, levels: int, sparsity: int, refit: str) -> SparsePrior:
    return SparsePrior(Wavelet(shape, wavelet, levels), sparsity, refit == "always")


@lru_cache(maxsize=2)
def _subspace(data: DataSettings, cache: Path, basis: str, dimension: int, count: int) -> Prior:
    if basis == "random":
        return SubspacePrior.random(data.shape, dimension, count)
    return SubspacePrior.principal(_dataset(data, cache).split("train"), dimension, count)


@dataclass(frozen=True)
class Workspace:
    """Settings turned into objects, and into the facts that identify those objects."""

    settings: ModelSettings
    cache: Path

    @property
    def device(self) -> torch.device:
        return open_device(self.settings.device)

    @property
    def dataset(self) -> Dataset:
        return _dataset(self.settings.data, self.cache)

    @property
    def checkpoint(self) -> FileVersion:
        return file_version(self.settings.prior.checkpoint, "prior.checkpoint")

    @property
    def unitary(self) -> Unitary:
        transform, shape = self.settings.transform, self.settings.data.shape
        if transform.name == "matrix":
            return _dense_unitary(file_version(transform.path, "transform.path"), shape)
        return _named_unitary(transform.name, shape)

    @property
    def prior(self) -> Prior:
        prior, data = self.settings.prior, self.settings.data
        if prior.name == "generative":
            return _generative(self.checkpoint, data.shape, self.device)
        if prior.name == "sparse":
            sparsity = self.settings.sparsity
            return _sparse(data.shape, prior.wavelet, prior.levels, sparsity, prior.refit)
        return _subspace(data, self.cache, prior.basis, prior.dimension, prior.subspaces)

    def solver(self, settings: SolverSettings) -> Solver:
        return _solver(self.prior, self.unitary, settings, self.device)

    def data_facts(self) -> dict[str, Any]:
        return {"data": f"{self.settings.data.name}@{self.dataset.digest[:12]}"}

    def transform_facts(self) -> dict[str, Any]:
        transform = self.settings.transform
        facts = {"shape": "x".join(map(str, self.settings.data.shape)), "transform": transform.name}
        if transform.name == "matrix":
            facts["transform.path"] = file_version(transform.path, "transform.path").label
        return facts

    def prior_facts(self) -> dict[str, Any]:
        prior = self.settings.prior
        facts: dict[str, Any]
        if prior.name == "generative":
            facts = {"checkpoint": self.checkpoint.label}
        elif prior.name == "sparse":
            facts = {"sparsity": self.settings.sparsity}
            facts |= prior.model_dump(include={"wavelet", "levels", "refit"})
        else:
            facts = prior.model_dump(include={"basis", "dimension", "subspaces"})
        uses_data = prior.name == "subspace" and prior.basis == "pca"
        named = {f"prior.{key}": value for key, value in facts.items()}
        return {"prior": prior.name, **named, **(self.data_facts() if uses_data else {})}
