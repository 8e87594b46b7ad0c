"""The validated settings of one cell of a sweep."""

from typing import Literal

from pydantic import Field

from bernoulli_cs.designs.settings import DesignSettings
from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.support.limits import MAX_TRIALS


class CellSettings(DesignSettings):
    trials: int = Field(ge=1, le=MAX_TRIALS)
    split: Literal["train", "val", "test"]
    error: bool = False


Cell = Workspace[CellSettings]
