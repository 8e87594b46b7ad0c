"""From settings to the law that designs are drawn from."""

from pathlib import Path
from typing import Any

import numpy as np

from bernoulli_cs.designs.coherence_stage import (
    coherences_for,
)
from bernoulli_cs.designs.mask_files import read_mask
from bernoulli_cs.designs.settings import DesignSettings
from bernoulli_cs.designs.user_sampler import load_sampler
from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.operators.fourier import central_square, radius
from bernoulli_cs.sampling.scheme import Scheme, as_row_set
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import require_file


def forced_rows(cell: DesignSettings, key: str) -> Any:
    rows = getattr(cell, key)
    if isinstance(rows, Path):
        return read_mask(require_file(rows, key), cell.convention, cell.data.shape, cell.lines)
    return rows


def included_rows(cell: DesignSettings) -> Any:
    """``include``, and the calibration region: the central square, or the central lines."""
    rows, side = forced_rows(cell, "include"), cell.calibration_side
    if not side:
        return rows
    centre = np.broadcast_to(central_square(cell.data.shape, side), cell.data.shape)
    needed = np.count_nonzero(cell.grouping.pool(centre)) * cell.grouping.unit_size(centre.shape)
    if needed > cell.budget:
        raise InputError(f"calibration={side} alone takes {needed:,} rows. Lower it, or raise m.")
    return centre | as_row_set(rows, cell.data.shape, "include")


def make_scheme(
    workspace: Workspace[DesignSettings],
    alpha: np.ndarray | None = None,
    taken: np.ndarray | None = None,
) -> Scheme:
    """The law over designs, from the settings' own coherences unless ``alpha`` is given.

    ``taken`` is a mask of rows that are already chosen, the settings' own included.
    """
    cell, shape = workspace.settings, workspace.settings.data.shape
    sampler = load_sampler(cell.sampler) if cell.sampler.function else cell.sampler_name
    if sampler == "lowpass":
        sampler, alpha = "deterministic", np.broadcast_to(np.exp(-radius(shape)), shape)
    return Scheme(
        coherences_for(workspace).alpha if alpha is None else alpha,
        cell.budget,
        sampler,
        cell.preconditioner.name,
        cell.fold_conjugates,
        cell.grouping,
        included_rows(cell) if taken is None else taken,
        forced_rows(cell, "exclude"),
    )
