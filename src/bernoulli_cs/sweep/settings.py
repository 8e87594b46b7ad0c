"""The validated settings of one cell of a sweep."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt

from bernoulli_cs.designs.settings import DesignSettings
from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.priors.solving import SolverSettings
from bernoulli_cs.support.limits import MAX_TRIALS


class CellSettings(DesignSettings):
    solver: SolverSettings
    sigma: NonNegativeFloat
    noise_is_known: bool
    trials: int = Field(ge=1, le=MAX_TRIALS)
    seed: NonNegativeInt
    signal: Literal["model", "image"]
    split: Literal["train", "val", "test"]


Cell = Workspace[CellSettings]
