"""The validated settings of one cell of a sweep."""

import math
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    ValidationInfo,
    field_validator,
)

from bernoulli_cs.data.dataset import DataSettings
from bernoulli_cs.errors import InputError
from bernoulli_cs.limits import MAX_TRIALS
from bernoulli_cs.priors.sparse import auto_sparsity
from bernoulli_cs.sampling.checks import as_budget
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.sampling.samplers import best_sampler
from bernoulli_cs.settings import Settings, UserPath
from bernoulli_cs.solvers.base import SolverSettings

Convention = Literal["centered", "fftshift", "unshifted"]
Budget = Annotated[str, BeforeValidator(str)]  # as it was typed; see `resolve_budget`
RowSet = tuple[NonNegativeInt, ...] | UserPath | None


def resolve_budget(text: str, n: int) -> int:
    """m from a count ("1000", "1e3") or a fraction of n ("0.1", "10%")."""
    if text.startswith("log:"):
        raise InputError(f"m={text} is a grid, which needs a sweep. Add -m.")
    if text == "1.0":
        raise InputError("m=1.0 is ambiguous. Write m=1 for one row, or m=100% for all of them.")
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        raise InputError(f"m={text} is not valid. Write 1000, 1e3, 0.1 or 10%.") from None
    if text.endswith("%") and math.isfinite(value):
        value = round(value / 100 * n)
    elif 0 < value < 1:
        value = round(value * n)
    return as_budget(int(value) if float(value).is_integer() else value, n)


class Choice(Settings):
    name: str


class PriorSettings(Settings):
    """All priors share one set of keys, so that a single sweep can cover several."""

    name: Literal["generative", "sparse", "subspace"]
    checkpoint: UserPath | None
    sparsity: PositiveInt | Literal["auto"]
    wavelet: str
    levels: PositiveInt
    refit: Literal["always", "if_exact"]
    basis: Literal["pca", "random"]
    dimension: PositiveInt
    subspaces: PositiveInt


class CoherenceSettings(Settings):
    name: Literal["prior", "levels", "dataset", "file", "auto"]
    pairs: PositiveInt
    seed: NonNegativeInt
    images: PositiveInt
    floor: NonNegativeFloat
    path: UserPath | None


class TransformSettings(Settings):
    name: Literal["dft", "identity", "matrix"]
    path: UserPath | None


class MaskSettings(Settings):
    path: UserPath | None
    calibration: float = Field(ge=0, lt=1)


class ModelSettings(Settings):
    """What coherences depend on."""

    data: DataSettings
    prior: PriorSettings
    coherence: CoherenceSettings
    transform: TransformSettings
    lines: Literal["horizontal", "vertical"] | None
    shared_channels: bool
    device: str

    @property
    def n(self) -> int:
        return math.prod(self.data.shape)

    @property
    def grouping(self) -> Grouping:
        return Grouping(self.lines, self.shared_channels)

    @property
    def estimator(self) -> str:
        """``coherence.name``, with ``auto`` resolved to the best one for the prior."""
        if self.coherence.name != "auto":
            return self.coherence.name
        return "levels" if self.prior.name == "sparse" else "prior"

    @property
    def sparsity(self) -> int:
        if self.prior.sparsity == "auto":
            raise InputError("prior.sparsity=auto follows m, which this command lacks. Set it.")
        return self.prior.sparsity


class CellSettings(ModelSettings):
    sampler: Choice
    preconditioner: Choice
    solver: SolverSettings
    m: Budget
    sigma: NonNegativeFloat
    trials: int = Field(ge=1, le=MAX_TRIALS)
    seed: NonNegativeInt
    signal: Literal["model", "image"]
    split: Literal["train", "val", "test"]
    fold_conjugates: bool
    include: RowSet = Field(union_mode="left_to_right")
    exclude: RowSet = Field(union_mode="left_to_right")
    mask: MaskSettings
    convention: Convention | None

    @field_validator("sampler")
    @classmethod
    def _resolve_auto(cls, sampler: Choice, info: ValidationInfo) -> Choice:
        is_auto = sampler.name == "auto"
        return Choice(name=best_sampler(info.data.get("lines"))) if is_auto else sampler

    @property
    def budget(self) -> int:
        return resolve_budget(self.m, self.n)

    @property
    def sparsity(self) -> int:
        return auto_sparsity(self.budget) if self.prior.sparsity == "auto" else self.prior.sparsity

    @property
    def signals_are_images(self) -> bool:
        return self.signal == "image" or self.prior.name == "sparse"

    def replace(self, changes: dict[str, Any]) -> "CellSettings":
        """A copy with changes such as {"m": 100, "prior.sparsity": 5}."""
        values = self.model_dump(include=set(CellSettings.model_fields))
        for key, value in changes.items():
            group, _, name = key.rpartition(".")
            (values[group] if group else values)[name] = value
        return CellSettings.model_validate(values)
