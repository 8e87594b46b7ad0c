"""The base of every group of settings."""

from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Settings(BaseModel):
    """Immutable and hashable. An unknown key is an error, even when added with Hydra's ``+``."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


# Hydra reads a folder named 2024 as a number, and shells leave the ~ in key=~/x alone.
UserPath = Annotated[Path, BeforeValidator(lambda value: Path(str(value)).expanduser())]
